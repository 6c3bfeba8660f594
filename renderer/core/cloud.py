"""What a point cloud is in memory, and the band of cells that stands for it when rays are traced."""

from dataclasses import dataclass, replace

import numpy as np

from renderer.core.arrays import Array, cast, shifted
from renderer.core.problems import FormatError

FEWEST_POINTS = 4
LEAST_BREADTH = 1e-5
"""Of a cloud's length. A narrower one counts as a line."""
PER_POINT = ("positions", "normals", "colors", "areas", "widths", "dirichlet", "levels")


@dataclass(eq=False)
class Cloud:
    """Whatever a file does not give is None. Only a reconstruction gives the widths, Dirichlet data and levels."""

    positions: np.ndarray
    """(N, 3) finite float32 or float64."""
    normals: np.ndarray | None = None
    """(N, 3) of any length. Zero stands for an unknown one."""
    colors: np.ndarray | None = None
    """(N, 3) float32 linear RGB."""
    areas: np.ndarray | None = None
    widths: np.ndarray | None = None
    """Of the regularisation, as lengths."""
    dirichlet: np.ndarray | None = None
    levels: np.ndarray | None = None
    """The value of the dipole sum at which the surface lies, near each point."""
    sensor: np.ndarray | None = None
    """(3,) where all points were seen from."""
    up: np.ndarray | None = None
    forward: np.ndarray | None = None
    """(3,) a good direction to look in."""
    name: str = "the cloud"

    def select(self, chosen: np.ndarray) -> "Cloud":
        return replace(self, **{key: array[chosen] for key in PER_POINT if (array := getattr(self, key)) is not None})


@dataclass(frozen=True)
class Space:
    """Where a cloud fills about the unit box, and float32 is precise enough."""

    center: np.ndarray
    size: float

    def enter(self, positions: Array) -> Array:
        return cast((shifted(positions, self.center) / self.size).clip(-1e6, 1e6), np.float32)

    def cloud_within(self, cloud: Cloud) -> Cloud:
        return _scaled(cloud, self.enter(cloud.positions), 1 / self.size)

    def cloud_outside(self, cloud: Cloud) -> Cloud:
        return _scaled(cloud, cloud.positions * np.float64(self.size) + self.center, self.size)


def _scaled(cloud: Cloud, positions: np.ndarray, factor: float) -> Cloud:
    areas = None if cloud.areas is None else cloud.areas.astype(np.float64) * factor**2
    return replace(
        cloud, positions=positions, areas=areas, widths=None if cloud.widths is None else cloud.widths * factor
    )


@dataclass(eq=False)
class Band:
    """A cloud's dipole sum near its surface, on the corners of unit cells, in bricks. See `kernels/points/band.py`."""

    matrix: np.ndarray
    """(4, 4) float64, an even scale and a shift: from the cells' space to the cloud's."""
    size: np.ndarray
    """(3,) bricks along each axis. The outermost are empty."""
    bricks: np.ndarray
    """(B, 3) int32."""
    crossed: np.ndarray
    layer: np.ndarray
    """(B, 4, 4, 4) bool: the cells that the surface passes through, and those where occupancy is between 0 and 1."""
    heights: np.ndarray
    """(B, 5, 5, 5) float32, positive outside."""
    normals: np.ndarray
    colors: np.ndarray | None
    """(B, 5, 5, 5) int32 from `pack_triples`. Colours are the square roots of linear RGB."""


def check_spread(positions: np.ndarray) -> None:
    """Raises FormatError unless the points could be samples of a surface."""
    some = positions[:: max(len(positions) // 50_000, 1)].astype(np.float64)
    if (count := len(np.unique(some, axis=0)) if len(positions) < 1000 else len(positions)) < FEWEST_POINTS:
        raise FormatError(
            f"has {count} distinct point{'s' * (count != 1)}, and a surface needs at least {FEWEST_POINTS}"
        )
    if len(some) >= 100:  # one far stray would make the rest seem a dot on a line
        distances = np.abs(some - np.median(some, axis=0)).max(axis=1)
        if len(np.unique(core := some[distances <= np.quantile(distances, 0.98)], axis=0)) >= 50:
            some = core
    length, breadth, _ = np.linalg.svd(some - some.mean(axis=0), compute_uv=False)
    rounding = 2 * np.finfo(positions.dtype).eps * np.abs(some).max() * len(some) ** 0.5
    if breadth <= max(LEAST_BREADTH * length, rounding):
        shape = "are collinear: they lie on one line" if length > rounding else "all lie in one place"
        raise FormatError(f"its points {shape}, and describe no surface")
