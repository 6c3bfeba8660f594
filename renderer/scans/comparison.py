"""How far two scans are from each other: Chamfer, Hausdorff and density-aware Chamfer distances."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from renderer.core.scan import Scan
from renderer.scans.closest_points import FEWEST_SAMPLES, MOST_SAMPLES, Surface

ALPHA_LENGTH = 0.01
"""A share of the diagonal of the first scan's AABB. By default alpha is the inverse of that length."""
PICTURE_SIDE = 420


@dataclass
class Comparison:
    points: list[np.ndarray]
    distances: list[np.ndarray]
    """From the points of each to the other."""
    figures: dict[str, float]


def compare(first: Scan, second: Scan, alpha: float | None, rng: np.random.Generator) -> Comparison:
    # A mesh gets as many samples as the other has points, or the density-aware distance would see a difference.
    clouds = [len(scan) for scan in (first, second) if scan.faces is None]
    samples = max(min(clouds[0], MOST_SAMPLES), 1000) if clouds else FEWEST_SAMPLES
    origin = first.positions[0].astype(np.float64)
    both = [Surface(scan, origin, rng, samples) for scan in (first, second)]
    exact = [
        surface if scan.faces is None or samples >= FEWEST_SAMPLES else Surface(scan, origin, rng)
        for scan, surface in zip((first, second), both, strict=True)
    ]
    alpha = alpha or 1 / (ALPHA_LENGTH * float(np.linalg.norm(np.ptp(first.positions, axis=0))) or 1)
    distances, density_aware = [], []
    for own, other, scan, precise in zip(both, both[::-1], (second, first), exact[::-1], strict=True):
        gaps, numbers = other.nearest(own.points)
        # The density at a point is how many of the other's points have it as their nearest (Wu et al. 2021).
        density_aware.append(np.mean(1 - np.exp(-alpha * gaps) / np.bincount(numbers)[numbers]))
        distances.append(gaps if scan.faces is None else precise.distances(own.points))
    means = [float(each.mean()) for each in distances]
    figures = {"chamfer": sum(means) / 2, "first_to_second": means[0], "second_to_first": means[1]}
    figures |= {
        "hausdorff": float(max(map(np.max, distances))),
        "density_aware": float(np.mean(density_aware)),
        "alpha": alpha,
    }
    return Comparison([surface.points for surface in both], distances, figures)


def error_figure(found: Comparison, names: list[str]) -> Any:
    """Each scan along the three axes, coloured by its distance to the other, and the histogram of those distances."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(14, 7), layout="constrained")
    grid, most = figure.subplots(2, 4), max(float(np.quantile(each, 0.99)) for each in found.distances) or 1e-12
    ends = np.array(
        [np.quantile(points[:: len(points) // 10**5 + 1], [0.001, 0.999], axis=0) for points in found.points]
    )
    low, high = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)
    for row, points, distances, name in zip(grid, found.points, found.distances, names, strict=True):
        side = int(np.clip(0.6 * len(points) ** 0.5, 16, PICTURE_SIDE))
        for panel, (across, up, depth) in zip(row, ((0, 1, 2), (0, 2, 1), (2, 1, 0)), strict=False):
            span = 1.05 * (high - low)[[across, up]].max() or 1.0
            cells = np.floor(((points - (low + high) / 2)[:, [up, across]] / span + 0.5) * side).astype(np.int64)
            order = np.flatnonzero(((cells >= 0) & (cells < side)).all(axis=1))
            order = order[np.argsort(points[order, depth] * (1 if depth == 2 else -1))]
            pixels = np.full((side, side), np.nan)
            pixels[tuple(cells[order].T)] = distances[order]
            scale = panel.imshow(pixels, origin="lower", vmin=0, vmax=most, cmap="turbo", interpolation="nearest")
            panel.set(xticks=[], yticks=[], xlabel="xyz"[across], ylabel="xyz"[up])
        row[0].set_title(name, loc="left", parse_math=False)
        row[3].hist(np.minimum(distances, 1.5 * most), 60, range=(0, 1.5 * most), color="0.4")
        row[3].set(xlabel="distance to the other", yticks=[])
    figure.colorbar(scale, ax=grid[:, :3], shrink=0.7, label="distance to the other")
    return figure
