"""A scene's contents on the device, built once for each device that they are rendered on."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from kernels.world import Header
from renderer.scene.loading import Contents
from renderer.scene.materials import has_holes, textures_of
from renderer.timing import phase
from renderer.tracing.bvh import build_bvh
from renderer.tracing.device import Buffer, Device
from renderer.tracing.heap import Heap
from renderer.tracing.lights import pack_lights
from renderer.tracing.materials import MaterialPacker
from renderer.tracing.parts import PartPacker


@dataclass
class DeviceWorld:
    device: Device
    arguments: tuple[bool, Buffer, Buffer, Buffer]
    """For `kernels.world.World`."""
    origin: np.ndarray
    """The point of the world that is at zero in the device's space."""


_built: WeakKeyDictionary[Contents, DeviceWorld] = WeakKeyDictionary()


def world_on(device: Device, contents: Contents) -> DeviceWorld:
    if contents not in _built or _built[contents].device is not device:
        with phase("build"):
            _built[contents] = _build(device, contents)
    return _built[contents]


def _build(device: Device, contents: Contents) -> DeviceWorld:
    heap, header = Heap(), Header.pack()
    heap.add(header)
    materials = MaterialPacker(heap)
    parts = PartPacker(contents.parts, heap, materials)
    bvh = build_bvh(device, parts.primitives())
    pack_lights(contents, parts, heap, header)
    header["root"], header["has_cutouts"] = bvh.root, materials.has_cutouts
    arguments = (_needs_extras(contents), bvh.nodes, bvh.blocks, device.upload(heap.words()))
    return DeviceWorld(device, arguments, parts.origin)


def _needs_extras(contents: Contents) -> bool:
    """The answer must not depend on what is in a model file, or a new mesh could call for a new kernel."""
    return contents.takes_materials_from_files or any(
        part.mesh is None or part.material.kind == "glass" or has_holes(part.material) or textures_of(part.material)
        for part in contents.parts
    )
