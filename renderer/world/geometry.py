"""Ray queries against one shape, outside any scene."""

import functools
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from renderer.core.arrays import Array, cast, floats, full, is_on_gpu, library_of, like, on_host
from renderer.core.errors import InputError
from renderer.core.model import Material, Mesh
from renderer.device.device import select_device
from renderer.device.fallback import falling_back
from renderer.io.files import user_path
from renderer.io.meshes.reading import read_model
from renderer.io.points.reading import is_cloud, read_cloud
from renderer.io.scenes.source import Source
from renderer.points.kind import solid_world
from renderer.scene.loading import Contents
from renderer.scene.objects import PartMaker
from renderer.scene.shapes import CloudUse, Part, bounds_of, check_reach, outline
from renderer.scene.validation import validate
from renderer.world import queries
from renderer.world.building import DeviceWorld
from renderer.world.curvature import principal_curvatures

FIELD_KEYS = ("safety_factor", "adaptive", "bounds", "delta", "clearance")


@dataclass(frozen=True)
class Hits:
    distance: Array
    """(N,) float32 distance from each origin to its first hit; inf on a miss."""
    normal: Array
    """(N, 3) float32 unit normal of the geometry, towards its front; zero on a miss."""


class Geometry:
    """A shape that answers where rays first hit it. Make one with `load_geometry`."""

    def __init__(self, name: str, contents: Contents, device: str | None) -> None:
        self._name, self._contents, self._device = name, contents, device
        self._world()

    def _world(self) -> DeviceWorld:
        return solid_world(select_device(self._device), self._contents)

    @functools.cached_property
    def _bounds(self) -> np.ndarray:
        return bounds_of(outline(self._contents.parts))

    def _intersect(self, origins: Array, directions: Array, reaches: Array = np.inf) -> tuple[Array, Array]:
        return queries.intersect(self._world(), origins, directions, reaches)

    @falling_back
    def intersect(self, origins: Array, directions: Array) -> Hits:
        """Origins and directions are (N, 3). Directions need not have unit length; distances are true ones."""
        return Hits(*self._intersect(*_rays(origins, directions)))

    @falling_back
    def occluded(self, origins: Array, directions: Array, max_distance: Array | float = np.inf) -> Array:
        """(N,) bool: whether anything lies on each ray within `max_distance`, which is one number or (N,)."""
        origins, directions = _rays(origins, directions)
        return queries.occluded(self._world(), origins, directions, _reaches(origins, max_distance))

    @falling_back
    def curvature(self, origins: Array, directions: Array, radius: float | None = None) -> Array:
        """(N, 2) principal curvatures at the rays' hits, the larger first; NaN on a miss. A ball's are 1 / its radius.

        They are those of the patch within `radius` of each hit: by default 3% of the shape's longest side.
        """
        if radius is not None and not 0 < radius < np.inf:
            raise InputError(f"the radius should be a positive number, not {radius}")
        radius = radius or 0.03 * np.ptp(self._bounds, axis=0).max()
        starts, ahead = map(on_host, _rays(origins, directions))
        return like(origins, principal_curvatures(self._intersect, starts, ahead, radius))


@falling_back
def load_geometry(source: str | os.PathLike[str] | Any, *, device: str | None = None, **keys: Any) -> Geometry:
    """Load a model, a cloud or a .ddf file as solid geometry in its own coordinates, or wrap a `torch.nn.Module`.

    `device` is as for `render`. A field takes the `keys` of a scene's `ddf` object that say how it is marched.
    """
    keys = {key: value for key, value in keys.items() if value is not None}
    if unknown := set(keys) - set(FIELD_KEYS):
        raise TypeError(f"load_geometry has no argument '{min(unknown)}'")
    path = user_path(source) if isinstance(source, str | os.PathLike) else None
    name = str(path or type(source).__name__)
    if path is None or path.suffix.lower() == ".ddf":
        described = {"type": "ddf", **({"file": path} if path else {"module": source}), **keys}
        try:
            checked = validate(Source({"objects": [described]}, name)).objects[0]
        except InputError as error:
            raise InputError(str(error).replace("objects[0].", "").replace("objects[0]", "the field")) from None
        placed = PartMaker({}).make(checked).parts
        return Geometry(name, Contents([replace(part, material=Material()) for part in placed]), device)
    if keys:
        raise InputError(
            f"{path}: {min(keys)} is for distance fields, and this is a {'cloud' if is_cloud(path) else 'mesh'}"
        )
    if is_cloud(path):
        parts = [Part(CloudUse(replace(read_cloud(path), colors=None)), np.eye(4), Material())]
    else:
        meshes, solid = read_model(path).parts, Material()
        bare = {mesh: Mesh(mesh.positions, mesh.faces) for mesh, _ in meshes}
        parts = [Part(bare[mesh], matrix, solid) for mesh, matrix in meshes]
    check_reach(parts, name)
    return Geometry(name, Contents(parts), device)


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
