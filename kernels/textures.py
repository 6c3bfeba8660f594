"""Image textures in the heap."""

import taichi as ti

from kernels.records import Float, Int, Record, load_floats
from kernels.types import Ref, ivec4, vec2, vec4

REPEAT, CLAMP, MIRROR = 0, 1, 2


class Texture(Record):
    texels = Int()
    """Rows from the top: one word of four bytes to a texel, or four floats if there is no `decoding`."""
    width = Int()
    height = Int()
    decoding = Int()
    """A table of the 256 linear values that a colour byte stands for."""
    wrap_u = Int()
    wrap_v = Int()
    nearest = Int()
    channel = Int()
    to_pixels = Float(2, 3)
    """From (u, v, 1) to column and row, with texel centres at whole numbers."""


@ti.func
def wrap(index: int, size: int, mode: int) -> int:
    wrapped = ti.math.clamp(index, 0, size - 1)
    if wrapped != index and mode != CLAMP:
        folded = index % ti.select(mode == MIRROR, 2 * size, size)
        wrapped = ti.min(folded, 2 * size - 1 - folded)
    return wrapped


@ti.func
def lookup(heap: Ref, texture: Texture, uv: vec2) -> vec4:
    """Linear RGBA, interpolated bilinearly after decoding."""
    place = ti.math.clamp(texture.to_pixels @ ti.Vector([uv.x, uv.y, 1.0]), -1e9, 1e9)
    if texture.nearest:
        place = ti.floor(place + 0.5)
    corner = ti.floor(place)
    share, total = place - corner, vec4(0.0)
    for k in range(4):
        right, down = k & 1, k >> 1
        column = wrap(int(corner.x) + right, texture.width, texture.wrap_u)
        index = wrap(int(corner.y) + down, texture.height, texture.wrap_v) * texture.width + column
        value = vec4(0.0)
        if texture.decoding:
            codes = (heap[texture.texels + index] >> ivec4(0, 8, 16, 24)) & 255
            red, green, blue = [load_floats(heap, texture.decoding + codes[c]) for c in ti.static(range(3))]
            value = vec4(red, green, blue, codes[3] / 255.0)
        else:
            value = load_floats(heap, texture.texels + 4 * index, (4,))
        total += value * ti.select(right, share.x, 1.0 - share.x) * ti.select(down, share.y, 1.0 - share.y)
    return total


@ti.func
def channel_of(value: vec4, texture: Texture) -> float:
    return ti.select(ivec4(0, 1, 2, 3) == texture.channel, value, 0.0).sum()
