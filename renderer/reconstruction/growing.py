"""Point growing (densification): a new cloud on the last surface, with a point in each cell that it crosses.

The thesis adds points where rays cross gaps. Growing the whole cloud anew fills gaps too, and it also lets the
surface travel and become finer. Dirichlet data cannot move a clean sheet: its own dipoles add nothing in its plane.
"""

import numpy as np

from renderer.core.cloud import Cloud
from renderer.points.band import sample_band
from renderer.points.meshing import mesh_of
from renderer.points.solid import Solid
from renderer.reconstruction.training_rays import RADIUS
from renderer.scene.shapes import piece_numbers

SMALLEST_PIECE = 0.002
"""Of the solid's volume. Smaller pieces and all cavities are dropped."""


def grown(solid: Solid, cell: float) -> Cloud:
    """A closed cloud within the ball. Its widths are one cell."""
    mesh = mesh_of(band := sample_band(solid, cell, RADIUS))
    corners = mesh.positions[mesh.faces]
    centers = corners.mean(axis=1)
    dipoles = 0.5 * np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    pieces = piece_numbers(mesh.faces, len(mesh.positions))[mesh.faces[:, 0]]
    volumes = np.bincount(pieces, np.einsum("fx,fx->f", centers, dipoles))
    kept = (volumes >= SMALLEST_PIECE * volumes.max())[pieces]
    centers, dipoles = centers[kept], dipoles[kept]

    cells = ((centers - band.matrix[:3, 3]) / cell).astype(np.int64)
    _, numbers = np.unique(np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1), return_inverse=True)
    weights = np.linalg.norm(dipoles, axis=1) + 1e-20
    sums = np.column_stack([np.bincount(numbers, column) for column in (*(weights * centers.T), *dipoles.T, weights)])
    areas = np.linalg.norm(sums[:, 3:6], axis=1)
    cloud = Cloud(
        (sums[:, :3] / sums[:, 6:]).astype(np.float32),
        (sums[:, 3:6] / (areas[:, None] + 1e-30)).astype(np.float32),
        areas=areas.astype(np.float32),
        widths=np.full(len(areas), cell, np.float32),
        name=solid.cloud.name,
    )
    # A cell that the surface only nicks adds next to nothing, and would cost as much as any other.
    return cloud.select(areas > 0.04 * cell**2)
