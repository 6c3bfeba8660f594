"""Compiles kernels for Vulkan, and checks the SPIR-V that they leave in Taichi's cache."""

import hashlib
import os
import re
import shutil
import struct
import subprocess
import sys

import pytest
from fixtures import unavailable
from stand_in import gpu_tools, python_path, script_calling

from renderer.core.cache import kernel_cache_folder

HEAD = struct.Struct("<4sIQQ")
"""Of an entry in the cache: a mark, the back end, and the lengths of its metadata and its modules. A digest ends it."""
FIRST_INSTRUCTION, OP_NAME = 5, 5


def compile_only(kernel, *arguments):
    """Without a launch, for which the driver would compile it again, and for far longer."""
    import taichi as ti

    program, primal = ti.lang.impl.get_runtime().prog, kernel._primal
    ti.set_logging_level(ti.DEBUG)  # at which Taichi names the kernel's entry in the cache
    key = primal.ensure_compiled(*arguments)
    program.compile_kernel(program.config(), program.get_device_caps(), primal.compiled_kernels[key])


def entries_of(folder, function, *arguments, cache=None):
    """Calls a function in a process of its own.

    Gives the cache's entries for what it passed to `compile_only`, and for each whether it was loaded from there.
    """
    cache, script = cache or kernel_cache_folder(), script_calling(folder, function, arguments)
    environment = {"PYTHONPATH": python_path(), "TI_OFFLINE_CACHE": "1", "TI_OFFLINE_CACHE_FILE_PATH": str(cache)}
    for _ in range(3):  # Taichi saves nothing if another process holds the cache just then
        done = subprocess.run([sys.executable, script], env=os.environ | environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        keys = re.findall(r"\(key='(\w+)'\)", done.stderr)
        entries = {cache / f"{key}.tic": f"from cache (key='{key}')" in done.stderr for key in keys}
        if all(entry.exists() for entry in entries):
            return entries
    pytest.fail(f"the kernels were not saved in {cache}")


def faults_of(folder, entries):
    """The modules that are invalid or do not translate for Metal, and the number of all."""
    if not (shutil.which("spirv-val") and shutil.which("spirv-cross")):
        unavailable("Debian's spirv-tools and spirv-cross are not installed")
    (copies := folder / "checked").mkdir()
    for entry in entries:
        shutil.copy(entry, copies)
    done = subprocess.run([sys.executable, gpu_tools() / "check-spirv", copies], capture_output=True, text=True)
    *faults, summary = done.stdout.splitlines()
    return faults, int(re.search(r"of (\d+)", summary)[1])


def _without_names(words):
    kept, at = list(words[:FIRST_INSTRUCTION]), FIRST_INSTRUCTION
    while at < len(words):
        length, operation = divmod(words[at], 2**16)
        kept += words[at : at + length] if operation != OP_NAME else ()
        at += length
    return kept


def drop_names(entry):
    """Remove the debug names from an entry's modules, for the tests that will run it.

    Taichi names every value, and looks each name up in the whole module as it loads it. For a path kernel that takes
    longer than Mesa's compiler does.
    """
    data = entry.read_bytes()
    mark, backend, metadata_size, _ = HEAD.unpack_from(data)
    start = HEAD.size + metadata_size
    (_, count), at = struct.unpack_from("<QQ", data, start), start + 16
    modules = struct.pack("<Q", count)
    for _ in range(count):
        (length,) = struct.unpack_from("<Q", data, at)
        words = _without_names(struct.unpack_from(f"<{length}I", data, at + 8))
        modules += struct.pack(f"<Q{len(words)}I", len(words), *words)
        at += 8 + 4 * length
    size = 8 + len(modules)
    body = data[HEAD.size : start] + struct.pack("<Q", size) + modules
    digest = hashlib.sha256(body).hexdigest().encode()
    whole = HEAD.pack(mark, backend, metadata_size, size) + body + digest
    # An entry whose length differs from that in the index would be pruned as damaged.
    (temporary := entry.with_suffix(".new")).write_bytes(whole.ljust(len(data), b"\0"))
    temporary.replace(entry)
