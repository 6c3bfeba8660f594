"""Where the sun's photons should go: a grid across its light, learned from the sunlit vertices of training paths."""

import itertools

import numpy as np

from renderer.core.arrays import unit
from renderer.world.heap import cumulative
from renderer.world.lights import Sunlight

# isort: split
from kernels.guiding.layout import BEAM_CELLS, SKY, SUNS, Beam

FEWEST_POINTS = 200
LEAST_PART = 0.05
"""Of the picture's light. Photons do not pay where less of it is sunlight that has bounced."""
STRAY, MARGIN = 0.04, 0.25
"""The grid leaves out this share of the light on each side, and is then made so much wider."""
BLUR, EVEN_PART = 0.7, 0.03
"""The first is in cells."""


class Survey:
    """Gathers the vertices, after the first of each path, that the sun was found to shine on."""

    def __init__(self, sunlight: Sunlight, bounds: np.ndarray) -> None:
        self._sunlight, self._bounds = sunlight, bounds
        self._group = SKY if sunlight.is_in_map else SUNS
        self._rows: list[np.ndarray] = []
        self._paths = 0

    def add(self, visits: np.ndarray, are_valid: np.ndarray, radiances: np.ndarray) -> None:
        """The first two have a row for each path, and the last is what its pixel is expected to be."""
        chosen = are_valid & (visits["group"] == self._group) & (visits["light"] > 0)
        chosen[:, 0] = False
        lit = visits[chosen]
        rows = np.column_stack([lit["position"], lit["light_direction"], lit["light"] / radiances[chosen.nonzero()[0]]])
        is_within = ((rows[:, 3:6] - self._sunlight.toward) ** 2).sum(axis=1) <= self._sunlight.squared_chord
        self._rows.append(rows[is_within & np.isfinite(rows).all(axis=1)].astype(float))
        self._paths += len(visits)

    def beam(self) -> tuple[np.ndarray, np.ndarray] | None:
        """A `Beam` and the CDF of its cells, or None if there is no case for one."""
        rows, axis = np.concatenate(self._rows), self._sunlight.toward
        if len(rows) < FEWEST_POINTS:
            return None
        weights = np.minimum(rows[:, 6], np.quantile(rows[:, 6], 0.99))
        if weights.sum() < LEAST_PART * self._paths:
            return None
        from scipy.ndimage import gaussian_filter

        across = unit(np.cross(axis, (0, 1, 0) if abs(axis[1]) < 0.99 else (1, 0, 0)))
        frame = np.array([across, np.cross(axis, across), axis])
        points, directions = rows[:, :3] @ frame.T, rows[:, 3:6] @ frame.T
        # A wide sun's rays are closest together where they come in, so the grid stands on the sun's side of them.
        depth = _quantiles(points[:, 2], weights, (0.9,))[0]
        places = points[:, :2] + directions[:, :2] / directions[:, 2:] * (depth - points[:, 2:])
        low, high = np.transpose([_quantiles(each, weights, (STRAY, 1 - STRAY)) for each in places.T])
        if not (high > low).all():
            return None
        low, high = low - MARGIN * (high - low), high + MARGIN * (high - low)
        light = np.histogramdd(
            places[:, ::-1], BEAM_CELLS, np.column_stack([low, high])[::-1].tolist(), weights=weights
        )[0]
        light, corner = gaussian_filter(light, BLUR), np.append(low, depth) @ frame
        far = np.linalg.norm(np.array(list(itertools.product(*self._bounds.T))) - corner, axis=1).max()
        record = Beam.pack(
            group=self._group,
            frame=frame,
            squared_chord=self._sunlight.squared_chord,
            corner=corner,
            cell_size=(high - low) / BEAM_CELLS,
            distance=1.2 * (far + np.linalg.norm(high - low)),
        )
        return record, cumulative((light + EVEN_PART * light.mean()).ravel())


def _quantiles(values: np.ndarray, weights: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(shares, np.cumsum(weights[order]) / weights.sum(), values[order])
