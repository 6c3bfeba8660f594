"""Makes Taichi 1.7.4 note in its cache's index which kernels a process has fetched.

It writes those times only if the process has also compiled something. Otherwise the kernels of every day would look
like the oldest, and be the first to go.
"""

from taichi._lib import core
from taichi.lang import impl


def record() -> None:
    """Before `ti.reset`. It compiles an empty kernel, which is not kept, in about 20 ms."""
    program = impl.get_runtime().prog
    if program is None or not (config := program.config()).offline_cache:
        return
    config.offline_cache = False
    try:
        nothing = program.create_kernel(lambda _: None, "nothing", core.AutodiffMode.NONE)
        program.compile_kernel(config, program.get_device_caps(), nothing)
    finally:
        config.offline_cache = True
