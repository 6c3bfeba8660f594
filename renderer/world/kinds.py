"""The kinds of geometry: what the host must do for each on its way to the device, and the table of them.

A kind is imported when a scene first has it, so that a scene of meshes loads no code for fields or clouds.
"""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from renderer.core.model import Mesh
from renderer.core.tables import load
from renderer.scene.framing import Shot
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import Part

if TYPE_CHECKING:
    from renderer.device.backend import Device
    from renderer.world.parts import PackedPart, Packing

KINDS = {
    "mesh": "renderer.world.plain_kinds:MeshKind",
    "sphere": "renderer.world.plain_kinds:SphereKind",
    "volume": "renderer.world.plain_kinds:VolumeKind",
    "field": "renderer.ddf.field_kind:FieldKind",
    "cloud": "renderer.points.cloud_kind:CloudKind",
    "store": "renderer.scans.store_kind:StoreKind",
}
"""By the `kind` of a shape or of a scene's object."""


class Kind:
    """`preparation.py` calls the class methods, in their order here. An instance packs the parts of one world."""

    number: ClassVar[int]
    """Its number in `kernels/shapes/dispatch.py`."""
    code: int = 0
    """The flags of `kernels.world.Code` under which kernels have its code. `finish` may add what its parts need."""
    is_sampled_as_light: ClassVar[bool] = False
    """Whether `emitters.py` can sample it. Otherwise only BSDF sampling finds its emission."""

    @classmethod
    def represent(cls, objects: list[SceneObject], representation: str | None, device: str | None) -> list[SceneObject]:
        """Swap objects for stand-ins of this kind, or back."""
        return objects

    @classmethod
    def detail_for(cls, item: SceneObject, shots: Sequence[Shot], width: int, height: int) -> np.ndarray:
        """Of an object with levels of detail: how much of each of its pieces these shots need."""
        raise NotImplementedError

    @classmethod
    def with_detail(cls, item: SceneObject, detail: np.ndarray) -> SceneObject:
        raise NotImplementedError

    @classmethod
    def prepare(cls, device: "Device", parts: list[Part]) -> list[Part]:
        """A scene's parts of this kind, with what kernels must work out before they can be packed."""
        return parts

    @classmethod
    def tessellate(cls, device: "Device", shape: Any) -> tuple[Mesh, float]:
        """Triangles in the shape's own space, and how far they may lie from the surface that rays meet."""
        raise NotImplementedError

    def __init__(self, packing: "Packing") -> None:
        self.packing = packing

    def pack(self, shape: Any, to_object: np.ndarray) -> dict[str, Any]:
        """Add a shape's own data to the heap. Gives the fields that it sets in its `kernels.world.Part`."""
        return {}

    def has_vertex_alpha(self, shape: Any) -> bool:
        return False

    def top_bounds(self, packed: "PackedPart") -> np.ndarray | None:
        """Its AABB in the BVH's top tree, in the device's space. None if it is no leaf there."""
        return packed.bounds

    def finish(self, parts: list["PackedPart"]) -> None:
        """Called last, with all the world's parts of this kind."""


@functools.cache
def kind_named(name: str) -> type[Kind]:
    return load(KINDS[name])
