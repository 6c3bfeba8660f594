import platform

import numpy as np
import pytest

from kernels.sampling import draw, draw_plainly, make_sampler
from kernels.taichi_patches.simd import simd
from kernels.types import Floats, Ints, Vec8s, vec2, vec8

# isort: split
import taichi as ti

pytestmark = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="only x86 has explicit SIMD")
LANES = 16


@simd
def above_line(words, first, line):
    (words + first + 2**28).prefetch()  # far beyond the buffer
    values = (words + first).floats(LANES)
    heights = values.times_plus(line[0], line[1])
    return (heights > -0.5).mask(), (abs(heights) / 4.0).max(values).min(1.5)


@ti.kernel
def apply(values: Floats, masks: Ints, found: Floats):
    for i in range(masks.shape[0]):
        mask, lanes = above_line(values, i, vec2(-3.0, 0.25))
        masks[i] = mask
        for lane in range(LANES):
            found[i * LANES + lane] = lanes[lane]


def test_lanes_at_any_alignment_give_what_numpy_does(cpu):
    values = np.random.default_rng(0).normal(size=64).astype(np.float32)
    windows = np.lib.stride_tricks.sliding_window_view(values, LANES)
    masks, found = np.zeros(len(windows), np.int32), np.zeros(windows.size, np.float32)
    apply(values, masks, found)
    heights = 0.25 - 3 * windows
    np.testing.assert_array_equal(masks, (heights > -0.5) @ 2 ** np.arange(LANES))
    np.testing.assert_allclose(found, np.maximum(abs(heights) / 4, windows).clip(max=1.5).ravel(), atol=1e-6)


@ti.kernel
def draw_both_ways(at_once: Vec8s, plainly: Vec8s):
    for i in at_once:
        sampler = make_sampler(i // 7, i * 31, 5)
        x, y = draw(sampler, i % 7)
        at_once[i] = vec8(x, y)
        x, y = draw_plainly(sampler, i % 7)
        plainly[i] = vec8(x, y)


def test_x86_draws_the_numbers_that_other_devices_do(cpu):
    at_once, plainly = np.zeros((2, 7000, 8), np.float32)
    draw_both_ways(at_once, plainly)
    assert plainly.std() > 0.28
    np.testing.assert_array_equal(at_once, plainly)
