"""What a real driver would be given, for every kernel in every variant."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from fixtures import run_python, unavailable
from stand_in import ROOT, gpu_tools
from variants import all_kernels, all_variants, assemble, label

SHARES = 6
"""Of the variants. Each is compiled in a process of its own."""


def test_every_kernel_in_the_source_is_found():
    written = sum(path.read_text().count("\n@ti.kernel") for path in (ROOT / "kernels").rglob("*.py"))
    assert len(all_kernels()) == len({kernel for kernel, _ in all_variants()}) == written > 20


def launch_idly(share, shares):
    from stand_in import mark
    from variants import all_variants, arguments_of, label

    from renderer.device.device import select_device

    device = select_device("cuda")
    for kernel, templates in all_variants()[share::shares]:
        mark(label(kernel, templates).replace(" ", ","))
        kernel(*arguments_of(device, kernel, templates))


@pytest.mark.slow
@pytest.mark.parametrize("share", range(SHARES))
def test_kernels_assemble_without_spills_in_blocks_of_whole_warps(stand_in, share):
    run = stand_in.call(launch_idly, share, SHARES, dry=True)
    assert run.status == 0, run.errors
    for name in (label(*variant) for variant in all_variants()[share::SHARES]):
        calls = run.lines(name.replace(" ", ","))
        (module,) = [words[2] for words in calls if words[0] == "module"]
        found = assemble(module)
        print(f"{name}: {found}")
        assert found.spilled_bytes == 0, name
        assert found.registers <= 128 or name != "kernels.integrators.fused.add_samples code=0"
        blocks = [int(words[3]) for words in calls if words[0] == "launch" and words[1].endswith("_range_for")]
        assert all(block % 32 == 0 for block in blocks), name


def spirv_faults(code, cache):
    """Runs code that compiles kernels for Vulkan. Gives the modules that fail, and the number of all."""
    if not (shutil.which("spirv-val") and shutil.which("spirv-cross")):
        unavailable("Debian's spirv-tools and spirv-cross are not installed")
    paths = os.pathsep.join(map(str, [ROOT, ROOT / "tests" / "support"]))
    (script := cache / "compile.py").write_text(code)
    run_python(
        f"import runpy; runpy.run_path({str(script)!r})", TI_OFFLINE_CACHE_FILE_PATH=str(cache), PYTHONPATH=paths
    )
    done = subprocess.run([sys.executable, gpu_tools() / "check-spirv", cache], capture_output=True, text=True)
    *faults, summary = done.stdout.splitlines()
    return faults, int(re.search(r"of (\d+)", summary)[1])


COMPILE = """
from renderer.device.device import select_device, ti
from taichi.lang import impl
device = select_device("vulkan")

def compile(kernel, *arguments):
    '''Without a launch, for which the driver would compile it again, and for far longer.'''
    program, primal = impl.get_runtime().prog, kernel._primal
    key = primal.ensure_compiled(*arguments)
    program.compile_kernel(program.config(), program.get_device_caps(), primal.compiled_kernels[key])
"""


@pytest.mark.slow
@pytest.mark.parametrize("share", range(SHARES))
def test_kernels_are_valid_spirv_and_translate_for_metal(tmp_path, share):
    each = f"""
from variants import all_variants, arguments_of
for kernel, templates in all_variants()[{share}::{SHARES}]:
    compile(kernel, *arguments_of(device, kernel, templates))
"""
    faults, modules = spirv_faults(COMPILE + each, tmp_path)
    assert not faults and modules >= len(all_variants()[share::SHARES])


BOOLEANS = """
import numpy as np

@ti.kernel
def truth_table(count: int, found: ti.types.ndarray(ti.i32, 1)):
    for i in range(count):
        a, b = i >= 2, i % 2 == 1
        both, either, lanes = a, a, ti.Vector([i, 3 - i]) >= 2
        both &= b
        either |= b
        bits = ti.Vector([a & b, a | b, a ^ b, a != b, a == b, ~a, both, either, a & True, (lanes & b).any()])
        found[i] = (ti.select(bits, 1, 0) << ti.Vector([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])).sum()
"""
TRUTHS = """
truth_table(4, found := device.zeros(4, np.int32))
pairs = [(a, b) for a in (False, True) for b in (False, True)]
rows = [[a and b, a or b, a != b, a != b, a == b, not a, a and b, a or b, a, b] for a, b in pairs]
assert device.download(found).tolist() == (np.array(rows) << np.arange(10)).sum(axis=1).tolist()
"""


def test_operations_on_booleans_are_valid_and_right(tmp_path):
    assert spirv_faults(COMPILE + BOOLEANS + TRUTHS, tmp_path)[0] == []


def test_the_check_finds_them_invalid_as_taichi_emits_them(tmp_path):
    unmended = "from kernels import booleans\nbooleans._needs_mending = lambda *_: False\n"
    compiled = "compile(truth_table, 0, device.zeros(4, np.int32))"
    assert spirv_faults(COMPILE + unmended + BOOLEANS + compiled, tmp_path)[0]
