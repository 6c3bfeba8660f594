"""Ray queries on a CPU against a world that is one opaque field: a wave of rays skips empty cells together.

A skip needs neither a stack nor a branch, so it runs in SIMD lanes and its cache misses overlap. Each ray then finishes
its DDA alone. A path cannot have this, since it has one ray at a time.
"""

import taichi as ti

from kernels.bvh.layout import leaf_target
from kernels.columns import Columns
from kernels.fields.layout import Field, is_surface
from kernels.fields.march import Dda, begin_dda, finish_dda, grid_of, locate, past_empty, within_hull
from kernels.rays import MISS, Hit, Ray
from kernels.records import View
from kernels.types import Ref, vec2
from kernels.vectors import larger
from kernels.world import NOTHING, Part, World

RAYS = 64
SKIPS = 6
"""That all rays take together."""


class Wave(View):
    """The caller puts up to RAYS rays, and then lets them approach."""

    def __init__(self, world: World) -> None:
        self.rays, self.ddas = Columns(Ray, RAYS), Columns(Dda, RAYS)
        self.part = Part(world.heap, leaf_target(world.header.root))


@ti.func
def approach(world: World, wave: Wave) -> None:
    field = Field(world.heap, wave.part.root)
    for k in range(RAYS):
        ray = wave.rays.get(k)
        offset = ray.origin - wave.part.translation
        first, last, is_inside = within_hull(world.cells, field, offset, ray.direction, 0.0, ray.t_max, True)
        dda = begin_dda(wave.part, offset, ray.direction, 0.0, first, last)
        dda.end = ti.select(is_inside, dda.end, 0.0)
        wave.ddas.put(k, dda)
    grid = grid_of(field)
    for _ in range(SKIPS):
        for k in range(RAYS):
            dda = wave.ddas.get(k)
            address, _corner, behind = locate(grid, dda)
            word = world.heap[ti.select(dda.t < dda.end, address, 0)]
            dda.t = larger(ti.select(is_surface(word), 0.0, past_empty(dda, word, behind)), dda.t)
            wave.ddas.put(k, dda)


@ti.func
def finish(world: World, wave: Wave, number: int, any_hit: Ref) -> Hit:
    hit, dda = Hit(wave.rays.get(number).t_max, vec2(0.0), MISS, NOTHING), wave.ddas.get(number)
    finish_dda(world, wave.part, dda, hit, any_hit)
    return hit
