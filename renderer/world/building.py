"""A scene's contents on the device, built once for each device that they are rendered on."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from kernels.world import Code
from renderer.core.timing import phase
from renderer.device.backend import Buffer, Device
from renderer.scene.loading import Contents
from renderer.scene.shapes import bounds_of, has_media
from renderer.world.bvh import build_bvh
from renderer.world.emitters import with_loose_triangles
from renderer.world.enclosures import Enclosure, Solids
from renderer.world.lights import LightGroups, pack_lights
from renderer.world.materials import needs_extras
from renderer.world.meshes.precision import made_precise
from renderer.world.parts import Packing, PartPacker, TorchPart
from renderer.world.preparation import prepared
from renderer.world.shading.uv_sets import with_ordered_uvs
from renderer.world.targets import pack_targets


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
    enclosures: list[Enclosure]
    """The solids that a camera may be in."""
    light_groups: LightGroups
    bounds: np.ndarray
    """Of all its parts, in the device's space."""
    has_targets: bool
    """Whether unguided paths aim at its mirrors and glass."""
    safety: float | None = None
    """What `renderer.ddf.field_kind.set_safety` last gave all fields."""

    @property
    def marches_in_waves(self) -> bool:
        """Whether ray queries cross the empty cells in waves, which only pays on a CPU."""
        return self.is_one_field and self.device.is_cpu

    @property
    def bytes(self) -> int:
        return sum(buffer.nbytes for buffer in self.arguments[1:]) + sum(p.marcher.bytes for p in self.torch_parts)


_built: WeakKeyDictionary[Contents, DeviceWorld] = WeakKeyDictionary()


def world_on(device: Device, contents: Contents) -> DeviceWorld:
    if contents not in _built or _built[contents].device is not device:
        with phase("build"):
            _built[contents] = _build(device, prepared(device, contents))
    return _built[contents]


def _build(device: Device, contents: Contents) -> DeviceWorld:
    packing = Packing()
    heap, header = packing.heap, packing.header
    solids = Solids(contents.all_parts)
    cut, origin = made_precise(with_ordered_uvs(solids.parts))
    parts = PartPacker(with_loose_triangles(cut), origin, packing)
    solids.pack(parts, packing)
    bvh = build_bvh(device, parts.primitives())
    lights = pack_lights(contents, parts, packing)
    header["targets"] = pack_targets(contents, parts, heap)
    header["root"], header["has_cutouts"] = bvh.root, packing.materials.has_cutouts
    parts.finish()
    buffers = (bvh.nodes, bvh.blocks, heap.hand_over(device), device.gather(packing.cells))
    code = Code(Code.EXTRAS * (_needs_extras(contents) or parts.has_culling)) | packing.materials.code
    for kind in parts.kinds.values():
        code |= kind.code
    if solids.need_code:
        code |= Code.GLASS | Code.EXTRAS
    if has_media(contents.all_parts):
        code |= Code.MEDIA | Code.EXTRAS
    fields, in_torch = packing.field_records, packing.torch_parts
    is_one_field = len(parts.parts) == len(fields) == 1 and not (in_torch or packing.materials.has_cutouts)
    is_one_field &= Code.NEURAL not in code
    aims = bool(header["targets"].any())
    bounds = bounds_of(np.reshape([packed.bounds for packed in parts.parts] or [np.zeros(3)], (-1, 3)))
    return DeviceWorld(
        device, (code, *buffers), parts.origin, in_torch, fields, is_one_field, solids.enclosures, lights, bounds, aims
    )


def _needs_extras(contents: Contents) -> bool:
    """The answer must not depend on what is in a model file, or a new mesh could call for a new kernel."""
    return contents.takes_materials_from_files or any(needs_extras(part.material) for part in contents.parts)
