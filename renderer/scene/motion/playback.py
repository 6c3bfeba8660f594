"""Playing the animation that a scene's files bring along: the time and the camera of each frame."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.core.errors import InputError
from renderer.core.model import Material
from renderer.core.timing import phase
from renderer.scene.camera_path import TURNTABLE_SECONDS, cameras, frame_count
from renderer.scene.description import MAX_FRAMES, Animation, Camera
from renderer.scene.digest import digest
from renderer.scene.framing import pinned, pose_camera
from renderer.scene.loading import LoadedScene, Loader
from renderer.scene.shapes import Analytic, Part, outline

DIRECTIONS = unit(np.array([step for step in product(range(-2, 3), repeat=3) if step > (0, 0, 0)], float))
"""A frame's outermost points along these, and against them, stand for its outline."""
OUTLINE_BUDGET, MOST_OUTLINES = 100_000, 250
"""Points of a frame, and frames of a film, that an automatic camera is framed on."""


@dataclass(eq=False)
class Playback:
    loader: Loader
    times: list[float]
    """One for each frame."""

    def survey(self, first: LoadedScene) -> tuple[list[Camera], list[str]]:
        """For each frame: its camera, framed on the whole motion where that is automatic, and its contents' digest."""
        own, states, extremes, seen = [], [], [], {}  # type: ignore[var-annotated]
        outlined = set(np.linspace(0, len(self.times) - 1, MOST_OUTLINES).round().tolist())
        for number, time in enumerate(self.times):
            scene = self.loader.at(time) if number else first
            parts = scene.contents.parts
            own.append(scene.description.camera)
            # What the frames share with the first is hashed once.
            states.append(digest(parts, scene.contents.lamps, scene.contents.sky, seen=dict(seen) if number else seen))
            if number in outlined:
                extremes.append(_extremes(outline(parts, OUTLINE_BUDGET)))
            if len(extremes) > len(DIRECTIONS):
                extremes = [_extremes(np.vstack(extremes))]
        swept = [Part(Analytic("outline", np.vstack(extremes)), np.eye(4), Material())]
        animation, image = first.description.animation, first.description.image
        moves_camera, aspect = animation.keyframes or animation.turntable, image.width / image.height
        path: Iterable[Camera] = cameras(animation, own[0], swept, aspect) if moves_camera else own
        return [_framed(camera, swept, aspect) for camera in path], states


def read_film(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[LoadedScene, Playback | None]:
    """The scene of the first frame and, if more than the camera's path moves it, how to get the others."""
    with phase("load"):
        loader = Loader(source, overrides)
        animation, start = loader.description.animation, loader.description.time
        if not animation.play:
            return loader.at(start), None
        keys, start = animation.keyframes, start or 0.0
        scene = loader.at(start + (keys[0].time if keys else 0))
        repeats = any(item.duration and getattr(item.placed, "repeat", False) for item in scene.contents.objects)
        if (length := loader.duration - (0 if repeats else start)) <= 0:
            return scene, None
        times = start + _times(animation, length, scene.name)
        counted = animation.model_copy(update={"frames": len(times)})
        scene = replace(scene, description=scene.description.model_copy(update={"animation": counted}))
        return scene, Playback(loader, times.tolist())


def _times(animation: Animation, length: float, name: str) -> np.ndarray:
    """From the start. A turntable takes its usual time at least, and plays a short animation several times."""
    if keys := animation.keyframes:
        return np.linspace(keys[0].time, keys[-1].time, frame_count(animation), endpoint=not animation.loop)
    seconds = length * (math.ceil(TURNTABLE_SECONDS / length) if animation.turntable else 1)
    has_end = not (animation.loop or animation.turntable)
    if (count := animation.frames or max(round(seconds * animation.fps), 1) + has_end) > MAX_FRAMES:
        cause = f"its animation of {seconds:g} seconds is longer than the limit of {MAX_FRAMES:,} frames"
        raise InputError(f"{name}: {cause}; choose fewer with --frames")
    times = np.linspace(0, seconds, count, endpoint=has_end)
    return times % length if animation.turntable else times


def _extremes(points: np.ndarray) -> np.ndarray:
    heights = DIRECTIONS.astype(np.float32) @ (points - points[0]).astype(np.float32).T
    return points[np.union1d(heights.argmin(axis=1), heights.argmax(axis=1))]


def _framed(camera: Camera, parts: list[Part], aspect: float) -> Camera:
    return pinned(camera, pose_camera(camera, parts, aspect))
