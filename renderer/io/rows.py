"""Lines of numbers, parsed without a Python loop over the lines."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import numpy as np

from renderer.core.problems import FormatError, quote
from renderer.io.decimals import MOST_DIGITS, Digits, parse_table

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

    def columns(
        self, first: int | np.ndarray, count: int, fill: float = np.nan, dtype: type | None = None
    ) -> np.ndarray:
        """(N, count): the values of each row from column `first` on, and `fill` where a row ends early."""
        if isinstance(first, int) and len(self) and first + count <= self.sizes.min() == self.sizes.max():
            return self.values.reshape(len(self), -1)[:, first : first + count].astype(
                dtype or self.values.dtype, order="C"
            )
        table = np.full((len(self), count), fill, dtype or self.values.dtype)
        for column in range(count):
            present = self.sizes > first + column
            table[present, column] = self.values[(self.starts + first + column)[present]]
        return table


def parse_rows(text: bytes) -> Rows:
    """The float64 numbers on each line. Comments and blank lines are skipped."""
    values, sizes = [], []
    for block in blocks(text):
        if (table := parse_table(block)) is not None and b"/" not in block:
            values.append(table.T.astype(np.float64, order="C").ravel())
            sizes.append(np.full(table.shape[1], len(table), np.int32))
            continue
        starts, ends = word_bounds(block)
        values.append(parse_words(block, starts, ends, np.float64))
        counts = words_per_line(block, ends)
        sizes.append(counts if counts.all() else counts[counts > 0])
    return Rows(joined(values), joined(sizes))


def joined(pieces: list[np.ndarray]) -> np.ndarray:
    """Along their last axis, and without a copy of a single one."""
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)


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


def words_per_line(block: bytes, ends: np.ndarray) -> np.ndarray:
    is_line_end = np.frombuffer(block, np.uint8) == NEWLINE
    # Usually all lines have as many, which is sooner checked than found.
    lines = int(np.count_nonzero(is_line_end))
    each = len(ends) // max(lines, 1)
    if each and each * lines == len(ends) and is_line_end.take(ends[each - 1 :: each]).all():
        return np.full(lines, each, np.int32)
    return np.diff(np.searchsorted(ends, is_line_end.nonzero()[0], "right"), prepend=0).astype(np.int32)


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
    bounds = [(axis.min(), axis.max()) for axis in positions.T]
    allowed = NARROWING_TOLERANCE * max(high - low for low, high in bounds)
    reach = max(max(-low, high) for low, high in bounds)
    is_surely_kept = 1e-30 < reach < 1e30 and reach * 2**-24 <= allowed
    return narrowed if is_surely_kept or not np.abs(narrowed - positions).max() > allowed else positions


def ranks(sizes: np.ndarray) -> np.ndarray:
    """For each value of some rows, its place in its row: sizes (2, 3) give 0, 1, 0, 1, 2."""
    return np.arange(sizes.sum(dtype=np.int64)) - np.repeat(np.cumsum(sizes, dtype=np.int64) - sizes, sizes)
