"""The environment light: one colour, or a latitude-longitude map that is importance-sampled by brightness.

A row comes from the marginal CDF, and a column from that row's conditional CDF.
One colour is never sampled as a light. The BSDF's own samples do that better, and need no shadow ray.
"""

import taichi as ti
from taichi.math import fract, mix, pi

from kernels.lights.records import LightSample
from kernels.processor import has_simd, prefetch
from kernels.records import Float, Int, Record, load_floats
from kernels.sampling import cdf_entry, circle, sample_discrete, search_cdf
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
    """Guide tables: for each row, the column at every 1 / GUIDES of its CDF. A whole search misses the cache."""
    turn = Float()
    """What is added to u, to turn the map about +Y."""
    probability = Float()


@ti.func
def texel_address(sky: Environment, column: int, row: int) -> int:
    """Counted from the border."""
    return sky.texels + 3 * (row * (sky.width + 2) + column)


@ti.func
def radiance_at(heap: Ref, sky: Environment, x: float, y: float) -> vec3:
    """At a position in texels from the top left."""
    column, row = ti.math.clamp(int(x + 0.5), 0, sky.width), ti.math.clamp(int(y + 0.5), 0, sky.height)
    across, down = x + 0.5 - column, y + 0.5 - row
    above = texel_address(sky, column, row)
    pair = mix(load_floats(heap, above, (6,)), load_floats(heap, above + 3 * (sky.width + 2), (6,)), down)
    return sky.color * mix(pair[:3], pair[3:], across)


@ti.func
def pdf_of(sky: Environment, texel_probability: float, sine: float) -> float:
    """Per solid angle: the Jacobian of the latitude-longitude mapping is 2 pi^2 sin(theta)."""
    return sky.probability * texel_probability * (sky.width * sky.height) / (2.0 * pi * pi * sine + 1e-9)


@ti.func
def sample(heap: Ref, sky: Environment, u_position: vec2) -> LightSample:
    row, row_probability, down = sample_discrete(heap, sky.row_cdf, sky.height, u_position.x)
    guide = sky.guides + row * (GUIDES + 1) + int(u_position.y * GUIDES)
    first, cdf = heap[guide], sky.column_cdfs + row * (sky.width + 1)
    count = heap[guide + 1] + 1 - first
    if ti.static(has_simd()):
        # Where the map is smooth, the guide tells the column. So the search and the texels miss the cache together.
        guess = first + int(fract(u_position.y * GUIDES) * (count - 1) + 0.5)
        prefetch(heap, cdf + guess)
        for corner in ti.static(range(4)):
            prefetch(heap, texel_address(sky, guess + 2 * (corner & 1), row + int(down + 0.5) + (corner >> 1)))
    column = first + search_cdf(heap, cdf + first, count, u_position.y)
    column_probability, across = cdf_entry(heap, cdf + column, u_position.y)
    x, y = column + across, row + down
    polar, around = circle(0.5 * y / sky.height), circle(fract(x / sky.width - sky.turn))
    pdf = pdf_of(sky, row_probability * column_probability, ti.abs(polar.y))
    direction = vec3(-polar.y * around.y, polar.x, polar.y * around.x)
    return LightSample(direction, radiance_at(heap, sky, x, y) / pdf, pdf)


@ti.func
def evaluate(heap: Ref, sky: Environment, direction: vec3) -> Ref:
    """The radiance that a ray finds in `direction`, and the pdf with which `sample` goes there."""
    radiance, pdf = sky.color, 0.0
    if sky.texels != NOTHING:
        sine = direction.xz.norm()
        x = fract(0.5 + atan2(direction.x, -direction.z) / (2.0 * pi) + sky.turn) * sky.width
        y = atan2(sine, direction.y) / pi * sky.height
        row, column = ti.math.clamp(int(y), 0, sky.height - 1), ti.math.clamp(int(x), 0, sky.width - 1)
        rows = load_floats(heap, sky.row_cdf + row, (2,))
        columns = load_floats(heap, sky.column_cdfs + row * (sky.width + 1) + column, (2,))
        radiance, pdf = radiance_at(heap, sky, x, y), pdf_of(sky, (rows.y - rows.x) * (columns.y - columns.x), sine)
    return radiance, pdf
