"""Rigid registration by point-to-plane ICP (iterative closest point; Chen and Medioni 1992).

It is trimmed (Chetverikov et al. 2002), so that scans need overlap only in part.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy.spatial.transform import Rotation

from renderer.core.scan import Scan
from renderer.core.timing import task
from renderer.scans.closest_points import Surface

COARSE_POINTS, FINE_POINTS, MOST_FIXED = 600, 20_000, 1_000_000
"""Points of the moving scan for each initial pose and for the final fit, and the most of the fixed scan."""
COARSE_STEPS, FINE_STEPS = 25, 60
LEAST_OVERLAP = 0.3
GIVEN_POSE_BIAS = 1.5
"""Another initial pose must fit this many times better than the given one, since many shapes are symmetric."""


@dataclass
class Alignment:
    matrix: np.ndarray
    rmse: float
    """Of the point-to-plane distances, where the two overlap."""
    overlap: float
    """The share of the moved scan that overlaps."""


def _thinned(scan: Scan, most: int, rng: np.random.Generator) -> Scan:
    return (
        scan if scan.faces is not None or len(scan) <= most else scan.points(rng.choice(len(scan), most, replace=False))
    )


class _Target:
    def __init__(self, surface: Surface) -> None:
        self.surface, self._normals = surface, np.full(surface.points.shape, np.nan)

    def normals(self, numbers: np.ndarray) -> np.ndarray:
        if len(new := np.unique(numbers[np.isnan(self._normals[numbers, 0])])):
            self._normals[new] = self.surface.normals(new)
        return self._normals[numbers]


def align(moving: Scan, fixed: Scan, search: bool, rng: np.random.Generator) -> Alignment:
    """With `search`, it also starts from matching centroids, and from each way of matching the principal axes (PCA)."""
    origin = np.median(fixed.positions[:: len(fixed) // 1000 + 1], axis=0).astype(np.float64)
    target = _Target(Surface(_thinned(fixed, MOST_FIXED, rng), origin, rng))
    points = rng.permutation(Surface(_thinned(moving, FINE_POINTS, rng), origin, rng, FINE_POINTS).points)
    best = np.eye(4)
    if search:
        rough = _Target(Surface(_thinned(fixed, FINE_POINTS, rng), origin, rng, FINE_POINTS))
        poses = _initial_poses(points, rough.surface.points)
        trials: list[tuple[Alignment, float]] = []
        with task("starts") as progress:
            for start in poses:
                if progress:
                    progress(len(trials), len(poses))
                near = _icp(points[:COARSE_POINTS], rough, start, COARSE_STEPS)[0].matrix
                trials.append(_icp(points[: 4 * COARSE_POINTS], target, near, 4))
        scores = [score * (GIVEN_POSE_BIAS if number else 1) for number, (_, score) in enumerate(trials)]
        best = trials[int(np.argmin(scores))][0].matrix
    found = _icp(points, target, best, FINE_STEPS)[0]
    found.matrix[:3, 3] += origin - found.matrix[:3, :3] @ origin
    return found


def _initial_poses(moving: np.ndarray, fixed: np.ndarray) -> list[np.ndarray]:
    own, other = (np.linalg.eigh(np.atleast_2d(np.cov(points.T, bias=True)))[1] for points in (moving, fixed))
    rotations = [
        other @ (np.eye(3)[list(order)] * signs) @ own.T
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    ]
    poses = [np.eye(4)]
    for rotation in (np.eye(3), *(rotation for rotation in rotations if np.linalg.det(rotation) > 0)):
        poses.append(np.eye(4))
        poses[-1][:3, :3], poses[-1][:3, 3] = rotation, fixed.mean(axis=0) - rotation @ moving.mean(axis=0)
    return poses


def _icp(points: np.ndarray, target: _Target, matrix: np.ndarray, steps: int) -> tuple[Alignment, float]:
    """Gauss-Newton steps from this pose. Also gives a score, which is lower for a closer fit and for more overlap."""
    size, matrix = np.linalg.norm(points.std(axis=0)) or 1.0, matrix.copy()
    shares = np.arange(1, len(points) + 1) / len(points)
    for step in range(steps):
        moved = points @ matrix[:3, :3].T + matrix[:3, 3]
        distances, numbers = target.surface.nearest(moved)
        ordered = np.sort(distances)
        scores = np.where(
            shares >= LEAST_OVERLAP,
            (np.cumsum(ordered**2) / shares / len(points) + (1e-9 * size) ** 2) / shares**3,
            np.inf,
        )
        is_near = distances <= ordered[scores.argmin()]
        near, normals = moved[is_near], target.normals(numbers[is_near])
        offsets, center = target.surface.points[numbers[is_near]] - near, near.mean(axis=0)
        residuals, arms = np.einsum("nx,nx->n", offsets, normals), (near - center) / size
        # Huber weights. Levenberg damping keeps a scan from sliding along a plane or round an axis that nothing fixes.
        weights = np.minimum(1, (2 * np.median(abs(residuals)) + 1e-12 * size) / (abs(residuals) + 1e-300))
        jacobian = np.hstack([np.cross(arms, normals), normals])
        change = np.linalg.solve(
            (jacobian.T * weights) @ jacobian + 1e-4 * weights.sum() * np.eye(6), (jacobian.T * weights) @ residuals
        )
        rotation = Rotation.from_rotvec(change[:3] / size).as_matrix()
        matrix[:3, :3] = rotation @ matrix[:3, :3]
        matrix[:3, 3] = rotation @ (matrix[:3, 3] - center) + center + change[3:]
        if step and np.linalg.norm(change) < 1e-8 * size + 1e-3 * np.sqrt(np.mean(residuals**2)):
            break
    rmse, overlap = float(np.sqrt(np.mean(residuals**2))), float(is_near.mean())
    return Alignment(matrix, rmse, overlap), float(np.sqrt(scores.min()))
