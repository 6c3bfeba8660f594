"""Named fields in packed buffers, declared once for the host and the device.

    class Lamp(Record):
        kind = Int()
        color = Float(3)

The host fills `np.zeros(n, Lamp.dtype)`. A kernel writes `Lamp(words, address).color`, which loads those three
words and no others. Records refer to each other by address: the index of their first word.
"""

from typing import Any, ClassVar

import numpy as np
import taichi as ti

from kernels.taichi_patches.expressions import View, assign, matrix, subscript, tracer, variable


class Int:
    """A 32-bit integer, which kernels may assign to, or a vector of them."""

    dtype: Any = np.int32
    offset = 0

    def __init__(self, *shape: int) -> None:
        self.shape = shape

    def __get__(self, record: "Record", owner: type) -> Any:
        if not self.shape:
            return record.word(self.offset)
        return matrix([record.word(self.offset + k) for k in range(self.shape[0])])


class Float(Int):
    """A float, a vector or a row-major matrix. Kernels change it through `Record.write`."""

    dtype = np.float32

    def __get__(self, record: "Record", owner: type) -> Any:
        return load_floats(record.words, record.address + self.offset, self.shape)


class Record(View):
    """The record at `address` in the integer buffer `words`."""

    dtype: ClassVar[np.dtype]
    size: ClassVar[int]
    """In words."""

    def __init_subclass__(cls) -> None:
        fields = {name: field for name, field in vars(cls).items() if isinstance(field, Int)}
        assert not fields.keys() & {"size", "dtype", "words", "address"}, "a field would hide the record's own"
        cls.dtype = np.dtype([(name, field.dtype, field.shape) for name, field in fields.items()])
        cls.size = cls.dtype.itemsize // 4
        for name, field in fields.items():
            field.offset = cls.dtype.fields[name][1] // 4  # type: ignore[index]

    def __init__(self, words: Any, address: Any, index: Any = None) -> None:
        """With `index`, that element of the array of records which starts at `address`."""
        self.words = words
        self.address = variable((address if index is None else address + index * self.size) & 0x3FFFFFFF)

    @classmethod
    def pack(cls, **values: Any) -> np.ndarray:
        """On the host: one record. Fields that are not named are zero."""
        record = np.zeros(1, cls.dtype)
        for name, value in values.items():
            record[name] = value
        return record

    @classmethod
    def offset_of(cls, name: str) -> int:
        """Of a field, in words."""
        return vars(cls)[name].offset

    def word(self, offset: int) -> Any:
        return subscript(self.words, self.address + offset)

    @tracer
    def write(self, name: str, value: Any) -> None:
        """In a kernel: store a float or a vector field."""
        field = vars(type(self))[name]
        parts = [subscript(value, k) for k in range(field.shape[0])] if field.shape else [value]
        for k, part in enumerate(parts):
            assign(self.word(field.offset + k), ti.bit_cast(part, ti.i32))


@tracer
def local_array(length: int, value: Any) -> Any:
    """In a kernel: a thread's own array. As a `ti.Vector`, a long one would bring a warning."""
    return variable(matrix([value] * length))


@tracer
def load_floats(words: Any, address: Any, shape: tuple[int, ...] = ()) -> Any:
    """In a kernel: the float, vector or matrix stored at `address`."""
    if not shape:
        return ti.bit_cast(subscript(words, address), ti.f32)
    first = variable(address)
    values = [ti.bit_cast(subscript(words, first + k), ti.f32) for k in range(int(np.prod(shape)))]
    if len(shape) == 2:
        values = [values[row * shape[1] : (row + 1) * shape[1]] for row in range(shape[0])]
    return variable(matrix(values))
