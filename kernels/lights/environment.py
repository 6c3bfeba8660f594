"""Light from all around: one colour, or a latitude-longitude map that is sampled by brightness.

One colour is never sampled as a light. The BSDF's own samples do that better, and need no shadow ray.
"""

import taichi as ti
from taichi.math import fract, mix, pi

from kernels.lights.records import LightSample
from kernels.records import Float, Int, Record, load_floats
from kernels.sampling import circle, sample_table, search_table, table_entry
from kernels.types import Ref, vec2, vec3
from kernels.vectors import atan2
from kernels.world import NOTHING

GUIDES = 64


class Environment(Record):
    color = Float(3)
    """Multiplies the map."""
    texels = Int()
    """Three floats to a texel, inside a border one texel wide that spares lookups the edges; or NOTHING."""
    width = Int()
    height = Int()
    row_cdf = Int()
    column_cdfs = Int()
    """One for each row of the map."""
    guides = Int()
    """For each row, the column of every 1 / GUIDES of its table. A whole search would miss the cache at most steps."""
    turn = Float()
    """What is added to u, to turn the map about +Y."""
    chance = Float()


@ti.func
def radiance_at(heap: Ref, sky: Environment, x: float, y: float) -> vec3:
    """At a place in texels from the top left."""
    column, row = ti.math.clamp(int(x + 0.5), 0, sky.width), ti.math.clamp(int(y + 0.5), 0, sky.height)
    across, down = x + 0.5 - column, y + 0.5 - row
    above = sky.texels + 3 * (row * (sky.width + 2) + column)
    pair = mix(load_floats(heap, above, (6,)), load_floats(heap, above + 3 * (sky.width + 2), (6,)), down)
    return sky.color * mix(pair[:3], pair[3:], across)


@ti.func
def density(sky: Environment, texel_chance: float, sine: float) -> float:
    return sky.chance * texel_chance * (sky.width * sky.height) / (2.0 * pi * pi * sine + 1e-9)


@ti.func
def sample(heap: Ref, sky: Environment, point: vec2) -> LightSample:
    row, row_chance, down = sample_table(heap, sky.row_cdf, sky.height, point.x)
    guide = sky.guides + row * (GUIDES + 1) + int(point.y * GUIDES)
    first, cdf = heap[guide], sky.column_cdfs + row * (sky.width + 1)
    column = first + search_table(heap, cdf + first, heap[guide + 1] + 1 - first, point.y)
    column_chance, across = table_entry(heap, cdf + column, point.y)
    x, y = column + across, row + down
    polar, around = circle(0.5 * y / sky.height), circle(fract(x / sky.width - sky.turn))
    pdf = density(sky, row_chance * column_chance, ti.abs(polar.y))
    direction = vec3(-polar.y * around.y, polar.x, polar.y * around.x)
    return LightSample(direction, radiance_at(heap, sky, x, y) / pdf, pdf)


@ti.func
def evaluate(heap: Ref, sky: Environment, direction: vec3) -> Ref:
    """The radiance that a ray finds in `direction`, and the density with which `sample` goes there."""
    radiance, pdf = sky.color, 0.0
    if sky.texels != NOTHING:
        sine = direction.xz.norm()
        x = fract(0.5 + atan2(direction.x, -direction.z) / (2.0 * pi) + sky.turn) * sky.width
        y = atan2(sine, direction.y) / pi * sky.height
        row, column = ti.math.clamp(int(y), 0, sky.height - 1), ti.math.clamp(int(x), 0, sky.width - 1)
        rows = load_floats(heap, sky.row_cdf + row, (2,))
        columns = load_floats(heap, sky.column_cdfs + row * (sky.width + 1) + column, (2,))
        radiance, pdf = radiance_at(heap, sky, x, y), density(sky, (rows.y - rows.x) * (columns.y - columns.x), sine)
    return radiance, pdf
