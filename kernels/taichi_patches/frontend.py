"""Makes Taichi 1.7.4's Python front end faster. None of it affects the code that comes out.

Left alone, Taichi
- searches all loaded modules at each decorator,
- tokenises and parses a function's source at each call site,
- formats a source excerpt for every syntax node in case that node is wrong, and copies it into every statement,
- takes a dozen calls to make a literal,
- casts arguments and comparisons to the type that they have, and later walks a whole block to remove each such cast.
"""

import ast
import functools
import linecache
import sys
import textwrap
from collections import defaultdict
from pathlib import Path
from typing import Any

from taichi._lib import core
from taichi.lang import impl, kernel_impl, ops
from taichi.lang.ast import ast_transformer
from taichi.lang.ast.ast_transformer import ASTTransformer
from taichi.lang.ast.ast_transformer_utils import ASTTransformerContext, Builder, LoopStatus, ReturnStatus
from taichi.lang.expr import Expr
from taichi.types.primitive_types import i32, u1

_build_and_explain, _transform_tree = Builder.__call__, kernel_impl.transform_tree
_make_expr, _cast = Expr.__init__, ops.cast
_spare_trees: dict[Any, list[Any]] = defaultdict(list)
"""By function. Tracing notes its results on a tree's nodes, so one that is inlined into itself needs a second."""


def _inside_class(level_of_class_stackframe: int) -> bool:
    try:
        frame = sys._getframe(level_of_class_stackframe)
    except ValueError:  # the top level of a script
        return False
    statement = linecache.getline(frame.f_code.co_filename, frame.f_lineno).strip()
    return any(pattern.match(statement) for pattern in kernel_impl._KERNEL_CLASS_STACKFRAME_STMT_RES)


@functools.cache
def _source(function: Any) -> tuple[str, list[str], int]:
    """Its file, its lines, and the number of the first."""
    lines, first = kernel_impl.getsourcelines(function)
    return kernel_impl.getsourcefile(function), [line.rstrip() for line in lines], first


def _parse(function: Any) -> Any:
    """Each node gets its `place`, as in "path:12: ". C++ keeps a string of up to 15 bytes without an allocation."""
    file, lines, first = _source(function)
    tree: Any = ast.parse(textwrap.dedent("\n".join(lines)))
    tree.body[0].decorator_list, tree.attributes, stem = [], [], Path(file).stem
    for node in ast.walk(tree):
        if isinstance(node, ast.stmt | ast.expr):
            vars(node)["place"] = f"{stem}:{first + node.lineno - 1}: "
        if isinstance(node, ast.Attribute):
            tree.attributes.append(node)
    return tree


def _tree_and_context(callee: Any, args: Any = None, is_kernel: bool = True, **options: Any) -> tuple[Any, Any]:
    file, lines, first = _source(callee.func)
    names = kernel_impl._get_global_vars(callee.func)
    if is_kernel or options.get("is_real_function"):
        names.update({callee.arguments[slot].name: args[slot] for slot in callee.template_slot_locations})
    spares = _spare_trees[callee]
    return spares.pop() if spares else _parse(callee.func), ASTTransformerContext(
        is_kernel=is_kernel,
        func=callee,
        global_vars=names,
        argument_data=args,
        file=file,
        src=lines,
        start_lineno=first,
        **options,
    )


def _trace(tree: Any, context: Any) -> Any:
    try:
        result = _transform_tree(tree, context)
    finally:
        if context.is_kernel:
            _spare_trees.clear()  # they hold its expressions
    if not (context.is_kernel or context.is_real_function):
        for node in tree.attributes:
            vars(node).pop("caller", None)  # the one note that the next trace might not overwrite
        _spare_trees[context.func].append(tree)
    return result


def _position(context: Any, node: Any) -> str:
    return f'File "{context.file}", line {node.lineno + context.lineno_offset}, in {context.func.func.__name__}:\n'


@functools.cache
def _method(kind: str) -> Any:
    return getattr(ASTTransformer, f"build_{kind}", None)


class _Failed:
    """A builder that has met this error."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def __getattr__(self, _: str) -> Any:
        return self.fail

    def fail(self, *_: Any) -> None:
        raise self.error


def _build(builder: Any, context: Any, node: Any) -> Any:
    """Trace one node. An error is left to Taichi's own method, which adds the position."""
    if (method := _method(type(node).__name__)) is None:
        return _build_and_explain(builder, context, node)
    places = impl.pytaichi.src_info_stack
    places.append(getattr(node, "place", ""))
    try:
        return method(context, node)
    except Exception as error:
        return _build_and_explain(_Failed(error), context, node)
    finally:
        places.pop()


def _build_all(context: Any, nodes: list[Any]) -> list[Any]:
    if nodes:
        context.local_scopes.append({})
        try:
            for node in nodes:
                if context.returned is not ReturnStatus.NoReturn or context.loop_status() is not LoopStatus.Normal:
                    break
                _build(ast_transformer.build_stmt, context, node)
        finally:
            context.local_scopes.pop()
    return nodes


def _build_name(context: Any, node: Any) -> Any:
    node.ptr = value = context.get_var_by_name(node.id)
    if isinstance(value, Expr):
        value.dbg_info = core.DebugInfo(impl.pytaichi.src_info_stack[-1])
        value.ptr.set_dbg_info(value.dbg_info)
    return value


def _make_expr_quickly(expr: Any, value: Any, dbg_info: Any = None, dtype: Any = None) -> None:
    """The commonest cases. A literal has its type from the start, and so has a copy."""
    kind, runtime = type(value), impl.pytaichi
    if kind is Expr:
        expr.ptr, expr.dbg_info, expr.ptr_type_checked = value.ptr, value.dbg_info, True
        return
    if kind is core.Expr:
        expr.ptr = value
    elif dtype is None and kind is int and -(2**31) <= value < 2**31 and runtime.default_ip is i32:
        expr.ptr = core.make_const_expr_int(i32, value)
    elif dtype is None and kind is float:
        expr.ptr = core.make_const_expr_fp(runtime.default_fp, value)
    elif kind is bool:
        expr.ptr = core.make_const_expr_bool(u1, value)
    else:
        _make_expr(expr, value, dbg_info=dbg_info, dtype=dtype)
        return
    expr.dbg_info, expr.ptr_type_checked = dbg_info, True
    if dbg_info:
        expr.ptr.set_dbg_info(dbg_info)
    if kind is core.Expr:
        value.type_check(runtime.prog.config())


def _cast_if_needed(value: Any, dtype: Any) -> Any:
    if type(value) is Expr and value.ptr.get_rvalue_type() == ops.cook_dtype(dtype):
        return Expr(value)
    return _cast(value, dtype)


def accelerate() -> None:
    kernel_impl._inside_class = _inside_class
    kernel_impl._get_tree_and_ctx, kernel_impl.transform_tree = _tree_and_context, _trace
    ASTTransformerContext.get_pos_info = _position
    Builder.__call__, ast_transformer.build_stmts = _build, _build_all
    ASTTransformer.build_Name = staticmethod(_build_name)
    Expr.__init__, ops.cast = _make_expr_quickly, _cast_if_needed


def skip_root_fields() -> None:
    """After `ti.init` on the CPU: spare the fifth of a second that compiling an empty set of fields takes."""
    impl.get_runtime().materialized = True
