"""Point clouds to measure with, sampled from meshes, and the faults of real scans. Shared with the tests."""

from pathlib import Path
from typing import NamedTuple

import numpy as np


class Samples(NamedTuple):
    points: np.ndarray
    normals: np.ndarray
    areas: np.ndarray


def sample_mesh(positions: np.ndarray, faces: np.ndarray, count: int, seed: int = 0) -> Samples:
    rng, corners = np.random.default_rng(seed), positions[faces].astype(np.float64)
    crosses = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(crosses, axis=1) / 2
    chosen = rng.choice(len(faces), count, p=areas / areas.sum())
    points = np.einsum("nc,ncx->nx", rng.dirichlet(np.ones(3), count), corners[chosen])
    return Samples(points, crosses[chosen] / (2 * areas[chosen, None]), np.full(count, areas.sum() / count))


def sphere(count: int) -> Samples:
    """Evenly spread over the unit sphere."""
    heights, angles = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    points = np.column_stack(
        [np.sqrt(1 - heights**2) * np.cos(angles), heights, np.sqrt(1 - heights**2) * np.sin(angles)]
    )
    return Samples(points, points.copy(), np.full(count, 4 * np.pi / count))


def damaged(
    points: np.ndarray, noise: float = 0, holes: int = 0, hole_radius: float = 0.08, outliers: float = 0, seed: int = 0
) -> np.ndarray:
    """Lengths are shares of the cloud's longest side, and `outliers` is a share of its points."""
    rng, size = np.random.default_rng(seed), np.ptp(points, axis=0).max()
    low, high = points.min(axis=0) - 0.2 * size, points.max(axis=0) + 0.2 * size
    for center in points[rng.choice(len(points), holes)]:
        points = points[np.linalg.norm(points - center, axis=1) > hole_radius * size]
    points = points + rng.normal(0, noise * size, points.shape)
    return np.vstack([points, rng.uniform(low, high, (int(outliers * len(points)), 3))])


def write_cloud(
    path: Path, points: np.ndarray, normals: np.ndarray | None = None, colors: np.ndarray | None = None
) -> Path:
    """As binary PLY. Colours are 8-bit sRGB."""
    groups = [
        ("x y z", "float", "<f4", points),
        ("nx ny nz", "float", "<f4", normals),
        ("red green blue", "uchar", "u1", colors),
    ]
    groups = [group for group in groups if group[3] is not None]
    rows = np.empty(len(points), [(names, code, 3) for names, _, code, _ in groups])
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"]
    for names, kind, _, values in groups:
        rows[names] = values
        header += [f"property {kind} {name}" for name in names.split()]
    path.write_bytes("\n".join([*header, "end_header", ""]).encode() + rows.tobytes())
    return path


def direct_sum(
    samples: Samples, queries: np.ndarray, width: np.ndarray | float = 0, data: np.ndarray | float = 1
) -> np.ndarray:
    """The regularised dipole sum over every point, in float64."""
    from scipy.special import erf

    sums = np.empty(len(queries))
    for index, query in enumerate(queries):
        offsets = samples.points - query
        distances = np.linalg.norm(offsets, axis=1)
        t = distances / np.maximum(width, 1e-30)
        smoothing = erf(t) - 2 / np.pi**0.5 * t * np.exp(-t * t)
        sums[index] = (data * samples.areas * smoothing / distances**3) @ np.einsum(
            "nx,nx->n", offsets, samples.normals
        )
    return sums / (4 * np.pi)
