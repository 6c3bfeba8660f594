"""Lets Taichi 1.7.4 find a kernel in its cache without tracing the kernel's Python first.

Taichi names a cache entry by a hash of the traced kernel, so even a hit costs the whole trace: over a second for
the path tracer. But it hashes a kernel only once. So each of our kernels begins with a stamp, a hash of this
package's source, and we ask for it to be compiled when nothing else has been traced yet:

- On a hit Taichi loads the whole kernel from an earlier run, and the rest of the body is skipped.
- On a miss it compiles the stamp and fails, because we have left the stamp's type undecided. We then decide it and
  trace on, and the finished kernel is cached under the name that the stamp earned.

A kernel's code must therefore depend only on this package's source, its arguments' types, and template arguments
that are plain numbers or strings. With any other template argument, the kernel is traced as usual.
"""

import ast
import functools
import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import taichi as ti
from taichi._lib import core
from taichi.lang import impl, kernel_impl
from taichi.lang.expr import Expr

_ASK = "if __ti.static(__is_cached()): return"


@functools.cache
def _source_digest() -> bytes:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).digest()


def _is_cached(identity: str) -> bool:
    runtime = impl.get_runtime()
    program, builder, nowhere = runtime.prog, runtime.compiling_callable.ast_builder(), core.DebugInfo()
    words = np.frombuffer(hashlib.sha256(_source_digest() + identity.encode()).digest(), np.int32)
    stamp = core.expr_cmp_eq(Expr(0).ptr, functools.reduce(ti.max, [Expr(int(word)) for word in words]).ptr)
    builder.begin_frontend_if(stamp, nowhere)
    for begin_branch in (builder.begin_frontend_if_true, builder.begin_frontend_if_false):
        begin_branch()
        builder.pop_scope()
    try:
        program.compile_kernel(program.config(), program.get_device_caps(), runtime.compiling_callable)
    except core.TaichiTypeError:
        stamp.type_check(program.config())
        return False
    return True


def _parse_with_shortcut(parse: Any, kernel: Any, **options: Any) -> Any:
    tree, context = parse(kernel, **options)
    if context.is_kernel and kernel.func.__module__.startswith("kernels."):
        templates = [options["args"][slot] for slot in kernel.template_slot_locations]
        if all(isinstance(template, int | float | str) for template in templates):
            identity = f"{kernel.func.__module__}.{kernel.func.__qualname__}{templates}"
            context.global_vars.update(__ti=ti, __is_cached=lambda: _is_cached(identity))
            tree.body[0].body.insert(0, ast.parse(_ASK).body[0])
    return tree, context


def install() -> None:
    kernel_impl._get_tree_and_ctx = functools.partial(_parse_with_shortcut, kernel_impl._get_tree_and_ctx)
