"""Where the predictor's stencils come from: a grid that is blurred on the spot, or a representation network.

A source gives (N, 6) coefficients for the cells of each level of a plan.
"""

from collections.abc import Callable

import numpy as np

from renderer.arrays import Array, is_tensor, library_of, like, rows_of
from renderer.formats.fitted import CHUNK, Fitted
from renderer.formats.views import turned, unturned
from renderer.formats.volume import Volume, coefficients_of
from renderer.volumes.blur import Kernel, blur_matrix
from renderer.volumes.stencils import Plan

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

    return _from_grid(plan, kernel, labels.shape, lambda numbers: table.take(labels.take(numbers), axis=0), along_y)


def from_coefficients(grid: Array, plan: Plan, kernel: Kernel) -> list[Array]:
    """Of a (Y, X, Z, 6) array, or of a tensor that then gets gradients."""
    rows, layers = grid.reshape(-1, 6), grid.reshape(len(grid), -1)
    return _from_grid(
        plan, kernel, grid.shape[:3], lambda at: rows_of(rows, at), lambda matrix: like(grid, matrix) @ layers
    )


def _from_grid(
    plan: Plan,
    kernel: Kernel,
    shape: tuple[int, ...],
    voxels_at: Callable[[np.ndarray], Array],
    along_y: Callable[[np.ndarray], Array],
) -> list[Array]:
    """Only the box of cells that each level needs is blurred, and along the view first, where that box is thin."""
    numbers, cells = plan.inside(0)
    found = [_spread(voxels_at(np.ravel_multi_index(tuple(cells), shape)), numbers, plan, 0)]
    boxes = []
    for level in range(1, len(plan.levels)):
        numbers, cells = plan.inside(level)
        low, high = cells.min(axis=1), cells.max(axis=1) + 1
        matrices = [blur_matrix(shape[k], plan.axes[level][k][low[k] : high[k]], level, kernel) for k in range(3)]
        boxes.append((numbers, np.ravel_multi_index(tuple(cells - low[:, None]), high - low), *matrices))
    layers, ends = (
        along_y(np.vstack([box[2] for box in boxes])),
        np.cumsum([len(box[2]) for box in boxes])[:-1].tolist(),
    )
    sizes = np.diff([0, *ends, len(layers)]).tolist()
    parts = layers.split(sizes) if is_tensor(layers) else np.split(layers, ends)
    for level, (numbers, within, y, x, z) in enumerate(boxes, 1):
        box = like(layers, x) @ parts[level - 1].reshape(len(y), shape[1], -1)
        box = box.reshape(-1, shape[2], 6).swapaxes(1, 2).reshape(-1, shape[2]) @ like(layers, z).T
        box = box.reshape(-1, 6, len(z)).swapaxes(1, 2).reshape(-1, 6)
        found.append(_spread(rows_of(box, within), numbers, plan, level))
    return found


def from_network(fitted: Fitted, view: str, plan: Plan) -> list[np.ndarray]:
    found = []
    for level, axes in enumerate(plan.axes[: len(plan.levels)]):
        numbers, cells = plan.inside(level)
        if level == 0:  # above the surface there is only air
            is_below = cells[0] <= fitted.heights[view][cells[1], cells[2]]
            numbers, cells = numbers[is_below], cells[:, is_below]
        y, x, z = cells
        places = np.column_stack([axes[1][x], axes[0][y], axes[2][z]])
        places = unturned(places, fitted.network.shape, view).astype(np.float32)
        chunks = np.split(places, range(CHUNK, len(places), CHUNK))
        values = np.concatenate([fitted.values(chunk, np.full(len(chunk), level)) for chunk in chunks])
        found.append(_spread(values, numbers, plan, level))
    return found


def _spread(values: Array, numbers: np.ndarray, plan: Plan, level: int) -> Array:
    """With air in the cells beyond the lattice."""
    rows = np.full(plan.levels[level].cells.shape[1], len(numbers))
    rows[numbers] = np.arange(len(numbers))
    return rows_of(library_of(values).vstack([values, values[:1] * 0]), rows)
