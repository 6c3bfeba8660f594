"""A store in a scene: as many points of each segment as a view needs, each as a disc in its neighbours' plane.

Discs are plain triangles, so they are ready five times sooner than a cloud's surface, and may differ in size at will.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.errors import InputError
from renderer.core.model import Mesh
from renderer.core.neighbourhoods import around, curve_order, distinct, neighbourhoods
from renderer.core.scan import RGB, Scan, joined
from renderer.core.timing import task
from renderer.io.points.store import LEVELS, Segment, segments_in
from renderer.scene.shapes import bounds_of

OVERVIEW_POINTS, FEWEST_POINTS = 60_000, 8
HEXAGON_POINTS = 250_000
"""More than these are squares, which take half the memory."""
DISC_RADIUS = 0.52
"""Of the distance to the sixteenth neighbour, by a disc's area."""


@dataclass(eq=False)
class Store:
    path: Path
    segments: list[Segment]
    overview: Cloud
    overview_counts: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return np.array([segment.points for segment in self.segments])


def open_store(path: Path) -> Store:
    if not (segments := segments_in(path)):
        raise InputError(f"{path}: has no scans")
    boxes = np.array([segment.bounds for segment in segments])
    counts = np.array([segment.points for segment in segments])
    # Half by the number of points and half by area, since a scanner's points crowd around it.
    shares = counts / counts.sum() + (areas := areas_of(boxes)) / (areas.sum() or 1)
    counts = np.minimum(np.maximum(shares * OVERVIEW_POINTS / 2, FEWEST_POINTS), counts).astype(int)
    return Store(path, segments, points_of(path, segments, counts), counts)


def areas_of(boxes: np.ndarray) -> np.ndarray:
    """Of a surface that spans each box, roughly."""
    sides = boxes[:, 1] - boxes[:, 0]
    return np.linalg.norm(sides * np.roll(sides, 1, axis=1), axis=1)


def points_of(path: Path, segments: Sequence[Segment], counts: np.ndarray) -> Cloud:
    """So many of each segment, spread evenly, from its coarsest level that has them."""
    parts: list[Scan] = []
    with task(f"segments of {path.name}") as progress:
        for segment, count in zip(segments, counts, strict=True):
            if progress and counts.sum() > 2 * OVERVIEW_POINTS:
                progress(len(parts), len(segments))
            part = segment.read(next((level for level in LEVELS if segment.count_at(level) >= count), 100))
            part = replace(part, columns={name: part.columns[name] for name in RGB if name in part.columns})
            parts.append(part.points(curve_order(part.positions)[np.arange(count) * len(part) // count]))
    return joined(parts).cloud(str(path))


def discs_of(cloud: Cloud, has_colors: bool = True, is_round: bool | None = None) -> Mesh:
    center = np.median(cloud.positions[:: len(cloud.positions) // 1000 + 1], axis=0).astype(np.float64)
    size = float(np.ptp(bounds_of(cloud.positions), axis=0).max()) or 1.0
    points = ((cloud.positions - center) / size).astype(np.float32)
    kept = distinct(points)[0]
    if len(kept) < 4:
        raise InputError(f"{cloud.name}: has {len(kept)} distinct points, and a surface needs at least 4")
    points, found = points[kept], neighbourhoods(points[kept])
    # A stray's neighbours are far away, but it is no larger than they are.
    radii = DISC_RADIUS * np.minimum(found.radii, 1.6 * around(found.radii, found.indices, 0.5))
    # On the plane of their neighbours, discs do not shade each other.
    for _ in range(2):
        offsets = np.column_stack([around(column, found.indices[:, :7]) for column in points.T]) - points
        points += found.normals * np.einsum("nx,nx->n", offsets, found.normals)[:, None]
    corners = 6 if (len(points) <= HEXAGON_POINTS if is_round is None else is_round) else 4
    across = np.cross(found.normals, np.eye(3, dtype=np.float32)[abs(found.normals).argmin(axis=1)])
    across *= (radii * (np.pi / (corners / 2 * np.sin(2 * np.pi / corners))) ** 0.5 / np.linalg.norm(across, axis=1))[
        :, None
    ]
    angles = np.arange(corners, dtype=np.float32)[:, None] * np.float32(2 * np.pi / corners)
    rims = (
        points[:, None] + np.cos(angles) * across[:, None] + np.sin(angles) * np.cross(found.normals, across)[:, None]
    )
    fan = np.array([[0, 2, 4], [0, 1, 2], [2, 3, 4], [4, 5, 0]] if corners == 6 else [[0, 1, 2], [0, 2, 3]], np.int32)
    mesh = Mesh(
        rims.reshape(-1, 3) * np.float64(size) + center,
        (corners * np.arange(len(points), dtype=np.int32)[:, None, None] + fan).reshape(-1, 3),
    )
    if has_colors and cloud.colors is not None:
        mesh.colors = np.column_stack([cloud.colors[kept], np.ones(len(kept), np.float32)]).repeat(corners, axis=0)
    return mesh
