"""Fieldtrace and Mitsuba on a room. Each gives pictures of about so many seconds, without loading and compiling."""

import xml.etree.ElementTree as ET
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from headline import errors, tuning
from headline.tuning import Tuning
from scipy import ndimage

import renderer
from renderer.scene.loading import unwrap

Draw = Callable[[int], tuple[np.ndarray, float]]
"""From a seed to a picture and its seconds."""
PILOT_PATHS, GUIDED_PILOT_PATHS = 2_000_000, 4_500_000
"""In the picture that shows how many samples fit the time. `guiding: auto` does not guide much smaller ones."""
SEEDS, PILOT_SEED = (1, 2), 0
TRIAL_WIDTH = 128


@dataclass(frozen=True)
class Room:
    file: Path
    size: tuple[int, int]
    pixel_filter: str = "box"

    @classmethod
    def of_width(cls, file: Path, width: int, pixel_filter: str = "box") -> "Room":
        image = unwrap(renderer.load_scene(file)).description.image
        return cls(file, (width, round(width * image.height / image.width)), pixel_filter)

    @property
    def name(self) -> str:
        return self.file.parent.name

    def samples_for(self, paths: int) -> int:
        return -(-paths // (self.size[0] * self.size[1]))


def round_count(samples: float) -> int:
    """The nearest with three binary digits, since Sobol points are best in large powers of two."""
    step = 2 ** max(int(samples).bit_length() - 3, 0)
    return max(round(samples / step), 1) * step


def own_picture(scene: renderer.Scene, size: tuple[int, int], samples: int, seed: int) -> tuple[np.ndarray, float]:
    frame = renderer.render(scene, size=size, samples=samples, seed=seed, device="cpu")
    return frame.color, frame.seconds["total"] - frame.seconds["compile"]


def fieldtrace(room: Room, seconds: float, guiding: str | bool) -> tuple[Draw, str]:
    """Every picture learns for itself, within its seconds."""
    scene = renderer.load_scene(room.file, {"image.filter": room.pixel_filter, "integrator.guiding": guiding})
    own_picture(scene, (8, 8), 1, PILOT_SEED)  # builds the BVH, which Mitsuba does as it loads
    pilot = room.samples_for(GUIDED_PILOT_PATHS if guiding else PILOT_PATHS)
    samples = round_count(pilot * seconds / own_picture(scene, room.size, pilot, PILOT_SEED)[1])
    if guiding:  # learning is a larger part of the pilot than of the picture, so measure again, nearer to its size
        pilot = max(samples // 2, pilot)
        samples = round_count(pilot * seconds / own_picture(scene, room.size, pilot, PILOT_SEED)[1])
    return lambda seed: own_picture(scene, room.size, samples, seed), f"{samples} samples"


def mitsuba(room: Room, seconds: float, tune: bool = False) -> tuple[Draw, str]:
    def piloted(chosen: Tuning) -> tuple[Any, float]:
        scene = tuning.room_scene(room.file, chosen, room.size, room.pixel_filter)
        pilot = tuning.passes_for(chosen.sampler, room.samples_for(PILOT_PATHS))[1]
        return scene, pilot * seconds / tuning.timed_image(scene, pilot, PILOT_SEED)[1]

    best = best_tuning(room, piloted(Tuning())[1]) if tune or room.name not in tuning.FOUND else tuning.FOUND[room.name]
    scene, samples = piloted(best)
    passes, count = tuning.passes_for(best.sampler, samples)

    def draw(seed: int) -> tuple[np.ndarray, float]:
        pictures, taken = zip(
            *(tuning.timed_image(scene, count, seed * passes + k) for k in range(passes)), strict=True
        )
        return np.nanmean(pictures, axis=0), sum(taken)

    return draw, f"{passes} x {count} samples; {best}"


def best_tuning(room: Room, samples: float) -> Tuning:
    """By the trimmed error of small pictures. They have the race's samples, on which the best sampler depends."""
    size = TRIAL_WIDTH, round(TRIAL_WIDTH * room.size[1] / room.size[0])
    reference = tuning.timed_image(tuning.room_scene(room.file, Tuning(), size, "box"), 64, PILOT_SEED)[0]
    reference = ndimage.uniform_filter(np.nan_to_num(reference), (3, 3, 1))  # or its own noise would weigh the pixels

    def cost(tried: Tuning) -> float:
        scene = tuning.room_scene(room.file, tried, size, "box")
        count = tuning.passes_for(tried.sampler, samples)[1]
        pictures, taken = zip(*(tuning.timed_image(scene, count, seed) for seed in SEEDS), strict=True)
        error = errors.error_of(np.array(pictures), reference).trimmed
        print(f"  {room.name}, Mitsuba with {tried}: {error:.3g} in {min(taken):.2f} s", flush=True)
        return error * min(taken)

    kinds = [emitter.get("type") for emitter in ET.parse(room.file).iter("emitter")]
    return tuning.ranked(cost, "envmap" in kinds or "sunsky" in kinds, kinds.count("area") > 1)[0]
