"""Chooses the `fast` preset's resolution, coarse to fine, and spends the rest of the file on normals and colours."""

from collections.abc import Callable

import numpy as np

from kernels.fields.layout import MARGIN_UNIT
from renderer.core.errors import InputError
from renderer.core.field import CellField
from renderer.ddf.fast.appearance import with_appearance
from renderer.ddf.fast.signed_distance import fit_cells
from renderer.ddf.finishes import finishes_beside_colors
from renderer.ddf.ground_truth import Target
from renderer.ddf.settings import Settings
from renderer.ddf.source import LEARNED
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
BYTES, BYTES_FOR_A_SECOND = 1_460_000, 60_000
"""The budget for the file's arrays before its growth, and what two cores can fit under a time limit."""
GROWTH = 0.75
"""It grows more slowly than `neural`, since it takes five times its file on the device."""


class Budget:
    """Of the file, or of the memory on the device if a size is given."""

    def __init__(self, target: Target, settings: Settings, seconds: float, has_finishes: bool) -> None:
        usual = max(BYTES, min(BYTES * target.growth**GROWTH, BYTES_FOR_A_SECOND * seconds))
        self._limit, self._is_on_device = 1e6 * settings.size if settings.size else usual, bool(settings.size)
        self._words, self._point_bytes = (
            1 + target.has_colors + has_finishes,
            4 + 3 * target.has_colors + 4 * has_finishes,
        )
        self._sides = np.ptp(target.bounds, axis=0) / np.ptp(target.bounds, axis=0).max()
        self.cells_at_resolution_one = CELLS_PER_AREA * target.area / np.ptp(target.bounds, axis=0).max() ** 2

    def _on_device(self, size: np.ndarray, cells: float, detail: int) -> float:
        return float(4 * np.prod(size + 2.0) + cells * (64 + 4 * self._words * (detail + 1) ** 3) + 5000)

    def finest(self) -> float:
        """The resolution that would use it up, with the least detail."""
        if not self._is_on_device:
            return float((self._limit / (16 + 2.4 * self._point_bytes) / self.cells_at_resolution_one) ** 0.5)
        cost = [
            self._on_device(self._sides * k + 5, self.cells_at_resolution_one * k**2, 1) for k in range(MOST_RESOLUTION)
        ]
        return int(np.searchsorted(cost, self._limit)) - 1

    def share(self, field: CellField, detail: int) -> float:
        """That it takes with such a lattice. It is an estimate until the field has that."""
        if self._is_on_device:
            return self._on_device(field.size, len(field.cells), detail) / self._limit
        lattice, points = len(field.signed) * (detail**3 + detail**2) / 32, len(field.signed) * detail**2
        if len(field.normals) and field.detail == detail:
            lattice, points = len(field.known) / 8, len(field.normals)
        return (6 * len(field.cells) + 4 * len(field.signed) + lattice + self._point_bytes * points) / self._limit


def _is_poor(field: CellField) -> bool:
    poor, typical = (np.mean(field.margins > margin / MARGIN_UNIT) for margin in (POOR_MARGIN, TYPICAL_MARGIN))
    return bool(poor > POOR_SHARE or typical > 0.25)


def fit_finely_enough(target: Target, settings: Settings, seconds_left: Callable[[], float]) -> CellField:
    """The first grid that fits the mesh well, or the finest within the budget. Its history says if time ran out."""
    rng, (finishes, numbers) = np.random.default_rng(settings.seed), finishes_beside_colors(target.parts)
    budget = Budget(target, settings, seconds := seconds_left(), bool(finishes))
    first = max((FIRST_CELLS / budget.cells_at_resolution_one) ** 0.5, LEAST_RESOLUTION)
    resolution = settings.resolution or max(round(min(first, budget.finest(), MOST_RESOLUTION)), 4)
    if (cells := budget.cells_at_resolution_one * resolution**2) > MOST_CELLS:
        raise InputError(f"{target.name}: a resolution of {resolution} needs {cells:,.0f} cells, over {MOST_CELLS:,}")
    field = fit_cells(target, resolution, settings.tolerance, rng)
    while settings.size and resolution > 4 and (share := budget.share(field, 1)) > 1:
        field = fit_cells(target, resolution := max(int(0.98 * resolution / share**0.5), 4), settings.tolerance, rng)
    is_textured = any(getattr(part.material, name) for part in target.parts for name in LEARNED)
    while settings.coarse_to_fine and not settings.resolution and ((is_poor := _is_poor(field)) or is_textured):
        # Thin parts are better served by cells than by normals, and textures by the lattice.
        detail = MAX_DETAIL - 1 if not is_poor else 1 if np.mean(field.loose) > POOR_SHARE / 2 else 2
        room = min(0.95 / budget.share(field, max(detail, 2 * is_textured)), MOST_CELLS / len(field.cells)) ** 0.5
        if (finer := min(int(resolution * min(REFINEMENT, room)), MOST_RESOLUTION)) < 1.15 * resolution:
            break
        if seconds_left() <= 0.6 * seconds < np.inf or seconds_left() <= 0:
            field.history["too_coarse"] = True
            break
        if budget.share(candidate := fit_cells(target, finer, settings.tolerance, rng), 1) > 1:
            break
        field, resolution = candidate, finer

    field.finishes = finishes
    for detail in range(MAX_DETAIL, 0, -1):
        if detail == 1 or budget.share(field, detail) < (1 if settings.size else 1.1):
            field = with_appearance(field, target, detail, numbers, rng)
            if budget.share(field, detail) <= 1:
                break
    return field
