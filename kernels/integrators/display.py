"""From a film's sums to the bytes on a screen. `renderer/viewer/display.py` does the same in numpy."""

from dataclasses import dataclass

import taichi as ti
from taichi.math import clamp

from kernels.integrators.film import TILE
from kernels.records import View
from kernels.types import Floats, Ints, Ref, Vec4s, ivec3, ivec4, vec3, vec4
from kernels.vectors import largest, unit

COLOR, DEPTH, NORMAL, ALBEDO, STEPS = range(5)
CHECKER = 12
"""Squares along the height of a transparent background."""


@dataclass
class Sums(View):
    """A film, which may be in the middle of a pass."""

    width: Ref
    samples: Ref
    passed: Ref
    """The pixels in tile order that the pass has reached, and that have `more` samples."""
    more: Ref
    has_earlier: Ref
    """Whether some of the samples are in the last two buffers."""
    colors: Ref
    features: Ref
    earlier_colors: Ref
    earlier_features: Ref


@ti.func
def mean_of(sums: Sums, recent: Ref, earlier: Ref, pixel: int, row: int) -> vec4:
    tile = pixel // sums.width // TILE * ((sums.width + TILE - 1) // TILE) + pixel % sums.width // TILE
    total = recent[row]
    if sums.has_earlier:
        total += earlier[row]
    return total / (sums.samples + ti.select(tile * TILE**2 < sums.passed, sums.more, 0))


@ti.func
def layer_at(sums: Sums, layer: int, pixel: int) -> vec4:
    """Three channels and the coverage. For DEPTH they hold the inverse depth."""
    found = mean_of(sums, sums.colors, sums.earlier_colors, pixel, pixel)
    if layer != COLOR:
        feature = mean_of(sums, sums.features, sums.earlier_features, pixel, 2 * pixel + (layer >= ALBEDO))
        found.xyz = feature.xyz
        if layer == DEPTH:
            found.xyz = vec3(found.w / ti.max(feature.w, 1e-30))
        elif layer == STEPS:
            found.xyz = vec3(feature.w)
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
    layer: int,
    values: Floats,
    width: int,
    samples: int,
    passed: int,
    more: int,
    has_earlier: int,
    colors: Vec4s,
    features: Vec4s,
    earlier_colors: Vec4s,
    earlier_features: Vec4s,
):
    """A layer's first channel at every `stride`th pixel, from which the host chooses the range to show."""
    for i in range(count):
        sums = Sums(width, samples, passed, more, has_earlier, colors, features, earlier_colors, earlier_features)
        values[i] = layer_at(sums, layer, i * stride).x


@ti.kernel
def develop(
    count: int,
    layer: int,
    gain: float,
    offset: float,
    shoulder: float,
    bleach: float,
    is_transparent: int,
    screen: Ints,
    width: int,
    samples: int,
    passed: int,
    more: int,
    has_earlier: int,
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
        sums = Sums(width, samples, passed, more, has_earlier, colors, features, earlier_colors, earlier_features)
        four = ivec4(0)
        for pixel in range(4 * i, 4 * i + 4):
            found = layer_at(sums, layer, ti.min(pixel, count - 1))
            shown, shows_checker = found.xyz * gain + offset, layer == COLOR and is_transparent != 0
            if shows_checker:
                shown /= ti.max(found.w, 1e-6)
            if layer == COLOR and shoulder > 0.0:
                shown = tone_map(shown, shoulder, bleach)
            if (layer == COLOR) | (layer == ALBEDO):
                shown = to_srgb(shown)
            elif layer == NORMAL:
                shown = 0.5 + 0.5 * unit(shown)
            elif layer == DEPTH:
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
