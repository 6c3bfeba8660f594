"""The `fast` preset within one cell: from a span of a ray to whether it hits, and how far along.

The signed distance, a cubic along the ray, proposes a hit at its zero crossing. An MLP with one hidden layer reads the
features there and at the span's ends and middle, and corrects the proposal. `heights` are signed distances, negated if
the ray starts inside. `renderer/ddf/fast/network.py` is the same in torch.

The four points along a span are the lanes of one vector, which LLVM turns into SIMD instructions.
"""

import taichi as ti

from kernels.bvh.layout import float_row
from kernels.cells import ALMOST_0, along
from kernels.fields.layout import Field
from kernels.processor import on_cpu
from kernels.types import Ref, vec2, vec3, vec4
from kernels.vectors import bits

INPUTS = 16
HIDDEN = 16
QUADS = HIDDEN // 4
"""The MLP has this many rows for each input, for its biases, and for each output; then the outputs' biases."""
LEAST_SLOPE = 0.25
"""The correction is a height over the surface, and moves a grazing ray's hit at most four times as far."""


@ti.func
def drop_at(heights: vec4, fraction: float) -> float:
    """How far the heights would fall over the whole span, at the slope that they have at this fraction of it."""
    drops = 3.0 * (heights.xyz - heights.yzw)
    return ti.select(fraction < 1 / 3, drops.x, ti.select(fraction < 2 / 3, drops.y, drops.z))


@ti.func
def evaluate(cells: Ref, field: Field, row: int, start: vec3, span: vec3, heights: vec4, facts: vec4) -> vec2:
    """The logit of a hit, and its height beyond the proposal. `facts` begins with the proposal."""
    low = cells[row + field.features]
    high = cells[row + field.features + 1]
    fractions = vec4(ALMOST_0, 0.5, 1.0 - ALMOST_0, facts[0])
    # A word holds two bfloat16 features, and a bfloat16 is the upper half of a float.
    first = along(ti.bit_cast(low << 16, ti.f32), ti.bit_cast(high << 16, ti.f32), start, span, fractions)
    second = along(ti.bit_cast(low & -65536, ti.f32), ti.bit_cast(high & -65536, ti.f32), start, span, fractions)
    inputs = ti.Vector([group[k] for group in ti.static((heights, facts, first, second)) for k in ti.static(range(4))])
    network = field.network & 0x3FFFFFF  # with no overflow to fear, LLVM folds the offsets into the loads
    hidden = ti.Vector([float_row(cells, network + QUADS * INPUTS + k // 4)[k % 4] for k in ti.static(range(HIDDEN))])
    # LLVM does not know this count. If it did, it would unroll the loop and then compute the inputs one by one.
    # A GPU takes one input to a round, since it would load the weights of all four into registers at once.
    each = ti.static(4 if on_cpu() else 1)
    for group in range((field.input_groups & 15) * (4 // each)):
        for k in ti.static(range(each)):
            at = network + QUADS * (each * group + k)
            weights = ti.Vector([float_row(cells, at + j // 4)[j % 4] for j in ti.static(range(HIDDEN))])
            hidden += inputs[each * group + k] * weights
    activations = ti.bit_cast(ti.max(bits(hidden), 0), ti.f32)  # ReLU, as an integer maximum
    outputs = float_row(cells, network + QUADS * (INPUTS + 3)).xy
    for k in ti.static(range(2)):
        at = network + QUADS * (INPUTS + 1 + k)
        outputs[k] += activations.dot(
            ti.Vector([float_row(cells, at + j // 4)[j % 4] for j in ti.static(range(HIDDEN))])
        )
    return outputs
