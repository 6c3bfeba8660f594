"""A USD stage as a model. It lives on this floor, since its materials are made from the keys of a scene."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np

from renderer.core.arrays import unit
from renderer.core.model import Lamp, Mesh, Model, View
from renderer.core.problems import FormatError
from renderer.io.images.pictures import read_texture_pixels
from renderer.io.scenes.draft import Keys
from renderer.io.scenes.source import Source
from renderer.io.scenes.usd import lamps
from renderer.io.scenes.usd.contents import StageContents
from renderer.io.scenes.usd.images import Images
from renderer.io.scenes.usd.reading import StageFile, view_in_world
from renderer.io.scenes.usd.rooms import survey_of
from renderer.scene.materials import complete_mix, make_material
from renderer.scene.validation import validate


def read(path: Path) -> Model:
    """At the stage's start, in metres, with +Y up."""
    file = StageFile(path, is_model=True)
    if not (contents := file.contents(0.0)).pieces:
        raise FormatError("has no shapes to show at its start")
    draft, shelf = file.draft_of_shapes(contents)
    if any(light.kind == "Dome" for light in contents.lights):
        draft.leave_out("its dome light")
    source = draft.finish()
    surfaces = validate(Source({"materials": source.values["materials"]}, source.name, places=source.places)).materials
    read_pixels = functools.cache(lambda name: source.held[name] if name in source.held else read_texture_pixels(name))
    materials = {name: make_material(surface, read_pixels) for name, surface in surfaces.items()}
    for name in materials:
        complete_mix(name, surfaces, materials)

    @functools.cache
    def painted(digest: str, material: str | None) -> Mesh:
        return replace(contents.meshes[digest], material=materials[material] if material else None)

    model = Model([], lamps=_lamps_of(contents, shelf.images))
    for piece, placed in zip(contents.pieces, source.values["objects"], strict=True):
        mesh = painted(str(piece.shape), placed.get("material"))
        model.parts += [(mesh, matrix) for matrix in contents.to_world @ piece.matrices]
    for view in (view_in_world(each, contents.to_world) for each in contents.viewpoints):
        names = view.prim.rpartition("/")[2], view.prim
        model.views.append(View(names, view.matrix, view.fov, view.height, view.aspect, view.clipping))
    return model


def _lamps_of(contents: StageContents, images: Images) -> list[Lamp]:
    lights = [lamps.in_world(light, contents.to_world) for light in contents.lights if light.kind != "Dome"]
    found = [lamps.sun_keys(light) for light in lights if light.kind == "Distant"]
    if near := [light for light in lights if light.kind != "Distant"]:
        points = survey_of(contents.pieces, contents.meshes, contents.to_world).points
        for light in near:
            found += lamps.point_keys(replace(light, radiance=light.radiance * images.mean(light.picture)), points)
    return [_lamp(keys) for keys in found]


def _lamp(keys: Keys) -> Lamp:
    back = -np.asarray(keys.get("direction", (0, 0, -1.0)))
    right = unit(np.cross(np.eye(3)[np.abs(back).argmin()], back))
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([right, np.cross(back, right), back, keys.get("position", np.zeros(3))])
    is_distant = keys["type"] == "sun"
    cone = (keys["inner_angle"] / 2, keys["angle"] / 2) if keys["type"] == "spot" else None
    return Lamp(matrix, keys["irradiance" if is_distant else "intensity"], is_distant, cone, None)
