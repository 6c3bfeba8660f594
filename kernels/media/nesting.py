"""The solids that a path is inside: glass, liquids and the boundaries of media.

A path carries them as a stack, `within`, with the last one that it entered first. That one gives the medium and the
index of refraction, so a liquid may overlap its glass: the surfaces inside the overlap are between equal indices.
This is the method of Schmidt and Budge (2002), with the order of entry in place of their priorities.
"""

import taichi as ti

from kernels.materials.bsdf import DIFFUSE, REFRACTION, has_flag
from kernels.records import Float, Int, Record
from kernels.types import Ref, ivec4
from kernels.world import NOTHING, Part, World

DEEPEST = 4
"""The length of the stack. A path that goes deeper forgets the outermost."""
SAME_INDEX = 1e-3
"""A relative index this near to 1 bends nothing."""


class Solid(Record):
    medium = Int()
    """What fills it, or NOTHING."""
    ior = Float()
    """Zero if it has no say in the indices of other solids, nor they in its own. Negative if it has a say in those
    inside it, but keeps its own relative index."""
    is_boundary = Int()


@ti.func
def filling_of(world: World, within: ivec4) -> int:
    return ti.select(within.x != NOTHING, Solid(world.heap, within.x).medium, NOTHING)


@ti.func
def ior_of(world: World, solid: int) -> float:
    return ti.select(solid != NOTHING, Solid(world.heap, solid).ior, 0.0)


@ti.func
def ior_within(world: World, within: ivec4) -> float:
    ior = 1.0
    for k in ti.static(range(DEEPEST - 1, -1, -1)):
        own = ior_of(world, within[k])
        ior = ti.select(own != 0.0, ti.abs(own), ior)
    return ior


@ti.func
def crossed(within: ivec4, solid: int, is_entering: bool) -> ivec4:
    """The stack beyond a solid's surface. A solid that is left need not be the first, nor be there at all."""
    place = ti.select(within == solid, ivec4(0, 1, 2, 3), DEEPEST).min()
    without = ti.select(ivec4(0, 1, 2, 3) >= place, ivec4(within.yzw, NOTHING), within)
    return ti.select(is_entering, ivec4(solid, within.xyz), without)


@ti.func
def cross_surface(world: World, within: Ref, point: Ref, bsdf: Ref, is_entering: bool) -> None:
    """Note that a ray has gone through a surface."""
    if has_flag(bsdf, REFRACTION):
        within = crossed(within, Part(world.heap, point.part).solid, is_entering)


@ti.func
def nest(world: World, within: ivec4, point: Ref, bsdf: Ref, is_entering: bool) -> bool:
    """Give a BSDF that was made for air the indices that really meet at its point. True if it then does nothing."""
    solid = Part(world.heap, point.part).solid
    own, is_invisible = ior_of(world, solid), (solid != NOTHING) & (Solid(world.heap, solid).is_boundary != 0)
    if own > 0.0 and has_flag(bsdf, REFRACTION):
        is_known = is_entering | (within == solid).any()
        before = ti.select(is_known, ior_within(world, within), own)
        eta = ior_within(world, crossed(within, solid, is_entering)) / before
        if ti.abs(eta - 1.0) < SAME_INDEX:
            bsdf.eta, bsdf.alpha, bsdf.dispersion = 1.0, 0.0, 0.0
            is_invisible = not has_flag(bsdf, DIFFUSE) and (bsdf.color == 1.0).all()
        else:
            bsdf.eta *= eta * ti.select(is_entering, 1.0 / own, own)
    return is_invisible
