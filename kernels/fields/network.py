"""The `fast` preset within one cell: from a span of a ray to whether it hits, and how far along.

The signed channel, a cubic along the ray, proposes a place. The network reads the features there and at the span's
ends and middle, and corrects the proposal. `renderer/ddf/cell_network.py` is the same in torch.

The four places along a span are the lanes of one vector, which LLVM turns into SIMD instructions.
"""

import taichi as ti

from kernels.bvh.layout import float_row
from kernels.fields.layout import Field
from kernels.types import Ref, vec2, vec3, vec4
from kernels.vectors import bits

INPUTS = 16
HIDDEN = 16
QUADS = HIDDEN // 4
"""The network has this many rows for each input, for its biases, and for each output; then the outputs' biases."""
ALMOST_0 = 2.0**-20
"""LLVM would simplify the lanes with 0 and 1, and then have to put the vector together again."""
LEAST_SLOPE = 0.25
"""The correction is a height over the surface, and moves a grazing ray's hit at most four times as far."""


@ti.func
def along(low: vec4, high: vec4, start: vec3, span: vec3, shares: vec4) -> vec4:
    """A trilinear function, given by its eight coefficients, at four shares of a span."""
    x, y, z = [start[k] + span[k] * shares for k in ti.static(range(3))]
    return low[0] + z * low[1] + y * (low[2] + z * low[3]) + x * (high[0] + z * high[1] + y * (high[2] + z * high[3]))


@ti.func
def signed_along(cells: Ref, row: int, start: vec3, span: vec3) -> vec4:
    return along(
        float_row(cells, row), float_row(cells, row + 1), start, span, vec4(ALMOST_0, 1 / 3, 2 / 3, 1.0 - ALMOST_0)
    )


@ti.func
def first_zero(heights: vec4) -> float:
    """For heights that start positive: the share of the span at their first zero. Over 1 if there is none."""
    after = vec4(heights[1], heights[2], heights[3], heights[0])
    shares = (vec4(ALMOST_0, 1.0, 2.0, 3.0) + ti.abs(heights) / (ti.abs(heights) + ti.abs(after) + 1e-6)) * (1 / 3)
    # Without a branch: a third that ends above zero gets a share of 2.
    return ti.bit_cast(ti.max(bits(shares), ~bits(after) >> 31 & bits(2.0)).min(), ti.f32)


@ti.func
def drop_at(heights: vec4, share: float) -> float:
    """How far the heights would fall over the whole span, at the slope that they have at this share of it."""
    drops = 3.0 * (heights.xyz - heights.yzw)
    return ti.select(share < 1 / 3, drops.x, ti.select(share < 2 / 3, drops.y, drops.z))


@ti.func
def evaluate(cells: Ref, field: Field, row: int, start: vec3, span: vec3, heights: vec4, facts: vec4) -> vec2:
    """The logit of a hit, and its height beyond the proposal. `facts` begins with the proposal."""
    low, high, shares = (
        cells[row + field.features],
        cells[row + field.features + 1],
        vec4(ALMOST_0, 0.5, 1.0 - ALMOST_0, facts[0]),
    )
    first = along(ti.bit_cast(low << 16, ti.f32), ti.bit_cast(high << 16, ti.f32), start, span, shares)
    second = along(ti.bit_cast(low & -65536, ti.f32), ti.bit_cast(high & -65536, ti.f32), start, span, shares)
    inputs = ti.Vector([group[k] for group in ti.static((heights, facts, first, second)) for k in ti.static(range(4))])
    network = field.network & 0x3FFFFFF  # with no overflow to fear, LLVM folds the offsets into the loads
    sums = ti.Vector([float_row(cells, network + QUADS * INPUTS + k // 4)[k % 4] for k in ti.static(range(HIDDEN))])
    # LLVM does not know this count. If it did, it would unroll the loop and then compute the inputs one by one.
    for group in range(field.input_groups & 15):
        for k in ti.static(range(4)):
            at = network + QUADS * (4 * group + k)
            weights = ti.Vector([float_row(cells, at + j // 4)[j % 4] for j in ti.static(range(HIDDEN))])
            sums += inputs[4 * group + k] * weights
    active = ti.bit_cast(ti.max(bits(sums), 0), ti.f32)
    outputs = float_row(cells, network + QUADS * (INPUTS + 3)).xy
    for k in ti.static(range(2)):
        at = network + QUADS * (INPUTS + 1 + k)
        outputs[k] += active.dot(ti.Vector([float_row(cells, at + j // 4)[j % 4] for j in ti.static(range(HIDDEN))]))
    return outputs
