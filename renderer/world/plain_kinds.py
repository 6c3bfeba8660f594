"""The kinds of geometry that belong to no method: meshes, exact spheres and volumes."""

import functools
from typing import Any

import numpy as np

from kernels.shapes.dispatch import BAKED, SPHERE, VOLUME
from kernels.world import Code
from renderer.core.arrays import unit
from renderer.core.model import Mesh
from renderer.device.backend import Device
from renderer.scene.shapes import Analytic, sphere_mesh
from renderer.world.glow import is_glowing_volume
from renderer.world.kinds import Kind
from renderer.world.parts import PackedPart, Packing

SPHERE_RINGS = 48
LOW_AND_HIGH = np.array([[-1.0], [1.0]])


class MeshKind(Kind):
    """Its triangles go to the BVH's builder, where `parts.py` decides whether it is baked or instanced."""

    number = BAKED
    is_sampled_as_light = True

    @classmethod
    def tessellate(cls, device: Device, shape: Mesh) -> tuple[Mesh, float]:
        return shape, 0.0

    def __init__(self, packing: Packing) -> None:
        super().__init__(packing)
        self._addresses: dict[Mesh, dict[str, int]] = {}
        self._has_alpha = functools.cache(lambda mesh: mesh.colors is not None and bool(mesh.colors[:, 3].min() < 1))

    def pack(self, shape: Mesh, to_object: np.ndarray) -> dict[str, Any]:
        if shape not in self._addresses:
            normals = None if shape.normals is None else unit(shape.normals)
            arrays = {"normals": normals, "uvs": shape.uvs, "second_uvs": shape.second_uvs, "colors": shape.colors}
            arrays["tangents"] = shape.tangents
            add = self.packing.heap.add_floats
            self._addresses[shape] = {name: add(array) for name, array in arrays.items() if array is not None}
        return self._addresses[shape]

    def has_vertex_alpha(self, shape: Mesh) -> bool:
        return self._has_alpha(shape)

    def top_bounds(self, packed: PackedPart) -> None:
        return None


class SphereKind(Kind):
    number = SPHERE
    code = Code.EXTRAS
    is_sampled_as_light = True

    @classmethod
    def tessellate(cls, device: Device, shape: Analytic) -> tuple[Mesh, float]:
        return sphere_mesh(SPHERE_RINGS), (np.pi / SPHERE_RINGS) ** 2

    def top_bounds(self, packed: PackedPart) -> np.ndarray:
        return packed.matrix[:3, 3] + LOW_AND_HIGH * packed.record["radius"]


class VolumeKind(Kind):
    """Volumes are not in the BVH: every segment is tracked through the list of them."""

    number = VOLUME

    def top_bounds(self, packed: PackedPart) -> None:
        return None

    def finish(self, parts: list[PackedPart]) -> None:
        header, volumes = self.packing.header, [(packed.part.shape, packed.matrix, packed.address) for packed in parts]
        header["media"], header["medium_count"] = self.packing.media.volumes(volumes), len(volumes)  # type: ignore[arg-type]
        self.code |= Code.GLOW * any(map(is_glowing_volume, parts))
