"""A cloud as a solid: an implicit function that is positive inside it and zero on its surface.

This field is the regularised winding number, or with Dirichlet data the dipole sum, less a level (the isovalue). For a
closed, clean cloud the level is a half. On an open scan the sum never reaches that, so each point takes the sum at
itself as its level, and levels are interpolated between.
"""

from dataclasses import replace

import numpy as np

from renderer.core.arrays import finite_unit
from renderer.core.cloud import Cloud, Space
from renderer.device.backend import Device
from renderer.points.barnes_hut import DipoleTree, Widths
from renderer.points.estimation import estimate
from renderer.scene.cloud_survey import survey_of
from renderer.scene.shapes import bounds_of

CLOSED_LEVEL, CLOSED_SHARE = 0.37, 0.8
"""A cloud is closed if the sum reaches this at such a share of its surface. On half a sphere it is 0.25."""
LEVEL_RANGE = (0.2, 0.8)
"""For closed clouds. Beyond it, outliers outside and sheets inside would become surfaces."""


def completed(cloud: Cloud, sensor: np.ndarray | None = None) -> Cloud:
    """The cloud, which fills about the unit box, with unit normals, areas and widths. Outliers have no area."""
    if cloud.normals is not None and cloud.areas is not None and cloud.widths is not None:
        return replace(cloud, normals=finite_unit(cloud.normals))
    found = estimate(cloud.positions, cloud.normals, sensor)
    return replace(
        cloud, normals=found.normals, areas=found.areas if cloud.areas is None else cloud.areas, widths=found.widths
    )


def prepared(cloud: Cloud) -> tuple[Space, Cloud]:
    """The cloud in its own space, completed."""
    survey = survey_of(cloud)
    bounds = bounds_of(survey.outline)
    space = Space(bounds.mean(axis=0), float(np.ptp(bounds, axis=0).max()))
    return space, completed(space.cloud_within(cloud), None if survey.sensor is None else space.enter(survey.sensor))


class Solid:
    def __init__(self, device: Device, cloud: Cloud, is_closed: bool | None = None) -> None:
        """The cloud is complete. Unless it is said to be closed or open, its own sum decides."""
        assert cloud.normals is not None and cloud.areas is not None and cloud.widths is not None
        self.cloud, self.areas, self.widths = cloud, cloud.areas, cloud.widths
        self.tree = DipoleTree(device, cloud.positions, cloud.normals, cloud.areas, cloud.widths)
        self.is_closed = is_closed is not False
        self.levels = self._own_levels(is_closed) if cloud.levels is None else cloud.levels
        self.moments = self.tree.moments(cloud.dirichlet, self.levels)

    def _own_levels(self, is_closed: bool | None) -> np.ndarray:
        levels = self.tree.at_points(self.tree.moments(self.cloud.dirichlet))
        # Normals that all point inwards, as a room's do, make the sum -1 inside.
        side = 1 if np.average(levels, weights=self.areas) >= 0 else -1
        if is_closed is None:
            # Noise puts single points on either side of the surface, so the sum is averaged around each.
            some = slice(None, None, max(len(levels) // 20_000, 1))
            smooth, _ = self.tree.interpolate(
                self.tree.feature_rows(levels[:, None]), self.cloud.positions[some], Widths(2)
            )
            self.is_closed = np.average(side * smooth[:, 0] > CLOSED_LEVEL, weights=self.areas[some]) > CLOSED_SHARE
        return side * (side * levels).clip(*LEVEL_RANGE) if self.is_closed else levels

    def field(self, queries: np.ndarray, gradient: bool = False) -> np.ndarray:
        """(Q, 4): the value, and its gradient if that is wanted."""
        return self.tree.sums(self.moments, queries, Widths(), gradient)
