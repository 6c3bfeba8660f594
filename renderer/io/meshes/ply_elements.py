"""The PLY container: a header that declares elements and their properties, then the records as text or binary."""

import codecs
import re
import struct
from array import array
from dataclasses import dataclass, field

import numpy as np

from renderer.core.problems import FormatError, quote
from renderer.io.files import decode_text, wide_encoding
from renderer.io.rows import Rows, parse_rows, ranks

BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
# Type names, with the letter that both numpy and struct know them by.
TYPES = {
    **dict(zip(("char", "uchar", "short", "ushort", "int", "uint", "float", "double"), "bBhHiIfd", strict=True)),
    **dict(zip(("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64"), "bBhHiIqQ", strict=True)),
    **{"float16": "e", "float32": "f", "float64": "d"},
}


@dataclass
class Property:
    type: str
    length_type: str | None = None
    """The type of the count before each list. None for a single value."""


@dataclass
class Element:
    """A table of the file. `read_records` fills in `scalars` and `lists`, which may be views of the file's bytes."""

    name: str
    count: int
    properties: dict[str, Property] = field(default_factory=dict)
    scalars: dict[str, np.ndarray] = field(default_factory=dict)
    lists: dict[str, Rows] = field(default_factory=dict)


@dataclass
class PlyFile:
    body: memoryview
    format: str = ""
    elements: dict[str, Element] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)


def read_header(data: bytes) -> PlyFile:
    if wide_encoding(data):
        data = decode_text(data).encode()
    if not data[:64].removeprefix(codecs.BOM_UTF8).lstrip().lower().startswith(b"ply"):
        raise FormatError("not a PLY file: it does not begin with 'ply'")
    end = re.search(rb"(\r?\n|\r)[ \t]*end_header[ \t]*(\r?\n|\r|\Z)", data)
    if not end:
        raise FormatError("the header is cut off: it has no end_header")
    # Where lines end in a bare CR, an LF after the last one is the first byte of the data.
    body_start = end.start(2) + 1 if end[1] == b"\r" else end.end()
    file = PlyFile(memoryview(data)[body_start:])
    for line in decode_text(data[: end.start()]).strip().split("\n")[1:]:
        _read_header_line(file, line.strip())
    if not file.format:
        raise FormatError("the header has no format line")
    return file


def _read_header_line(file: PlyFile, line: str) -> None:
    element = next(reversed(file.elements.values()), None)
    match line.lower().split():
        case ["format", name, *_] if name in BYTE_ORDERS:
            file.format = name
        case ["element", name, count] if re.fullmatch("[0-9]{1,18}", count) and name not in file.elements:
            file.elements[name] = Element(name, int(count))
        case ["property", kind, name] if element and kind in TYPES and name not in element.properties:
            element.properties[name] = Property(TYPES[kind])
        case ["property", "list", length, kind, name] if (
            element and length in TYPES and kind in TYPES and name not in element.properties
        ):
            element.properties[name] = Property(TYPES[kind], TYPES[length])
        case ["format" | "element" | "property", *_]:
            raise FormatError(f"the header line {quote(line)} is not valid")
        case ["comment", *_]:
            file.comments.append(line[len("comment") :].strip())


def read_records(file: PlyFile) -> None:
    """Fill in the values of every element."""
    is_text = file.format == "ascii"
    # Once parsed, text is a binary body in which every type is float64.
    body = parse_rows(bytes(file.body).replace(b"\r", b"\n")).values.view(np.uint8).data if is_text else file.body
    file.body = memoryview(b"")
    offset = 0
    for element in file.elements.values():
        stored = {
            name: Property("d", declared.length_type and "d") if is_text else declared
            for name, declared in element.properties.items()
        }
        if stored:
            offset = _RecordReader(body, BYTE_ORDERS[file.format], element, stored).read(offset)
    if offset < len(body) and (is_text or bytes(body[offset:]).strip(b"\0\r\n \t")):
        raise FormatError("holds more data than its header declares")


@dataclass
class _RecordReader:
    body: memoryview
    order: str
    element: Element
    stored: dict[str, Property]

    def read(self, offset: int) -> int:
        """Read the element that starts at `offset`, and return where it ends."""
        least_size = sum(self._size(stored.length_type or stored.type) for stored in self.stored.values())
        if offset + self.element.count * least_size > len(self.body):
            raise self._cut_off()
        return self._read_uniform(offset) or self._read_ragged(offset)

    def _read_uniform(self, offset: int) -> int | None:
        """The usual case: every record has the layout of the first, so each property is a strided view."""
        count = self.element.count
        if not count:
            return None
        lengths, first_end = self._walk(offset, 1)
        stride = first_end - offset
        end = offset + count * stride
        if end > len(self.body):
            return None
        remaining = iter(lengths[0].tolist())
        for name, stored in self.stored.items():
            leading_type = stored.length_type or stored.type
            leading = np.ndarray(count, self.order + leading_type, self.body, offset, (stride,))
            offset += self._size(leading_type)
            if not stored.length_type:
                self.element.scalars[name] = leading
                continue
            length, size = next(remaining), self._size(stored.type)
            if (leading != length).any():
                return None
            values = np.ndarray((count, length), self.order + stored.type, self.body, offset, (stride, size))
            self.element.lists[name] = Rows(values.flatten(), np.broadcast_to(np.int32(length), count))
            offset += length * size
        return end

    def _read_ragged(self, offset: int) -> int:
        """Lists differ in length, so the records are found one after another and then gathered."""
        lengths, end = self._walk(offset, self.element.count)
        item_sizes = np.array([self._size(stored.type) for stored in self.stored.values() if stored.length_type], int)
        fixed_size = sum(self._size(stored.length_type or stored.type) for stored in self.stored.values())
        record_sizes = fixed_size + lengths @ item_sizes
        places = offset + np.cumsum(record_sizes) - record_sizes
        remaining = iter(lengths.T)
        for name, stored in self.stored.items():
            size = self._size(stored.type)
            at_every_byte = np.ndarray(max(len(self.body) - size + 1, 0), self.order + stored.type, self.body, 0, (1,))
            if stored.length_type:
                sizes = next(remaining)
                places += self._size(stored.length_type)
                self.element.lists[name] = Rows(at_every_byte[np.repeat(places, sizes) + ranks(sizes) * size], sizes)
                places += sizes.astype(np.int64) * size
            else:
                self.element.scalars[name] = at_every_byte[places]
                places += size
        return end

    def _walk(self, offset: int, count: int) -> tuple[np.ndarray, int]:
        """(count, lists): the length of each list in `count` records, and where the last record ends."""
        steps, gap = [], 0
        for stored in self.stored.values():
            if stored.length_type:
                length_format = struct.Struct(self.order + stored.length_type)
                steps.append((gap, length_format.unpack_from, gap + length_format.size, self._size(stored.type)))
                gap = 0
            else:
                gap += self._size(stored.type)
        body, lengths = self.body, array("I")
        try:
            for _ in range(count):
                for before, unpack, fixed_size, item_size in steps:
                    length = int(unpack(body, offset + before)[0])
                    lengths.append(length)
                    offset += fixed_size + length * item_size
                offset += gap
        except struct.error:
            raise self._cut_off() from None
        except (OverflowError, ValueError):
            raise FormatError(f"a list in the element {quote(self.element.name)} has an impossible length") from None
        if offset > len(body):
            raise self._cut_off()
        return np.asarray(lengths).astype(np.int32).reshape(count, len(steps)), offset

    def _size(self, type: str) -> int:
        return struct.calcsize(self.order + type)

    def _cut_off(self) -> FormatError:
        name, count = quote(self.element.name), self.element.count
        return FormatError(f"is cut off: the header declares {count:,} {name} records, and the file ends before them")
