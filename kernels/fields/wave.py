"""Ray queries on a CPU against a world that is one opaque field: a wave of rays crosses the empty cells together.

A skip needs neither a stack nor a branch, so it runs in SIMD lanes and its cache misses overlap. Each ray then finishes
its walk alone. A path cannot have this, since it has one ray at a time.
"""

import taichi as ti

from kernels.bvh.layout import leaf_target
from kernels.columns import Columns
from kernels.fields.layout import Field, is_surface
from kernels.fields.march import Walk, begin_walk, finish_walk, grid_of, locate, past_empty, within_hull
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
        self.rays, self.walks = Columns(Ray, RAYS), Columns(Walk, RAYS)
        self.part = Part(world.heap, leaf_target(world.header.root))


@ti.func
def approach(world: World, wave: Wave) -> None:
    field = Field(world.heap, wave.part.root)
    for k in range(RAYS):
        ray = wave.rays.get(k)
        offset = ray.origin - wave.part.translation
        first, last, is_inside = within_hull(world.cells, field, offset, ray.direction, 0.0, ray.t_max, True)
        walk = begin_walk(wave.part, offset, ray.direction, 0.0, first, last)
        walk.end = ti.select(is_inside, walk.end, 0.0)
        wave.walks.put(k, walk)
    grid = grid_of(field)
    for _ in range(SKIPS):
        for k in range(RAYS):
            walk = wave.walks.get(k)
            address, _corner, behind = locate(grid, walk)
            word = world.heap[ti.select(walk.t < walk.end, address, 0)]
            walk.t = larger(ti.select(is_surface(word), 0.0, past_empty(walk, word, behind)), walk.t)
            wave.walks.put(k, walk)


@ti.func
def finish(world: World, wave: Wave, number: int, any_hit: Ref) -> Hit:
    hit, walk = Hit(wave.rays.get(number).t_max, vec2(0.0), MISS, NOTHING), wave.walks.get(number)
    finish_walk(world, wave.part, walk, hit, any_hit)
    return hit
