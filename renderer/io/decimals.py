"""Plain decimal numbers, converted eight digits at a time within 64-bit integers (SWAR; Lemire 2021).

A number of up to 15 digits and its power of ten are both exact in float64, so their quotient is correctly rounded
(Clinger 1990). The result has the same bits as the C library's, several times sooner.
"""

import numpy as np

WIDTH, MOST_DIGITS = 8, 15
_EACH_BYTE = 0x0101010101010101
_LAST_BYTES = np.array([2**64 - 2 ** (8 * (WIDTH - count)) for count in range(WIDTH + 1)], np.uint64)
_POWERS = 10.0 ** np.arange(MOST_DIGITS + 1)
# Each step joins neighbouring groups of digits: into twos, fours, and eight.
_STEPS = [
    (np.uint64(10**size * 256**size + 1), np.uint64(8 * size), np.uint64(mask))
    for size, mask in ((1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0xFFFFFFFF))
]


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
        starts, ends = self._starts, self._ends
        points = found = np.flatnonzero(self._letters == ord("."))
        if len(found) != len(ends) or not ((starts <= found) & (found < ends)).all():
            points = ends.copy()
            points[np.searchsorted(ends, found)] = found
        before, after = points - starts, np.maximum(ends - points - 1, 0)
        self.is_plain &= (before + after > 0) & (before + after <= MOST_DIGITS)
        power = _POWERS.take(after, mode="clip")
        values = (self._run(points, before) * power + self._run(ends, after)) / power
        return values * (1 - 2 * self._is_negative.view(np.int8))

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

    def _eight(self, ends: np.ndarray, counts: np.ndarray) -> np.ndarray:
        digits = self._before[ends]
        digits ^= np.uint64(ord("0") * _EACH_BYTE)
        digits &= _LAST_BYTES.take(counts, mode="clip")
        if digits.view(np.uint8).max(initial=0) > 9:
            self.is_plain &= (digits.view(np.uint8) > 9).view(np.uint64) == 0
        for factor, shift, mask in _STEPS:
            digits *= factor
            digits >>= shift
            digits &= mask
        return digits.view(np.int64)
