"""From a film's sums to the bytes on a screen. `renderer/viewer/display.py` does the same in numpy."""

from dataclasses import dataclass

import taichi as ti
from taichi.math import clamp

from kernels.aovs import Meaning
from kernels.integrators.film import TILE
from kernels.records import Int, Record, View
from kernels.types import Floats, Ints, Ref, Vec4s, ivec3, ivec4, vec3, vec4
from kernels.vectors import largest, unit

RADIANCE = 0
"""Stands beside the meanings of AOVs, for the picture itself."""
DISTANCE, DIRECTION, COLOR = int(Meaning.DISTANCE), int(Meaning.DIRECTION), int(Meaning.COLOR)
CHECKER = 12
"""Squares along the height of a transparent background."""


class Layer(Record):
    """One layer of a film, which may be in the middle of a pass."""

    meaning = Int()
    rows = Int()
    row = Int()
    """Which of a pixel's `rows` of features holds it."""
    is_scalar = Int()
    width = Int()
    samples = Int()
    passed = Int()
    """The pixels in tile order that the pass has reached, and that have `more` samples."""
    more = Int()
    has_earlier = Int()
    """Whether some of the samples are in the two earlier buffers."""


@dataclass
class Sums(View):
    colors: Ref
    features: Ref
    earlier_colors: Ref
    earlier_features: Ref


@ti.func
def mean_of(layer: Layer, recent: Ref, earlier: Ref, pixel: int, row: int) -> vec4:
    tile = pixel // layer.width // TILE * ((layer.width + TILE - 1) // TILE) + pixel % layer.width // TILE
    total = recent[row]
    if layer.has_earlier:
        total += earlier[row]
    return total / (layer.samples + ti.select(tile * TILE**2 < layer.passed, layer.more, 0))


@ti.func
def layer_at(layer: Layer, sums: Sums, pixel: int) -> vec4:
    """Three channels and the coverage. A distance is given as its inverse."""
    found = mean_of(layer, sums.colors, sums.earlier_colors, pixel, pixel)
    if layer.meaning != RADIANCE:
        feature = mean_of(layer, sums.features, sums.earlier_features, pixel, layer.rows * pixel + layer.row)
        found.xyz = ti.select(layer.is_scalar != 0, vec3(feature.w), feature.xyz)
        if layer.meaning == DISTANCE:
            found.xyz = found.w / ti.max(found.xyz, 1e-30)
    return found


@ti.func
def tone_map(color: vec3, shoulder: float, bleach: float) -> vec3:
    """Rolls highlights off towards white and keeps their hue: Khronos's PBR Neutral curve, without its toe."""
    peak, room = ti.max(largest(color), shoulder), 1.0 - shoulder
    level = 1.0 - room * room / (peak - shoulder + room)
    kept = 1.0 / (1.0 + bleach * (peak - level))
    return level * (color * (kept / peak) + (1.0 - kept))


@ti.func
def to_srgb(linear: vec3) -> vec3:
    curve = 1.055 * ti.exp(ti.log(clamp(linear, 0.0031308, 1.0)) * (1 / 2.4)) - 0.055
    return ti.select(linear <= 0.0031308, 12.92 * linear, curve)


@ti.kernel
def survey(
    count: int,
    stride: int,
    values: Floats,
    settings: Ints,
    colors: Vec4s,
    features: Vec4s,
    earlier_colors: Vec4s,
    earlier_features: Vec4s,
):
    """A layer's first channel at every `stride`th pixel, from which the host chooses the range to show."""
    for i in range(count):
        layer, sums = Layer(settings, 0), Sums(colors, features, earlier_colors, earlier_features)
        values[i] = layer_at(layer, sums, i * stride).x


@ti.kernel
def develop(
    count: int,
    gain: float,
    offset: float,
    shoulder: float,
    bleach: float,
    is_transparent: int,
    screen: Ints,
    settings: Ints,
    colors: Vec4s,
    features: Vec4s,
    earlier_colors: Vec4s,
    earlier_features: Vec4s,
):
    """Three bytes for each of `count` pixels. A value is first scaled by `gain`, and `offset` is added.

    Without a `shoulder`, colours are clipped. A thread takes four pixels, which fill three words.
    """
    ti.loop_config(block_dim=128)
    for i in range((count + 3) // 4):
        layer, sums = Layer(settings, 0), Sums(colors, features, earlier_colors, earlier_features)
        four, meaning, width = ivec4(0), layer.meaning, layer.width
        for pixel in range(4 * i, 4 * i + 4):
            found = layer_at(layer, sums, ti.min(pixel, count - 1))
            shown, shows_checker = found.xyz * gain + offset, meaning == RADIANCE and is_transparent != 0
            if shows_checker:
                shown /= ti.max(found.w, 1e-6)
            if meaning == RADIANCE and shoulder > 0.0:
                shown = tone_map(shown, shoulder, bleach)
            if (meaning == RADIANCE) | (meaning == COLOR):
                shown = to_srgb(shown)
            elif meaning == DIRECTION:
                shown = 0.5 + 0.5 * unit(shown)
            elif meaning == DISTANCE:
                shown = ti.select(found.w > 0.0, shown, 0.0)
            else:
                shown -= vec3(0.0, 1.0, 2.0)
            levels = ti.floor(clamp(shown, 0.0, 1.0) * 255.0 + 0.5)
            if shows_checker:
                height = count // width
                square = (pixel // width * CHECKER // height + pixel % width * CHECKER // height) % 2
                levels = levels * found.w + (110 + 30 * square) * (1.0 - found.w) + 0.5
            four = ivec4(four.yzw, (ti.cast(levels, ti.i32) << ivec3(0, 8, 16)).sum())
        for k in ti.static(range(3)):  # four 24-bit colours, end to end
            screen[3 * i + k] = four[k] >> 8 * k | four[k + 1] << 24 - 8 * k
