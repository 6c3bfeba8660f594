"""Drives the path-tracing kernel, in passes over the picture that are cut into short launches."""

import time
from collections.abc import Callable

import numpy as np

from kernels import camera as camera_kernels
from kernels.film import TILE
from kernels.fused import add_samples
from kernels.path import Job
from kernels.types import FAR
from renderer.scene.description import Camera, Image, Integrator
from renderer.scene.framing import Pose
from renderer.tracing.film import Film
from renderer.tracing.staged import WAVE, StagedDriver
from renderer.tracing.world import DeviceWorld

FILTERS = {"box": camera_kernels.BOX, "tent": camera_kernels.TENT, "gaussian": camera_kernels.GAUSSIAN}

LAUNCH_SECONDS = 0.05
"""Far below the two seconds after which a display driver resets a GPU, since parts of a picture differ in cost."""
FIRST_LAUNCH = 2**14
"""Paths."""
MOST_SAMPLES = 64
"""In one pass. The last thread of a launch runs alone for as long as its pixels take."""
SOFTWARE_LAUNCH = 2**17
"""Mesa's software device ends a thread's loops after 65,535 rounds in all, so there a thread gets a single path."""


class PathTracer:
    def __init__(
        self, world: DeviceWorld, camera: Camera, pose: Pose, image: Image, integrator: Integrator, wants_features: bool
    ) -> None:
        self._world, self._device = world, world.device
        self.film = Film(self._device, image.width, image.height, wants_features)
        job = Job.pack(
            camera=Job.size,
            width=image.width,
            height=image.height,
            filter=FILTERS[image.filter],
            seed=np.uint32(image.seed).view(np.int32),
            bounces=integrator.bounces,
            clamp=integrator.clamp or FAR,
            transparent=image.transparent,
            wants_features=wants_features,
        )
        lens = camera_kernels.Camera.pack(
            position=pose.position - world.origin,
            right=pose.right,
            up=pose.up,
            forward=pose.forward,
            pixel_size=pose.height / image.height,
            orthographic=camera.type == "orthographic",
            aperture=camera.aperture,
            focus_distance=pose.focus_distance,
        )
        self._settings = self._device.upload(np.concatenate([job.view(np.int32), lens.view(np.int32)]))
        self._places = -(-image.width // TILE) * -(-image.height // TILE) * TILE**2
        self._paths_per_second = 0.0
        self._staged = StagedDriver(world, self._settings) if world.torch_parts else None
        self._launch(0, 0, 0)

    def _launch(self, count: int, first: int, samples: int) -> None:
        if self._staged:
            self._staged.add_samples(count, first, self.film.samples, samples, self.film.buffers)
        else:
            buffers = (*self._world.arguments, self._settings, *self.film.buffers)
            self._device.launch(add_samples, count, first, self.film.samples, samples, *buffers)
        self._device.wait()

    def add_pass(self, most_samples: int, seconds: float, report: Callable[[float], None]) -> None:
        """Give every pixel as many samples as fit in about `seconds`, at least one. Reports the samples so far."""
        is_software = self._device.hardware.software
        affordable = 1 if is_software else int(self._paths_per_second * seconds / self._places)
        samples = max(1, min(affordable, most_samples, MOST_SAMPLES, self.film.room))
        first, began = 0, time.perf_counter()
        while first < self._places:
            # Until a whole pass is timed, a launch may at most double what has been done: the sky at the top is cheap.
            rate = self._paths_per_second or first / (time.perf_counter() - began + 1e-9)
            paths = rate * LAUNCH_SECONDS if self._paths_per_second else min(rate * LAUNCH_SECONDS, first)
            count = max(int(paths / samples), FIRST_LAUNCH // samples, 1024) // TILE**2 * TILE**2
            count = min(count, self._places - first, SOFTWARE_LAUNCH if is_software else count)
            count = min(count, WAVE // samples) if self._staged else count
            self._launch(count, first, samples)
            first += count
            report(self.film.samples + samples * first / self._places)
        self._paths_per_second = self._places * samples / (time.perf_counter() - began + 1e-9)
        self.film.count(samples)
