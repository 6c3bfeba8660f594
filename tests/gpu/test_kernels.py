"""What a real driver would be given, for every kernel in every variant."""

import pytest
from spirv import drop_names, entries_of, faults_of
from stand_in import ROOT
from variants import all_kernels, all_variants, assemble, label

SHARES = 6
"""Of the variants. Each is compiled in a process of its own."""


def test_every_kernel_in_the_source_is_found():
    written = sum(path.read_text().count("\n@ti.kernel") for path in (ROOT / "kernels").rglob("*.py"))
    assert len(all_kernels()) == len({kernel for kernel, _ in all_variants()}) == written > 20


def launch_idly(share, shares):
    import gc

    from stand_in import mark
    from variants import all_variants, arguments_of, label

    from renderer.device.backend import select_device

    device = select_device("cuda")
    gc.disable()  # tracing makes a great many objects and little garbage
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


def compile_for_vulkan(share, shares):
    import gc

    from spirv import compile_only
    from variants import all_variants, arguments_of

    from renderer.device.backend import select_device

    device = select_device("vulkan")
    gc.disable()
    for kernel, templates in all_variants()[share::shares]:
        compile_only(kernel, *arguments_of(device, kernel, templates))


@pytest.mark.slow
@pytest.mark.parametrize("share", range(SHARES))
def test_kernels_are_valid_spirv_and_translate_for_metal(tmp_path, share):
    entries = entries_of(tmp_path, compile_for_vulkan, share, SHARES)
    faults, modules = faults_of(tmp_path, entries)
    assert not faults and modules >= len(entries) == len(all_variants()[share::SHARES])
    for entry in entries:
        drop_names(entry)


def operate_on_booleans(is_mended):
    import numpy as np
    from spirv import compile_only

    from kernels.taichi_patches import booleans
    from renderer.device.backend import select_device, ti

    @ti.kernel
    def truth_table(count: int, found: ti.types.ndarray(ti.i32, 1)):
        for i in range(count):
            a, b = i >= 2, i % 2 == 1
            both, either, lanes = a, a, ti.Vector([i, 3 - i]) >= 2
            both &= b
            either |= b
            bits = ti.Vector([a & b, a | b, a ^ b, a != b, a == b, ~a, both, either, a & True, (lanes & b).any()])
            found[i] = (ti.select(bits, 1, 0) << ti.Vector([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])).sum()

    device = select_device("vulkan")
    if not is_mended:
        booleans._needs_mending = lambda *_: False
    compile_only(truth_table, 0, found := device.zeros(4, np.int32))
    if is_mended:
        truth_table(4, found)
        pairs = [(a, b) for a in (False, True) for b in (False, True)]
        rows = [[a and b, a or b, a != b, a != b, a == b, not a, a and b, a or b, a, b] for a, b in pairs]
        assert device.download(found).tolist() == (np.array(rows) << np.arange(10)).sum(axis=1).tolist()


def test_operations_on_booleans_are_valid_and_right_also_without_their_names(tmp_path):
    entries = entries_of(tmp_path, operate_on_booleans, True, cache=tmp_path / "cache")
    faults, modules = faults_of(tmp_path, entries)
    assert not faults and modules
    for entry in entries:
        assert b"total_invocs" in entry.read_bytes()
        drop_names(entry)
        assert b"total_invocs" not in entry.read_bytes()
    assert entries_of(tmp_path, operate_on_booleans, True, cache=tmp_path / "cache") == dict.fromkeys(entries, True)
    assert all(entry.exists() and b"total_invocs" not in entry.read_bytes() for entry in entries)


def test_the_check_finds_them_invalid_as_taichi_emits_them(tmp_path):
    assert faults_of(tmp_path, entries_of(tmp_path, operate_on_booleans, False, cache=tmp_path / "cache"))[0]
