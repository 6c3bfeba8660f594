"""Taichi's internals for building device expressions from plain Python, while a kernel is traced."""

from typing import Any

import numpy as np
import taichi as ti
from taichi.lang import impl
from taichi.lang.expr import Expr
from taichi.lang.matrix import MatrixType, make_matrix
from taichi.lang.struct import Struct, StructType


class _ByReference(type, ti.template):
    """Makes a class usable as the annotation of a `ti.func` argument that is passed by reference."""


def tracer(function: Any) -> Any:
    """Mark plain Python that builds device expressions, so that kernel code may call it."""
    function._is_wrapped_kernel = True
    return function


@tracer
class View(metaclass=_ByReference):
    """A Python object that groups device values while a kernel is traced, and leaves no trace in its code."""

    _data_oriented = True  # lets kernel code keep one in a variable


def variable(value: Any) -> Any:
    """A new local variable that starts as a copy of `value`: Taichi's `expr_init`."""
    return impl.expr_init(value)


def literal(number: float, kind: Any) -> Any:
    return Expr(number, dtype=kind)


def subscript(container: Any, index: Any) -> Any:
    """`container[index]`, of a buffer or a vector. It can be assigned to."""
    return impl.subscript(None, container, index)


def assign(target: Any, value: Any) -> None:
    target._assign(value)


def matrix(values: list[Any]) -> Any:
    """A vector of these expressions, or a matrix of these rows."""
    return make_matrix(values)


def type_of(value: Any) -> Any:
    return value.ptr.get_rvalue_type()


def scalars(value: Any) -> list[Any]:
    """The numbers in a struct or a vector, in the order of their declaration. They can be assigned to."""
    if isinstance(value, Struct):
        return [scalar for member in value.entries.values() for scalar in scalars(member)]
    return [subscript(value, k) for k in range(value.n)] if value.is_tensor() else [value]


def host_type(kind: Any) -> np.dtype:
    """The numpy type that holds the `scalars` of a `ti.dataclass`, a word to each."""
    if isinstance(kind, StructType):
        return np.dtype([(name, host_type(member)) for name, member in kind.members.items()])
    if isinstance(kind, MatrixType):
        return np.dtype((np.float32, kind.n))
    return np.dtype(np.float32 if kind in (float, ti.f32) else np.int32)


def current_arch() -> Any:
    """The back end that the kernel is traced for."""
    return impl.current_cfg().arch
