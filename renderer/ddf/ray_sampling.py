"""The training rays of a field: the paper's surface sampling, and its two baselines.

Each gives rays, which the paper calls oriented points, as (N, 3) float32 origins and unit directions. The BVH supplies
their distances.
"""

import numpy as np

from renderer.core.arrays import unit
from renderer.ddf.ground_truth import Target, random_directions
from renderer.ddf.settings import Settings

Rays = tuple[np.ndarray, np.ndarray]
VIEWS = 64
"""Cameras of the point-of-view baseline."""
OFF_SURFACE = 1e-5


def draw(
    settings: Settings, target: Target, rng: np.random.Generator, count: int, box: np.ndarray, max_distance: float
) -> Rays:
    """About `count` rays. Those of `surface` start within `max_distance` of it, and the others anywhere in `box`."""
    if settings.sampler == "surface":
        return from_surface(settings, target, rng, target.points(rng, face_samples(settings, count)), max_distance)
    points = rng.uniform(box[0], box[1], (count, 3)).astype(np.float32)
    if settings.sampler == "random":
        return points, random_directions(rng, count)
    cameras = 3 * random_directions(np.random.default_rng(settings.seed), VIEWS)
    return points, unit(points - cameras[rng.integers(VIEWS, size=count)])


def face_samples(settings: Settings, count: int) -> int:
    """How many points on the surface lead to `count` rays."""
    return max(count // (3 * settings.direction_samples * settings.marching_samples), 1)


def from_surface(
    settings: Settings, target: Target, rng: np.random.Generator, points: np.ndarray, max_distance: float
) -> Rays:
    """Rays that start along free paths from points on the surface: at each stop back, ahead and sideways."""
    starts = np.repeat(points, settings.direction_samples, axis=0)
    away = random_directions(rng, len(starts))
    free = np.minimum(target.intersect(starts + OFF_SURFACE * away, away)[0], max_distance)
    starts, away, free = (np.repeat(array, settings.marching_samples, axis=0) for array in (starts, away, free))
    # Squaring puts more stops close to the surface, where a march ends.
    stops = starts + away * (free * rng.random(len(free), np.float32) ** 2 + OFF_SURFACE)[:, None]
    sideways = unit(np.cross(away, rng.standard_normal(away.shape, np.float32)))
    return np.tile(stops, (3, 1)), np.concatenate([-away, away, sideways])
