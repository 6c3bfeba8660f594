"""When a job is guided, and when its guide learns.

The guide learns from paths of its own, which no picture gets. How many it has had depends only on the number of the
sample that is taken next. So a sample is the same in an unbroken render, after a checkpoint, and on any worker.
"""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar
from weakref import WeakKeyDictionary

from renderer.integrators.interface import ENDLESS, Busy, Integrator
from renderer.scene.description import Image
from renderer.scene.framing import Shot
from renderer.world.building import DeviceWorld

if TYPE_CHECKING:
    from renderer.integrators.training import Training

MILLION = 2**20
GENERATIONS = (
    (0, MILLION // 2),
    (2 * MILLION, MILLION),
    (8 * MILLION, 2 * MILLION),
    (64 * MILLION, 4 * MILLION),
    (256 * MILLION, 8 * MILLION),
)
"""Once a picture has had so many paths, its guide has had so many."""
SMALLEST_JOB = 4 * MILLION
"""In paths. A smaller one is over before a guide has paid for itself."""
SAMPLES_FOR_A_LEVEL = 128
"""What a job with a noise level is taken to need. Its `samples` are only a cap."""
LEAST_VARIANCE = 0.5
"""Of a pilot's samples. Guides paid in all scenes that were above it, and lost up to 30% in most below."""
PILOT_PATHS = 2**15
SEARCH_PART, SHORTEST_SEARCH, LONGEST_SEARCH, LEAST_FIREFLIES = 1 / 64, MILLION // 4, MILLION, 1.0
"""A job that can afford it spends this part of its paths on a second pilot, which looks for rare light."""
LIVE_BATCH, LIVE_PART, MOST_FOR_A_VIEW = 2**14, 1 / 5, 2 * MILLION
"""In the viewer: the paths of a step on a CPU, and those that a view trains with, for each of its own and in all."""


def _paths_of(shots: Sequence[Shot], image: Image) -> int:
    samples = min(image.samples, SAMPLES_FOR_A_LEVEL) if image.noise else image.samples
    return len(shots) * image.width * image.height * samples


def _brightness_to_guide(integrator: Integrator, shots: Sequence[Shot], image: Image) -> float | None:
    """For a `Training`; or None if the scene's `guiding` or a pilot says that there is to be no guide."""
    wish = integrator.settings.guiding
    if wish is False or (wish == "auto" and _paths_of(shots, image) < SMALLEST_JOB):
        return None
    if integrator.world.torch_parts or not integrator.settings.bounces:
        return None
    from renderer.integrators.training import pilot

    first = pilot(integrator, shots, image, PILOT_PATHS)
    if wish is True or first.variance >= LEAST_VARIANCE:
        return first.brightness
    # Aiming, which a guide replaces, does better on the caustics of balls. The viewer must not stall for a search.
    search = min(int(SEARCH_PART * _paths_of(shots, image)), LONGEST_SEARCH)
    if search < SHORTEST_SEARCH or integrator.world.has_targets or integrator.is_live:
        return None
    return first.brightness if pilot(integrator, shots, image, search).fireflies >= LEAST_FIREFLIES else None


def _training(integrator: Integrator, brightness: float) -> "Training":
    from renderer.integrators.training import Training

    return Training(integrator, brightness)


class Guiding:
    """For a still, or for those frames of a film that share a world."""

    def __init__(self, integrator: Integrator, shots: Sequence[Shot], image: Image) -> None:
        self._shots, self._image, self._generation = shots, image, 0
        brightness = _brightness_to_guide(integrator, shots, image)
        self.training = None if brightness is None else _training(integrator, brightness)

    def _generation_at(self, sample: int) -> tuple[int, int]:
        """The training paths that come before a sample, and how many samples they serve from there."""
        pixels = self._image.width * self._image.height
        if len(self._shots) > 1:  # A film learns all before its first frame, so that no frame is noisier than the next.
            whole = _paths_of(self._shots, self._image)
            return max(paths for start, paths in GENERATIONS if 2 * start <= whole), ENDLESS
        starts = [(start // pixels, paths) for start, paths in GENERATIONS]
        end = min((start for start, _ in starts if start > sample), default=sample + ENDLESS)
        return max(paths for start, paths in starts if start <= sample), end - sample

    def learn(self, integrator: Integrator, sample: int, seconds: float) -> int:
        """As `Integrator.learn`."""
        if self.training is None:
            return ENDLESS
        (wanted, room), deadline = self._generation_at(sample), time.perf_counter() + seconds
        if wanted < self._generation:  # a worker has been given earlier samples
            self.training.restart()
        self._generation = wanted
        while self.training.guide.paths < wanted:
            self.training.guide.use_photons(0)
            self.training.add_batch(integrator, self._shots, self._image)
            if time.perf_counter() > deadline:
                return 0
        return min(room, self.training.renew_photons(sample, self._image))


class LiveGuiding:
    """For the viewer. A world has one guide, which learns more wherever the camera rests."""

    _of_worlds: ClassVar[WeakKeyDictionary[DeviceWorld, "LiveGuiding"]] = WeakKeyDictionary()

    def __init__(self) -> None:
        self._training: Training | None = None
        self._view: object = None
        self._paths_before = 0
        """Those that the guide had had when this view began."""

    @classmethod
    def of(cls, world: DeviceWorld) -> "LiveGuiding":
        return cls._of_worlds.setdefault(world, cls())

    @property
    def training(self) -> "Training | None":
        """Once it has learned enough to be used."""
        return self._training if self._training and self._training.guide.paths >= GENERATIONS[0][1] else None

    def study(self, integrator: Integrator, shot: Shot, image: Image, samples: int, busy: Busy) -> bool:
        """As `Integrator.study`."""
        if (view := (shot[0], image, integrator.settings)) != self._view:
            self._view, self._paths_before = view, self._training.guide.paths if self._training else 0
            if self._training is None and (brightness := _brightness_to_guide(integrator, [shot], image)):
                with busy("compiling the guide"):
                    self._training = _training(integrator, brightness)
                    self._training.add_batch(integrator, [shot], image)
                self._paths_before = self._training.guide.paths
                return True
        if self._training:
            self._training.renew_photons(samples, image)
        due = min(LIVE_PART * samples * image.width * image.height, MOST_FOR_A_VIEW)
        if self._training is None or (self.training and self._training.guide.paths - self._paths_before >= due):
            return False
        self._training.add_batch(integrator, [shot], image, LIVE_BATCH if integrator.world.device.is_cpu else ENDLESS)
        return True
