"""Reads one grid of an OpenVDB file (Museth 2013) into a dense array.

A grid is a tree: a root with any number of children, nodes of 32^3 and of 16^3 entries, and leaves of 8^3 voxels.
An entry without a child is a tile, which has one value all over. The leaves' values follow the whole tree.
"""

import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import notice
from renderer.core.grid import Volume, as_voxels, check_shape, lattice_matrix
from renderer.core.problems import FormatError, listing, quote
from renderer.io.files import read_bytes

MAGIC, VERSIONS = b" BDV\0\0\0\0", range(222, 226)
ZIP, ACTIVE_ONLY, BLOSC = 1, 2, 4
TYPES = {"float": ("<f4", 1), "double": ("<f8", 1), "half": ("<f2", 1), "vec3s": ("<f4", 3), "vec3d": ("<f8", 3)}
LEVELS = ((32, 128), (16, 8))
"""For the two kinds of node: entries along a side, and voxels along the side of an entry."""
LEAF, ROOT_TILE = 8, 4096
# How a node stores its inactive values.
BACKGROUND, MINUS_BACKGROUND, ONE_VALUE, EITHER_BACKGROUND, VALUE_OR_BACKGROUND, TWO_VALUES, ALL_STORED = range(7)


class _Stream:
    def __init__(self, data: bytes) -> None:
        self._data, self.place = data, 0

    def take(self, count: int) -> bytes:
        if not 0 <= self.place <= self.place + count <= len(self._data):
            raise FormatError("the file is cut off or damaged")
        self.place += count
        return self._data[self.place - count : self.place]

    def numbers(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(f"<{layout}", self.take(struct.calcsize(f"<{layout}")))

    def text(self) -> str:
        return self.take(*self.numbers("I")).decode(errors="replace")

    def facts(self) -> dict[str, str]:
        return {
            name: value
            for name, _, value in ((self.text(), self.text(), self.text()) for _ in range(*self.numbers("I")))
        }

    def mask(self, count: int) -> np.ndarray:
        return np.unpackbits(np.frombuffer(self.take(count // 8), np.uint8), bitorder="little").view(bool)


@dataclass
class _Entry:
    kind: str
    parent: str
    """The grid whose tree this one shares."""
    start: int


class _Tree:
    def __init__(self, stream: _Stream, kind: str, compression: int) -> None:
        self._stream, self._compression = stream, compression
        name = kind.removeprefix("Tree_").removesuffix("_HalfFloat").removesuffix("_5_4_3")
        if name not in TYPES:
            raise FormatError(f"has a grid of type {quote(kind)}; only floats and vectors of floats are read")
        self._type, self._width, self._is_half = np.dtype(TYPES[name][0]), TYPES[name][1], kind.endswith("_HalfFloat")
        self._origins: list[np.ndarray] = []
        self.blocks: list[tuple[np.ndarray, int, np.ndarray]] = []
        """The corner, side and values of all that is not the background."""
        stream.numbers("i")
        self.background = self._value()
        tiles, children = stream.numbers("II")
        for _ in range(tiles):
            self._keep(np.array(stream.numbers("3i")), ROOT_TILE, self._value())
            stream.take(1)
        for _ in range(children):
            self._read_node(np.array(stream.numbers("3i")), 0)
        for origin in self._origins:
            self._keep(origin, LEAF, self._values(stream.mask(LEAF**3)).reshape(LEAF, LEAF, LEAF, -1))

    def _keep(self, origin: np.ndarray, side: int, values: np.ndarray) -> None:
        if (values != self.background).any():
            self.blocks.append((origin, side, values))

    def _value(self) -> np.ndarray:
        return np.frombuffer(self._stream.take(self._width * self._type.itemsize), self._type).astype(np.float32)

    def _read_node(self, origin: np.ndarray, level: int) -> None:
        if level == len(LEVELS):
            self._stream.take(LEAF**3 // 8)
            self._origins.append(origin)
            return
        entries, side = LEVELS[level]
        has_child, is_active = self._stream.mask(entries**3), self._stream.mask(entries**3)
        values = self._values(is_active)
        for entry in np.flatnonzero(has_child | (values != self.background).any(axis=1)):
            corner = origin + side * np.array(np.unravel_index(entry, (entries,) * 3))
            if has_child[entry]:
                self._read_node(corner, level + 1)
            else:
                self._keep(corner, side, values[entry].copy())

    def _values(self, is_active: np.ndarray) -> np.ndarray:
        (way,), count = self._stream.numbers("B"), len(is_active)
        if way > ALL_STORED:
            raise FormatError("the file is damaged")
        inactive = self.background if way == BACKGROUND else -self.background
        inactive = self._value() if way in (ONE_VALUE, VALUE_OR_BACKGROUND, TWO_VALUES) else inactive
        other = self._value() if way == TWO_VALUES else self.background
        values = np.tile(inactive, (count, 1))
        if way in (EITHER_BACKGROUND, VALUE_OR_BACKGROUND, TWO_VALUES):
            values[self._stream.mask(count)] = other
        is_stored = is_active if self._compression & ACTIVE_ONLY and way != ALL_STORED else np.ones(count, bool)
        dtype, stored = np.dtype("<f2") if self._is_half else self._type, int(is_stored.sum())
        if stored or not self._is_half:
            data = self._unpacked(stored * self._width * dtype.itemsize)
            values[is_stored] = np.frombuffer(data, dtype).reshape(stored, self._width)
        return values

    def _unpacked(self, size: int) -> bytes:
        if not self._compression & (ZIP | BLOSC):
            return self._stream.take(size)
        (length,) = self._stream.numbers("q")
        data = self._stream.take(abs(length))
        if length > 0:
            data = _from_blosc(data, size) if self._compression & BLOSC else _from_zlib(data, size)
        if len(data) != size:
            raise FormatError("the file is damaged: a block of voxels does not unpack")
        return data


def _from_zlib(data: bytes, size: int) -> bytes:
    try:
        return zlib.decompressobj().decompress(data, size + 1)
    except zlib.error:
        return b"?"


def _from_blosc(data: bytes, size: int) -> bytes:
    import blosc

    try:
        return blosc.decompress(data) if data[4:8] == struct.pack("<I", size) else b"?"
    except blosc.blosc_extension.error:
        return b"?"


def _read_transform(stream: _Stream) -> tuple[np.ndarray, np.ndarray]:
    """The steps between voxels, and the centre of voxel zero."""
    kind = stream.text().removeprefix("Uniform")
    if kind in ("AffineMap", "UnitaryMap"):
        matrix = np.reshape(stream.numbers("16d"), (4, 4)).T
        return matrix[:3, :3], matrix[:3, 3]
    if kind not in ("ScaleMap", "ScaleTranslateMap", "TranslationMap"):
        raise FormatError(f"has a transform of type {quote(kind)}; only affine ones are read")
    shift = np.zeros(3) if kind == "ScaleMap" else np.array(stream.numbers("3d"))
    return np.eye(3) if kind == "TranslationMap" else np.diag(stream.numbers("15d")[:3]), shift


def _read_entries(stream: _Stream) -> dict[str, _Entry]:
    if stream.take(8) != MAGIC:
        raise FormatError("is not an OpenVDB file")
    version, _, _, has_offsets = stream.numbers("III?")
    if version not in VERSIONS or not has_offsets:
        what = f"has OpenVDB file version {version}" if has_offsets else "was written as a stream"
        raise FormatError(f"{what}; only files of versions {VERSIONS[0]} to {VERSIONS[-1]} are read")
    stream.take(36)
    stream.facts()
    entries = {}
    for _ in range(*stream.numbers("I")):
        name, kind, parent = (stream.text().replace("\x1e", " ") for _ in range(3))
        start, _, end = stream.numbers("3q")
        entries[name] = _Entry(kind, parent, start)
        stream.take(end - stream.place)
    if not entries:
        raise FormatError("has no grids")
    return entries


def read(path: Path, name: str | None = None) -> Volume:
    """By default the grid called density, or else the first of scalars. A level set gives its inside."""
    stream = _Stream(read_bytes(path))
    entries = _read_entries(stream)
    if name is None:
        name = min(entries, key=lambda found: (found.lower() != "density", "vec3" in entries[found].kind))
        if len(entries) > 1 and name.lower() != "density":
            notice(
                f"{path}: showing the grid {quote(name)}; the key `grid` chooses from {listing(map(quote, entries))}"
            )
    if name not in entries:
        raise FormatError(f"has no grid {quote(name)}; choose from {listing(map(quote, entries))}")

    def enter(entry: _Entry) -> tuple[int, dict[str, str], np.ndarray, np.ndarray]:
        stream.place = entry.start
        return (stream.numbers("I")[0], stream.facts(), *_read_transform(stream))

    compression, facts, steps, shift = enter(entry := entries[name])
    if entry.parent:
        if entry.parent not in entries:
            raise FormatError("the file is damaged: a grid shares the tree of one that is not there")
        compression, *_ = enter(entry := entries[entry.parent])
    tree = _Tree(stream, entry.kind, compression)
    values, low = _dense(tree)
    if facts.get("class") == "level set":
        values = (0.5 - values / np.float32(abs(np.linalg.det(steps)) ** (1 / 3))).clip(0, 1)
    return Volume(as_voxels(values), lattice_matrix(values.shape, steps, shift + steps @ low))


def _dense(tree: _Tree) -> tuple[np.ndarray, np.ndarray]:
    """The values, in a border of background, and the number of their first voxel."""
    blocks = tree.blocks or [(np.zeros(3, int), 1, tree.background)]
    low = np.min([corner for corner, _, _ in blocks], axis=0) - 1
    high = np.max([corner + side for corner, side, _ in blocks], axis=0) + 1
    check_shape(shape := (*map(int, high - low), len(tree.background)))
    values = np.full(shape, tree.background, np.float32)
    for corner, side, block in blocks:
        values[tuple(slice(first, first + side) for first in corner - low)] = block
    return values, low
