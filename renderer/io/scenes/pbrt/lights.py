"""pbrt's lights. Their numbers are photometric, and its film shows a luminance of 1 as white, so they carry over."""

from pathlib import Path

import numpy as np

from renderer.core.errors import InputError
from renderer.core.limits import check_memory
from renderer.core.problems import in_library
from renderer.io.images.pictures import read_radiance
from renderer.io.scenes.draft import Keys
from renderer.io.scenes.pbrt import colorimetry, transforms
from renderer.io.scenes.pbrt.entity import Entity
from renderer.io.scenes.pbrt.patterns import bilinear, mean_of, scaled
from renderer.io.scenes.pbrt.textures import Textures
from renderer.io.scenes.spectra import LUMINANCE

MAP_TO_PBRT = np.array([[0, 0, 1], [-1, 0, 0], [0, 1, 0]], float)
"""From the directions of a latitude-longitude map of ours to those of pbrt-v3's, whose top is +z and left edge +x."""
ROWS_AT_ONCE = 16


class Lights:
    def __init__(self, mirror: np.ndarray, response: np.ndarray, textures: Textures) -> None:
        """The film's `response` is a matrix on colours: its exposure and white balance."""
        self._mirror, self.response, self._textures = mirror, response, textures

    def convert(self, light: Entity) -> Keys | None:
        light.ignore("nsamples", "samples")
        matrix = self._mirror @ light.matrix
        match light.kind:
            case "point":
                position = transforms.apply(matrix, light.vector("from", (0, 0, 0)))
                return {"type": "point", "position": position, "intensity": self._strength(light, "I", 4 * np.pi)}
            case "spot":
                return self._spot(light, matrix)
            case "distant":
                irradiance = self._strength(light, "L", 1, "illuminance")
                return {"type": "sun", "direction": _direction(light, matrix), "irradiance": irradiance}
            case "infinite":
                return self._infinite(light, matrix)
            case "goniometric" | "projection":
                return self._with_an_image(light, matrix)
        light.unknown()
        return None

    def _strength(self, light: Entity, name: str, measure: float, total: str = "power") -> np.ndarray:
        """`measure` is the power, or the illuminance, that a strength of 1 has."""
        color = light.color(name, 1, is_light=True) * light.color("scale", 1)
        if (wanted := light.number(total, -1)) > 0:
            color = color * (wanted / measure if measure > 0 else 0)
        return (self.response @ color).clip(0)

    def emission(self, light: Entity, area: float) -> Keys:
        """The keys that an area light adds to a material. `area` counts only if it has a `power`."""
        if light.kind not in ("diffuse", "area"):
            light.unknown()
            return {}
        light.ignore("nsamples", "samples")
        keys: Keys = {"emits_both_sides": light.flag("twosided", False) or None}
        measure = np.pi * area * (2 if keys["emits_both_sides"] else 1)
        if not light.text("filename"):
            return keys | {"emission": self._strength(light, "L", measure)}
        picture = self._textures.picture(light)
        measure *= mean_of(picture) @ LUMINANCE if "power" in light.given else 1
        return keys | {"emission": scaled(picture, self._strength(light, "L", measure))}

    def _spot(self, light: Entity, matrix: np.ndarray) -> Keys:
        angle = light.number("coneangle", 30).clip(1e-3, 180)
        outer, inner = np.cos(np.radians([angle, (angle - light.number("conedeltaangle", 5)).clip(0, angle)]))
        if inner > outer:
            light.draft.approximate("the soft edge of a spot")
        # Across the edge ours rises as t^2, whose mean is 1/3. That of pbrt-v4's smoothstep is 1/2, and that of
        # pbrt-v3's t^4 is 1/5. A narrower edge gives the same power.
        start, end = (
            (inner, 0.4 * inner + 0.6 * outer) if light.document.is_v3 else (0.75 * inner + 0.25 * outer, outer)
        )
        return {
            "type": "spot",
            "position": transforms.apply(matrix, light.vector("from", (0, 0, 0))),
            "direction": _direction(light, matrix),
            "intensity": self._strength(light, "I", 2 * np.pi * (1 - (inner + outer) / 2)),
            "angle": 2 * np.degrees(np.arccos(end)),
            "inner_angle": 2 * np.degrees(np.arccos(np.clip(start, end, 1))),
        }

    def _with_an_image(self, light: Entity, matrix: np.ndarray) -> Keys:
        """A point or a spot of the same power."""
        name = "mapname" if "mapname" in light.given else "filename"
        pixels = _radiance(light, light.file(name)) if light.text(name) else np.ones((1, 1, 3))
        color, keys = pixels.mean(axis=(0, 1), dtype=np.float64), {"type": "point", "position": matrix[:3, 3]}
        if light.kind == "goniometric":
            light.draft.approximate("a goniometric light as a point")
            return keys | {"intensity": color.mean() * self._strength(light, "I", 4 * np.pi * color.mean())}
        light.draft.approximate("a projection light as an even spot")
        half = np.tan(np.radians(light.number("fov", 45 if light.document.is_v3 else 90).clip(0.01, 179)) / 2)
        halves = half * np.array(pixels.shape[:2]) / min(pixels.shape[:2])
        solid_angle = 4 * np.arcsin(np.sin(np.arctan(halves)).prod())
        angle = 2 * np.degrees(np.arccos(1 - solid_angle / (2 * np.pi)))
        intensity = color * self._strength(light, "I", solid_angle * color @ LUMINANCE)
        return (
            keys
            | {"type": "spot", "direction": matrix[:3, 2], "intensity": intensity}
            | {"angle": angle, "inner_angle": angle}
        )

    def _infinite(self, light: Entity, matrix: np.ndarray) -> Keys:
        if not light.text(name := "mapname" if "mapname" in light.given else "filename"):
            return {"type": "environment", "color": self._strength(light, "L", np.pi, "illuminance")}
        path, to_light = light.file(name), transforms.inverse(matrix, light.place)[:3, :3]
        pixels = None if name == "mapname" else _radiance(light, path)
        if pixels is None or pixels.shape[0] != pixels.shape[1]:
            if pixels is not None:
                light.draft.approximate("a map that is not square as latitude-longitude")
            left, _, right = np.linalg.svd(matrix[:3, :3])
            color = self._strength(light, "L", np.pi, "illuminance")
            return {"type": "environment", "file": path, "color": color, "matrix": left @ right @ MAP_TO_PBRT}
        color = self._strength(light, "L", _illuminance(pixels) if "illuminance" in light.given else 1, "illuminance")
        return {"type": "environment", "file": light.draft.hold(path.stem, unfolded(pixels, to_light)), "color": color}


def _direction(light: Entity, matrix: np.ndarray) -> np.ndarray:
    direction = matrix[:3, :3] @ (light.vector("to", (0, 0, 1)) - light.vector("from", (0, 0, 0)))
    return transforms.normalized(direction, "the light has no direction", light.place)


def _radiance(light: Entity, path: Path) -> np.ndarray:
    """(H, W, 3) linear sRGB. The skies that pbrt's imgtool makes are in ACES."""
    try:
        pixels = read_radiance(path)
    except InputError as error:
        raise light.error(str(error)) from None
    light.draft.included.append(path)
    if path.suffix.lower() == ".exr":
        import OpenEXR

        with in_library():
            corners = OpenEXR.File(str(path), header_only=True).header().get("chromaticities")
            if corners is not None:
                space = colorimetry.color_space(*np.reshape(corners, (4, 2)).tolist())
                pixels = np.nan_to_num(pixels @ space.light.T.astype(np.float32)).clip(0)
    return pixels


def _illuminance(pixels: np.ndarray) -> float:
    """From the map's +z, as pbrt reckons it, which is half of the true value."""
    offsets = np.abs((2 * np.arange(len(pixels)) + 1) / len(pixels) - 1)
    cosines = (1 - (offsets + offsets[:, None]) ** 2).clip(0)
    return float(2 * np.pi * (pixels @ LUMINANCE.astype(np.float32) * cosines).mean())


def to_square(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The equal-area octahedral map (Clarberg 2008), from unit vectors to the unit square. +z is at its centre."""
    radius = np.sqrt((1 - np.abs(z)).clip(0))
    v = radius * np.arctan2(np.abs(y), np.abs(x)) * (2 / np.pi)
    u = radius - v
    u, v = np.where(z < 0, 1 - v, u), np.where(z < 0, 1 - u, v)
    return (np.copysign(u, x) + 1) / 2, (np.copysign(v, y) + 1) / 2


def unfolded(pixels: np.ndarray, to_light: np.ndarray) -> np.ndarray:
    """(H, 2 H, 4): a map of ours, from an octahedral one. No texel of it is larger than those of the original."""
    height = max(len(pixels), min(4 * len(pixels), 512))
    check_memory(32 * height**2, f"a map of {2 * height:,} x {height:,} pixels")
    ours, to_light = np.ones((height, 2 * height, 4), np.float32), to_light.astype(np.float32)
    longitudes = ((np.arange(2 * height, dtype=np.float32) + 0.5) / height - 1) * np.float32(np.pi)
    level = np.outer(to_light[:, 0], np.sin(longitudes)) - np.outer(to_light[:, 2], np.cos(longitudes))
    for top in range(0, height, ROWS_AT_ONCE):
        polar = (np.arange(height, dtype=np.float32)[top : top + ROWS_AT_ONCE, None] + 0.5) * np.float32(np.pi / height)
        directions = (level[:, None] * np.sin(polar) + to_light[:, 1, None, None] * np.cos(polar)).reshape(3, -1)
        rows = bilinear(pixels, *to_square(*directions / np.linalg.norm(directions, axis=0)), repeats=False)
        ours[top : top + ROWS_AT_ONCE, :, :3] = rows.reshape(-1, 2 * height, 3)
    return ours
