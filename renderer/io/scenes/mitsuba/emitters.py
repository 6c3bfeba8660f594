"""The emitters that stand by themselves. Those on shapes are in `shapes`."""

import datetime
from collections.abc import Callable

import numpy as np

from renderer.core.arrays import unit
from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.mitsuba.plugins import Plugin
from renderer.io.scenes.mitsuba.sensors import half_extents
from renderer.io.scenes.mitsuba.textures import Painter, compact

SUN_ANGLE = 0.5358


class Emitters:
    def __init__(self, draft: Draft, painter: Painter, world: np.ndarray) -> None:
        """`world` is applied to everything."""
        self._draft, self._painter, self._world = draft, painter, world
        self.has_background = False

    def add(self, emitters: list[Plugin]) -> None:
        lights: list[tuple[Keys, str]] = []
        for emitter in emitters:
            if emitter.type in TRANSLATIONS:
                emitter.ignore("sampling_weight")
                emitter.children("medium")
                lights.append((TRANSLATIONS[emitter.type](self, emitter), emitter.place))
            elif emitter.type != "area":  # which a shape may refer to
                self._draft.leave_out(emitter.label)
        skies = [keys for keys, _ in lights if keys["type"] == "sky"]
        if len(skies) == 2 and skies[0]["sun_scale"] * skies[1]["sun_scale"] == 0:
            # Version 0.6 has a sun and a sky apart.
            sun, sky = sorted(skies, key=lambda keys: keys["sky_scale"])
            if sun["sky_scale"] == 0 and np.allclose(sun["sun"], sky["sun"]):
                sky |= {"sun_scale": sun["sun_scale"], "angle": sun["angle"]}
                lights = [light for light in lights if light[0] is not sun]
        for keys, place in lights:
            self.has_background |= keys["type"] in ("sky", "environment")
            self._draft.add_light(keys, place)

    def _light(self, emitter: Plugin, name: str) -> np.ndarray:
        return self._painter.color(emitter, name, 1.0, is_light=True)

    def _matrix(self, emitter: Plugin) -> np.ndarray:
        if not np.linalg.det((matrix := self._world @ emitter.transform())[:3, :3]):
            raise emitter.error("to_world", "has a scale of zero")
        return matrix

    def _direction(self, emitter: Plugin, name: str) -> np.ndarray:
        if not np.linalg.norm(direction := emitter.vector(name)):
            raise emitter.error(name, "should not be zero")
        return unit(self._world[:3, :3] @ direction)

    def point(self, emitter: Plugin) -> Keys:
        position = self._world @ emitter.transform() @ [*emitter.vector("position", (0, 0, 0)), 1]
        return {"type": "point", "position": position[:3], "intensity": compact(self._light(emitter, "intensity"))}

    def spot(self, emitter: Plugin) -> Keys:
        """Mitsuba's fades evenly with the angle. Ours gets the same cone, and the core that gives the same power."""
        matrix, cutoff = self._matrix(emitter), emitter.number("cutoff_angle", 20.0, 1e-6, 180)
        beam = emitter.number("beam_width", 0.75 * cutoff, 0, cutoff)
        keys = {"type": "spot", "position": matrix[:3, 3], "direction": unit(matrix[:3, 2]), "angle": 2 * cutoff}
        keys["intensity"] = compact(self._light(emitter, "intensity") * self._painter.color(emitter, "texture", 1.0))
        if beam < cutoff:
            self._draft.approximate("the soft edge of a spot")
        mean_cosine = np.cos(np.radians(np.linspace(beam, cutoff, 65)[1::2])).mean()
        inner_cosine = min(1.5 * mean_cosine - 0.5 * np.cos(np.radians(cutoff)), 1.0)
        return keys | {"inner_angle": min(2 * np.degrees(np.arccos(max(inner_cosine, -1.0))), 2 * cutoff)}

    def projector(self, emitter: Plugin) -> Keys:
        self._draft.approximate(f"{emitter.label} as a spot")
        matrix, radius = self._matrix(emitter), 2 * half_extents(emitter, 1.0)[0] / np.sqrt(np.pi)
        irradiance = self._painter.mean(self._painter.paint(emitter, "irradiance", 1.0, is_light=True))
        keys = {"type": "spot", "position": matrix[:3, 3], "direction": unit(matrix[:3, 2])}
        keys["angle"] = keys["inner_angle"] = 2 * np.degrees(np.arctan(radius))
        return keys | {"intensity": compact(np.pi * emitter.number("scale", 1.0, low=0) * irradiance)}

    def directional(self, emitter: Plugin) -> Keys:
        direction = self._direction(emitter, "direction") if emitter.has("direction") else self._matrix(emitter)[:3, 2]
        return {"type": "sun", "direction": unit(direction), "irradiance": compact(self._light(emitter, "irradiance"))}

    def constant(self, emitter: Plugin) -> Keys:
        emitter.ignore("to_world")
        return {"type": "environment", "color": compact(self._light(emitter, "radiance"))}

    def envmap(self, emitter: Plugin) -> Keys:
        """Mitsuba has the middle of the map at +Z, and we at -Z."""
        emitter.ignore("mis_compensation", "cache")
        if emitter.number("gamma", 0.0) not in (-1, 0):
            self._draft.leave_out("an environment's `gamma`")
        left, sizes, right = np.linalg.svd(self._matrix(emitter)[:3, :3])
        if sizes[0] > 1.01 * sizes[2]:
            self._draft.leave_out("the stretching of an environment")
        keys = {"type": "environment", "file": emitter.file(), "scale": emitter.number("scale", 1.0, low=0)}
        if (turn := left @ right)[1, 1] > 1 - 1e-10 and np.linalg.det(turn) > 0:
            return keys | {"rotate": round(180 + np.degrees(np.arctan2(turn[0, 2], turn[0, 0])), 4) % 360}
        return keys | {"rotate": 180, "matrix": turn}

    def sky(self, emitter: Plugin) -> Keys:
        """Version 0.6 has +Y up and north at -Z. Version 3 has +Z up and south at +X, with west at +Y."""
        emitter.ignore("resolution", "extend", "complex_sun")
        turn = self._matrix(emitter)[:3, :3]
        if emitter.has("sun_direction"):
            sun = self._direction(emitter, "sun_direction")
        else:
            east, north, up = _sun_at(emitter)
            sun = unit(turn @ ([east, up, -north] if emitter.is_old else [-north, -east, up]))
        if emitter.number("stretch", 1.0) != 1:
            self._draft.leave_out("a sky's `stretch`")
        scale = emitter.number("scale", 1.0, low=0)
        angle = emitter.number("sun_aperture", SUN_ANGLE * emitter.number("sun_radius_scale", 1.0, low=0), 0, 180)
        return {
            "type": "sky",
            "sun": sun,
            "up": unit(turn[:, 1 if emitter.is_old else 2]).round(12) + 0.0,
            "turbidity": emitter.number("turbidity", 3.0, 1, 10),
            "ground_albedo": compact(self._painter.color(emitter, "albedo", 0.2 if emitter.is_old else 0.3).clip(0, 1)),
            "sky_scale": 0.0 if emitter.type == "sun" else emitter.number("sky_scale", scale, low=0),
            "sun_scale": 0.0 if emitter.type == "sky" else emitter.number("sun_scale", scale, low=0),
            "angle": angle,
        }


def _sun_at(emitter: Plugin) -> np.ndarray:
    """By default over Tokyo, on an afternoon in July."""
    year, month = emitter.integer("year", 2010, 1, 9999), emitter.integer("month", 7, 1, 12)
    hours = emitter.number("hour", 15.0) + emitter.number("minute", 0.0) / 60 + emitter.number("second", 0.0) / 3600
    days = (datetime.date(year, month, 1) - datetime.date(2000, 1, 1)).days + emitter.integer("day", 10) - 1
    days_since_2000 = days + (hours - emitter.number("timezone", 9.0) - 12) / 24
    return sun_direction(days_since_2000, emitter.number("latitude", 35.6894), emitter.number("longitude", 139.6917))


def sun_direction(days: float, latitude: float, longitude: float) -> np.ndarray:
    """East, north and up, so many days after noon UT on 1 January 2000. Good to 0.01 degrees (Michalsky 1988)."""
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    tilt, sidereal = np.radians([23.439 - 4e-7 * days, 280.46061837 + 360.98564736629 * days + longitude])
    x, y, polar = np.cos(ecliptic), np.sin(ecliptic) * np.cos(tilt), np.sin(ecliptic) * np.sin(tilt)
    meridian, east = x * np.cos(sidereal) + y * np.sin(sidereal), y * np.cos(sidereal) - x * np.sin(sidereal)
    cosine, sine = np.cos(np.radians(latitude)), np.sin(np.radians(latitude))
    return np.array([east, polar * cosine - meridian * sine, polar * sine + meridian * cosine])


TRANSLATIONS: dict[str, Callable[[Emitters, Plugin], Keys]] = {
    "point": Emitters.point,
    "spot": Emitters.spot,
    "projector": Emitters.projector,
    "directional": Emitters.directional,
    "constant": Emitters.constant,
    "envmap": Emitters.envmap,
    **dict.fromkeys(("sunsky", "sun", "sky"), Emitters.sky),
}
