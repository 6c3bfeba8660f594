"""Lights a stage: with its own lights and an exposure that suits them, and with the studio if they fall short."""

from dataclasses import dataclass, replace

import numpy as np

from renderer.core.arrays import unit
from renderer.io.scenes.draft import Draft
from renderer.io.scenes.usd import lamps
from renderer.io.scenes.usd.contents import Light, Viewpoint
from renderer.io.scenes.usd.images import Shelf
from renderer.io.scenes.usd.rooms import Survey

USUAL_IRRADIANCE = 3.0
TOO_BRIGHT, TOO_DARK = 2, 3
"""The stops by which a stage may differ from the usual before it gets an exposure."""
LEAST_GLOW = 0.03
DIM_DOME = 0.1
"""Of the usual irradiance."""


@dataclass(frozen=True)
class Plan:
    """It is made once, so that a film does not flicker."""

    stops: float = 0.0
    has_studio: bool = False


def plan_for(lights: list[Light], survey: Survey, view: Viewpoint | None, shelf: Shelf) -> Plan:
    """A stage with a camera, or a room, is lit as its author left it. A bare asset must be seen well in any case."""
    is_staged = bool(view or survey.is_room)
    glow = survey.glow if is_staged and survey.glow > LEAST_GLOW else 0.0
    points = survey.points
    if view and (is_seen := in_view(points, view)).any():
        points = points[is_seen]
    lights = [
        replace(each, radiance=each.radiance * shelf.images.mean(each.picture, each.kind == "Dome")) for each in lights
    ]
    total = sum((lamps.irradiance_at(points, each) for each in lights), np.full(len(points), glow))
    level = np.quantile(total, 0.8) or total.max()
    if not level:
        return Plan(has_studio=True)
    stops = float(np.round(np.log2(USUAL_IRRADIANCE / level)).clip(-40, 40))
    if is_staged:
        return Plan(0.0 if -TOO_BRIGHT <= stops <= TOO_DARK or (glow and stops > 0) else stops)
    stops = stops if stops < -TOO_BRIGHT else 0.0
    domes = sum(np.pi * each.radiance.max() for each in lights if each.kind == "Dome")
    return Plan(stops, has_studio=domes * 2**stops < DIM_DOME * USUAL_IRRADIANCE)


def in_view(points: np.ndarray, view: Viewpoint) -> np.ndarray:
    """For a view whose matrix is to the world."""
    x, y, z = unit(view.matrix[:3, :3].T) @ (points - view.matrix[:3, 3]).T
    half = view.height / 2 if view.height else -z * np.tan(np.radians(view.fov or 0) / 2)
    return (z < 0) & (np.abs(y) <= half) & (np.abs(x) <= half * view.aspect)


def add_lights(
    draft: Draft, lights: list[Light], plan: Plan, survey: Survey, view: Viewpoint | None, shelf: Shelf
) -> None:
    if plan.has_studio:
        draft.add_light({"type": "studio", "scale": 2**-plan.stops if plan.stops else None}, str(draft.path))
    for light in lights:
        place, radiance = f"{draft.path}, {light.prim}", light.radiance.clip(max=lamps.LARGEST)
        if light.kind == "Distant":
            draft.add_light(lamps.sun_keys(light), place)
        elif light.kind == "Dome" and plan.has_studio:
            draft.approximate("a dim dome by the studio light")
        elif light.kind == "Dome":
            mapped = {"file": shelf.file(light.picture), "matrix": lamps.map_matrix(light)} if light.picture else {}
            draft.add_light({"type": "environment", "color": radiance, **mapped}, place)
        elif not lamps.area_of(light):
            continue
        elif _may_have_a_shape(light, view):
            texture = {"file": shelf.file(light.picture)} if light.picture else None
            material = draft.add_material(
                "lamp", {"color": 0, "emission": radiance, "emission_texture": texture}, place
            )
            draft.add_object({"name": light.prim, "material": material, **lamps.shape_keys(light)}, place)
        else:
            even = replace(light, radiance=light.radiance * shelf.images.mean(light.picture))
            for keys in lamps.point_keys(even, survey.points):
                draft.add_light(keys, place)
            if not light.is_point:
                draft.approximate("area lights in view or with a cone by points")


def _may_have_a_shape(light: Light, view: Viewpoint | None) -> bool:
    """USD's renderers hide lamps from the camera. A shape of ours would show, and would count in framing."""
    if light.cone or light.is_point:
        return False
    if light.is_seen or not view:
        return light.is_seen
    return not in_view(lamps.spread_over(replace(light, size=1.2 * light.size), np.where(light.size, 7, 1)), view).any()
