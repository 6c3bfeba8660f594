"""Light from all around: one colour, or a latitude-longitude map that is sampled by brightness.

One colour is never sampled as a light. The BSDF's own samples do that better, and need no shadow ray.
"""

import taichi as ti
from taichi.math import pi

from kernels.lights.light import LightSample
from kernels.records import Float, Int, Record, load_floats
from kernels.sampling import circle, sample_table
from kernels.textures import Texture, lookup
from kernels.types import Ref, vec2, vec3
from kernels.vectors import atan2
from kernels.world import NOTHING


class Environment(Record):
    color = Float(3)
    """Multiplies the map."""
    texture = Int()
    row_cdf = Int()
    column_cdfs = Int()
    """One for each row of the map."""
    turn = Float()
    """What is added to u, to turn the map about +Y."""
    chance = Float()


@ti.func
def density(texture: Texture, texel_chance: float, sine: float) -> float:
    return texel_chance * (texture.width * texture.height) / (2.0 * pi * pi * ti.max(sine, 1e-7))


@ti.func
def sample(heap: Ref, sky: Environment, point: vec2) -> LightSample:
    texture = Texture(heap, sky.texture)
    width, height = texture.width, texture.height
    row, row_chance, down = sample_table(heap, sky.row_cdf, height, point.x)
    column, column_chance, across = sample_table(heap, sky.column_cdfs + row * (width + 1), width, point.y)
    u, v = (column + across) / width, (row + down) / height
    polar, around = circle(0.5 * v), circle(ti.math.fract(u - sky.turn))
    pdf = density(texture, sky.chance * row_chance * column_chance, polar.y)
    direction = vec3(-polar.y * around.y, polar.x, polar.y * around.x)
    return LightSample(direction, sky.color * lookup(heap, texture, vec2(u, 1.0 - v)).xyz / pdf, pdf)


@ti.func
def evaluate(heap: Ref, sky: Environment, direction: vec3) -> Ref:
    """The radiance that a ray finds in `direction`, and the density with which `sample` goes there."""
    radiance, pdf = sky.color, 0.0
    if sky.texture != NOTHING:
        texture = Texture(heap, sky.texture)
        width, height, sine = texture.width, texture.height, direction.xz.norm()
        u = ti.math.fract(0.5 + atan2(direction.x, -direction.z) / (2.0 * pi) + sky.turn)
        v = atan2(sine, direction.y) / pi
        radiance *= lookup(heap, texture, vec2(u, 1.0 - v)).xyz
        row, column = ti.math.clamp(int(v * height), 0, height - 1), ti.math.clamp(int(u * width), 0, width - 1)
        rows = load_floats(heap, sky.row_cdf + row, (2,))
        columns = load_floats(heap, sky.column_cdfs + row * (width + 1) + column, (2,))
        pdf = density(texture, sky.chance * (rows.y - rows.x) * (columns.y - columns.x), sine)
    return radiance, pdf
