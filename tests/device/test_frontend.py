"""The patches that speed up Taichi's front end change neither its code nor what it says of a mistake."""

import inspect
import re
import subprocess
import sys

import pytest

from renderer.device.backend import ti

PROGRAM = """
import sys
from kernels.taichi_patches import frontend
import numpy as np
import taichi as ti

if sys.argv[1] == "patched":
    frontend.accelerate()
ti.init(ti.cpu, offline_cache=False, advanced_optimization=False, print_ir=True, print_ir_dbg_info=False)

@ti.dataclass
class Pair:
    low: float
    high: float

    @ti.func
    def sum(self):
        return self.low + 2 * self.high

@ti.func
def total(values):  # a method of a vector, and then of a struct
    return values.sum()

@ti.func
def power(x: float, n: ti.template()) -> float:  # inlined into itself while its left operand waits
    if ti.static(n == 0):
        return 1
    else:
        return (x + n) * power(x, n - 1)

@ti.kernel
def sample(found: ti.types.ndarray(ti.f32, 1)):
    for i in found:
        x, bits = float(i), ti.u32(4000000000) >> i
        copy = float(x)
        x += 0.5
        found[i] = total(ti.Vector([x, 3])) + total(Pair(i, x)) + power(copy, 2) + power(i, 1) + (i < 2) + bits % 7

sample(found := np.zeros(3, np.float32))
print("found", found.tolist())
"""


def test_the_code_is_the_same_with_fewer_casts_to_begin_with(tmp_path):
    (script := tmp_path / "program.py").write_text(PROGRAM)

    def traced_and_final(mode):
        printed = subprocess.run([sys.executable, script, mode], capture_output=True, text=True, check=True).stdout
        stages = re.findall(r"^kernel \{$.*?^\}$", printed, re.DOTALL | re.MULTILINE)
        numbers = {}
        final = re.sub(r"\$\d+", lambda name: f"${numbers.setdefault(name[0], len(numbers))}", stages[-1])
        return next(stage for stage in stages if "cast" in stage), final, re.search(r"found \[.*", printed)[0]

    (plain, *wanted), (patched, *found) = map(traced_and_final, ("plain", "patched"))
    assert found == wanted and wanted[0].count("\n") > 50
    assert patched.count("cast_value") < plain.count("cast_value")


def line_of(function, words):
    lines, first = inspect.getsourcelines(function)
    return first + next(number for number, line in enumerate(lines) if words in line)


def test_a_mistake_is_named_by_its_line_and_by_that_of_the_call(cpu):
    @ti.func
    def halved(x):
        whole = x
        return whole >> 1

    @ti.kernel
    def mistaken(x: float) -> float:
        y = halved(4)
        return y + halved(x)

    with pytest.raises(ti.TaichiTypeError, match="unsupported operand") as caught:
        mistaken(1)
    assert re.findall(r'test_frontend.py", line (\d+), in (\w+)', str(caught.value)) == [
        (str(line_of(mistaken, "halved(x)")), "mistaken"),
        (str(line_of(halved, ">>")), "halved"),
    ]


def test_a_mistake_that_only_a_later_pass_finds_is_named_by_its_line(cpu):
    @ti.kernel
    def mistaken(x: float) -> float:
        pair = ti.Vector([x, x])
        pair = ti.Vector([x, x, x])
        return pair.x

    with pytest.raises(ti.TaichiTypeError, match=f"test_frontend:{line_of(mistaken, 'x, x, x')}: cannot assign"):
        mistaken(1)
