"""Ray queries against one shape, outside any scene."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from renderer.core.arrays import Array, cast, floats, full, is_on_gpu, library_of, like, on_host
from renderer.core.errors import InputError
from renderer.device.fallback import falling_back
from renderer.world import queries
from renderer.world.curvature import principal_curvatures
from renderer.world.ray_caster import RayCaster, load_caster


@dataclass(frozen=True)
class Hits:
    distance: Array
    """(N,) float32 distance from each origin to its first hit; inf on a miss."""
    normal: Array
    """(N, 3) float32 unit normal of the geometry, towards its front; zero on a miss."""


class Geometry:
    """A shape that answers where rays first hit it. Make one with `load_geometry`."""

    def __init__(self, caster: RayCaster) -> None:
        self._caster = caster

    @falling_back
    def intersect(self, origins: Array, directions: Array) -> Hits:
        """Origins and directions are (N, 3). Directions need not have unit length; distances are true ones."""
        return Hits(*self._caster.intersect(*_rays(origins, directions)))

    @falling_back
    def occluded(self, origins: Array, directions: Array, max_distance: Array | float = np.inf) -> Array:
        """(N,) bool: whether anything lies on each ray within `max_distance`, which is one number or (N,)."""
        origins, directions = _rays(origins, directions)
        return queries.occluded(self._caster.world(), origins, directions, _reaches(origins, max_distance))

    @falling_back
    def curvature(self, origins: Array, directions: Array, radius: float | None = None) -> Array:
        """(N, 2) principal curvatures at the rays' hits, the larger first; NaN on a miss. A ball's are 1 / its radius.

        They are those of the patch within `radius` of each hit: by default 3% of the shape's longest side.
        """
        if radius is not None and not 0 < radius < np.inf:
            raise InputError(f"the radius should be a positive number, not {radius}")
        radius = radius or 0.03 * np.ptp(self._caster.bounds, axis=0).max()
        starts, ahead = map(on_host, _rays(origins, directions))
        return like(origins, principal_curvatures(self._caster.intersect, starts, ahead, radius))


def load_geometry(source: str | os.PathLike[str] | Any, *, device: str | None = None, **keys: Any) -> Geometry:
    """Load a model, a cloud or a .ddf file as solid geometry in its own coordinates, or wrap a `torch.nn.Module`.

    `device` is as for `render`. A field takes the `keys` of a scene's `ddf` object that say how it is marched.
    """
    return Geometry(load_caster(source, device, **keys))


def _rays(origins: Array, directions: Array) -> tuple[Array, Array]:
    """Both as floats, where the origins are."""
    origins, directions = floats(origins), floats(directions)
    if origins.ndim != 2 or origins.shape[1] != 3 or directions.shape != origins.shape:
        shapes = f"{tuple(origins.shape)} and {tuple(directions.shape)}"
        raise InputError(f"origins and directions should both be (N, 3), not {shapes}")
    return origins, like(origins, directions)


def _reaches(origins: Array, max_distance: Array | float) -> Array:
    reaches, count = floats(max_distance), len(origins)
    if reaches.shape not in ((), (count,)) or library_of(reaches).isnan(reaches).any():
        raise InputError(f"max_distance should be a number or {count} of them")
    if reaches.shape == () and not is_on_gpu(reaches):
        return full(origins, count, float(cast(reaches, np.float32)))
    return library_of(origins).broadcast_to(like(origins, reaches), (count,))
