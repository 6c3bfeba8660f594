"""Makes `&`, `|`, `^`, `~` and `!=` on booleans valid SPIR-V.

Kernels join comparisons with these because `and` and `or` are branches, which cost a CPU more. Taichi 1.7.4 emits
integer instructions for them whatever the type, and SPIR-V forbids those on booleans. So for Vulkan and Metal, booleans
become integers for the operation. Drivers fold that away again.
"""

from collections.abc import Callable
from typing import Any

import taichi as ti
from taichi.lang import impl, ops
from taichi.lang.common_ops import TaichiOperations
from taichi.lang.expr import Expr

_binary_operation, _bit_not, _augassign = ops._binary_operation, ops.bit_not, TaichiOperations._augassign
_ASSIGNED: dict[str, Callable[[Any, Any], Any]] = {"BitAnd": ops.bit_and, "BitOr": ops.bit_or, "BitXor": ops.bit_xor}


def _scalar_type(value: Expr) -> Any:
    kind = value.ptr.get_rvalue_type()
    return kind.element_type() if value.is_tensor() else kind


def _is_boolean(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, Expr) and _scalar_type(value) == ti.u1)


def _needs_mending(*operands: Any) -> bool:
    return (
        any(isinstance(operand, Expr) for operand in operands)
        and impl.current_cfg().arch in (ti.vulkan, ti.metal)
        and all(map(_is_boolean, operands))
    )


def _on_integers(taichi_op: Any, python_op: Any, a: Any, b: Any) -> Any:
    result = _binary_operation(taichi_op, python_op, a, b)
    if not _needs_mending(a, b):
        return result
    integers = (ops.cast(operand, ti.i32) if isinstance(operand, Expr) else int(operand) for operand in (a, b))
    return ops.cast(_binary_operation(taichi_op, python_op, *integers), _scalar_type(result))


def _inverted(value: Any) -> Any:
    return ops.logical_not(value) if _needs_mending(value) else _bit_not(value)


def _assigned(target: Any, value: Any, operation: str) -> None:
    if operation in _ASSIGNED and _needs_mending(target):
        target._assign(_ASSIGNED[operation](target, value))
    else:
        _augassign(target, value, operation)


def install() -> None:
    ops._binary_operation, ops.bit_not, TaichiOperations._augassign = _on_integers, _inverted, _assigned
