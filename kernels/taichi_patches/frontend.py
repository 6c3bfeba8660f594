"""Makes Taichi 1.7.4's Python front end faster. It runs for every kernel in every process, cached or not.

Left alone it searches all loaded modules at each decorator, tokenises a function's source at each call site, and
formats a source excerpt for every syntax node in case that node is wrong. None of it affects the code that comes out.
"""

import functools
import linecache
import sys
import types
from typing import Any

from taichi.lang import impl, kernel_impl
from taichi.lang.ast.ast_transformer_utils import ASTTransformerContext


def _position(context: Any, node: Any) -> str:
    return f'File "{context.file}", line {node.lineno + context.lineno_offset}, in {context.func.func.__name__}:\n'


def _fill(line: str, **_: int) -> str:
    return line.rstrip()


def _inside_class(level_of_class_stackframe: int) -> bool:
    try:
        frame = sys._getframe(level_of_class_stackframe)
    except ValueError:  # the top level of a script
        return False
    statement = linecache.getline(frame.f_code.co_filename, frame.f_lineno).strip()
    return any(pattern.match(statement) for pattern in kernel_impl._KERNEL_CLASS_STACKFRAME_STMT_RES)


def accelerate() -> None:
    kernel_impl._inside_class = _inside_class
    ASTTransformerContext.get_pos_info = _position
    kernel_impl.getsourcefile = functools.cache(kernel_impl.getsourcefile)
    kernel_impl.getsourcelines = functools.cache(kernel_impl.getsourcelines)
    kernel_impl.textwrap = types.SimpleNamespace(fill=_fill, dedent=kernel_impl.textwrap.dedent)


def skip_root_fields() -> None:
    """After `ti.init` on the CPU: spare the fifth of a second that compiling an empty set of fields takes."""
    impl.get_runtime().materialized = True
