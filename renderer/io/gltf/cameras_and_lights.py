"""The cameras and the punctual lights of a glTF file."""

import math

import numpy as np

from renderer.core.model import Clipping, Lamp, View
from renderer.core.problems import FormatError, quote
from renderer.io.gltf.document import Document, Json, extension, number, numbers


def view_of(document: Document, node: Json, matrix: np.ndarray) -> View:
    source = document.item("cameras", node["camera"])
    names = tuple(str(owner["name"]) for owner in (node, source) if "name" in owner)
    if source["type"] == "orthographic":
        x, y = (abs(number(source["orthographic"], key, 0)) for key in ("xmag", "ymag"))
        if not (x and y):
            raise FormatError(f"camera {node['camera']} has a magnification of zero")
        return View(names, matrix, None, 2 * y, x / y, _clipping_of(source["orthographic"]))
    fov, aspect = (
        math.degrees(number(source["perspective"], "yfov", 0)),
        number(source["perspective"], "aspectRatio", 0),
    )
    if not 0 < fov < 180:
        raise FormatError(f"camera {node['camera']} has a field of view of {fov:g} degrees")
    return View(names, matrix, fov, None, aspect if aspect > 0 else None, _clipping_of(source["perspective"]))


def _clipping_of(projection: Json) -> Clipping:
    return number(projection, "znear", 0), number(projection, "zfar", 0) or math.inf


def lamp_of(document: Document, node: Json, matrix: np.ndarray) -> Lamp:
    lights, index = extension(document.json, "KHR_lights_punctual").get("lights", []), node["light"]
    if not isinstance(index, int) or not 0 <= index < len(lights):
        raise FormatError(f"refers to entry {quote(index)} of its {len(lights):,} lights, which is out of range")
    source, cone = lights[index], None
    if source["type"] not in ("point", "spot", "directional"):
        raise FormatError(f"light {index} has the unknown type {quote(source['type'])}")
    if source["type"] == "spot":
        spot = source.get("spot", {})
        outer = min(max(math.degrees(number(spot, "outerConeAngle", math.pi / 4)), 1e-3), 180)
        cone = min(max(math.degrees(number(spot, "innerConeAngle", 0)), 0), outer), outer
    strength = (numbers(source, "color", [1, 1, 1]) * number(source, "intensity", 1)).clip(min=0)
    return Lamp(matrix, strength, source["type"] == "directional", cone, max(number(source, "range", 0), 0) or None)
