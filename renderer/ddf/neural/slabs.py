"""A slab in each cell around all the hits that training has seen there. A span that misses it asks no network."""

import numpy as np

from kernels.fields.neural.storage import SLAB_STEPS, SLAB_UNIT
from renderer.core.arrays import unit
from renderer.ddf.neural.examples import Sights, Spans

MARGIN, FEWEST_SPANS = 0.04, 30
"""In cells, and more where few spans were drawn. With fewer than these, a slab fills its cell."""


def add_normals(sums: np.ndarray, seen: Sights) -> None:
    """Add to each cell's those of its points, all turned to one side, so that a thin wall's two do not cancel."""
    is_new = ~sums[seen.cells].any(axis=1)
    sums[seen.cells[is_new]] = 1e-3 * seen.normals[is_new]
    signs = np.sign(np.einsum("nk,nk->n", sums[seen.cells], seen.normals))
    sums += np.column_stack([np.bincount(seen.cells, signs * each, len(sums)) for each in seen.normals.T])


def empty_slabs(normals: np.ndarray) -> np.ndarray:
    steps = np.rint(SLAB_STEPS * unit(normals + np.array([0, 1e-6, 0])))
    return np.column_stack([steps, np.tile([127, -127], (len(steps), 1))]).astype(np.int8)


class Slabs:
    def __init__(self, first: np.ndarray) -> None:
        self._first, self._normals = first, first[:, :3].astype(np.float32)
        self._lows, self._highs = (np.full(len(first), far, np.float32) for far in (np.inf, -np.inf))
        self._counts = np.zeros(len(first))

    def widen(self, spans: Spans) -> None:
        hits = np.flatnonzero(spans.distances < spans.lengths)
        points = spans.starts.take(hits, axis=0) + spans.distances[hits, None] * spans.directions.take(hits, axis=0)
        cells = spans.cells[hits]
        heights = np.einsum("nk,nk->n", points - 0.5, self._normals.take(cells, axis=0)).astype(np.float32)
        np.minimum.at(self._lows, cells, heights)
        np.maximum.at(self._highs, cells, heights)
        self._counts += np.bincount(spans.cells, minlength=len(self._counts))

    def stored(self) -> np.ndarray:
        """No narrower than they were at first."""
        margins, (lows, highs) = SLAB_STEPS * (MARGIN + (self._counts + 1) ** -0.5), self._first[:, 3:].T
        is_unknown = (self._counts < FEWEST_SPANS) & (lows > highs)
        lows = np.where(is_unknown, -127, np.minimum(lows, np.floor((self._lows - margins) / SLAB_UNIT)))
        highs = np.where(is_unknown, 127, np.maximum(highs, np.ceil((self._highs + margins) / SLAB_UNIT)))
        return np.column_stack([self._first[:, :3], lows, highs]).clip(-127, 127).astype(np.int8)
