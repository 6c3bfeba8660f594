"""Principal curvatures from distances along rays.

A directional distance's second derivatives depend on the angle of view. Seen head-on they are the surface's own, so
each hit is looked at again along its normal, by a ring of parallel rays, and a quadric is fitted to their depths.
"""

from collections.abc import Callable

import numpy as np

from renderer.core.arrays import unit

Intersect = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_TURNS = np.exp(2j * np.pi * np.arange(12) / 12)
_STENCIL = np.concatenate([[0], 0.4 * _TURNS[::2], _TURNS])
_X, _Y = _STENCIL.real, _STENCIL.imag
_FIT = np.linalg.pinv(np.column_stack([_X**2 / 2, _X * _Y, _Y**2 / 2, _X, _Y, np.ones_like(_X)]))


def principal_curvatures(
    intersect: Intersect, origins: np.ndarray, directions: np.ndarray, radius: float
) -> np.ndarray:
    """(N, 2), the larger first, positive where the front is convex. NaN on a miss, or where the ring falls off."""
    distances, normals = intersect(origins, directions)
    hit = np.isfinite(distances)
    directions, normals = directions[hit].astype(np.float64), normals[hit].astype(np.float64)
    points = origins[hit] + directions * (distances[hit] / np.linalg.norm(directions, axis=1))[:, None]
    first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    ring = _X[:, None, None] * first + _Y[:, None, None] * np.cross(normals, first) + normals
    starts = (points + radius * ring).reshape(-1, 3)
    depths = intersect(starts, np.tile(-normals, (len(_X), 1)))[0].reshape(len(_X), -1) / radius
    whole = depths.max(axis=0) < 3
    xx, xy, yy, x, y, _ = _FIT @ np.where(whole, depths, 0)

    # The fit's slope undoes an error in the normal.
    stretch = 1 + x * x + y * y
    mean = (xx * (1 + y * y) - 2 * xy * x * y + yy * (1 + x * x)) / (2 * stretch**1.5)
    spread = np.sqrt((mean**2 - (xx * yy - xy * xy) / stretch**2).clip(min=0))
    curvatures = np.full((len(origins), 2), np.nan, np.float32)
    curvatures[hit] = np.where(whole[:, None], np.column_stack([mean + spread, mean - spread]) / radius, np.nan)
    return curvatures
