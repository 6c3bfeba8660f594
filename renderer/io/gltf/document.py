"""The glTF container: its JSON, and the buffers and accessors that hold its numbers."""

import base64
import copy
import json
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote, unquote_to_bytes

import numpy as np

from renderer.core.errors import InputError
from renderer.core.limits import check_memory
from renderer.core.problems import FormatError, quote
from renderer.io.files import decode_text, read_bytes
from renderer.io.finding import find_file
from renderer.io.gltf import meshopt
from renderer.io.meshes.assembly import check_indices

Json = dict[str, Any]
Pointer = tuple[str | int, ...]
"""The keys and indices that lead to a value of the JSON."""

COMPONENT_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
GLB_HEADER, GLB_CHUNK_HEADER = struct.Struct("<4sII"), struct.Struct("<I4s")
MAX_UNBACKED_COUNT = 1 << 24  # An accessor without a buffer view claims a count that no file size bounds.


class Document:
    """One glTF file. Buffers and accessors are read when first asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.left_out: set[str] = set()
        data = read_bytes(path)
        text, self._binary_chunk = _split_glb(data) if data.startswith(b"glTF") else (data, None)
        try:
            self.json: Json = json.loads(decode_text(text).rstrip("\0"), parse_float=_number_of)
        except json.JSONDecodeError as error:
            raise FormatError(f"is cut off or is not glTF: its JSON is invalid at line {error.lineno}") from None
        version = str(self.json["asset"]["version"])
        if version.partition(".")[0] != "2":
            raise FormatError(f"is glTF version {quote(version)}; only version 2 is supported")
        self._buffers: dict[int, memoryview] = {}
        self._decoded_views: dict[int, memoryview] = {}
        self._accessors: dict[int, np.ndarray] = {}

    def can_set(self, pointer: Pointer) -> bool:
        """Whether what holds the value exists. The value itself may have been left to its default."""
        holder: Any = self.json
        try:
            for step in pointer[:-1]:
                holder = holder[step]
        except (LookupError, TypeError):
            return False
        if isinstance(holder, list):
            return isinstance(pointer[-1], int) and pointer[-1] < len(holder)
        return len(pointer) > 2 and isinstance(holder, dict)

    def with_values(self, values: dict[Pointer, Any]) -> "Document":
        """A copy that shares the buffers, and all parts of the JSON in which nothing is set."""
        changed = copy.copy(self)
        copies: dict[Pointer, Any] = {(): dict(self.json)}
        for pointer, value in values.items():
            for depth in range(1, len(pointer)):
                if pointer[:depth] not in copies:
                    holder, step = copies[pointer[: depth - 1]], pointer[depth - 1]
                    copies[pointer[:depth]] = holder[step] = copy.copy(holder[step])
            copies[pointer[:-1]][pointer[-1]] = value
        changed.json = copies[()]
        return changed

    def item(self, kind: str, index: int) -> Json:
        """An entry of one of the top-level lists."""
        items = self.json.get(kind, [])
        if not isinstance(index, int):
            raise FormatError(f"refers to one of its {kind} by {quote(json.dumps(index))}, which is not a whole number")
        if not 0 <= index < len(items):
            raise FormatError(f"refers to entry {quote(index)} of its {len(items):,} {kind}, which is out of range")
        return items[index]

    def accessor(self, index: int, *widths: int) -> np.ndarray:
        """(count, width) values of one of the given widths. Normalised integers become float32."""
        accessor = self.item("accessors", index)
        if WIDTHS.get(accessor["type"]) not in widths:
            raise FormatError(f"accessor {index} has the wrong type, {quote(accessor['type'])}")
        if index not in self._accessors:
            self._accessors[index] = self._read_accessor(accessor)
        return self._accessors[index]

    def buffer_view(self, index: int) -> memoryview:
        view = self.item("bufferViews", index)
        has_fallback = "uri" in self.item("buffers", view["buffer"])
        if (compressed := meshopt.compression_of(view, has_fallback, self.path)) is None:
            return self._stored_bytes(view, index)
        if index not in self._decoded_views:
            self._decoded_views[index] = meshopt.decode(compressed, self._stored_bytes(compressed, index))
        return self._decoded_views[index]

    def _stored_bytes(self, view: Json, index: int) -> memoryview:
        buffer, start, length = self._buffer(view["buffer"]), view.get("byteOffset", 0), view["byteLength"]
        if not 0 <= start <= start + length <= len(buffer):
            raise FormatError(f"is cut off: buffer view {index} reaches past the end of its buffer")
        return buffer[start : start + length]

    def _buffer(self, index: int) -> memoryview:
        uri = self.item("buffers", index).get("uri")
        if index not in self._buffers:
            if uri is None and index == 0 and self._binary_chunk is not None:
                return self._binary_chunk
            if uri is None:
                raise FormatError(f"buffer {index} has no data")
            self._buffers[index] = memoryview(self._read_uri(uri))
        return self._buffers[index]

    def _read_uri(self, uri: str) -> bytes:
        if uri.startswith("data:"):
            return decode_data_uri(uri)
        path = find_file(file_name(uri, self.path.parent), self.path.parent)
        if path is None:
            raise FormatError(f"the buffer {quote(uri)} was not found")
        return read_bytes(path)

    def _read_accessor(self, accessor: Json) -> np.ndarray:
        dtype, count, width = component_type(accessor), accessor["count"], WIDTHS[accessor["type"]]
        if "bufferView" in accessor:
            values = self._read_array(accessor, dtype, count, width)
        elif count <= MAX_UNBACKED_COUNT:
            check_memory(4 * count * width, "an accessor")
            values = np.zeros((count, width), dtype)
        else:
            raise FormatError(f"an accessor declares {count:,} values and has no data")
        if sparse := accessor.get("sparse"):
            rows = self._read_array(sparse["indices"], component_type(sparse["indices"]), sparse["count"], 1)
            check_indices(rows, count, "values in a sparse accessor")
            values[rows[:, 0]] = self._read_array(sparse["values"], dtype, sparse["count"], width)
        return normalize(values) if accessor.get("normalized") else values

    def _read_array(self, source: Json, dtype: np.dtype, count: int, width: int) -> np.ndarray:
        data, offset = self.buffer_view(source["bufferView"]), source.get("byteOffset", 0)
        size = width * dtype.itemsize
        stride = self.item("bufferViews", source["bufferView"]).get("byteStride") or size
        if min(count, offset) < 0 or stride < size or offset + (count - 1) * stride + size > len(data):
            raise FormatError(f"is cut off: an accessor declares {count:,} values, more than its buffer view holds")
        return np.ndarray((count, width), dtype, data, offset, (stride, dtype.itemsize)).copy()


@contextmanager
def as_gltf() -> Iterator[None]:
    """The JSON is used as it comes, so a missing key or a value of the wrong type surfaces here."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise FormatError(f"is not valid glTF: {quote(error.args[0])} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError, RecursionError) as error:
        raise FormatError(f"is not valid glTF: {quote(error)}") from None


def normalize(values: np.ndarray) -> np.ndarray:
    """Integers as fractions of their type's range."""
    if values.dtype.kind == "f":
        return values
    return np.maximum(values.astype(np.float32) / np.iinfo(values.dtype).max, -1)


def numbers(source: Json, key: str, default: list[float]) -> np.ndarray:
    """A finite float64 vector as long as its default."""
    values = np.array(source.get(key, default), np.float64).reshape(-1)
    if len(values) != len(default) or not np.isfinite(values.astype(np.float32)).all():
        raise FormatError(f"{quote(source[key])} is not a valid {key}")
    return values


def number(source: Json, key: str, default: float) -> float:
    return float(numbers(source, key, [default])[0])


def extension(source: Json, name: str) -> Json:
    return source.get("extensions", {}).get(name, {})


def decode_data_uri(uri: str) -> bytes:
    header, _, payload = uri.partition(",")
    data = unquote_to_bytes(payload)
    return base64.b64decode(data + b"==") if header.endswith(";base64") else data


def file_name(uri: str, folder: Path) -> str:
    """The name that a URI stands for. Some exporters do not encode the percent signs in a name."""
    return uri if "%" in uri and find_file(uri, folder) else unquote(uri)


def component_type(source: Json) -> np.dtype:
    if source["componentType"] not in COMPONENT_TYPES:
        raise FormatError(f"{quote(source['componentType'])} is not a valid componentType")
    return np.dtype(COMPONENT_TYPES[source["componentType"]])


def _number_of(text: str) -> float:
    """The specification lets an index or a count be written as 2.0 or 2e0."""
    value = float(text)
    return int(value) if value.is_integer() and value < 2**53 and text[0] != "-" else value


def _split_glb(data: bytes) -> tuple[bytes, memoryview | None]:
    """The JSON chunk and the binary chunk."""
    if len(data) < GLB_HEADER.size:
        raise FormatError("is cut off in its header")
    _, version, size = GLB_HEADER.unpack_from(data)
    if version != 2:
        raise FormatError(f"is GLB version {version}; only version 2 is supported")
    if size > len(data):
        raise FormatError(f"is cut off: the header declares {size:,} bytes, and the file holds {len(data):,}")
    chunks: dict[bytes, memoryview] = {}
    offset = GLB_HEADER.size
    while offset + GLB_CHUNK_HEADER.size <= size:
        length, kind = GLB_CHUNK_HEADER.unpack_from(data, offset)
        offset += GLB_CHUNK_HEADER.size
        chunks.setdefault(kind, memoryview(data)[offset : offset + length])
        offset += length
    return bytes(chunks.get(b"JSON", b"")), chunks.get(b"BIN\0")
