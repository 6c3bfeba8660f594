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
from renderer.ddf.neural.bricks import finishes_of, pack_neural
from renderer.device.backend import Device
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import CUBE, FieldUse, Part, bounds_of, corners_of, transform
from renderer.world.building import DeviceWorld
from renderer.world.kinds import Kind
from renderer.world.parts import PackedPart, Packing, TorchPart

MESH_VOXELS = 128


class FieldKind(Kind):
    number = CELL_FIELD
    code: int = Code.FIELDS

    @classmethod
    def represent(cls, objects: list[SceneObject], representation: str | None, device: str | None) -> list[SceneObject]:
        from renderer.ddf import substitution

        if representation == "BVH":
            return substitution.with_meshes(objects)
        chosen = substitution.could_be_field if representation == "DDF" else lambda item: item.asks_for_field
        return substitution.with_fields(objects, chosen, device)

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
            elif isinstance(use, FieldUse) and isinstance(use.field, NeuralField):
                self.code |= Code.NEURAL | Code.EXTRAS
                packed.record["root"] = root = self._pack_neural(
                    use, use.field, packed.part.material is use.field.material
                )
                self.packing.field_records.append(root)

    def _pack_neural(self, use: FieldUse, field: NeuralField, has_own_materials: bool) -> int:
        heap, pack_material = self.packing.heap, self.packing.materials.material
        materials = [pack_material(material, False) for material, _ in field.finishes] if has_own_materials else None
        finishes = finishes_of(field, use.colors, materials)
        neural = Neural.pack(**self._shared(field), finishes=heap.add(finishes), finish_count=len(finishes))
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
