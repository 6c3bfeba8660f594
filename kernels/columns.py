"""A thread's own array of structs, laid out so that LLVM can vectorise a loop over them."""

from typing import Any

import taichi as ti
from taichi.lang.impl import expr_init, subscript

from kernels.records import View, local_array, tracer


def _scalars(struct: Any) -> list[Any]:
    return [
        scalar
        for member in struct.entries.values()
        for scalar in ([subscript(None, member, k) for k in range(member.n)] if member.is_tensor() else [member])
    ]


class Columns(View):
    """A local array for each scalar of the struct `kind`, all zero at first.

    One array for all would not do: beyond a hundred uses, LLVM assumes that a store to it may change any buffer.
    """

    def __init__(self, kind: Any, length: int) -> None:
        types = [scalar.ptr.get_rvalue_type() for scalar in _scalars(expr_init(kind()))]
        self._kind, self._columns = kind, [local_array(length, 0.0 if each == ti.f32 else 0) for each in types]

    @tracer
    def get(self, index: Any) -> Any:
        struct = expr_init(self._kind())
        for column, scalar in zip(self._columns, _scalars(struct), strict=True):
            scalar._assign(subscript(None, column, index))
        return struct

    @tracer
    def put(self, index: Any, struct: Any) -> None:
        for column, scalar in zip(self._columns, _scalars(struct), strict=True):
            subscript(None, column, index)._assign(scalar)
