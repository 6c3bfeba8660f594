"""A thread's own array of structs, stored as a struct of arrays (SoA) so that LLVM can vectorise a loop over them."""

from typing import Any

import taichi as ti

from kernels.records import View, local_array, tracer
from kernels.taichi_patches.expressions import assign, scalars, subscript, type_of, variable


class Columns(View):
    """A local array for each scalar of the struct `kind`, all zero at first.

    One array for all would not do: beyond a hundred uses, LLVM assumes that a store to it may change any buffer.
    """

    def __init__(self, kind: Any, length: int) -> None:
        types = [type_of(scalar) for scalar in scalars(variable(kind()))]
        self._kind, self._columns = kind, [local_array(length, 0.0 if each == ti.f32 else 0) for each in types]

    @tracer
    def get(self, index: Any) -> Any:
        struct = variable(self._kind())
        for column, scalar in zip(self._columns, scalars(struct), strict=True):
            assign(scalar, subscript(column, index))
        return struct

    @tracer
    def put(self, index: Any, struct: Any) -> None:
        for column, scalar in zip(self._columns, scalars(struct), strict=True):
            assign(subscript(column, index), scalar)
