"""A light of UsdLux as ours. Its `matrix` is to the world here, and its radiance is no longer to be normalised."""

from dataclasses import replace
from itertools import product

import numpy as np

from renderer.core.arrays import unit
from renderer.io.scenes.draft import Keys
from renderer.io.scenes.usd.contents import Light

FLAT = ("Rect", "Disk")
MOST_ACROSS = 6
SPACING = 0.2
"""Between the points that stand for a lamp, over its distance from what it lights."""
LEAST_SIZE = 1e-4
"""In the stage's units. A lamp without a size is still a point, if its power is normalised."""
LARGEST = 1e12
TURN_MAP = np.diag([-1.0, 1.0, -1.0])
"""The middle of our maps is at -Z, and that of USD's at +Z."""
Y_TO_MINUS_Z = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]], np.float64)


def in_world(light: Light, to_world: np.ndarray) -> Light:
    if light.kind == "Distant":
        # Its radiance becomes the irradiance.
        spread = np.pi * np.sin(np.radians(min(light.angle, 180)) / 2) ** 2
        light = replace(light, radiance=light.radiance * (1 if light.is_normalized or not spread else spread))
    elif light.kind == "Dome":
        # Some programs take a plain dome's pole for the stage's up axis. Nobody means a horizon that stands on end.
        pole, other = (unit(to_world[:3, :3] @ light.matrix[:3, axis]) for axis in (1, 2))
        if abs(pole[1]) < 1e-3 and other[1] > 0.999:
            light = replace(light, matrix=light.matrix @ Y_TO_MINUS_Z.T)
    elif light.is_normalized:
        is_point = light.is_point or not area_of(light)
        light = replace(light, size=np.maximum(light.size, LEAST_SIZE), is_point=is_point)
        light = replace(light, radiance=light.radiance / (area_of(light) or 1))
    return replace(light, matrix=to_world @ light.matrix, is_normalized=False)


def area_of(light: Light) -> float:
    x, y, z = (light.matrix[:3, :3] * light.size).T
    xy, xz, yz = (np.linalg.norm(np.cross(*pair)) for pair in ((x, y), (x, z), (y, z)))
    return float(
        {"Rect": 4 * xy, "Disk": np.pi * xy, "Cylinder": 2 * np.pi * (xy + xz)}.get(
            light.kind, 4 * np.pi * (xy + xz + yz) / 3
        )
    )


def axis_of(light: Light) -> np.ndarray:
    x, y, z = light.matrix[:3, :3].T
    normal = np.cross(x, y) if light.kind in FLAT else z
    return -unit(normal if normal @ z >= 0 else -normal) + 0.0


def sun_keys(light: Light) -> Keys:
    irradiance = light.radiance.clip(max=LARGEST)
    return {"type": "sun", "direction": axis_of(light), "irradiance": irradiance, "angle": min(light.angle, 180)}


def map_matrix(light: Light) -> np.ndarray:
    left, _, right = np.linalg.svd(light.matrix[:3, :3])
    return (left @ right @ TURN_MAP).round(9) + 0.0


def shape_keys(light: Light) -> Keys:
    (x, y, _), keys = light.size, {"matrix": light.matrix}
    if light.kind == "Rect":
        return {"type": "quad", "corners": [(x, -y, 0), (-x, -y, 0), (-x, y, 0), (x, y, 0)], **keys}
    if light.kind == "Disk":
        return {"type": "disc", "radius": x, "matrix": light.matrix @ Y_TO_MINUS_Z}
    if light.kind == "Cylinder":
        return {"type": "cylinder", "start": (-x, 0, 0), "end": (x, 0, 0), "radius": y, "caps": False, **keys}
    return {"type": "sphere", "radius": x, **keys}


def spread_over(light: Light, counts: np.ndarray) -> np.ndarray:
    """(N, 3) even points in the world, on a grid with these counts along its own axes."""
    grid = np.array(list(product(*((2 * np.arange(count) + 1) / count - 1 for count in counts))))
    grid = grid[np.linalg.norm(grid, axis=1) <= 1] if light.kind == "Disk" else grid
    return (grid * light.size) @ light.matrix[:3, :3].T + light.matrix[:3, 3]


def point_keys(light: Light, lit_points: np.ndarray) -> list[Keys]:
    """Point or spot lights with the same power, and about the same spread. No camera sees these."""
    distance = np.quantile(np.linalg.norm(lit_points - light.matrix[:3, 3], axis=1), 0.25)
    extents = 2 * np.linalg.norm(light.matrix[:3, :3] * light.size, axis=0)
    most = np.array({"Sphere": 2, "Cylinder": (MOST_ACROSS, 1, 1)}.get(light.kind, MOST_ACROSS))
    counts = np.clip(np.ceil(extents / (SPACING * distance or 1)), 1, 1 if light.is_point else most)
    positions = spread_over(light, counts.astype(int))
    intensity = light.radiance * area_of(light) / (1 if light.kind in FLAT else 4) / len(positions)
    keys: Keys = {"type": "point"}
    if light.cone or light.kind in FLAT:
        inner, outer, gain = _spot_like(light)
        keys = {"type": "spot", "direction": axis_of(light), "angle": 2 * outer, "inner_angle": 2 * inner}
        intensity = intensity * gain
    return [keys | {"position": position, "intensity": intensity.clip(max=LARGEST)} for position in positions]


def _spot_like(light: Light) -> tuple[float, float, float]:
    """The half angles of a spot of ours with the same power at the same peak, and a gain where there is none."""
    start, end = light.cone or (90, 90)
    outer = min(end, 90) if light.kind in FLAT else end
    low = np.cos(np.radians(outer))
    cosines = low + (1 - low) * (np.arange(256) + 0.5) / 256
    fading = ((np.degrees(np.arccos(cosines)) - start) / max(end - start, 1e-9)).clip(0, 1)
    mean = np.mean((1 - fading**2 * (3 - 2 * fading)) * (cosines if light.kind in FLAT else 1))
    # A spot fades as the square of a ramp in the cosine, and so has a third of the power where it fades.
    share = min(1.5 * (1 - mean), 1)
    inner = min(np.degrees(np.arccos(min(low + (1 - low) * share, 1))), outer)
    return float(inner), float(outer), float(mean / (1 - share / 1.5))


def irradiance_at(points: np.ndarray, light: Light) -> np.ndarray:
    """Roughly: on surfaces that face it, without shadows."""
    strength = light.radiance.max()
    if light.kind in ("Distant", "Dome"):
        return np.full(len(points), strength * (np.pi if light.kind == "Dome" else 1))
    offsets, area = points - light.matrix[:3, 3], area_of(light)
    cosines = unit(offsets) @ axis_of(light)
    seen = area * (cosines.clip(0) if light.kind in FLAT else 0.25)
    seen = seen * (cosines >= np.cos(np.radians(light.cone[1]))) if light.cone else seen
    return strength * seen / (np.square(offsets).sum(axis=1) + area / (4 * np.pi) + 1e-30)
