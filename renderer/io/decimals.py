"""Plain decimal numbers, converted eight digits at a time within 64-bit integers (SWAR; Lemire 2021).

A number of up to 15 digits and its power of ten are both exact in float64, so their quotient is correctly rounded
(Clinger 1990). The result has the same bits as the C library's, several times sooner.
"""

import re

import numpy as np

WIDTH, MOST_DIGITS = 8, 15
_EACH_BYTE = 0x0101010101010101
_LAST_BYTES = np.array([2**64 - 2 ** (8 * (WIDTH - count)) for count in range(WIDTH + 1)], np.uint64)
_POWERS = 10.0 ** np.arange(MOST_DIGITS + 1)
# Each step joins neighbouring groups of digits: into twos, fours, and eight.
_STEPS = [
    (10**size * 256**size + 1, 8 * size, mask)
    for size, mask in ((1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0))
]
_TABLE_LINE = re.compile(rb"[0-9 \t/]{1,255}\n")


class Digits:
    """Converts the words of a text. `is_plain` then says which are of the form -123.456, and so have their value."""

    def __init__(self, text: bytes, starts: np.ndarray, ends: np.ndarray) -> None:
        self._letters, self._ends = np.frombuffer(text, np.uint8), ends
        # The eight bytes before each place in the text.
        self._before = np.ndarray(len(text) + 1, "<u8", bytes(WIDTH) + text, 0, (1,))
        self._is_negative = self._letters.take(starts) == ord("-")
        self._starts = starts + self._is_negative
        self.is_plain = ends > self._starts

    def integers(self) -> np.ndarray:
        values = self._run(self._ends, self._ends - self._starts)
        return np.negative(values, out=values, where=self._is_negative) if self._is_negative.any() else values

    def floats(self) -> np.ndarray:
        magnitudes = self._fixed_point()
        magnitudes = self._any_point() if magnitudes is None else magnitudes
        if self._is_negative.any():
            magnitudes *= 1 - 2 * self._is_negative.view(np.int8)
        return magnitudes

    def _fixed_point(self) -> np.ndarray | None:
        """If all words have as many decimals as the first, as "%.6f" gives, their points need not be looked for."""
        starts, ends = self._starts, self._ends
        decimals = len(self._letters[starts[0] : ends[0]].tobytes().partition(b".")[2])
        before = (points := ends - (decimals + 1)) - starts
        if not 0 < decimals <= WIDTH or before.min() < 0 or (self._letters.take(points) != ord(".")).any():
            return None
        self.is_plain &= before <= MOST_DIGITS - decimals
        values = self._run(points, before)
        values *= 10**decimals
        values += self._eight(ends, decimals)
        return values / _POWERS[decimals]

    def _any_point(self) -> np.ndarray:
        starts, ends = self._starts, self._ends
        points = found = np.flatnonzero(self._letters == ord("."))
        if len(found) != len(ends) or not ((starts <= found) & (found < ends)).all():
            points = ends.copy()
            points[np.searchsorted(ends, found)] = found
        before, after = points - starts, np.maximum(ends - points - 1, 0)
        self.is_plain &= (before + after > 0) & (before + after <= MOST_DIGITS)
        power = _POWERS.take(after, mode="clip")
        return (self._run(points, before) * power + self._run(ends, after)) / power

    def _run(self, ends: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """As int64, the `counts` digits before `ends`."""
        if (most := counts.max(initial=0)) == 1 == counts.min(initial=1):  # as before the point of normals and uvs
            digits = self._letters.take(ends - 1) - np.uint8(ord("0"))
            self.is_plain &= digits <= 9
            return digits.astype(np.int64)
        values = self._eight(ends, counts)
        if most > WIDTH:
            self.is_plain &= counts <= MOST_DIGITS
            values += 10**WIDTH * self._eight(np.maximum(ends - WIDTH, 0), counts - WIDTH)
        return values

    def _eight(self, ends: np.ndarray, counts: np.ndarray | int) -> np.ndarray:
        digits = self._before[ends]
        digits ^= np.uint64(ord("0") * _EACH_BYTE)
        digits &= _LAST_BYTES.take(counts, mode="clip")
        if digits.view(np.uint8).max(initial=0) > 9:
            self.is_plain &= (digits.view(np.uint8) > 9).view(np.uint64) == 0
        return _joined(digits)


def parse_table(block: bytes) -> np.ndarray | None:
    """(columns, lines) unsigned integers, if all lines have the blanks and slashes of the first, as faces mostly do.

    One search for those marks then finds every number. None for any other text, and for more than eight digits.
    """
    letters = np.frombuffer(block, np.uint8)
    if not (first_line := _TABLE_LINE.match(block)) or letters.max() > ord("9"):
        return None
    layout = first_line[0].translate(None, b"0123456789")
    marks = (letters < ord("0")).nonzero()[0]
    lines = len(marks) // len(layout)
    columns = [number for number, digits in enumerate(re.split(rb"\D", first_line[0])) if digits]
    if not columns or letters.take(marks).tobytes() != layout * lines:
        return None
    # Each number ends at a mark. The one before the first of a line is the end of the line before.
    by_column = marks.reshape(lines, -1).T
    ends, previous = by_column[columns], by_column[[column - 1 for column in columns]]
    if columns[0] == 0:
        previous[0] = np.concatenate([[-1], previous[0, :-1]])
    counts = np.subtract(ends, previous, out=previous)
    counts -= 1
    has_other_digits = counts.sum() != len(block) - len(marks)
    if has_other_digits or counts.min() < 1 or (most := counts.max()) > WIDTH:
        return None
    width = WIDTH if most > WIDTH // 2 else WIDTH // 2
    digits = np.ndarray(len(block), f"<u{width}", bytes(width) + block, 0, (1,)).take(ends)
    digits &= ((_LAST_BYTES & 0x0F * _EACH_BYTE) >> 8 * (WIDTH - width)).astype(digits.dtype).take(counts)
    return _joined(digits)


def _joined(digits: np.ndarray) -> np.ndarray:
    """In place: from four or eight digits, one to a byte with the first in the lowest, to their number."""
    for factor, shift, mask in _STEPS:
        digits *= factor
        digits >>= shift
        if shift == 4 * digits.itemsize:
            break
        digits &= mask % 256**digits.itemsize
    return digits.view(f"<i{digits.itemsize}")
