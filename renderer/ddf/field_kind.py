"""Directional distance fields as a kind of geometry. Kernels march `fast` and `neural`, and torch the rest."""

import functools
from typing import Any

import numpy as np

from kernels.fields.layout import Field
from kernels.fields.neural.storage import Neural
from kernels.shapes.dispatch import CELL_FIELD, NEURAL_FIELD, TORCH_FIELD
from kernels.world import Code
from renderer.core.field import CellField, NeuralField, TorchField
from renderer.core.model import Material, Mesh
from renderer.ddf.field_packing import FieldPacker, overlap_for
from renderer.ddf.finishes import finish_records
from renderer.ddf.neural.bricks import pack_neural
from renderer.device.backend import Device, select_device
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import CUBE, FieldUse, Part, bounds_of, corners_of, own_finishes, transform
from renderer.world.building import DeviceWorld
from renderer.world.kinds import Kind
from renderer.world.parts import PackedPart, Packing, TorchPart

MESH_VOXELS = 128
SWITCHED_PRESETS = {"DDF": "fast", "neural": "neural"}
"""By the representations that a whole scene can be switched to."""


class FieldKind(Kind):
    number = CELL_FIELD
    code: int = Code.FIELDS

    @classmethod
    def represent(cls, objects: list[SceneObject], representation: str | None, device: str | None) -> list[SceneObject]:
        from renderer.ddf import substitution

        if representation == "BVH":
            return substitution.with_meshes(objects)
        select_device(device)
        if representation is None:
            return substitution.as_asked(objects)
        return substitution.Plan(objects).objects(SWITCHED_PRESETS[representation])

    @classmethod
    def tessellate(cls, device: Device, shape: FieldUse) -> tuple[Mesh, float]:
        from renderer.ddf.meshing import extract_mesh
        from renderer.world.ray_caster import RayCaster

        mesh = Mesh(*extract_mesh(RayCaster("a field", [Part(shape, np.eye(4), Material())]), MESH_VOXELS))
        return mesh, 0.3 * np.ptp(mesh.positions, axis=0).max() / MESH_VOXELS

    def __init__(self, packing: Packing) -> None:
        super().__init__(packing)
        self._fields = FieldPacker(packing.heap, packing.cells)
        self._shared = functools.cache(functools.partial(pack_neural, packing.heap))

    def pack(self, shape: FieldUse, to_object: np.ndarray) -> dict[str, Any]:
        if isinstance(shape.field, NeuralField):
            return {"kind": NEURAL_FIELD}
        if shape.field.finishes:
            return {}
        self.packing.field_records.append(root := self._fields.record(shape, to_object))
        return {"root": root} | ({} if isinstance(shape.field, CellField) else {"kind": TORCH_FIELD})

    def top_bounds(self, packed: PackedPart) -> np.ndarray | None:
        if packed.record["kind"] == TORCH_FIELD:
            return None
        # Its surface may stray from the mesh's by part of a cell.
        return bounds_of(transform(packed.matrix, corners_of(packed.part.shape) + CUBE))

    def finish(self, parts: list[PackedPart]) -> None:
        for packed in parts:
            if isinstance(use := packed.part.shape, FieldUse) and isinstance(use.field, TorchField):
                self.packing.torch_parts.append(_torch_part(packed, use, use.field))
            elif isinstance(use, FieldUse) and use.field.finishes:
                packed.record["root"] = root = self._pack_with_finishes(packed, use)
                self.packing.field_records.append(root)

    def _pack_with_finishes(self, packed: PackedPart, use: FieldUse) -> int:
        heap, field = self.packing.heap, use.field
        materials = [self.packing.materials.material(material, False) for material in own_finishes(packed.part)]
        finishes = heap.add(finish_records(field, use.colors, materials))
        self.code |= Code.FINISHES | Code.EXTRAS
        if not isinstance(field, NeuralField):
            return self._fields.record(use, np.linalg.inv(packed.matrix[:3, :3]), finishes)
        self.code |= Code.NEURAL
        neural = Neural.pack(**self._shared(field), finishes=finishes, finish_count=len(field.finishes))
        marching = Field.pack(safety=use.safety, overlap=overlap_for(use.safety))
        return heap.add(np.concatenate([marching.view(np.int32), neural.view(np.int32)]))


def _torch_part(packed: PackedPart, use: FieldUse, field: TorchField) -> TorchPart:
    from renderer.ddf.torch_marching import Marcher

    alpha, cutoff = packed.part.material.alpha, packed.part.material.alpha_cutoff
    clearance = field.clearance * float(np.linalg.norm(packed.matrix[:3, :3], 2))
    return TorchPart(
        packed.address, Marcher(use, packed.matrix), alpha if cutoff is None else alpha >= cutoff, clearance
    )


def set_safety(built: DeviceWorld, safety: float) -> None:
    """Change the safety factor of every field, without building anything."""
    if safety == built.safety or not built.field_records:
        return
    built.safety = safety
    for name, value in (("safety", safety), ("overlap", overlap_for(safety))):
        word = np.array([value], np.float32).view(np.int32)
        for address in built.field_records:
            built.device.write(built.arguments[3], word, address + Field.offset_of(name))
    for part in built.torch_parts:
        part.marcher.safety = safety
