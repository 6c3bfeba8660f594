"""Lines of numbers, parsed without a Python loop over the lines."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import numpy as np

from renderer.core.problems import FormatError, quote
from renderer.io.decimals import MOST_DIGITS, Digits

BLOCK_BYTES = 1 << 18  # Text is parsed in blocks, so that the temporary arrays stay small.
STREAM_BYTES = 1 << 24
FEW_WORDS = 200  # Up to here, the C library is done before numpy has begun.
NEWLINE, SPACE = ord("\n"), ord(" ")
# Narrowing float64 to float32 may move a vertex by this fraction of the model's size.
NARROWING_TOLERANCE = 1e-6


@dataclass
class Rows:
    """Rows of unequal length: the values of all of them in order, and how many each has."""

    values: np.ndarray
    sizes: np.ndarray

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes, dtype=np.int64) - self.sizes

    def section(self, first: int, count: int) -> "Rows":
        sizes = self.sizes[first : first + count]
        start = int(self.sizes[:first].sum())
        return Rows(self.values[start : start + int(sizes.sum())], sizes)

    def columns(self, first: int | np.ndarray, count: int, fill: float = np.nan) -> np.ndarray:
        """(N, count): the values of each row from column `first` on, and `fill` where a row ends early."""
        if isinstance(first, int) and len(self) and first + count <= self.sizes.min() == self.sizes.max():
            return self.values.reshape(len(self), -1)[:, first : first + count].copy()
        table = np.full((len(self), count), fill, self.values.dtype)
        for column in range(count):
            present = self.sizes > first + column
            table[present, column] = self.values[(self.starts + first + column)[present]]
        return table


def parse_rows(text: bytes) -> Rows:
    """The float64 numbers on each line. Comments and blank lines are skipped."""
    values, sizes = [], []
    for block in blocks(text):
        starts, ends = word_bounds(block)
        values.append(parse_words(block, starts, ends, np.float64))
        counts = words_per_line(block, starts)
        sizes.append(counts[counts > 0])
    return Rows(np.concatenate(values), np.concatenate(sizes))


def blocks(text: bytes) -> Iterator[bytes]:
    """One or more pieces of whole lines, without comments."""
    start = 0
    while True:
        end = text.find(b"\n", start + BLOCK_BYTES) + 1 or len(text)
        block = text[start:end] if text.endswith(b"\n", start, end) else text[start:end] + b"\n"
        yield re.sub(rb"#[^\n]*", b"", block) if b"#" in block else block
        if end == len(text):
            return
        start = end


def line_blocks(stream: BinaryIO) -> Iterator[bytes]:
    """The rest of a file in pieces of whole lines, whatever ends them."""
    left = b""
    while block := stream.read(STREAM_BYTES):
        end = max(block.rfind(b"\n"), block.rfind(b"\r")) + 1
        if end:
            yield left + block[:end]
        elif len(left) > 16 * STREAM_BYTES:
            raise FormatError("has a line without an end")
        left = block[end:] if end else left + block
    if left:
        yield left


def word_starts(block: bytes) -> np.ndarray:
    return word_bounds(block)[0]


def word_bounds(block: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Where each word starts, and the place after its last letter."""
    in_word = np.frombuffer(b" %b " % block, np.uint8) > SPACE
    edges = (in_word[1:] != in_word[:-1]).nonzero()[0]
    return edges[::2].copy(), edges[1::2].copy()


def words_per_line(block: bytes, starts: np.ndarray) -> np.ndarray:
    line_ends = (np.frombuffer(block, np.uint8) == NEWLINE).nonzero()[0]
    # Usually all lines have as many, which is sooner checked than found.
    each = len(starts) // max(len(line_ends), 1)
    if each and each * len(line_ends) == len(starts):
        lines = starts.reshape(-1, each)
        if (lines[:, -1] < line_ends).all() and (lines[1:, 0] > line_ends[:-1]).all():
            return np.full(len(line_ends), each, np.int32)
    return np.diff(np.searchsorted(starts, line_ends), prepend=0).astype(np.int32)


def parse_words(block: bytes, starts: np.ndarray, ends: np.ndarray, dtype: type[np.number]) -> np.ndarray:
    """As `parse_numbers`, for float64 or int64. Only the words that are not plain decimals take the slow way."""
    if len(starts) > FEW_WORDS and len(block) < (MOST_DIGITS + 3) * len(starts):
        digits = Digits(block, starts, ends)
        numbers = digits.floats() if dtype is np.float64 else digits.integers()
        others = (~digits.is_plain).nonzero()[0]
        if len(others) < len(starts) // 4:
            if len(others):
                words = map(block.__getitem__, map(slice, starts[others].tolist(), ends[others].tolist()))
                numbers[others] = parse_numbers(b" ".join(words), len(others), dtype)
            return numbers
    return parse_numbers(block, len(starts), dtype)


def parse_numbers(block: bytes, count: int, dtype: type[np.number]) -> np.ndarray:
    """The `count` words of a block as numbers, or an error that shows the first word that is not one."""
    numbers = _numbers_or_none(block, count, dtype)
    if numbers is not None:
        return numbers
    word = next((word for word in block.split() if _numbers_or_none(word, 1, dtype) is None), block)
    if re.fullmatch(rb"-?\d+,\d+", word):
        raise FormatError(f"{quote(word)} has a decimal comma; export the file with decimal points")
    raise FormatError(f"{quote(word)} is not a {'number' if dtype is np.float64 else 'whole number'}")


def _numbers_or_none(text: bytes, count: int, dtype: type[np.number]) -> np.ndarray | None:
    # At a bad word, numpy either raises or warns and stops, by version. The added zero shows that it reached the end.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            numbers = np.fromstring(text + b" 0", dtype, sep=" ")
        except ValueError:
            return None
    return numbers[:-1] if len(numbers) == count + 1 else None


def narrow(positions: np.ndarray) -> np.ndarray:
    """Positions read from text as float32, unless they lie so far from the origin that it would blur them."""
    narrowed = positions.astype(np.float32)
    if not len(positions):
        return narrowed
    size = max(axis.max() - axis.min() for axis in positions.T)
    return positions if np.abs(narrowed - positions).max() > NARROWING_TOLERANCE * size else narrowed


def ranks(sizes: np.ndarray) -> np.ndarray:
    """For each value of some rows, its place in its row: sizes (2, 3) give 0, 1, 0, 1, 2."""
    return np.arange(sizes.sum(dtype=np.int64)) - np.repeat(np.cumsum(sizes, dtype=np.int64) - sizes, sizes)
