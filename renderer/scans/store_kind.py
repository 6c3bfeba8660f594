"""Stores as a kind of geometry: how many points of each segment a view needs, and the mesh of their discs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from renderer.scene.description import Camera
from renderer.scene.description.placed import StoreObject
from renderer.scene.framing import Pose, Shot
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import transform
from renderer.scene.store_discs import FEWEST_POINTS, HEXAGON_POINTS, areas_of, discs_of, points_of
from renderer.world.kinds import Kind

BYTES_PER_POINT = 900
"""At the peak, while its two triangles are built."""
POINTS_PER_PIXEL, UNSEEN_SHARE = 0.7, 1 / 32
"""What is out of view still casts shadows, and shows in mirrors."""
MOST_PLACES = 32


class StoreKind(Kind):
    """Its parts are meshes, so it has nothing to pack."""

    @classmethod
    def detail_for(cls, item: SceneObject, shots: Sequence[Shot], width: int, height: int) -> np.ndarray:
        assert item.store and isinstance(item.placed, StoreObject)
        boxes = np.array([segment.bounds for segment in item.store.segments])
        own_centers, pixels = boxes.mean(axis=1), np.zeros(len(boxes))
        for camera, pose, matrix in _with_nearest_places(shots, item.places, own_centers.mean(axis=0)):
            centers = transform(matrix, own_centers)
            halves = (boxes[:, 1] - boxes[:, 0]) / 2 @ abs(matrix[:3, :3]).T
            areas = areas_of(boxes) * abs(np.linalg.det(matrix)) ** (2 / 3)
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
            POINTS_PER_PIXEL * item.placed.detail * pixels,
            item.store.counts,
            item.placed.memory * 1e6 / BYTES_PER_POINT,
        )

    @classmethod
    def with_detail(cls, item: SceneObject, detail: np.ndarray) -> SceneObject:
        assert item.store and isinstance(item.placed, StoreObject)
        is_round = detail.sum() <= min(HEXAGON_POINTS, item.placed.memory * 1e6 / BYTES_PER_POINT / 2)
        mesh = discs_of(points_of(item.store.path, item.store.segments, detail), item.placed.vertex_colors, is_round)
        return replace(item, unplaced=[replace(item.unplaced[0], shape=mesh)])


def _with_nearest_places(
    shots: Sequence[Shot], places: np.ndarray, center: np.ndarray
) -> Iterator[tuple[Camera, Pose, np.ndarray]]:
    """Instances share their points, and those nearest to a camera ask for the most."""
    for camera, pose in shots:
        distances = np.linalg.norm(places[:, :3] @ (*center, 1) - pose.position, axis=1)
        yield from ((camera, pose, place) for place in places[np.argsort(distances)[:MOST_PLACES]])


def _within(wanted: np.ndarray, present: np.ndarray, budget: float) -> np.ndarray:
    """All are scaled down alike, until they fit."""
    least = np.clip(budget // len(present), 1, FEWEST_POINTS)
    for factor in 0.93 ** np.arange(400):
        if (counts := np.minimum(np.maximum(factor * wanted, least), present).astype(int)).sum() <= budget:
            break
    return counts
