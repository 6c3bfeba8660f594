"""A bare shape on a device, for the package's own ray queries. `Geometry` is its public face."""

import functools
import os
from dataclasses import replace
from typing import Any

import numpy as np

from renderer.core.arrays import Array
from renderer.core.errors import InputError
from renderer.core.model import Material, Mesh
from renderer.device.backend import select_device
from renderer.device.fallback import falling_back
from renderer.io.files import user_path
from renderer.io.formats import Role, has_role
from renderer.io.geometry import GeometryFile
from renderer.io.scenes.source import Source
from renderer.scene.loading import Contents
from renderer.scene.making.maker import PartMaker
from renderer.scene.shapes import CloudUse, Part, bounds_of, check_reach, outline
from renderer.scene.validation import validate
from renderer.world import queries
from renderer.world.building import DeviceWorld, world_on

FIELD_KEYS = ("safety_factor", "adaptive", "bounds", "delta", "clearance")


class RayCaster:
    def __init__(self, name: str, parts: list[Part], device: str | None = None) -> None:
        self.name, self._contents, self._device = name, Contents(parts), device
        self.world()

    def world(self) -> DeviceWorld:
        """Built again if the device has changed."""
        return world_on(select_device(self._device), self._contents)

    @functools.cached_property
    def bounds(self) -> np.ndarray:
        return bounds_of(outline(self._contents.parts))

    def intersect(self, origins: Array, directions: Array, t_max: Array = np.inf) -> tuple[Array, Array]:
        """As `queries.intersect`."""
        return queries.intersect(self.world(), origins, directions, t_max)


@falling_back
def load_caster(source: str | os.PathLike[str] | Any, device: str | None = None, /, **keys: Any) -> RayCaster:
    """As `load_geometry`."""
    keys = {key: value for key, value in keys.items() if value is not None}
    if unknown := set(keys) - set(FIELD_KEYS):
        raise TypeError(f"load_geometry has no argument '{min(unknown)}'")
    path = user_path(source) if isinstance(source, str | os.PathLike) else None
    name = str(path or type(source).__name__)
    if path is None or has_role(path, Role.FIELD):
        described = {"type": "ddf", **({"file": path} if path else {"module": source}), **keys}
        try:
            checked = validate(Source({"objects": [described]}, name)).objects[0]
        except InputError as error:
            raise InputError(str(error).replace("objects[0].", "").replace("objects[0]", "the field")) from None
        placed = PartMaker({}).make(checked).parts
        return RayCaster(name, [replace(part, material=Material()) for part in placed], device)
    file = GeometryFile(path)
    if keys:
        raise InputError(
            f"{path}: {min(keys)} is for distance fields, and this is a {'cloud' if file.is_cloud else 'mesh'}"
        )
    if file.is_cloud:
        parts = [Part(CloudUse(replace(file.cloud(), colors=None)), np.eye(4), Material())]
    else:
        meshes, solid = file.model().parts, Material()
        bare = {mesh: Mesh(mesh.positions, mesh.faces) for mesh, _ in meshes}
        parts = [Part(bare[mesh], matrix, solid) for mesh, matrix in meshes]
    check_reach(parts, name)
    return RayCaster(name, parts, device)
