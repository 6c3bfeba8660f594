"""How many points of each segment a view needs, and the scene with them."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from renderer.scene.description import Camera, StoreObject
from renderer.scene.framing import Pose
from renderer.scene.loading import Contents
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import transform
from renderer.scene.store_discs import FEWEST_POINTS, HEXAGON_POINTS, areas_of, discs_of, points_of

BYTES_PER_POINT = 900
"""At the peak, while its two triangles are built."""
POINTS_PER_PIXEL, UNSEEN_SHARE = 0.7, 1 / 32
"""What is out of view still casts shadows, and shows in mirrors."""
MOST_SHOTS = 48
Choice = dict[int, np.ndarray]
"""For the number of each object that is a store, the points of each segment."""
_last: WeakKeyDictionary[Contents, tuple[Choice, Contents]] = WeakKeyDictionary()


def choice_for(contents: Contents, shots: Sequence[tuple[Camera, Pose]], width: int, height: int) -> Choice:
    """For several shots, the most that any of them needs."""
    shots = shots[:: (len(shots) - 1) // MOST_SHOTS + 1]
    return {number: _counts(item, shots, width, height) for number, item in enumerate(contents.objects) if item.store}


def _counts(item: SceneObject, shots: Sequence[tuple[Camera, Pose]], width: int, height: int) -> np.ndarray:
    assert item.store and isinstance(item.placed, StoreObject)
    boxes = np.array([segment.bounds for segment in item.store.segments])
    centers = transform(item.matrix, boxes.mean(axis=1))
    halves = (boxes[:, 1] - boxes[:, 0]) / 2 @ abs(item.matrix[:3, :3]).T
    areas, pixels = areas_of(boxes) * abs(np.linalg.det(item.matrix)) ** (2 / 3), np.zeros(len(boxes))
    for camera, pose in shots:
        offsets, is_flat = centers - pose.position, camera.type == "orthographic"
        near = np.linalg.norm(np.maximum(abs(offsets) - halves, 0), axis=1) + 0.2 * np.linalg.norm(halves, axis=1)
        pixel = pose.height / height * (1 if is_flat else near)
        is_seen = offsets @ pose.forward + halves @ abs(pose.forward) > 0
        for side, reach in ((pose.right, pose.height * width / height / 2), (pose.up, pose.height / 2)):
            for outward in (side, -side):
                normal = outward - (0 if is_flat else reach) * pose.forward
                is_seen &= offsets @ normal - halves @ abs(normal) <= reach * is_flat
        # A segment around the camera would ask for far more than a picture has room for.
        covered = np.minimum(areas / (pixel**2 + 1e-300), 4 * width * height)
        pixels = np.maximum(pixels, covered * np.where(is_seen, 1, UNSEEN_SHARE))
    return _within(
        POINTS_PER_PIXEL * item.placed.detail * pixels, item.store.counts, item.placed.memory * 1e6 / BYTES_PER_POINT
    )


def _within(wanted: np.ndarray, present: np.ndarray, budget: float) -> np.ndarray:
    """All are scaled down alike, until they fit."""
    least = np.clip(budget // len(present), 1, FEWEST_POINTS)
    for factor in 0.93 ** np.arange(400):
        if (counts := np.minimum(np.maximum(factor * wanted, least), present).astype(int)).sum() <= budget:
            break
    return counts


def differs(new: Choice, old: Choice) -> bool:
    """Whether enough of what is wanted is missing that loading it is worth the wait."""
    return any(
        key not in old or np.maximum(counts - 1.5 * old[key], 0).sum() > 0.05 * counts.sum()
        for key, counts in new.items()
    )


def with_choice(contents: Contents, choice: Choice) -> Contents:
    if not choice:
        return contents
    last = _last.get(contents)
    if last and all(np.array_equal(counts, last[0][key]) for key, counts in choice.items()):
        return last[1]
    objects = list(contents.objects)
    for number, counts in choice.items():
        item, (part,) = objects[number], objects[number].unplaced
        assert item.store and isinstance(item.placed, StoreObject)
        is_round = counts.sum() <= min(HEXAGON_POINTS, item.placed.memory * 1e6 / BYTES_PER_POINT / 2)
        mesh = discs_of(points_of(item.store.path, item.store.segments, counts), item.placed.vertex_colors, is_round)
        objects[number] = replace(item, unplaced=[replace(part, shape=mesh)])
    _last[contents] = (
        choice,
        replace(contents, objects=objects, parts=[part for item in objects for part in item.parts]),
    )
    return _last[contents][1]
