"""Where the predictor's stencils come from: a grid that is blurred on the spot, or a representation network.

A source gives (N, 6) coefficients, sigma_s and sigma_a in RGB, for the cells of each level of a plan.
"""

from collections.abc import Callable

import numpy as np

from renderer.core.arrays import Array, is_tensor, library_of, like, rows_of
from renderer.core.grid import Volume, coefficients_of
from renderer.core.print_views import turned, unturned
from renderer.prints.stencils import Plan
from renderer.volumes.blur import Kernel, blur_matrix
from renderer.volumes.decoding import CHUNK, Fitted

SLAB_VOXELS = 2**16
"""Labels become coefficients this many at a time, which stay in the cache."""


def from_labels(volume: Volume, view: str, plan: Plan, kernel: Kernel) -> list[np.ndarray]:
    labels = np.ascontiguousarray(turned(volume.values[..., 0], view).transpose(1, 0, 2))
    table, (layers, columns, rows) = coefficients_of(volume.inks), labels.shape
    step = max(SLAB_VOXELS // (layers * rows), 1)

    def along_y(matrix: np.ndarray) -> np.ndarray:
        found = np.empty((len(matrix), columns * rows * 6), np.float32)
        for first in range(0, columns, step):
            slab = table.take(labels[:, first : first + step], axis=0).reshape(layers, -1)
            np.matmul(matrix, slab, out=found[:, first * rows * 6 : (first + step) * rows * 6])
        return found

    blur = PlannedBlur(plan, kernel, labels.shape)
    return blur.apply(lambda numbers: table.take(labels.take(numbers), axis=0), along_y)


class PlannedBlur:
    """Blurs a (Y, X, Z) grid into the cells of a plan. Its arrays are of the kind and on the device of `prototype`.

    Only the box of cells that each level needs is blurred, and along the view first, where that box is thin.
    """

    def __init__(self, plan: Plan, kernel: Kernel, shape: tuple[int, ...], prototype: Array = None) -> None:
        numbers, cells = plan.inside(0)
        self._shape, self._voxels = shape, like(prototype, np.ravel_multi_index(tuple(cells), shape))
        self._rows, self._boxes, along_y = [like(prototype, _rows_for(numbers, plan, 0))], [], []
        for level in range(1, len(plan.levels)):
            numbers, cells = plan.inside(level)
            low, high = cells.min(axis=1), cells.max(axis=1) + 1
            y, x, z = (blur_matrix(shape[k], plan.axes[level][k][low[k] : high[k]], level, kernel) for k in range(3))
            within = np.ravel_multi_index(tuple(cells - low[:, None]), high - low)
            self._boxes.append([like(prototype, array) for array in (within, x, z)])
            self._rows.append(like(prototype, _rows_for(numbers, plan, level)))
            along_y.append(y)
        self._along_y, self._heights = like(prototype, np.vstack(along_y)), list(map(len, along_y))

    def from_coefficients(self, grid: Array) -> list[Array]:
        """Of a (Y, X, Z, 6) array, or of a tensor that then gets gradients."""
        rows, layers = grid.reshape(-1, 6), grid.reshape(len(grid), -1)
        return self.apply(lambda numbers: rows_of(rows, numbers), lambda matrix: matrix @ layers)

    def apply(self, voxels_at: Callable[[Array], Array], along_y: Callable[[Array], Array]) -> list[Array]:
        """For a grid that gives the coefficients of voxels by their numbers, and its product with a matrix along Y."""
        found, layers, (_, columns, rows) = [voxels_at(self._voxels)], along_y(self._along_y), self._shape
        parts = layers.split(self._heights) if is_tensor(layers) else np.split(layers, np.cumsum(self._heights)[:-1])
        for part, (within, x, z) in zip(parts, self._boxes, strict=True):
            box = x @ part.reshape(len(part), columns, -1)
            box = box.reshape(-1, rows, 6).swapaxes(1, 2).reshape(-1, rows) @ z.T
            found.append(rows_of(box.reshape(-1, 6, len(z)).swapaxes(1, 2).reshape(-1, 6), within))
        return list(map(_spread, found, self._rows))


def from_network(fitted: Fitted, view: str, plan: Plan) -> list[np.ndarray]:
    found = []
    for level, axes in enumerate(plan.axes[: len(plan.levels)]):
        numbers, cells = plan.inside(level)
        if level == 0:  # above the surface there is only air
            is_below = cells[0] <= fitted.heights[view][cells[1], cells[2]]
            numbers, cells = numbers[is_below], cells[:, is_below]
        y, x, z = cells
        positions = np.column_stack([axes[1][x], axes[0][y], axes[2][z]])
        positions = unturned(positions, fitted.network.shape, view).astype(np.float32)
        chunks = np.split(positions, range(CHUNK, len(positions), CHUNK))
        values = np.concatenate([fitted.values(chunk, np.full(len(chunk), level)) for chunk in chunks])
        found.append(_spread(values, _rows_for(numbers, plan, level)))
    return found


def _rows_for(numbers: np.ndarray, plan: Plan, level: int) -> np.ndarray:
    """For each cell of a level, its index in `numbers`, or the index after their last."""
    rows = np.full(plan.levels[level].cells.shape[1], len(numbers))
    rows[numbers] = np.arange(len(numbers))
    return rows


def _spread(values: Array, rows: Array) -> Array:
    """With air in the cells beyond the lattice."""
    return rows_of(library_of(values).vstack([values, values[:1] * 0]), rows)
