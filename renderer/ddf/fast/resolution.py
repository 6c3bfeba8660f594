"""Chooses the `fast` preset's resolution, coarse to fine, and spends the rest of the file on normals and colours."""

from collections.abc import Callable

import numpy as np

from kernels.fields.layout import MARGIN_UNIT
from renderer.core.errors import InputError
from renderer.core.field import CellField
from renderer.ddf.fast.appearance import with_appearance
from renderer.ddf.fast.signed_distance import fit_cells
from renderer.ddf.ground_truth import Target
from renderer.ddf.settings import Settings
from renderer.io.stored.ddf import MAX_DETAIL

CELLS_PER_AREA = 1.47
"""How many cells a surface touches for each cell wall's worth of its area."""
FIRST_CELLS, MOST_CELLS = 9500, 400_000
"""The first grid fits in a CPU's second-level cache, and holds a smooth shape to 0.03% of its size."""
LEAST_RESOLUTION, MOST_RESOLUTION = 40, 256
REFINEMENT, POOR_SHARE, POOR_MARGIN = 1.7, 0.02, 0.11
"""A grid is refined by this factor while more than this share of its cells miss the mesh by this much of a cell."""
TYPICAL_MARGIN = 0.05
"""Or while a quarter of them miss it by this much."""
BYTES = 1_460_000
"""The budget for the file's arrays."""


def fit_finely_enough(target: Target, settings: Settings, is_late: Callable[[], bool]) -> CellField:
    """The first grid that fits the mesh well, or the finest within BYTES. Its history says if time ran out."""
    rng, point_bytes = np.random.default_rng(settings.seed), 4 + 3 * target.has_colors
    cells_at_resolution_one = CELLS_PER_AREA * target.area / np.ptp(target.bounds, axis=0).max() ** 2

    def expected_bytes(field: CellField, detail: int) -> float:
        lattice = len(field.signed) * (detail**3 + detail**2) / 32
        return 6 * len(field.cells) + 4 * len(field.signed) + lattice + point_bytes * len(field.signed) * detail**2

    affordable = (BYTES / (16 + 2.4 * point_bytes) / cells_at_resolution_one) ** 0.5
    first = np.clip((FIRST_CELLS / cells_at_resolution_one) ** 0.5, min(LEAST_RESOLUTION, affordable), MOST_RESOLUTION)
    resolution = settings.resolution or max(round(first), 4)
    if (cells := cells_at_resolution_one * resolution**2) > MOST_CELLS:
        raise InputError(f"{target.name}: a resolution of {resolution} needs {cells:,.0f} cells, over {MOST_CELLS:,}")
    field = fit_cells(target, resolution, settings.tolerance, rng)
    while settings.coarse_to_fine and not settings.resolution:
        is_poor = (
            np.mean(field.margins > POOR_MARGIN / MARGIN_UNIT) > POOR_SHARE
            or np.mean(field.margins > TYPICAL_MARGIN / MARGIN_UNIT) > 0.25
        )
        # Thin parts are better served by cells than by normals.
        room = (0.95 * BYTES / expected_bytes(field, 1 if np.mean(field.loose) > POOR_SHARE / 2 else 2)) ** 0.5
        finer = min(int(resolution * min(REFINEMENT, room)), MOST_RESOLUTION)
        if not is_poor or finer < 1.15 * resolution:
            break
        if is_late():
            field.history["too_coarse"] = True
            break
        if expected_bytes(candidate := fit_cells(target, finer, settings.tolerance, rng), 1) > BYTES:
            break
        field, resolution = candidate, finer

    for detail in range(MAX_DETAIL, 0, -1):
        if detail == 1 or expected_bytes(field, detail) < 1.1 * BYTES:
            field = with_appearance(field, target, detail, rng)
            arrays = 6 * len(field.cells) + 4 * len(field.signed) + len(field.known) / 8
            if arrays + point_bytes * len(field.normals) <= BYTES:
                break
    return field
