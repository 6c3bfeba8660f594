"""One view at one resolution, gathering samples a launch at a time."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from kernels.aovs import ROWS
from renderer.integrators.denoising import GUIDES, denoised
from renderer.integrators.frame import Frame, frame_of
from renderer.integrators.interface import Integrator
from renderer.integrators.layers import developed
from renderer.integrators.tracer import Tracer
from renderer.scene.description import Camera, Image, IntegratorSettings
from renderer.scene.framing import Pose
from renderer.world.building import DeviceWorld

_denoiser = ThreadPoolExecutor(1)
"""Denoising takes seconds on a CPU, and the view must go on answering."""


@dataclass(frozen=True)
class Setup:
    """All that the samples depend on. When it changes they are thrown away."""

    world: DeviceWorld
    safety: float | None
    camera: Camera
    image: Image
    settings: IntegratorSettings
    is_guided: bool
    pose: Pose = field(compare=False)
    integrator: Integrator = field(compare=False)
    """Follows from the world and the settings."""

    def depth_at(self, x: float, y: float) -> float:
        """Along the ray through a place, in shares of the picture from its top left; inf if that meets nothing.

        It is a picture of one tiny pixel, which needs no kernel but the one that is running.
        """
        pose, aspect = self.pose, self.image.width / self.image.height
        sideways = pose.height * ((x - 0.5) * aspect * pose.right - (y - 0.5) * pose.up)
        is_flat, camera = self.camera.type == "orthographic", self.camera.model_copy(update={"aperture": 0})
        position, forward = pose.position + sideways * is_flat, pose.forward + sideways * (not is_flat)
        pose = replace(pose, height=0, position=position, forward=forward)
        probe = Exposure(replace(self, camera=camera, pose=pose), scale=max(self.image.width, self.image.height))
        probe.add_pass()
        return float(probe.tracer.film.means("depth")["depth"][0, 0])


class Exposure:
    def __init__(
        self, setup: Setup, scale: float, wants_features: bool = True, spare: "Exposure | None" = None
    ) -> None:
        """`scale` is how many of the setup's pixels lie along one of these. A `spare` one gives up its film."""
        if spare and spare._job:
            spare._job.cancel()
        self.setup, self.scale, self.has_features = setup, scale, wants_features
        size = {key: max(round(getattr(setup.image, key) / scale), 1) for key in ("width", "height")}
        self.image, self.pixels = setup.image.model_copy(update=size), size["width"] * size["height"]
        self.tracer: Tracer = Tracer(
            setup.integrator,
            (setup.camera, setup.pose),
            self.image,
            ROWS * wants_features,
            spare.tracer if spare else None,
        )
        self.seconds = 0.0
        """Spent on the samples so far."""
        self._unfinished = 0.0
        self._job: Future[np.ndarray] | None = None
        self._denoised: np.ndarray | None = None
        self._denoising_at = 0

    @property
    def samples(self) -> int:
        return self.tracer.film.samples

    def advance(self, most_samples: int, pass_seconds: float) -> bool:
        """One short launch. True if that completes a pass, after which the film may be developed."""
        began = time.perf_counter()
        is_whole = self.tracer.advance(most_samples, pass_seconds)
        self._unfinished += time.perf_counter() - began
        if is_whole:
            self.seconds, self._unfinished = self.seconds + self._unfinished, 0.0
        return is_whole

    def add_pass(self) -> None:
        while not self.advance(1, 0):
            pass

    def frame(self, aovs: list[str], denoise: bool = False) -> Frame:
        """Between passes. With `denoise`, the colour is the last that the denoiser has finished."""
        layers = developed(self.tracer.film.sums(bool(aovs)), self.image, aovs)
        if denoise and self._denoised is not None:
            layers["color"] = (
                self._denoised if "alpha" not in layers else self._denoised * (layers["alpha"] > 0)[..., None]
            )
        return frame_of(layers, samples=self.samples, tonemap=self.image.tonemap)

    def keep_denoising(self, is_last: bool) -> bool:
        """Between passes: start the denoiser whenever the samples have grown fourfold. True if it has a new result."""
        has_result = self._job is not None and self._job.done()
        if self._job and has_result:
            self._denoised, self._job = self._job.result(), None
        if not self._job and self.samples > self._denoising_at and (is_last or self.samples >= 4 * self._denoising_at):
            layers, self._denoising_at = self.tracer.film.means(*GUIDES), self.samples
            self._job = _denoiser.submit(denoised, layers["color"], *(layers[name] for name in GUIDES))
        return has_result

    @property
    def is_denoised(self) -> bool:
        return self._job is None and self._denoising_at == self.samples

    @property
    def has_denoised(self) -> bool:
        return self._denoised is not None
