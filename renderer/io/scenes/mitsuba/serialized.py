"""Mitsuba's `.serialized` meshes: zlib streams one after another, and at the end a table of where each begins."""

import struct
import zlib

import numpy as np

from renderer.core.limits import MAX_POINTS, check_count, check_triangles
from renderer.core.model import Mesh
from renderer.core.problems import FormatError
from renderer.io.meshes.assembly import Surface, triangle_rows

MAGIC = b"\x1c\x04"
NORMALS, UVS, COLORS, DOUBLE_PRECISION = 0x1, 0x2, 0x8, 0x2000
MAX_NAME = 4096
BEST_COMPRESSION = 1032
"""Of deflate."""
CHUNK = 2**16


class _Stream:
    """Inflates no more than it is asked for."""

    def __init__(self, data: memoryview) -> None:
        self._data, self._inflater = data, zlib.decompressobj()

    def read(self, size: int) -> bytes:
        if size > BEST_COMPRESSION * (len(self._data) + CHUNK):
            raise FormatError("the file is cut off")
        pieces = []
        while size:
            if not (chunk := self._inflater.unconsumed_tail):
                chunk, self._data = bytes(self._data[:CHUNK]), self._data[CHUNK:]
            pieces.append(self._inflater.decompress(chunk, size))
            if not pieces[-1] and (self._inflater.eof or not chunk):
                raise FormatError("the file is cut off")
            size -= len(pieces[-1])
        return b"".join(pieces)

    def array(self, dtype: str, rows: int, width: int) -> np.ndarray:
        return np.frombuffer(self.read(np.dtype(dtype).itemsize * rows * width), dtype).reshape(rows, width)

    def finish(self) -> None:
        """Reaches the checksum."""
        if not self._inflater.eof:
            self._inflater.decompress(self._inflater.unconsumed_tail + bytes(self._data[:CHUNK]), CHUNK)


def read_serialized(data: bytes, index: int, left_out: set[str]) -> Mesh:
    """With the texture coordinates as they are stored."""
    if data[:2] != MAGIC:
        raise FormatError("is not a serialized mesh of Mitsuba's")
    if (version := int.from_bytes(data[2:4], "little")) not in (3, 4):
        raise FormatError(f"has version {version}; only 3 and 4 are read")
    start = _start_of(data, index, "<Q" if version == 4 else "<I") if index else 0
    try:
        return _read_mesh(_Stream(memoryview(data)[start + 4 :]), version, left_out)
    except zlib.error:
        raise FormatError(f"its shape {index} is damaged") from None


def _start_of(data: bytes, index: int, entry: str) -> int:
    count = int.from_bytes(data[-4:], "little")
    if (table := len(data) - 4 - count * struct.calcsize(entry)) < 4:
        raise FormatError("the file is cut off: it does not end with a table of its shapes")
    if index >= count:
        raise FormatError(f"has {count:,} shapes, so none with the `shape_index` {index}")
    (start,) = struct.unpack_from(entry, data, table + index * struct.calcsize(entry))
    if data[start : start + 4] != data[:4]:
        raise FormatError("the table of its shapes is damaged")
    return start


def _read_mesh(stream: _Stream, version: int, left_out: set[str]) -> Mesh:
    (flags,) = struct.unpack("<I", stream.read(4))
    if version == 4 and not any(stream.read(1) == b"\0" for _ in range(MAX_NAME)):
        raise FormatError(f"a shape's name is longer than the limit of {MAX_NAME:,} bytes")
    vertices, triangles = struct.unpack("<QQ", stream.read(16))
    check_count(vertices, "vertices", MAX_POINTS, 100)
    check_triangles(triangles)
    real = "<f8" if flags & DOUBLE_PRECISION else "<f4"
    positions = stream.array(real, vertices, 3).copy()
    optional = (("normals", NORMALS, 3), ("uvs", UVS, 2), ("colors", COLORS, 3))
    attributes = {name: stream.array(real, vertices, width) for name, flag, width in optional if flags & flag}
    surface = Surface(positions, triangle_rows(stream.array("<u4", triangles, 3)), left_out)
    stream.finish()
    if "colors" in attributes:
        attributes["colors"] = np.column_stack([attributes["colors"].clip(0, 1), np.ones(vertices)])
    for name, values in attributes.items():
        surface.set_by_vertex(name, values.astype(np.float32))
    return surface.model().parts[0][0]
