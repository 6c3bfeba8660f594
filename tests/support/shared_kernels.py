"""Lets the processes of a test run compile each variant of the large kernels once between them.

Taichi reads the index of its cache when it starts, and writes kernels when it ends. Left alone, neither another
worker nor a test's child process would see what a worker has compiled.
"""

import fcntl
import os
import signal
import time
from pathlib import Path

from kernels.world import Code
from renderer.core.cache import kernel_cache_folder
from renderer.device.backend import Device

# isort: split
import taichi as ti


def _save():
    """Have a fork end Taichi, so that this process keeps its machine code. True if the cache gained a kernel."""
    folder = Path(ti.cfg.offline_cache_file_path)
    before = set(folder.glob("*.tic"))
    if not (child := os.fork()):
        try:
            signal.alarm(60)  # in case another thread held a lock at the fork
            ti.lang.impl.get_runtime().prog.finalize()
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    return bool(set(folder.glob("*.tic")) - before)


def share_kernels(notes, patch):
    """`notes` is a folder that all workers see. Each variant gets a file there, which is its lock and says when it
    was saved. A worker that needs one which is newer than its own Taichi starts that again."""
    start, compile_alone = Device.__init__, Device.compile

    def start_and_note(device, hardware):
        device.started, device.shared = time.time(), set()
        start(device, hardware)

    def compile_once(device, kernel, *arguments):
        codes = [str(int(argument)) for argument in arguments if isinstance(argument, Code)]
        name = "-".join([kernel.__module__, kernel.__name__, *codes])
        if not (device.is_cpu and codes) or name in device.shared:
            return compile_alone(device, kernel, *arguments)
        with (notes / name).open("a+") as note:
            fcntl.flock(note, fcntl.LOCK_EX)  # waits for a worker that is compiling it
            note.seek(0)
            is_same_cache = kernel_cache_folder() == Path(ti.cfg.offline_cache_file_path)  # a test may name its own
            if float(note.read() or 0) > device.started and is_same_cache:
                seconds = device.compile_seconds
                start_and_note(device, device.hardware)  # on the CPU, buffers are numpy arrays and outlive Taichi
                device.compile_seconds = seconds
            compile_alone(device, kernel, *arguments)
            device.shared.add(name)
            if _save():
                note.truncate(0)
                note.write(str(time.time()))

    patch.setattr(Device, "__init__", start_and_note)
    patch.setattr(Device, "compile", compile_once)
