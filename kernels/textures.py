"""Image textures in the heap."""

import taichi as ti

from kernels.records import Float, Int, Record, load_floats
from kernels.types import Ref, ivec4, vec2, vec4

REPEAT, CLAMP, MIRROR = 0, 1, 2
NEAREST, BILINEAR = 0b1, 0b1111


class Texture(Record):
    texels = Int()
    """Rows from the top: one word of four bytes to a texel, or four floats if there is no `decoding`."""
    width = Int()
    height = Int()
    decoding = Int()
    """For each of the four channels, the 256 linear values that a byte stands for."""
    wrap_u = Int()
    wrap_v = Int()
    taps = Int()
    """A bit for each texel to read: NEAREST or BILINEAR."""
    channel = Int()
    uv_set = Int()
    to_image = Float(2, 3)
    """From (u, v, 1) to fractions of the width and height, from the top left."""


@ti.func
def neighbours(coordinate: float, size: int, mode: int, interpolate: bool) -> Ref:
    """On one axis: the texels on either side of a coordinate, after wrapping, and the weight of the second."""
    folded = 1.0 - ti.abs(coordinate - 2.0 * ti.floor(0.5 * coordinate) - 1.0)
    wrapped = ti.select(
        mode == REPEAT, coordinate - ti.floor(coordinate), ti.select(mode == MIRROR, folded, coordinate)
    )
    position = ti.select(wrapped > 0.0, ti.select(wrapped < 1.0, wrapped, 1.0), 0.0) * size
    after = int(position + ti.select(interpolate, 0.5, 1.0))
    before_edge, after_edge = ti.select(mode == REPEAT, size - 1, 0), ti.select(mode == REPEAT, 0, size - 1)
    first = ti.select(after > 0, ti.min(after, size) - 1, before_edge)
    second = ti.select(after < size, after, after_edge)
    return first, second, ti.select(interpolate, position + 0.5 - after, 0.0)


@ti.func
def texel(heap: Ref, texture: Texture, index: int) -> vec4:
    value = vec4(0.0)
    if texture.decoding:
        codes = ((heap[texture.texels + index] >> ivec4(0, 8, 16, 24)) & 255) + ivec4(0, 256, 512, 768)
        value = vec4([load_floats(heap, texture.decoding + codes[c]) for c in ti.static(range(4))])
    else:
        value = load_floats(heap, texture.texels + 4 * index, (4,))
    return value


@ti.func
def lookup(heap: Ref, texture: Texture, uv: vec2) -> vec4:
    """Linear RGBA, interpolated bilinearly after decoding."""
    position = texture.to_image @ ti.Vector([uv.x, uv.y, 1.0])
    left, right, across = neighbours(position.x, texture.width, texture.wrap_u, texture.taps == BILINEAR)
    top, bottom, down = neighbours(position.y, texture.height, texture.wrap_v, texture.taps == BILINEAR)
    # LLVM cannot count this loop's rounds. If it could, it would triple the code of every lookup, to no gain.
    total, k, taps = vec4(0.0), 0, texture.taps
    while taps != 0:
        index = ti.select(k & 2, bottom, top) * texture.width + ti.select(k & 1, right, left)
        value = texel(heap, texture, index)
        total += value * (ti.select(k & 1, across, 1.0 - across) * ti.select(k & 2, down, 1.0 - down))
        k, taps = k + 1, taps >> 1
    return total


@ti.func
def channel_of(value: vec4, texture: Texture) -> float:
    return ti.select(ivec4(0, 1, 2, 3) == texture.channel, value, 0.0).sum()


@ti.func
def gradient(heap: Ref, texture: Texture, uv: vec2) -> vec2:
    """The derivatives by u and v of the channel that `lookup` interpolates."""
    to_image = texture.to_image
    position = to_image @ ti.Vector([uv.x, uv.y, 1.0])
    left, right, across = neighbours(position.x, texture.width, texture.wrap_u, True)
    top, bottom, down = neighbours(position.y, texture.height, texture.wrap_v, True)
    slopes, k, taps = vec2(0.0), 0, texture.taps
    while taps != 0:
        index = ti.select(k & 2, bottom, top) * texture.width + ti.select(k & 1, right, left)
        signs = vec2(ti.select(k & 1, 1.0, -1.0), ti.select(k & 2, 1.0, -1.0))
        weights = vec2(ti.select(k & 2, down, 1.0 - down), ti.select(k & 1, across, 1.0 - across))
        slopes += channel_of(texel(heap, texture, index), texture) * signs * weights
        k, taps = k + 1, taps >> 1
    is_mirrored = (ti.Vector([texture.wrap_u, texture.wrap_v]) == MIRROR) & (ti.math.fract(0.5 * position) >= 0.5)
    slopes *= ti.select(is_mirrored, -1.0, 1.0) * vec2(texture.width, texture.height)
    return (slopes @ to_image).xy
