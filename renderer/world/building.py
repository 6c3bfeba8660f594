"""A scene's contents on the device, built once for each device that they are rendered on."""

from dataclasses import dataclass
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from kernels.fields.layout import Field
from kernels.world import Code, Header
from renderer.core.field import TorchField
from renderer.core.medium import Medium
from renderer.core.timing import phase
from renderer.ddf.packing import FieldPacker, overlap_for
from renderer.device.device import Buffer, Device
from renderer.scene.loading import Contents
from renderer.scene.materials import has_glass, has_holes, textures_of
from renderer.scene.shapes import CloudUse, FieldUse, has_media
from renderer.world.bvh import build_bvh
from renderer.world.emitters import with_loose_triangles
from renderer.world.heap import Heap
from renderer.world.lights import pack_lights
from renderer.world.materials import MaterialPacker
from renderer.world.media import MediumPacker
from renderer.world.parts import PackedPart, PartPacker
from renderer.world.targets import pack_targets

if TYPE_CHECKING:
    from renderer.ddf.torch_marching import Marcher


@dataclass
class TorchPart:
    """A field that the kernels cannot see, and that torch marches."""

    address: int
    marcher: "Marcher"
    alpha: float
    clearance: float
    """In the world."""


@dataclass(eq=False)
class DeviceWorld:
    device: Device
    arguments: tuple[Code, Buffer, Buffer, Buffer, Buffer]
    """For `kernels.world.World`."""
    origin: np.ndarray
    """The point of the world that is at zero in the device's space."""
    torch_parts: list[TorchPart]
    field_records: list[int]
    is_one_field: bool
    """Whether all it holds is a `fast` field that no ray sees through."""
    safety: float | None = None
    """What `set_safety` last gave all fields."""

    def set_safety(self, safety: float) -> None:
        """Change the safety factor of every field, without building anything."""
        if safety == self.safety or not self.field_records:
            return
        self.safety = safety
        for name, value in (("safety", safety), ("overlap", overlap_for(safety))):
            word = np.array([value], np.float32).view(np.int32)
            for address in self.field_records:
                self.device.write(self.arguments[3], word, address + Field.offset_of(name))
        for part in self.torch_parts:
            part.marcher.safety = safety

    @property
    def bytes(self) -> int:
        return sum(buffer.nbytes for buffer in self.arguments[1:]) + sum(p.marcher.bytes for p in self.torch_parts)


_built: WeakKeyDictionary[Contents, DeviceWorld] = WeakKeyDictionary()


def world_on(device: Device, contents: Contents) -> DeviceWorld:
    if contents not in _built or _built[contents].device is not device:
        with phase("build"):
            _built[contents] = _build(device, contents)
    return _built[contents]


def _build(device: Device, contents: Contents) -> DeviceWorld:
    heap, header = Heap(), Header.pack()
    heap.add(header)
    media, fields = MediumPacker(heap), FieldPacker(heap)
    materials = MaterialPacker(heap, media)
    parts = PartPacker(with_loose_triangles(contents.parts), heap, materials, fields)
    bvh = build_bvh(device, parts.primitives())
    pack_lights(contents, parts, heap, header)
    header["targets"] = pack_targets(contents, parts, heap)
    header["root"], header["has_cutouts"] = bvh.root, materials.has_cutouts
    volumes = [(p.part.shape, p.matrix) for p in parts.parts if isinstance(p.part.shape, Medium)]
    header["media"], header["medium_count"] = media.volumes(volumes), len(volumes)
    uses = [(packed, packed.part.shape) for packed in parts.parts if isinstance(packed.part.shape, FieldUse)]
    torch_parts = [_torch_part(packed, use, use.field) for packed, use in uses if isinstance(use.field, TorchField)]
    records = [int(packed.record["root"][0]) for packed, _ in uses]
    buffers = (bvh.nodes, bvh.blocks, device.gather(heap.pieces), device.gather(fields.pieces))
    has_clouds = any(isinstance(part.shape, CloudUse) for part in contents.parts)
    code = Code(Code.EXTRAS * _needs_extras(contents) | Code.FIELDS * bool(uses) | Code.CLOUDS * has_clouds)
    if has_media(contents.parts):
        code |= Code.MEDIA | Code.EXTRAS
    is_one_field = len(parts.parts) == len(uses) == 1 and not torch_parts and not materials.has_cutouts
    return DeviceWorld(device, (code, *buffers), parts.origin, torch_parts, records, is_one_field)


def _torch_part(packed: PackedPart, use: FieldUse, field: TorchField) -> TorchPart:
    from renderer.ddf.torch_marching import Marcher

    alpha, cutoff = packed.part.material.alpha, packed.part.material.alpha_cutoff
    clearance = field.clearance * float(np.linalg.norm(packed.matrix[:3, :3], 2))
    return TorchPart(
        packed.address,
        Marcher(use, packed.matrix),
        alpha if cutoff is None else alpha >= cutoff,
        clearance,
    )


def _needs_extras(contents: Contents) -> bool:
    """The answer must not depend on what is in a model file, or a new mesh could call for a new kernel."""
    return contents.takes_materials_from_files or any(
        part.shape is None or has_glass(part.material) or has_holes(part.material) or textures_of(part.material)
        for part in contents.parts
    )
