"""Packs directional distance fields into the heap and the `cells` buffer, each once."""

import functools
from itertools import combinations, product

import numpy as np

from kernels.fields import layout
from kernels.fields.network import INPUTS
from kernels.world import NOTHING
from renderer.core.errors import InputError
from renderer.core.field import CORNERS, SIGNED_UNIT, CellField, TorchField, lattice_numbers, pack_triples
from renderer.scene.shapes import FieldUse
from renderer.world.heap import Heap

_TO_COEFFICIENTS = functools.reduce(np.kron, [np.array([[1, -1], [0, 1]], np.float32)] * 3)
"""From the values at a cell's corners to the coefficients of 1, z, y, yz, x, xz, xy and xyz."""


MOST_OVERLAP = 0.5
FARTHEST, HULL_MARGIN = 2**19, 0.1
"""In cells."""
SLAB_NORMALS = np.array([n for n in product((-1, 0, 1), repeat=3) if n > (0, 0, 0) and n != (0, 1, -1)])


class FieldPacker:
    def __init__(self, heap: Heap, cells: list[np.ndarray]) -> None:
        """It appends the rows of the `cells` buffer to that list."""
        self._heap, self._cells, self._rows = heap, cells, sum(map(len, cells))
        self._shared = functools.cache(self._pack_cells)

    def record(self, use: FieldUse, to_object: np.ndarray, finishes: int = NOTHING) -> int:
        """The address of the record for one use of a field, with the (3, 3) matrix from the world to its space."""
        if isinstance(use.field, TorchField):
            return self._heap.add(layout.Field.pack(clearance=use.field.clearance))
        shared, sides = self._shared(use.field)
        hull = np.hstack([SLAB_NORMALS @ to_object, sides]).astype(np.float32).reshape(layout.SLAB_GROUPS, 4, -1)
        record = layout.Field.pack(
            **shared,
            slab_groups=len(hull),
            hull=self._add_rows(hull.transpose(0, 2, 1)),
            farthest=FARTHEST / np.linalg.norm(to_object, 2),
            safety=use.safety,
            overlap=overlap_for(use.safety),
            adaptive=use.adaptive,
            finishes=finishes,
        )
        if not use.colors:
            record["colors"] = NOTHING
        return self._heap.add(record)

    def _add_rows(self, rows: np.ndarray) -> int:
        rows = np.ascontiguousarray(rows).view(np.int32).reshape(-1, 4)
        self._cells.append(np.pad(rows, ((0, -len(rows) % 4), (0, 0))))  # whole cache lines
        self._rows += len(self._cells[-1])
        return self._rows - len(self._cells[-1])

    def _pack_cells(self, field: CellField) -> tuple[dict[str, object], np.ndarray]:
        """What all uses of a field have in their records, and the sides of its slabs."""
        corners, points = (lattice_numbers(field.cells, field.loose, field.size, k)[0] for k in (1, field.detail))
        points = np.where(field.known, np.cumsum(field.known, dtype=np.int32) - 1, -1)[points]
        first_row = self._add_rows((field.signed[corners] * np.float32(SIGNED_UNIT)) @ _TO_COEFFICIENTS)
        first = first_row // layout.CELL_ROWS
        if first + len(corners) > 2**layout.NUMBER_BITS:
            raise InputError(f"the scene's fields exceed the limit of {2 ** (layout.NUMBER_BITS - 1):,} surface cells")
        features = (field.features[corners].transpose(2, 0, 1) / np.float32(127)) @ _TO_COEFFICIENTS
        halves = (features.view(np.uint32) + 0x8000) >> 16
        # A cache line holds 2 x 2 x 4 cells, so that a ray's next cell is often in the line that it has.
        grid = np.pad(grid_words(field, first), [(0, more) for more in -field.size % (2, 2, 4)])
        grid = grid.reshape(len(grid) // 2, 2, -1, 2, grid.shape[2]).transpose(0, 2, 4, 1, 3)
        shared: dict[str, object] = {
            "row_words": grid[0, 0].size,
            "plane_words": grid[0].size,
            "grid": self._heap.add(grid, alignment=16),
            "features": self._add_rows(halves[0] | halves[1] << 16) - first_row,
            "input_groups": INPUTS // 4,
            "network": self._add_rows(_network_rows(*field.layers)),
            "first_number": first,
            "detail": field.detail,
            "normals": self._heap.add(np.append(field.normals, np.int32(0))[points]),
            "colors": NOTHING if field.colors is None else self._heap.add(_color_words(field.colors, points)),
            "looks": NOTHING if field.looks is None else self._heap.add(_look_words(field.looks, points)),
        }
        return shared, _slabs(field, field.signed[corners].astype(np.float32))


def _color_words(colors: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A point that has no colour, marked -1, gets its cell's mean; a normal that is missing can simply be zero."""
    sums = (
        np.vstack([np.column_stack([colors, np.ones(len(colors))]), np.zeros(4)]).astype(np.float32)[points].sum(axis=1)
    )
    means = (sums[:, :3] + 1e-3 * colors.mean(axis=0)) / (sums[:, 3:] + 1e-3)
    return np.where(points < 0, pack_triples(means / 255)[:, None], pack_triples(colors / 255)[points])


def _look_words(looks: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A point that has none gets another's in its cell."""
    return looks[np.where(points < 0, points.max(axis=1, keepdims=True), points)]


def overlap_for(safety: np.ndarray | float) -> np.ndarray:
    """In cells. The next query covers again what the safety factor holds back of a step."""
    return np.minimum(1.5 * (1 - safety), MOST_OVERLAP)


def _slabs(field: CellField, signed: np.ndarray) -> np.ndarray:
    """The low and high sides of the slabs around all that a ray can hit, from the cells' (C, 8) signed values."""
    points = [(field.cells[field.margins > 0, None] + CORNERS).reshape(-1, 3)]
    # Without the network, a cell's surface lies within the hull of the places where it cuts the cell's edges.
    for first, second in ((a, b) for a, b in combinations(range(8), 2) if a ^ b in (1, 2, 4)):
        cut = (signed[:, first] * signed[:, second] <= 0) & (signed[:, first] != signed[:, second])
        shares = signed[cut, first] / (signed[cut, first] - signed[cut, second])
        points.append(field.cells[cut] + CORNERS[first] + np.outer(shares, CORNERS[second] - CORNERS[first]))
    heights = np.concatenate([*points, field.cells[:1]]) @ SLAB_NORMALS.T
    reach = HULL_MARGIN * np.abs(SLAB_NORMALS).sum(axis=1)
    return np.column_stack([heights.min(axis=0) - reach, heights.max(axis=0) + reach])


def _network_rows(hidden: np.ndarray, output: np.ndarray) -> np.ndarray:
    rows = [hidden.T.reshape(-1, 4), output[:, :-1].reshape(-1, 4), np.pad(output[:, -1], (0, 2))]
    return np.vstack(rows).astype(np.float32)


def grid_words(field: CellField, first: int) -> np.ndarray:
    """A word for every cell of the grid."""
    empty = np.ones(field.size, bool)
    empty[tuple(field.cells.T)] = False
    words, margins = skip_words(empty), field.margins.astype(np.uint32) << layout.NUMBER_BITS
    words[tuple(field.cells.T)] = layout.SURFACE | margins | np.arange(first, first + len(margins), dtype=np.uint32)
    return words


def skip_words(empty: np.ndarray) -> np.ndarray:
    """For the empty cells of a grid: chessboard distances by octant (Es and İşler 2007)."""
    codes = np.zeros((4, *empty.shape), np.uint8)
    for octant, (z, y, x) in enumerate(product((1, -1), repeat=3)):
        codes[octant // 2] += (_skip_codes(empty[::x, ::y, ::z].copy()) * np.uint8(16 ** (octant % 2)))[::x, ::y, ::z]
    return np.ascontiguousarray(np.moveaxis(codes, 0, -1)).view("<u4")[..., 0]


def _skip_codes(empty: np.ndarray) -> np.ndarray:
    """The code of the largest empty cube that starts at each cell and grows along all axes. Uses up `empty`."""
    codes, side = np.zeros(empty.shape, np.uint8), 1
    for wanted in map(int, np.ceil(layout.SKIPS[1:])):
        # Eight cubes of the last size make one of the next. What is outside the grid is empty.
        for axis in range(3) if wanted > side else ():
            along = np.moveaxis(empty, axis, 0)
            along[: side - wanted] &= along[wanted - side :]
        codes += empty.view(np.uint8)
        side = wanted
    return codes
