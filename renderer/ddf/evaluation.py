"""Metrics of a field against its mesh: hit IoU, depth and normal errors, Chamfer distance and F-score."""

import numpy as np
from scipy.spatial import KDTree

from renderer.core.arrays import unit
from renderer.core.model import Material, Mesh
from renderer.core.timing import Progress
from renderer.ddf.ground_truth import Target, random_directions
from renderer.ddf.meshing import extract_mesh
from renderer.scene.shapes import Part, transform
from renderer.world.ray_caster import RayCaster

POINTS = 30_000
F_SCORE_DISTANCE = 0.02
"""The F-score's threshold, in the unit sphere: three times the mean gap between POINTS points on the bunny."""


def rays_from_all_sides(bounds: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Origins on a sphere around an AABB, and directions through uniform points inside it."""
    origins = bounds.mean(axis=0) + random_directions(rng, count) * np.linalg.norm(bounds[1] - bounds[0])
    return origins, unit(rng.uniform(bounds[0], bounds[1], (count, 3)) - origins)


def compare_rays(field: RayCaster, target: Target, count: int, rng: np.random.Generator) -> dict[str, float | None]:
    """Depth errors are relative to the longest side of the mesh's AABB. Errors are None if no ray hits both."""
    origins, directions = rays_from_all_sides(target.bounds, count, rng)
    true_distances, true_normals = target.intersect(origins, directions)
    distances, normals = field.intersect(transform(target.matrix, origins), directions)
    either = np.isfinite(true_distances) | np.isfinite(distances)
    both = np.isfinite(true_distances) & np.isfinite(distances)
    errors = np.abs(distances[both] / target.matrix[0, 0] - true_distances[both]) / np.ptp(target.bounds, axis=0).max()
    angles = np.degrees(np.arccos(np.einsum("nk,nk->n", normals[both], true_normals[both]).clip(-1, 1)))
    return {
        "hit_iou": float(both.sum() / max(either.sum(), 1)),
        "depth_error_median": float(np.median(errors)) if both.any() else None,
        "depth_outliers": float(np.mean(errors > 0.01)) if both.any() else None,
        "normal_error_median": float(np.median(angles)) if both.any() else None,
    }


def wrong_at_detail(field: RayCaster, target: Target, rng: np.random.Generator) -> float:
    """Of rays at random triangles that can be seen: the share that is off by 1% of the size, or 45 degrees in normal.

    Triangles are drawn by number and not by area, so a large floor does not count.
    """
    centers = target.positions[target.faces[rng.integers(len(target.faces), size=2 * POINTS)]].mean(axis=1)
    directions = random_directions(rng, len(centers))
    wanted, true_normals = target.intersect(origins := centers - 3 * directions, directions)
    found, normals = field.intersect(transform(target.matrix, origins), directions)
    is_seen = abs(wanted - 3) < 1e-3
    is_near = abs(found / target.matrix[0, 0] - 3) < 0.01 * np.ptp(target.bounds, axis=0).max()
    is_right = is_near & (abs(np.einsum("nk,nk->n", normals, true_normals)) > 0.5**0.5)
    return float((is_seen & ~is_right).sum() / max(is_seen.sum(), 1))


def compare_surfaces(
    field: RayCaster, target: Target, resolution: int, rng: np.random.Generator, progress: Progress | None = None
) -> dict[str, float]:
    """Chamfer distances, squared, in the mesh's unit sphere. The floor is that of two samplings of the mesh itself."""
    extracted = Target([Part(Mesh(*extract_mesh(field, resolution, progress)), np.eye(4), Material())], field.name)
    # `Target.points` are stratified, which would flatter the result. A random subset of them is nearly independent.
    learned, true, resampled = (rng.choice(t.points(rng, 30 * POINTS), POINTS) for t in (extracted, target, target))
    learned = transform(np.linalg.inv(target.matrix) @ extracted.matrix, learned)
    to_mesh, to_field = KDTree(true).query(learned)[0], KDTree(learned).query(true)[0]
    floor = sum(np.mean(KDTree(a).query(b)[0] ** 2) for a, b in ((true, resampled), (resampled, true)))
    precision, recall = np.mean(to_mesh < F_SCORE_DISTANCE), np.mean(to_field < F_SCORE_DISTANCE)
    return {
        "chamfer": float(np.mean(to_mesh**2) + np.mean(to_field**2)),
        "chamfer_floor": float(floor),
        "sided_to_mesh": float(np.mean(to_mesh**2)),
        "sided_to_field": float(np.mean(to_field**2)),
        "f_score": float(2 * precision * recall / max(precision + recall, 1e-30)),
    }
