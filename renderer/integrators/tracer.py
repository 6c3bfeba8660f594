"""Drives an integrator's kernel for one camera, in passes over the picture that are cut into short launches."""

import time
from collections.abc import Callable

import numpy as np

from kernels.integrators import camera as camera_kernels
from kernels.integrators.film import COUNT_EVERY, TILE
from kernels.integrators.fused import FEWEST_THREADS
from kernels.integrators.state import Job
from kernels.types import FAR
from renderer.device.backend import Buffer, Device
from renderer.device.pacing import FIRST_LAUNCH, LAUNCH_SECONDS, SOFTWARE_LAUNCH
from renderer.integrators.film import Film
from renderer.integrators.interface import Integrator
from renderer.integrators.staged import WAVE, StagedDriver
from renderer.scene.description import Image
from renderer.scene.framing import Shot
from renderer.world.building import DeviceWorld
from renderer.world.enclosures import solids_around

FILTERS = {"box": camera_kernels.BOX, "tent": camera_kernels.TENT, "gaussian": camera_kernels.GAUSSIAN}
FILTERS["middle"] = camera_kernels.MIDDLE

FIRST_WAVE, STAGED_PATIENCE = 2**10, 10
"""The staged driver's paths are slow and its launches many, so its waves start smaller and may take longer."""
MOST_SAMPLES = 64
"""In one pass. The last thread of a launch runs alone for as long as its pixels take."""


class Tracer:
    def __init__(
        self, integrator: Integrator, shot: Shot, image: Image, feature_rows: int = 0, spare: "Tracer | None" = None
    ) -> None:
        """A `spare` tracer, which is of no use afterwards, hands on its buffers and what it knows of its speed."""
        world, (camera, pose) = integrator.world, shot
        spare = spare if spare and spare._device is world.device else None
        self._kernel = integrator.kernel
        self._world: DeviceWorld = world
        self._device: Device = world.device
        self.film: Film = Film(self._device, image.width, image.height, feature_rows, spare.film if spare else None)
        job = Job.pack(
            camera=Job.size,
            width=image.width,
            height=image.height,
            filter=FILTERS[image.filter],
            seed=np.uint32(image.seed).view(np.int32),
            bounces=integrator.settings.bounces,
            clamp=integrator.settings.clamp or FAR,
            transparent=image.transparent,
            feature_rows=feature_rows,
            within=solids_around(world.enclosures, pose.position),
            **integrator.job_fields,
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
        words = np.concatenate([job.view(np.int32), lens.view(np.int32)])
        self.settings: Buffer = spare.settings if spare else self._device.zeros(len(words), np.int32)
        self._device.write(self.settings, words)
        self._tile_count, self._tile_list = -(-image.width // TILE) * -(-image.height // TILE), 0
        self._places = self._tile_count * TILE**2
        self._counted_pixels = -(-image.width * image.height // COUNT_EVERY)
        self.paths_per_second: float = spare.paths_per_second if spare and spare._world is world else 0.0
        self._pass_seconds = self.rays_per_path = 0.0
        self._first = self._samples = self._rays = 0
        self._staged = StagedDriver(world) if world.torch_parts else None
        self._launch(0)

    def keep_to(self, tiles: np.ndarray) -> None:
        """Between passes: from now on only these tiles get samples. They are numbered row by row, and at least one."""
        if not self._tile_list:
            words = self._device.download(self.settings, len(self.settings))
            self._tile_list, self.settings = len(words), self._device.zeros(len(words) + self._tile_count, np.int32)
            self._device.write(self.settings, words)
            self._device.write(self.settings, np.array([self._tile_list], np.int32), Job.offset_of("tiles"))
        self._device.write(self.settings, tiles.astype(np.int32), self._tile_list)
        before, self._places = self._places, len(tiles) * TILE**2
        # A GPU that is no longer full takes as long for a pass as it did.
        self.paths_per_second *= min(self._places / min(before, FEWEST_THREADS), 1)

    def _launch(self, count: int) -> None:
        numbers = (count, self._first, self.film.samples, self._samples)
        if self._staged:
            self._staged.add_samples(*numbers, self.settings, self.film.buffers)
        else:
            kernel, more = self._kernel
            self._device.launch(kernel, *numbers, *self._world.arguments, self.settings, *self.film.buffers, *more)
        self._device.wait()

    @property
    def is_between_passes(self) -> bool:
        """Only then do all pixels have the film's number of samples."""
        return self._first == 0

    @property
    def progress(self) -> tuple[int, int]:
        """The places that the current pass has reached, and the samples that it has given them."""
        return self._first, self._samples

    def add_pass(self, most_samples: int, seconds: float, report: Callable[[float], None]) -> None:
        """Give every pixel as many samples as fit in about `seconds`, at least one. Reports the samples so far."""
        is_whole = False
        while not is_whole:
            is_whole = self.advance(most_samples, seconds)
            report(self.film.samples + self._samples * self._first / self._places)

    def _samples_for(self, seconds: float) -> int:
        """Those that a pass can afford."""
        if self._device.hardware.software:
            return 1
        affordable = self.paths_per_second * seconds / self._places
        if not (self._device.is_cpu or self._staged):
            # A thread takes its pixel's samples in turn. With too many, a launch would be long or leave the GPU idle.
            affordable = min(affordable, self.paths_per_second * LAUNCH_SECONDS / min(self._places, FEWEST_THREADS))
        return int(affordable)

    def _places_for_launch(self) -> int:
        # Until a whole pass is timed, a launch may at most double what has been done: the sky at the top is cheap.
        paths = self.paths_per_second * LAUNCH_SECONDS
        paths = paths or min(self._first / (self._pass_seconds + 1e-9) * LAUNCH_SECONDS, self._first)
        if self._device.hardware.software:
            count = WAVE if self._staged else SOFTWARE_LAUNCH
        elif self._staged:
            count = max(min(int(paths * STAGED_PATIENCE), WAVE) // self._samples, FIRST_WAVE // self._samples, TILE**2)
        else:
            count = max(int(paths / self._samples), FIRST_LAUNCH // self._samples, 1024)
            if self._device.is_cpu:  # no watchdog, and at a launch's end one thread works alone
                count = max(count, TILE**2 * self._samples)
            elif self._places - self._first < 1.5 * count:  # a small rest would take nearly as long as a full launch
                count = self._places
        return min(count // TILE**2 * TILE**2, self._places - self._first)

    def advance(self, most_samples: int, seconds: float) -> bool:
        """One launch of such a pass. True if it is the last."""
        began = time.perf_counter()
        if self.is_between_passes:
            self._samples = max(1, min(self._samples_for(seconds), most_samples, MOST_SAMPLES, self.film.room))
            self._pass_seconds = 0
        count = self._places_for_launch()
        self._launch(count)
        self._first = (self._first + count) % self._places
        self._pass_seconds += time.perf_counter() - began
        if self.is_between_passes:
            self.paths_per_second = self._places * self._samples / (self._pass_seconds + 1e-9)
            before, self._rays = self._rays, int(self._device.download(self.settings, 1, Job.offset_of("rays"))[0])
            self.rays_per_path = (self._rays - before) % 2**32 / (self._counted_pixels * self._samples)
            self.film.count(self._samples)
        return self.is_between_passes
