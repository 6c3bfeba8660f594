"""Reads the cameras, and the render settings that choose one and give the picture's size."""

from typing import Any

import numpy as np
from pxr import UsdGeom, UsdRender

from renderer.core.problems import quote
from renderer.io.scenes.usd.contents import Viewpoint
from renderer.io.scenes.usd.stage.attributes import PrimError, Reading, finite, matrix_of

TENTHS = 0.1
"""Focal lengths and apertures are in tenths of the stage's unit."""
VIEWPORTS = ("OmniverseKit_", "persp", "top", "front", "side")
"""Cameras that an editor keeps for its own windows come last."""
MOST_PIXELS_ACROSS = 8192


def viewpoints_of(stage: Any, reading: Reading) -> list[Viewpoint]:
    found: dict[str, list[Any]] = {"Camera": [], "RenderSettings": []}
    for prim in stage.Traverse():
        if (kind := prim.GetTypeName()) in found:
            found[kind].append(prim)
    named = UsdRender.Settings.GetStageRenderSettings(stage)
    settings = [named.GetPrim()] if named else found["RenderSettings"][:1]
    # A product's own opinions take the place of those of the settings.
    settings = [*(product for each in settings for product in _targets(each, "products")[:1]), *settings]
    chosen = [camera for each in settings for camera in _targets(each, "camera") if camera.IsA(UsdGeom.Camera)][:1]
    others = sorted(
        found["Camera"], key=lambda prim: prim.GetName().startswith(VIEWPORTS[0]) or prim.GetName() in VIEWPORTS
    )
    viewpoints: list[Viewpoint] = []
    for prim in (*chosen, *(each for each in others if each not in chosen)):
        try:
            viewpoints.append(_viewpoint(prim, settings, reading, is_first=not viewpoints))
        except (PrimError, TypeError, ValueError) as error:
            reading.remarks.left_out.add(f"the camera {quote(prim.GetName())} ({error})")
    return viewpoints


def _targets(prim: Any, name: str) -> list[Any]:
    relation = prim.GetRelationship(name)
    return list(filter(None, map(prim.GetStage().GetPrimAtPath, relation.GetForwardedTargets() if relation else ())))


def _viewpoint(prim: Any, settings: list[Any], reading: Reading, is_first: bool) -> Viewpoint:
    def number(name: str, default: float = 0.0) -> float:
        return reading.number(prim, name, default)

    def setting(name: str, default: Any = None) -> Any:
        stated = (each for each in settings if each.GetAttribute(name) and each.GetAttribute(name).HasAuthoredValue())
        return reading.get(owner, name, default) if (owner := next(stated, None)) else default

    width, height, focal_length = number("horizontalAperture"), number("verticalAperture"), number("focalLength")
    matrix = finite(matrix_of(UsdGeom.Xformable(prim).ComputeLocalToWorldTransform(reading.time)), "its transform")
    is_orthographic = reading.get(prim, "projection") == "orthographic"
    if min(width, height) <= 0 or (focal_length <= 0 and not is_orthographic) or not np.linalg.det(matrix):
        raise PrimError("it has no field of view")
    aspect, resolution = width / height, setting("resolution")
    if resolution is not None and min(resolution) > 0:
        shrunk = np.array(resolution) * min(1, MOST_PIXELS_ACROSS / max(resolution))
        resolution = tuple(max(round(side), 1) for side in shrunk.tolist())
        aspect, policy = resolution[0] / resolution[1], setting("aspectRatioConformPolicy", "expandAperture")
        fits = {"expandAperture": max(height, width / aspect), "cropAperture": min(height, width / aspect)}
        height = (fits | {"adjustApertureHeight": width / aspect}).get(policy, height)
    else:
        resolution = None
    if is_first and max(abs(number(f"{side}ApertureOffset")) for side in ("horizontal", "vertical")) > 1e-4 * height:
        reading.remarks.left_out.add("the camera's aperture offset")
    if is_first and len(reading.get(prim, "clippingPlanes", ())):
        reading.remarks.left_out.add("the camera's clippingPlanes")
    stop, focus = number("fStop"), number("focusDistance")
    is_blurred = stop > 0 and focus > 0 and not is_orthographic and not setting("disableDepthOfField")
    gain = number("exposure:responsivity", 1) * number("exposure:time", 1) * number("exposure:iso", 100) / 100
    gain /= number("exposure:fStop", 1) ** 2 or 1
    if (clipping := reading.array(prim, "clippingRange")).shape != (2,):
        raise PrimError("its clippingRange is not two numbers")
    return Viewpoint(
        str(prim.GetPath()),
        matrix,
        fov=None if is_orthographic else float(np.degrees(2 * np.arctan(height / (2 * focal_length)))),
        height=TENTHS * height if is_orthographic else None,
        aspect=aspect,
        resolution=resolution,
        aperture=TENTHS * focal_length / (2 * stop) if is_blurred else 0.0,
        focus_distance=focus,
        exposure=float(np.clip(number("exposure") + (np.log2(gain) if gain > 0 else 0), -64, 64)),
        clipping=(float(clipping[0]), float(clipping[1])),
    )
