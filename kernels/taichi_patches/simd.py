"""Explicit SIMD for x86 processors. Taichi has only scalars, and LLVM makes poor vectors of them, or none.

A function marked `@simd` is plain Python without branches on its values. Its arguments arrive as `Lanes`, `Words` or
tuples of them, and what it computes becomes LLVM's own vector instructions, inlined into the kernel. LLVM fits those to
the processor: sixteen lanes are one register of AVX-512, or two of AVX2. Nothing is reordered, as it is by fast math.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import taichi as ti
from taichi._lib import core
from taichi.lang import impl
from taichi.lang.any_array import AnyArray
from taichi.lang.expr import Expr, make_expr_group

from kernels.taichi_patches import bitcode
from kernels.taichi_patches.bitcode import BOOLEAN, BYTE, FLOAT, INTEGER, LONG, VOID, Function, Type, Value, pointer
from kernels.taichi_patches.expressions import View, matrix, scalars, subscript, tracer, type_of, variable

ADD, SUBTRACT, MULTIPLY, DIVIDE, SHIFT_RIGHT, AND, OR, XOR = 0, 1, 2, 4, 8, 10, 11, 12
ZERO_EXTEND, TO_FLOAT, TO_POINTER, BIT_CAST = 1, 6, 10, 11
EQUAL, GREATER, AT_LEAST, LESS, AT_MOST = (1, 32), (2, 38), (3, 39), (4, 40), (5, 41)
"""LLVM's predicates for floats, and for signed integers."""
WORD_ALIGNED = 3
"""One more than the logarithm of four bytes."""


def _arithmetic(operation: int) -> Callable[["Lanes", Any], "Lanes"]:
    def method(self: "Lanes", other: Any) -> "Lanes":
        a, b = self.matched(other)
        return a.derived(a.value.type, bitcode.BINARY, a.value, b.value, operation)

    return method


def _comparison(predicates: tuple[int, int]) -> Callable[["Lanes", Any], "Lanes"]:
    def method(self: "Lanes", other: Any) -> "Lanes":
        a, b = self.matched(other)
        return a.derived(a.shaped(BOOLEAN), bitcode.COMPARE, a.value, b.value, predicates[a.element != FLOAT])

    return method


class Lanes:
    """A vector of floats, integers or booleans. A scalar, whose `count` is zero, is repeated as needed.

    Integers compare as signed, and shift as unsigned.
    """

    def __init__(self, function: Function, value: Value) -> None:
        self.function, self.value = function, value
        self.count, self.element = value.type[1:] if value.type[0] == bitcode.VECTOR_OF else (0, value.type)

    __add__, __sub__, __mul__, __truediv__ = map(_arithmetic, (ADD, SUBTRACT, MULTIPLY, DIVIDE))
    __and__, __or__, __xor__, __rshift__ = map(_arithmetic, (AND, OR, XOR, SHIFT_RIGHT))
    equals, __gt__, __ge__, __lt__, __le__ = map(_comparison, (EQUAL, GREATER, AT_LEAST, LESS, AT_MOST))

    def __bool__(self) -> bool:
        raise TypeError("a @simd function cannot branch on its values")

    def __abs__(self) -> "Lanes":
        return (self.bits() & 0x7FFFFFFF).floats()

    def __getitem__(self, lane: int) -> "Lanes":
        return self.derived(self.element, bitcode.EXTRACT, self.value, self.function.constant(INTEGER, lane))

    def alike(self, values: Sequence[Any]) -> "Lanes":
        """A vector of these numbers or scalars, with the same type of element."""
        kind = bitcode.vector(len(values), self.element)
        found = self.function.constant(kind, 0)
        for lane, value in enumerate(values):
            scalar = value.value if isinstance(value, Lanes) else self.function.constant(self.element, value)
            found = self.function.add(kind, bitcode.INSERT, found, scalar, self.function.constant(INTEGER, lane))
        return Lanes(self.function, found)

    def derived(self, kind: Type, *record: Any) -> "Lanes":
        return Lanes(self.function, self.function.add(kind, *record))

    def shaped(self, element: Type) -> Type:
        return bitcode.vector(self.count, element) if self.count else element

    def matched(self, other: Any) -> tuple["Lanes", "Lanes"]:
        if not isinstance(other, Lanes):
            other = Lanes(self.function, self.function.constant(self.element, other))
        return self.repeated(other.count), other.repeated(self.count)

    def repeated(self, count: int) -> "Lanes":
        if self.count or not count:
            return self
        kind = bitcode.vector(count, self.element)
        empty, zero, zeros = (
            self.function.constant(each, 0) for each in (kind, INTEGER, bitcode.vector(count, INTEGER))
        )
        first = self.function.add(kind, bitcode.INSERT, empty, self.value, zero)
        return self.derived(kind, bitcode.SHUFFLE, first, empty, zeros)

    def cast(self, kind: Type, operation: int = BIT_CAST) -> "Lanes":
        return self.derived(kind, bitcode.CAST, self.value, kind, operation)

    def bits(self) -> "Lanes":
        return self.cast(self.shaped(INTEGER))

    def floats(self) -> "Lanes":
        """The inverse of `bits`."""
        return self.cast(self.shaped(FLOAT))

    def select(self, where_true: "Lanes", where_false: Any) -> "Lanes":
        a, b = where_true.repeated(self.count).matched(where_false)
        return self.derived(a.value.type, bitcode.SELECT, a.value, b.value, self.value)

    def min(self, other: Any) -> "Lanes":
        return (self < other).select(self, other)

    def max(self, other: Any) -> "Lanes":
        return (self > other).select(self, other)

    def _intrinsic(self, name: str, *others: Any) -> "Lanes":
        operands = [self.value, *(self.matched(other)[1].value for other in others)]
        name = f"llvm.{name}.v{self.count}{'f' if self.element == FLOAT else 'i'}32"
        return Lanes(self.function, self.function.call(name, self.value.type, *operands))

    def times_plus(self, factor: Any, term: Any) -> "Lanes":
        """A fused multiply-add, if the processor has one."""
        return self._intrinsic("fmuladd", factor, term)

    def sqrt(self) -> "Lanes":
        return self._intrinsic("sqrt")

    def reversed_bits(self) -> "Lanes":
        return self._intrinsic("bitreverse")

    def to_float(self) -> "Lanes":
        return self.cast(self.shaped(FLOAT), TO_FLOAT)

    def mask(self) -> "Lanes":
        """Of fewer than 32 booleans: an integer with a bit for each."""
        return self.cast((INTEGER[0], self.count)).cast(INTEGER, ZERO_EXTEND)


class Words:
    """A buffer, as 32-bit words whatever its rows are. Indices are unsigned and unchecked."""

    def __init__(self, start: Lanes) -> None:
        self._start = start

    def __add__(self, words: Lanes | int) -> "Words":
        """The rest of the buffer."""
        start = self._start
        index = (
            words.cast(LONG, ZERO_EXTEND).value if isinstance(words, Lanes) else start.function.constant(LONG, words)
        )
        return Words(start.derived(start.value.type, bitcode.OFFSET, 0, INTEGER, start.value, index))

    def unless(self, condition: Lanes, other: "Words") -> "Words":
        return Words(condition.select(other._start, self._start))

    def floats(self, count: int) -> Lanes:
        """The first so many."""
        kind = bitcode.vector(count, FLOAT)
        return self._start.derived(kind, bitcode.LOAD, self._start.cast(pointer(kind)).value, kind, WORD_ALIGNED, 0)

    def prefetch(self) -> None:
        """Start to load the first cache line, without waiting for it. Any address will do."""
        function = self._start.function
        to_read_and_keep = (function.constant(INTEGER, number) for number in (0, 3, 1))
        function.call("llvm.prefetch.p0i8", VOID, self._start.cast(pointer(BYTE)).value, *to_read_and_keep)


class Stored(View):
    """A vector that a kernel got back. It must read it by a varying index, or Taichi would break it into scalars."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __getitem__(self, lane: Any) -> Any:
        return subscript(self._array, lane)


Vector = tuple[Lanes, ...]
"""One of Taichi's, as scalars."""


def _builder() -> Any:
    return impl.get_runtime().compiling_callable.ast_builder()


def _address_of(buffer: AnyArray) -> Expr:
    """Taichi compiles this cast of a pointer, as long as its front end is not asked to check the type."""
    address, nowhere = variable(ti.cast(0, ti.i64)), core.DebugInfo()
    start = core.get_external_tensor_real_func_args(buffer.ptr, nowhere)[-1]
    _builder().expr_assign(address.ptr, core.bits_cast(start, ti.i64), nowhere)
    return address


class _Call:
    """A function in the making, and the kernel's variables that it gets pointers to."""

    def __init__(self) -> None:
        self.function, self.variables = Function(), list[Any]()

    def _pointer_to(self, local: Any, kind: Type) -> Value:
        self.variables.append(local)
        return self.function.parameter(pointer(kind))

    def _load(self, value: Any, kind: Type) -> Lanes:
        address = self._pointer_to(variable(value), kind)
        return Lanes(self.function, self.function.add(kind, bitcode.LOAD, address, kind, WORD_ALIGNED, 0))

    def take(self, argument: Any) -> Any:
        if isinstance(argument, AnyArray):
            return Words(self._load(_address_of(argument), LONG).cast(pointer(INTEGER), TO_POINTER))
        if not isinstance(argument, Expr):
            return argument
        if argument.is_tensor():
            return tuple(map(self.take, scalars(variable(argument))))
        return self._load(argument, FLOAT if type_of(argument) == ti.f32 else INTEGER)

    def give(self, result: Lanes) -> Any:
        zero = 0.0 if result.element == FLOAT else 0
        local = variable(matrix([zero] * result.count) if result.count else zero)
        self.function.add(
            VOID, bitcode.STORE, self._pointer_to(local, result.value.type), result.value, WORD_ALIGNED, 0
        )
        return Stored(local) if result.count else local


@functools.cache
def _folder(process: int) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="fieldtrace-")


def simd(body: Callable[..., Any]) -> Any:
    """The function returns a tuple of `Lanes`, or nothing. The kernel gets its vectors as `Stored`."""

    @tracer
    @functools.wraps(body)
    def traced(*arguments: Any) -> tuple[Any, ...]:
        call = _Call()
        results = tuple(map(call.give, body(*map(call.take, arguments)) or ()))
        name = f"{body.__name__}_{hashlib.sha256(call.function.module('')).hexdigest()[:16]}"
        if not (file := Path(_folder(os.getpid()).name, name)).exists():
            file.parent.mkdir(mode=0o700, exist_ok=True)  # a cleaner may have taken it
            file.write_bytes(call.function.module(name))
        path = str(file).encode("mbcs") if os.name == "nt" else os.fsencode(file)  # as C++ streams take it
        _builder().insert_external_func_call(
            0, "", path, name, make_expr_group(call.variables), make_expr_group([]), core.DebugInfo()
        )
        return results

    return traced
