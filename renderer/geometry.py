"""Ray queries against one shape, outside any scene."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from renderer.errors import InputError
from renderer.formats.model import Material, Mesh
from renderer.formats.models import read_model
from renderer.scene.loading import Contents
from renderer.scene.shapes import Part, check_reach
from renderer.tracing import queries
from renderer.tracing.device import select_device
from renderer.tracing.world import world_on

Array = Any
"""A numpy array or a torch tensor. Results are of the same kind as the origins, and on the same torch device."""


@dataclass(frozen=True)
class Hits:
    distance: Array
    """(N,) float32 distance from each origin to its first hit; inf on a miss."""
    normal: Array
    """(N, 3) float32 unit normal of the geometry, towards its front; zero on a miss."""


class Geometry:
    """A shape that answers where rays first hit it. Make one with `load_geometry`."""

    def __init__(self, contents: Contents, device: str | None) -> None:
        self._contents, self._device = contents, device
        world_on(select_device(device), contents)

    def intersect(self, origins: Array, directions: Array) -> Hits:
        """Origins and directions are (N, 3). Directions need not have unit length; distances are true ones."""
        world = world_on(select_device(self._device), self._contents)
        distance, normal = queries.intersect(world, *_rays(origins, directions))
        return Hits(_like(origins, distance), _like(origins, normal))

    def occluded(self, origins: Array, directions: Array, max_distance: Array | float = np.inf) -> Array:
        """(N,) bool: whether anything lies on each ray within `max_distance`, which is one number or (N,)."""
        rays, reaches = _rays(origins, directions), _to_numpy(max_distance)
        if reaches.shape not in ((), (len(rays[0]),)) or np.isnan(reaches).any():
            raise InputError(f"max_distance should be a number or {len(rays[0])} of them")
        world = world_on(select_device(self._device), self._contents)
        return _like(origins, queries.occluded(world, *rays, np.broadcast_to(reaches, len(rays[0]))))


def load_geometry(path: str | os.PathLike[str], *, device: str | None = None) -> Geometry:
    """Load a model file as solid geometry in the file's coordinates, and build its BVH. `device` is as for `render`."""
    path = Path(path).expanduser()
    placed, solid = read_model(path).parts, Material()
    bare = {mesh: Mesh(mesh.positions, mesh.faces) for mesh, _ in placed}
    parts = [Part(bare[mesh], matrix, solid) for mesh, matrix in placed]
    check_reach(parts, str(path))
    return Geometry(Contents(parts), device)


def _is_tensor(array: Array) -> bool:
    return "torch" in sys.modules and isinstance(array, sys.modules["torch"].Tensor)


def _to_numpy(array: Array) -> np.ndarray:
    if _is_tensor(array):
        array = array.detach().cpu()
        array = (array if array.element_size() >= 4 else array.float()).numpy()
    array = np.asarray(array)
    return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)


def _like(model: Array, array: np.ndarray) -> Array:
    return sys.modules["torch"].from_numpy(array).to(model.device) if _is_tensor(model) else array


def _rays(origins: Array, directions: Array) -> tuple[np.ndarray, np.ndarray]:
    origins, directions = _to_numpy(origins), _to_numpy(directions)
    if origins.ndim != 2 or origins.shape[1] != 3 or directions.shape != origins.shape:
        raise InputError(f"origins and directions should both be (N, 3), not {origins.shape} and {directions.shape}")
    return origins, directions
