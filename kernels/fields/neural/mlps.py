"""The two MLPs of a `neural` field. `renderer/ddf/neural/model.py` is the same in torch.

The marcher reads the features at the start, the middle and the end of a span, and the ray itself. It says whether the
span hits, after what fraction, and from which side. The shader reads the features at a hit, and the direction.
Positions are within a cell, and features are bytes: packing has put their scale into the weights.
"""

import taichi as ti

from kernels.fields.neural.storage import Neural, pairs_of
from kernels.processor import has_simd
from kernels.records import load_floats, tracer
from kernels.taichi_patches.expressions import matrix, scalars, variable
from kernels.taichi_patches.simd import Lanes, Vector, Words, simd
from kernels.types import Ref, ivec3, ivec4, vec3, vec8
from kernels.vectors import bits

FEATURES, HIDDEN = 8, 32
ALONG = (0.0, 0.5, 1.0)
MARCHER_OUTPUTS, SHADER_OUTPUTS = 4, 32
"""With the padding."""


def _corners(table: Words, pairs: Vector) -> list[Lanes]:
    def bytes_of(first: Lanes, second: Lanes) -> Lanes:
        return ((first.alike([first] * 4 + [second] * 4) >> first.alike([0, 8, 16, 24] * 2)) & 255).to_float()

    rows = [(table + pair).floats(4).bits() for pair in pairs]
    return [bytes_of(row[2 * z], row[2 * z + 1]) for row in rows for z in range(2)]


def _interpolated(corners: list[Lanes], position: list[Lanes] | Vector) -> list[Lanes]:
    for share in reversed(position):
        corners = [(high - low).times_plus(share, low) for low, high in zip(corners[::2], corners[1::2], strict=True)]
    return [corners[0][lane] for lane in range(FEATURES)]


def _mlp(weights: Words, values: list[Lanes], outputs: int) -> list[Lanes]:
    for layer, width in enumerate((HIDDEN, HIDDEN, outputs)):
        rows = [(weights + k * width).floats(width) for k in range(len(values) + 1)]
        sums = [rows[-1], *(rows[k] * values[k] for k in range(3))]  # four, so that none waits for the one before
        for k in range(3, len(values)):
            sums[k % 4] = rows[k].times_plus(values[k], sums[k % 4])
        total, weights = (sums[0] + sums[1]) + (sums[2] + sums[3]), weights + len(rows) * width
        total = total.max(0.0) if layer < 2 else total
        values = [total[lane] for lane in range(width)]
    return values


@simd
def march_at_once(
    heap: Words, table: Lanes, pairs: Vector, network: Lanes, start: Vector, direction: Vector, length: Lanes
) -> Vector:
    corners = _corners(heap + table, pairs)
    points = [
        [step.times_plus(length * share, at) for at, step in zip(start, direction, strict=True)] for share in ALONG
    ]
    features = [feature for point in points for feature in _interpolated(corners, point)]
    return tuple(_mlp(heap + network, [*features, *start, *direction, length], MARCHER_OUTPUTS)[:3])


@simd
def shade_at_once(
    heap: Words, tables: Vector, pairs: Vector, network: Lanes, position: Vector, direction: Vector
) -> tuple[Lanes]:
    features = [feature for table in tables for feature in _interpolated(_corners(heap + table, pairs), position)]
    return (position[0].alike(_mlp(heap + network, [*features, *direction], SHADER_OUTPUTS)),)


@ti.func
def features_at(heap: Ref, table: int, pairs: ivec4, position: vec3) -> vec8:
    total = vec8(0.0)
    for corner in range(8 + (table >> 31)):  # in a form that no compiler can know and unroll
        sides = (corner >> ivec3(2, 1, 0)) & 1
        shares = ti.select(sides == 1, position, 1.0 - position)
        first = table + 2 * sides.z + ti.select(ivec4(0, 1, 2, 3) == corner >> 1, pairs, 0).sum()
        low, high = heap[first] >> ivec4(0, 8, 16, 24) & 255, heap[first + 1] >> ivec4(0, 8, 16, 24) & 255
        total += shares.x * shares.y * shares.z * vec8(low, high)
    return total


@tracer
def joined(*parts: Ref) -> Ref:
    each = [variable(part) for part in parts]
    return variable(matrix([scalar for part in each for scalar in (scalars(part) if part.is_tensor() else [part])]))


@ti.func
def layer_of(heap: Ref, address: int, values: Ref, width: Ref) -> Ref:
    total = load_floats(heap, address + values.n * width, (width,))
    for k in range(values.n + (address >> 31)):
        total += values[k] * load_floats(heap, address + k * width, (width,))
    return total


@ti.func
def mlp(heap: Ref, network: int, inputs: Ref, outputs: Ref) -> Ref:
    second = network + (inputs.n + 1) * HIDDEN
    hidden = ti.max(layer_of(heap, network, inputs, HIDDEN), 0.0)
    hidden = ti.max(layer_of(heap, second, hidden, HIDDEN), 0.0)
    return layer_of(heap, second + (HIDDEN + 1) * HIDDEN, hidden, outputs)


@ti.func
def ask_marcher(neural: Neural, number: int, start: vec3, direction: vec3, length: float) -> vec3:
    """The logit of a hit, the fraction of the length before it, and the logit that the ray comes from the front."""
    heap = ti.static(neural.words)
    pairs, answer = pairs_of(neural, number), vec3(0.0)
    if ti.static(has_simd()):
        # The same address, in a form that keeps LLVM from copying all the weights out of the caller's loop.
        network = neural.marcher + (bits(ti.max(length, 1e-9) - 1e-10) >> 31)
        logit, fraction, side = march_at_once(heap, neural.features, pairs, network, start, direction, length)
        answer = vec3(logit, fraction, side)
    else:
        first, middle, last = [
            features_at(heap, neural.features, pairs, start + share * length * direction) for share in ti.static(ALONG)
        ]
        inputs = joined(first, middle, last, start, direction, length)
        answer = mlp(heap, neural.marcher, inputs, MARCHER_OUTPUTS).xyz
    return answer


@tracer
def ask_shader(neural: Neural, number: Ref, position: Ref, direction: Ref) -> Ref:
    """What `kernels.fields.neural.shading` reads, by index."""
    heap, pairs, tables = neural.words, pairs_of(neural, number), (neural.features, neural.looks)
    if has_simd():
        return shade_at_once(heap, joined(*tables), pairs, neural.shader, position, direction)[0]
    inputs = joined(*(features_at(heap, table, pairs, position) for table in tables), direction)
    return variable(mlp(heap, neural.shader, inputs, SHADER_OUTPUTS))
