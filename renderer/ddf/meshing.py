"""A field's unsigned distance function (UDF), from rays in many directions, and a mesh of its surface."""

from typing import NamedTuple

import numpy as np

from renderer.core.errors import InputError
from renderer.core.timing import Progress
from renderer.ddf.ground_truth import fibonacci_sphere
from renderer.world.ray_caster import RayCaster

DIRECTIONS = 14
LEVEL, BAND = 0.75, 2.0
"""In voxels: the isovalue, and where the UDF is truncated. Any edge of the grid that crosses the surface has an end
nearer to it than LEVEL."""
MOST_CROSSINGS = 200


class ClosestPoints(NamedTuple):
    distances: np.ndarray
    points: np.ndarray
    normals: np.ndarray


def closest_points(
    field: RayCaster, points: np.ndarray, max_distance: float, count: int = DIRECTIONS, tick: Progress | None = None
) -> ClosestPoints:
    """The UDF: the least distance over all directions, or inf beyond `max_distance`.

    It traces `count` even directions, then twice refines the best by tracing along the normal that it found.
    """
    best = ClosestPoints(np.full(len(points), np.inf), points.copy(), np.zeros_like(points))
    for attempt, direction in enumerate([*fibonacci_sphere(count), None, None]):
        if direction is None:
            rays = np.flatnonzero(np.isfinite(best.distances))
            sides = np.einsum("nk,nk->n", (best.points - points)[rays], best.normals[rays])
            directions = np.where(sides[:, None] < 0, -best.normals[rays], best.normals[rays])
        else:
            rays, directions = np.arange(len(points)), np.tile(direction, (len(points), 1))
        distances, normals = field.intersect(points[rays], directions, np.minimum(best.distances[rays], max_distance))
        better = distances < np.minimum(best.distances[rays], max_distance)
        rays, distances = rays[better], distances[better]
        best.distances[rays], best.normals[rays] = distances, normals[better]
        best.points[rays] = points[rays] + distances[:, None] * directions[better]
        if tick:
            tick(attempt + 1, count + 2)
    return best


def extract_mesh(field: RayCaster, resolution: int, progress: Progress | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Positions and faces, by marching cubes (Lorensen and Cline 1987) on the unsigned distance.

    An isosurface of that is a shell on both sides of the surface. Its vertices are projected onto the surface, and the
    inner side is dropped.
    """
    from scipy import ndimage
    from skimage.measure import marching_cubes

    report = progress or (lambda *_: None)
    voxel = np.ptp(field.bounds, axis=0).max() / resolution
    low = field.bounds[0] - 3.31 * voxel
    near = np.zeros(np.ceil((field.bounds[1] - low) / voxel + 4).astype(int), bool)
    crossed = np.rint(_crossings(field, low, voxel, near.shape)).astype(int).clip(2, np.array(near.shape) - 3)
    near[tuple(crossed.T)] = True
    band = np.argwhere(ndimage.maximum_filter(near, 3))
    distances = np.full(near.shape, BAND, np.float32)
    found = closest_points(field, low + voxel * band, BAND * voxel, tick=lambda done, total: report(done, 2 * total))
    distances[tuple(band.T)] = np.minimum(found.distances / voxel, BAND)
    if not distances.min() < LEVEL:
        raise InputError(f"{field.name}: the field has no surface; it may need more training, or a higher resolution")

    shell, faces, _, _ = marching_cubes(distances, LEVEL, allow_degenerate=False)
    shell = low + voxel * shell
    found = closest_points(field, shell, BAND * voxel, tick=lambda done, total: report(total + done, 2 * total))
    heights = np.einsum("nk,nk->n", shell - found.points, found.normals)
    faces = faces[(heights[faces] > 0).sum(axis=1) >= 2]
    used, faces = np.unique(faces, return_inverse=True)
    return found.points[used], faces.reshape(-1, 3).astype(np.int32)


def _crossings(field: RayCaster, low: np.ndarray, voxel: float, shape: tuple[int, ...]) -> np.ndarray:
    """(N, 3) in voxels: where the lines of the grid meet the surface."""
    found = []
    for axis, direction in enumerate(np.eye(3)):
        origins = np.argwhere(np.ones([1 if k == axis else n for k, n in enumerate(shape)], bool)).astype(float)
        for _ in range(MOST_CROSSINGS):
            distances = field.intersect(low + voxel * origins, np.tile(direction, (len(origins), 1)))[0]
            found.append((origins + np.outer(distances.clip(max=1e30) / voxel, direction))[np.isfinite(distances)])
            if not len(origins := found[-1] + direction):
                break
    return np.concatenate(found)
