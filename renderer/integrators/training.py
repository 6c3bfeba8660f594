"""Small pictures that are rendered for what they tell: whether a guide would pay, and what it is to learn."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from renderer.guiding.device_guide import DARKEST, LARGEST_BATCH, Guide, typical
from renderer.integrators.interface import ENDLESS, Integrator, Kernel
from renderer.integrators.tracer import MOST_SAMPLES, Tracer
from renderer.scene.description import Image
from renderer.scene.framing import Shot

PILOT_SAMPLES, PILOT_SHOTS = 8, 4
SMALLEST_BATCH, BATCH_PART = 2**13, 1 / 32
"""Of the paths so far. Small batches learn more from a path, and large ones fill a GPU."""
PATHS_FOR_PHOTONS = 2**21
"""So many of a picture's paths share a pool of photons, and its error."""
GOLDEN = (5**0.5 - 1) / 2


class _WithKernel(Integrator):
    """Another integrator's settings with a given kernel."""

    def __init__(self, other: Integrator, kernel: Kernel) -> None:
        super().__init__(other.world, other.settings)
        self._kernel, self._job_fields = kernel, other.job_fields

    @property
    def kernel(self) -> Kernel:
        return self._kernel

    @property
    def job_fields(self) -> dict[str, Any]:
        return self._job_fields


def _small(image: Image, pixels: int, number: int, pixel_filter: str) -> Image:
    """The same view with at most so many pixels. Each number gives it a seed of its own."""
    height = min(max(math.isqrt(pixels * image.height // image.width), 1), pixels)
    width = min(max(round(height * image.width / image.height), 1), pixels // height)
    seed = int(np.random.SeedSequence([image.seed, number]).generate_state(1)[0])
    return image.model_copy(update={"width": width, "height": height, "seed": seed, "filter": pixel_filter})


class Pilot(NamedTuple):
    """What a small picture without a guide tells."""

    variance: float
    """Of a sample, in relation to its pixel. So no pixel counts for much."""
    fireflies: float
    """The same in relation to the pixels around it."""
    brightness: float
    """For a `Guide`."""


def pilot(integrator: Integrator, shots: Sequence[Shot], image: Image, paths: int) -> Pilot:
    """It compares two pictures. They take the middles of their pixels, so that edges do not count as noise."""
    from kernels.integrators.fused import add_samples

    plain, pictures = _WithKernel(integrator, (add_samples, ())), []
    chosen = shots[:: -(-len(shots) // PILOT_SHOTS)]
    for half, shot in itertools.product((0, 1), chosen):
        tracer = Tracer(plain, shot, _small(image, paths // (2 * PILOT_SAMPLES * len(chosen)), half, "middle"))
        while tracer.film.samples < PILOT_SAMPLES:
            tracer.add_pass(PILOT_SAMPLES - tracer.film.samples, 1.0, lambda _: None)
        pictures.append(tracer.film.means()["color"].sum(axis=2, dtype=float))
    first, second = np.split(np.array(pictures), 2)
    if not (means := (first + second) / 2).any():
        return Pilot(0.0, 0.0, 1.0)
    around = np.median(sliding_window_view(np.pad(means, ((0, 0), (1, 1), (1, 1)), "edge"), (3, 3), (1, 2)), (3, 4))
    variances, dark = PILOT_SAMPLES * (first - second) ** 2 / 2, (DARKEST * typical(means)) ** 2
    variance, fireflies = (float(np.mean(variances / (each**2 + dark))) for each in (means, np.minimum(means, around)))
    return Pilot(variance, fireflies, float(np.abs(means).mean()))


class Training:
    """A guide, and the batches that it has had. They follow from the views and the seed alone."""

    def __init__(self, integrator: Integrator, brightness: float) -> None:
        from kernels.integrators.guided import add_guided_samples

        self.guide = Guide(integrator.world, brightness)
        self.kernel: Kernel = add_guided_samples, self.guide.arguments
        self._batches, self._paths_per_second = 0, 0.0

    def restart(self) -> None:
        self.guide.forget()
        self._batches = 0

    def renew_photons(self, sample: int, image: Image) -> int:
        """Use those that belong to this sample. Gives how many samples they serve from there."""
        if not self.guide.has_photons:
            return ENDLESS
        each = min(max(PATHS_FOR_PHOTONS // (image.width * image.height), 1), MOST_SAMPLES)
        self.guide.use_photons(int(np.random.SeedSequence([image.seed, sample // each]).generate_state(1)[0] >> 1))
        return each - sample % each

    def add_batch(self, integrator: Integrator, shots: Sequence[Shot], image: Image, most_paths: int = ENDLESS) -> None:
        size = min(max(int(self.guide.paths * BATCH_PART), SMALLEST_BATCH), most_paths, LARGEST_BATCH)
        shot, small = shots[int(self._batches * GOLDEN % 1 * len(shots))], _small(image, size, 2 + self._batches, "box")
        tracer = Tracer(_WithKernel(integrator, self.kernel), shot, small)
        tracer.paths_per_second = self._paths_per_second
        with self.guide.learning(small.width * small.height, tracer.film.buffers[0]):
            tracer.add_pass(1, 0.0, lambda _: None)
        self._batches, self._paths_per_second = self._batches + 1, tracer.paths_per_second
