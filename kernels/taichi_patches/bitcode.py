"""Writes a straight-line function as LLVM bitcode, which Taichi can link into a kernel. It cannot read LLVM's text.

The numbers are those of LLVM's "Bitcode File Format", in its first version, where operands are absolute.
"""

import struct
import sys
from dataclasses import dataclass, field
from typing import Any

Type = tuple[Any, ...]
"""A record of the type table: its code, then its operands, which may be types themselves."""
VOID, FLOAT, BOOLEAN, BYTE, INTEGER, LONG = (2,), (3,), (7, 1), (7, 8), (7, 32), (7, 64)
POINTER_TO, VECTOR_OF, FUNCTION_OF = 8, 12, 21

# Blocks, and the records within each.
MODULE, ATTRIBUTE_SETS, ATTRIBUTE_GROUPS, CONSTANTS, BODY, NAMES, TYPES = 8, 9, 10, 11, 12, 14, 17
VERSION, DATA_LAYOUT, FUNCTION = 1, 3, 8
SET_TYPE, ZERO, INTEGER_CONSTANT, FLOAT_CONSTANT = 1, 2, 4, 6
BLOCK_COUNT, BINARY, CAST, EXTRACT, INSERT, SHUFFLE, RETURN, LOAD = 1, 2, 3, 6, 7, 8, 10, 20
COMPARE, SELECT, CALL, OFFSET, STORE = 28, 29, 34, 43, 44
ALWAYS_INLINE = [3, 1, 2**32 - 1, 0, 2]
"""The first group of attributes."""
END_BLOCK, BEGIN_BLOCK, RECORD = 0, 1, 3

_MANGLING = {"win32": "w", "darwin": "o"}.get(sys.platform, "e")
X86_LAYOUT = f"e-m:{_MANGLING}-p270:32:32-p271:32:32-p272:64:64-i64:64-f80:128-n8:16:32:64-S128"


def pointer(target: Type) -> Type:
    return (POINTER_TO, target, 0)


def vector(count: int, element: Type) -> Type:
    return (VECTOR_OF, count, element)


@dataclass(eq=False)
class Value:
    type: Type
    record: list[Any] = field(default_factory=list)
    """What defines it: a code, then numbers, types and other values."""


class _Stream:
    def __init__(self) -> None:
        self.bits = self.length = 0

    def fixed(self, number: int, width: int) -> None:
        self.bits, self.length = self.bits | number << self.length, self.length + width

    def varying(self, number: int, width: int) -> None:
        """In pieces whose highest bit says that more follow."""
        more = 1 << width - 1
        while number >= more:
            self.fixed(number % more | more, width)
            number //= more
        self.fixed(number, width)

    def align(self) -> None:
        self.length += -self.length % 32

    def block(self, number: int, entries: list[Any]) -> None:
        """An entry is a record, as a list of numbers, or a tuple with the arguments for a block within."""
        inner = _Stream()
        for entry in entries:
            if isinstance(entry, tuple):
                inner.block(*entry)
            else:
                inner.fixed(RECORD, 2)
                for each in (entry[0], len(entry) - 1, *entry[1:]):
                    inner.varying(each, 6)
        inner.fixed(END_BLOCK, 2)
        inner.align()
        self.fixed(BEGIN_BLOCK, 2)
        self.varying(number, 8)
        self.varying(2, 4)  # the width of an entry's kind
        self.align()
        self.fixed(inner.length // 32, 32)
        self.fixed(inner.bits, inner.length)


class Function:
    """It returns nothing, and is always inlined."""

    def __init__(self) -> None:
        self._parameters: list[Value] = []
        self._constants: list[Value] = []
        self._instructions: list[Value] = []
        self._callees: dict[str, Value] = {}

    def parameter(self, kind: Type) -> Value:
        self._parameters.append(Value(kind))
        return self._parameters[-1]

    def constant(self, kind: Type, number: float) -> Value:
        """A vector can only be zero."""
        if not number:
            record = [ZERO]
        elif kind == FLOAT:
            record = [FLOAT_CONSTANT, *struct.unpack("I", struct.pack("f", number))]
        else:
            record = [INTEGER_CONSTANT, abs(int(number)) << 1 | (number < 0)]
        self._constants.append(Value(kind, record))
        return self._constants[-1]

    def add(self, result: Type, *record: Any) -> Value:
        self._instructions.append(Value(result, list(record)))
        return self._instructions[-1]

    def call(self, intrinsic: str, result: Type, *arguments: Value) -> Value:
        signature = (FUNCTION_OF, 0, result, *(argument.type for argument in arguments))
        callee = self._callees.setdefault(intrinsic, Value(signature))
        return self.add(result, CALL, 0, 1 << 15, signature, callee, *arguments)  # that bit: the signature follows

    def module(self, name: str) -> bytes:
        """A file with this function alone."""
        own = Value((FUNCTION_OF, 0, VOID, *(parameter.type for parameter in self._parameters)))
        functions = {name: own, **self._callees}
        results = [instruction for instruction in self._instructions if instruction.type != VOID]
        values = [*functions.values(), *self._parameters, *self._constants, *results]
        numbers: dict[Any, int] = {value: number for number, value in enumerate(values)}
        types: list[list[int]] = []

        def numbered(record: Any) -> list[int]:
            for kind in record:
                if isinstance(kind, tuple) and kind not in numbers:
                    types.append(numbered(kind))
                    numbers[kind] = len(types) - 1
            return [int(each) if isinstance(each, int) else numbers[each] for each in record]

        # After the type: the calling convention, whether it is only declared, the linkage, and its attributes.
        heads = [
            numbered([FUNCTION, each.type, 0, each is not own, 0, each is own, 0, 0, 0]) for each in functions.values()
        ]
        constants = [row for each in self._constants for row in (numbered([SET_TYPE, each.type]), each.record)]
        body = [numbered(instruction.record) for instruction in self._instructions]
        numbered([value.type for value in results])
        module = [
            [VERSION, 0],
            (ATTRIBUTE_GROUPS, [ALWAYS_INLINE]),
            (ATTRIBUTE_SETS, [[2, 1]]),
            (TYPES, [[1, len(types)], *types]),
            [DATA_LAYOUT, *X86_LAYOUT.encode()],
            *heads,
            (NAMES, [[1, number, *each.encode()] for number, each in enumerate(functions)]),
            (BODY, [[BLOCK_COUNT, 1], (CONSTANTS, constants), *body, [RETURN]]),
        ]
        stream = _Stream()
        stream.block(MODULE, module)
        return b"BC\xc0\xde" + stream.bits.to_bytes(stream.length // 8, "little")
