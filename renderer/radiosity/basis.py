"""The radial basis on the shading network, a Gaussian to a cell: its layout for kernels, and its orthonormalisation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from renderer.core.field import CORNERS
from renderer.device.backend import Buffer, Device
from renderer.world.heap import Heap

# isort: split
from kernels.radiosity import basis as layout
from kernels.radiosity.basis import REACH, WALLS

LEAF_CELLS, LEAF_REACH, DEEPEST = 10, 0.55, 16
"""A node of the octree is split until it has few cells, or its side is this share of their mean radius of support."""
LEAST_MASS = 0.5
"""A function that has had fewer samples than this knows nothing of the light."""
CELLS_ADDRESS = 16
"""A cache line after the header."""
LUMPING = 0.5
"""Mass lumping: the share of the Gram matrix that is moved onto its diagonal. An exact projection would sharpen the
samples' noise."""


@dataclass
class Basis:
    centers: np.ndarray
    normals: np.ndarray
    widths: np.ndarray
    walls: np.ndarray
    """(Z, WALLS, 4): normals and offsets, as in the kernels' record. An absent wall is all zero."""
    direct: np.ndarray
    indirect: np.ndarray
    """(Z, 3) coefficients."""

    @classmethod
    def empty(cls) -> "Basis":
        none = np.zeros((0, 3))
        return cls(none, none, np.zeros(0), np.zeros((0, WALLS, 4)), none, none)

    def met(self, masses: np.ndarray) -> "Basis":
        """Without the functions whose mass, their number of samples, is next to nothing."""
        return Basis(*(array[masses > LEAST_MASS] for array in vars(self).values()))

    def _cells(self) -> np.ndarray:
        cells = np.zeros(len(self.widths), layout.Cell.dtype)
        cells["center"] = self.centers
        cells["normal"] = self.normals
        cells["inverse_square"] = (REACH * self.widths) ** -2.0
        cells["direct"], cells["indirect"], cells["has_walls"] = self.direct, self.indirect, self.walls.any(axis=(1, 2))
        for axis, name in enumerate(("wall_x", "wall_y", "wall_z", "wall_offsets")):
            cells[name] = self.walls[..., axis]
        cells["priority"] = (self.widths.min(initial=np.inf) / self.widths) ** 2
        return cells

    def words(self) -> np.ndarray:
        """The basis as `kernels/radiosity/basis.py` reads it: a header, the cells and an octree over their supports."""
        heap, header = Heap(), layout.Basis.pack()
        heap.add(header)
        header["cells"] = heap.add(self._cells(), alignment=CELLS_ADDRESS)
        header["nodes"] = first = heap.add(np.zeros(0, np.int32))
        header["low"], header["side"], tree = _octree(self.centers, REACH * self.widths, first)
        heap.add(tree)
        return np.concatenate(heap.pieces)

    def relight(self, device: Device, words: Buffer, masses: np.ndarray) -> None:
        """Write new coefficients into the uploaded `words` of these same functions, and keep their octree.

        The functions that `met` would drop are switched off.
        """
        cells = self._cells()
        cells["normal"][masses <= LEAST_MASS] = 0  # which faces no point
        device.write(words, cells, CELLS_ADDRESS)


def _octree(centers: np.ndarray, radii: np.ndarray, address: int) -> tuple[np.ndarray, float, np.ndarray]:
    """The low corner, the side and the words of an octree over some balls, for this address."""
    low = (centers - radii[:, None]).min(axis=0, initial=np.inf) if len(centers) else np.zeros(3)
    size = float((centers + radii[:, None] - low).max(initial=1e-9))
    corners, owners, cells = low[None], np.zeros(len(centers), int), np.arange(len(centers))
    pieces = []
    for depth in range(1, DEEPEST + 1):
        side = size / 2**depth
        # The squared gap to each half, along each axis, gives that to all eight children.
        middles = corners[owners] + side - centers[cells]
        gaps = np.stack([np.maximum(-middles, middles - side), np.maximum(middles, -middles - side)]).clip(min=0) ** 2
        pairs, octants = np.nonzero(radii[cells, None] ** 2 > gaps[CORNERS, :, np.arange(3)].sum(axis=1).T)
        owners, cells = 8 * owners[pairs] + octants, cells[pairs]
        corners = (corners[:, None] + side * CORNERS).reshape(-1, 3)
        counts = np.bincount(owners, minlength=len(corners))
        is_split = (counts > LEAF_CELLS) & (
            side * np.bincount(owners, 1 / radii[cells], len(corners)) > LEAF_REACH * counts
        )
        is_split &= depth < DEEPEST

        lengths = np.where(is_split, 0, counts + 1)
        starts, is_listed = np.cumsum(lengths) - lengths, ~is_split[owners]
        lists, is_length = np.empty(lengths.sum(), int), np.zeros(lengths.sum(), bool)
        is_length[starts[~is_split]] = True
        lists[is_length] = counts[~is_split]
        lists[~is_length] = cells[is_listed][np.argsort(owners[is_listed], kind="stable")]
        numbers, below = np.cumsum(is_split) - 1, address + len(corners) + len(lists)
        pieces += [np.where(is_split, below + 8 * numbers, -(address + len(corners) + starts)), lists]
        address, corners, owners, cells = below, corners[is_split], numbers[owners[~is_listed]], cells[~is_listed]
        if not len(corners):
            break
    return low, size, np.concatenate(pieces).astype(np.int32)


class GramSchmidt:
    """Gram-Schmidt on the basis, which is a Cholesky factorisation of its Gram matrix, pivoted to stay sparse."""

    def __init__(self, gram: Any) -> None:
        """From a sparse estimate of the Gram matrix. Functions that no sample has met get a coefficient of zero."""
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        gram = (gram + gram.T).astype(np.float64) / 2
        self._masses = gram.sum(axis=1) + 1e-12
        self.gram = ((1 - LUMPING) * gram + diags_array(LUMPING * self._masses)).tocsc()
        self._factors = splu(self.gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def project(self, means: np.ndarray) -> np.ndarray:
        """The Galerkin projection: a function's (Z, 3) coefficients, from its mean under each basis function."""
        return self._factors.solve(self._masses[:, None] * means)
