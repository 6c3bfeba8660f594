"""Reads the lights of UsdLux."""

from typing import Any

import numpy as np
from pxr import UsdLux

from renderer.io.scenes.usd.contents import Light
from renderer.io.scenes.usd.stage.attributes import Reading, finite

KINDS = ("Distant", "Dome", "Rect", "Disk", "Sphere", "Cylinder")
SEEN_BY_CAMERA = (
    "visibleInPrimaryRay",
    "primvars:arnold:camera",
    "primvars:ri:attributes:visibility:camera",
    "inputs:karma:light:renderlightgeo",
    "karma:light:renderlightgeo",
)
NEUTRAL = {"diffuse": 1, "specular": 1, "shadow:enable": True, "shaping:focus": 0}
Z_POLE = np.array([[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]], np.float64)


def _input(prim: Any, name: str) -> Any:
    """Files from before 2021 lack the prefix."""
    new, old = prim.GetAttribute(f"inputs:{name}"), prim.GetAttribute(name)
    return old if old and old.HasAuthoredValue() and not (new and new.HasAuthoredValue()) else new


def _value(prim: Any, name: str, reading: Reading, default: Any = 0.0) -> Any:
    attribute = _input(prim, name)
    value = attribute.Get(reading.time) if attribute else None
    return finite(default if value is None else value, name)


def radiance_of(prim: Any, reading: Reading) -> tuple[np.ndarray, bool]:
    """And whether it is still to be divided by the light's size."""
    color = _value(prim, "color", reading, 1) * np.ones(3)
    if _value(prim, "enableColorTemperature", reading):
        color *= UsdLux.BlackbodyTemperatureAsRgb(float(_value(prim, "colorTemperature", reading, 6500)))
    strength = _value(prim, "intensity", reading, 1) * 2 ** _value(prim, "exposure", reading).clip(-100, 100)
    return np.maximum(color * strength, 0), bool(_value(prim, "normalize", reading))


def light_of(prim: Any, kind: str, reading: Reading, is_z_up: bool) -> Light | None:
    """None if it is dark."""

    def value(name: str, default: float = 0.0) -> float:
        return float(_value(prim, name, reading, default))

    radius = value("radius")
    sizes = {
        "Rect": (value("width") / 2, value("height") / 2, 0),
        "Disk": (radius, radius, 0),
        "Cylinder": (value("length") / 2, radius, radius),
    }
    light = Light(str(prim.GetPath()), kind, *radiance_of(prim, reading), np.abs(sizes.get(kind, (radius,) * 3)))
    if not light.radiance.any() or not (value("diffuse", 1) or value("specular", 1)):
        return None
    light.angle = float(np.clip(value("angle"), 0, 360))
    light.picture = reading.picture(_input(prim, "texture:file")) if kind in ("Dome", "Rect") else None
    light.is_point = bool(reading.get(prim, "treatAsPoint") or reading.get(prim, "treatAsLine"))
    light.is_seen = any(reading.get(prim, name) for name in SEEN_BY_CAMERA)
    cone, softness = value("shaping:cone:angle", 180), np.clip(value("shaping:cone:softness"), 0, 1)
    is_flat = kind in ("Rect", "Disk")
    if kind not in ("Distant", "Dome") and cone < 180 and not (is_flat and cone * (1 - softness) >= 90):
        light.cone = max(cone, 0.01) * (1 - softness), max(cone, 0.01)
    pole = reading.get(prim, "poleAxis")
    if pole == "Z" or (pole == "scene" and is_z_up):
        light.matrix = Z_POLE
    _name_the_rest(prim, light, reading)
    return light


def _name_the_rest(prim: Any, light: Light, reading: Reading) -> None:
    left_out = reading.remarks.left_out
    left_out.update(
        f"a light's {name}" for name, usual in NEUTRAL.items() if _value(prim, name, reading, usual) != usual
    )
    if (profile := _input(prim, "shaping:ies:file")) and getattr(profile.Get(reading.time), "path", ""):
        left_out.add("IES profiles")
    if (layout := _input(prim, "texture:format")) and light.picture and layout.Get() not in ("automatic", "latlong"):
        reading.remarks.approximated.add("a dome's map of another layout as latitude-longitude")
    for link in ("lightLink", "shadowLink"):
        excluded = prim.GetRelationship(f"collection:{link}:excludes")
        if (excluded and excluded.GetTargets()) or not reading.get(prim, f"collection:{link}:includeRoot", True):
            left_out.add("light linking")
