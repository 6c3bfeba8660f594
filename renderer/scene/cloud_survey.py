"""What a quick look at some of a cloud's points says: where it lies, where it was scanned from, how to look at it."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.neighbourhoods import distinct, has_haze, neighbourhoods, outliers

SAMPLE, FEW = 20_000, 300
SPARSE = 7
"""Points with this many times the usual distance to their neighbours do not count for the outline."""
AXES = np.eye(3)
MAP_DISTANCE = 1e4
"""Only maps have coordinates this large, and their Z is up."""
FLAT, ONE_SIDED = 0.3, 0.25
BINS = 24

_surveys: WeakKeyDictionary[Cloud, "Survey"] = WeakKeyDictionary()


@dataclass(frozen=True)
class Survey:
    outline: np.ndarray
    """(K, 3) float64: points with about the cloud's convex hull, outliers left out."""
    sensor: np.ndarray | None


def survey_of(cloud: Cloud) -> Survey:
    if cloud not in _surveys:
        _surveys[cloud] = _survey(cloud)
    return _surveys[cloud]


def _survey(cloud: Cloud) -> Survey:
    positions = cloud.positions
    some = positions[np.random.default_rng(0).choice(len(positions), min(SAMPLE, len(positions)), replace=False)]
    some = some.astype(np.float64)
    center = np.median(some, axis=0)
    scaled = ((some - center) / np.abs(some - center).max()).astype(np.float32)
    firsts, _ = distinct(scaled)
    found = neighbourhoods(scaled[firsts])
    kept = (~outliers(found, has_haze(found)) & (found.radii < SPARSE * np.median(found.radii))) | (
        cloud.areas is not None
    )
    margin = np.median(found.radii) * np.abs(some - center).max()
    some, radii = some[firsts][kept], found.radii[kept]

    # The sample misses the very ends of the cloud. They are the farthest points that are still near its box.
    low, high = some.min(axis=0) - margin, some.max(axis=0) + margin
    inner = positions[((positions >= low) & (positions <= high)).all(axis=1)]
    ends = inner[np.concatenate([inner.argmin(axis=0), inner.argmax(axis=0)])]
    if len(positions) < FEW:  # their surface may reach well beyond them
        ends = (ends[:, None] + 0.5 * margin * np.vstack([AXES, -AXES])).reshape(-1, 3)

    # A scanner's own coordinates have it at the origin, and its points thin out with their distance from there.
    ranges = np.linalg.norm(some, axis=1) + 1e-30
    thins_out = ranges.max() > 4 * np.quantile(ranges, 0.1) and radii.max() > 2 * radii.min() > 0
    is_centered = thins_out and np.corrcoef(np.log(ranges), np.log(radii))[0, 1] > 0.75
    return Survey(np.vstack([some, ends]), np.zeros(3) if cloud.sensor is None and is_centered else cloud.sensor)


def first_view(cloud: Cloud) -> dict[str, Any]:
    """The camera for a cloud that comes without a scene, and a lamp if that stands in a room.

    Files do not say which way is up or where an open scan was seen from, so the cloud's shape has to.
    """
    survey = survey_of(cloud)
    if cloud.up is not None and cloud.forward is not None:
        return {"camera": {"up": cloud.up.tolist(), "direction": cloud.forward.tolist()}}
    points = survey.outline
    extents = np.ptp(np.quantile(points, [0.01, 0.99], axis=0), axis=0)
    thin, is_map = int(extents.argmin()), cloud.up is not None or np.abs(points[:, :2]).min() > MAP_DISTANCE
    if survey.sensor is not None and (room := _from_within(points, survey.sensor, thin)):
        return room
    if is_map or extents[thin] < FLAT * np.median(extents) or (survey.sensor is not None and cloud.sensor is None):
        axis = 2 if is_map else thin
        up = AXES[axis] * (1 if is_map else _side_of_normals(cloud, axis) or 1)
        front = AXES[2] if axis == 1 else -AXES[1]
        return {"camera": {"up": up.tolist(), "direction": (-up - front - 0.4 * np.cross(up, front)).tolist()}}
    side = min((_one_sided(cloud, points, axis) for axis in (2, 1, 0)), key=lambda found: found[0])
    if side[0] > ONE_SIDED or side[1][1] > 0:  # the usual view sees what faces up
        return {}
    front, up = side[1], AXES[2] if side[1][1] else AXES[1]
    return {"camera": {"up": up.tolist(), "direction": (-front - 0.15 * up - 0.2 * np.cross(up, front)).tolist()}}


def _side_of_normals(cloud: Cloud, axis: int) -> float:
    """1 or -1 if most normals agree along the axis, and otherwise 0."""
    lean = 0 if cloud.normals is None else np.sign(np.nan_to_num(cloud.normals[:, axis])).mean()
    return float(np.sign(lean)) if abs(lean) > 0.2 else 0.0


def _one_sided(cloud: Cloud, points: np.ndarray, axis: int) -> tuple[float, np.ndarray]:
    """The share of lines along an axis that meet the cloud twice, and the side that it bulges towards."""
    across, depths, size = np.delete(points, axis, 1), points[:, axis], np.ptp(points, axis=0).max()
    _, bins = np.unique(
        ((across - across.min(axis=0)) * (BINS / size)).astype(int) @ [BINS + 1, 1], return_inverse=True
    )
    order = np.lexsort([depths, bins])
    gaps = (np.diff(depths[order]) > 0.08 * size) & (np.diff(bins[order]) == 0)
    reach = np.linalg.norm(across - across.mean(axis=0), axis=1)
    bulge = 1 if np.dot(depths - depths.mean(), reach) < 0 else -1
    is_sparse = len(points) < 8 * (bins.max() + 1)
    share = 1.0 if is_sparse else len(np.unique(bins[order][1:][gaps])) / (bins.max() + 1)
    return share, AXES[axis] * (_side_of_normals(cloud, axis) or bulge)


def _from_within(points: np.ndarray, sensor: np.ndarray, axis: int) -> dict[str, Any]:
    """If the sensor has points above it and on all sides: the view along the room from there."""
    offsets = points - sensor
    ranges = np.linalg.norm(offsets, axis=1)
    cosines = offsets / (ranges[:, None] + 1e-30)
    if (cosines[:, axis] > 0.8).mean() < 0.01 or ((cosines > 0.5).any(axis=0) & (cosines < -0.5).any(axis=0)).sum() < 3:
        return {}
    reaches = np.quantile(np.hstack([offsets, -offsets]), 0.97, axis=0) * np.tile(np.arange(3) != axis, 2)
    ahead, reach = np.vstack([AXES, -AXES])[reaches.argmax()], float(np.quantile(ranges, 0.9))
    camera = {"position": sensor.tolist(), "look_at": (sensor + reach * ahead).tolist(), "up": AXES[axis].tolist()}
    lamp = sensor + reach * (0.3 * ahead + 0.1 * np.cross(AXES[axis], ahead))
    return {"camera": camera | {"fov": 80}, "lamp": {"position": lamp.tolist(), "intensity": 0.3 * reach**2}}
