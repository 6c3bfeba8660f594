"""The materials that a field keeps of its model, and how a `fast` one says which lies where."""

import taichi as ti

from kernels.records import Float, Int, Record
from kernels.types import Ref, ivec3, vec2

COLOR, ROUGHNESS, METALLIC, EMISSION = 1, 2, 4, 8
"""What is learned of a material, since it had a texture."""
LOOK_SHIFTS, LOOK_MASKS = (0, 5, 12, 17, 22, 27), (31, 127, 31, 31, 31, 31)
"""A word of looks: the number of a finish, and what multiplies its roughness, metal and the root of its emission."""


class Finish(Record):
    material = Int()
    """NOTHING for that of the part."""
    learned = Int()
    color = Float(3)
    """Multiplies what is learned."""


@ti.func
def take_look(heap: Ref, finishes: int, word: int, point: Ref) -> None:
    point.material = Finish(heap, finishes, word & LOOK_MASKS[0]).material
    point.texels = vec2([(word >> LOOK_SHIFTS[k] & LOOK_MASKS[k]) / LOOK_MASKS[k] for k in ti.static((1, 2))])
    point.glow = ((word >> ivec3(LOOK_SHIFTS[3:]) & LOOK_MASKS[3]) / LOOK_MASKS[3]) ** 2
