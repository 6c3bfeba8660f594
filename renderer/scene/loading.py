"""Loads a scene: validates its description and reads every file that it names."""

import functools
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from renderer.errors import InputError, notice
from renderer.formats.files import read_bytes, user_path
from renderer.formats.images import read_radiance, read_texture_pixels
from renderer.formats.models import MODEL_SUFFIXES
from renderer.scene.description import Description, EnvironmentLight, PointLight, StudioLight, SunLight
from renderer.scene.materials import make_material
from renderer.scene.objects import PartMaker, SceneObject
from renderer.scene.shapes import Part
from renderer.scene.source import Location, Source
from renderer.scene.studio import studio_map
from renderer.scene.validation import validate
from renderer.timing import phase

SCENE_SUFFIXES = (".yaml", ".yml", ".json")
SHAPE_SUFFIXES = (*MODEL_SUFFIXES, ".ddf")


@dataclass(frozen=True)
class Sky:
    color: np.ndarray
    pixels: np.ndarray | None
    """(H, W, 3) radiance, which the colour multiplies."""
    rotate: float


@dataclass(eq=False)
class Contents:
    """What is in a scene, apart from the camera."""

    parts: list[Part]
    lamps: list[PointLight | SunLight] = field(default_factory=list)
    sky: Sky | None = None
    takes_materials_from_files: bool = False
    objects: list[SceneObject] = field(default_factory=list)
    """Where the parts came from."""


class Scene:
    """A validated scene with its files in memory. Make one with `load_scene`, and render it as often as you like."""

    def __init__(self, name: str, description: Description, contents: Contents) -> None:
        self._name, self._description, self._contents = name, description, contents

    def __repr__(self) -> str:
        return f"<Scene {self._name}: {len(self._description.objects)} objects>"


def load_scene(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Scene:
    """Load a scene file, a dict of the same shape, or a model file, which is then framed and lit.

    `overrides` replaces values by their dotted keys, such as {"camera.fov": 30}. Raises InputError for bad input.
    """
    with phase("load"):
        written = Source(source) if isinstance(source, Mapping) else _read(user_path(source))
        for key, value in (overrides or {}).items():
            written.override(key, value)
        description = validate(written)
        return Scene(written.name, description, _gather(written, description))


def _read(path: Path) -> Source:
    if path.suffix.lower() in SCENE_SUFFIXES:
        return Source.read(path)
    if path.suffix.lower() in SHAPE_SUFFIXES:
        return Source({"objects": [{"file": path}], "lights": [{"type": "studio"}]}, str(path))
    read_bytes(path, limit=1)
    raise InputError(f"{path}: unknown kind of file; use one of {', '.join(SCENE_SUFFIXES + SHAPE_SUFFIXES)}")


@contextmanager
def _blaming(source: Source, location: Location) -> Iterator[None]:
    """Add the place in the scene to an error about something that it names."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{source.name}:"):
            raise
        raise source.error(location, str(error)) from None


def _gather(source: Source, description: Description) -> Contents:
    materials, read_pixels = {}, functools.cache(read_texture_pixels)
    for name, surface in description.materials.items():
        with _blaming(source, ("materials", name)):
            materials[name] = make_material(surface, read_pixels)

    contents, maker = Contents([]), PartMaker(materials)
    for index, placed in enumerate(description.objects):
        with _blaming(source, ("objects", index, "file")):
            contents.objects.append(maker.make(placed))
        contents.parts += contents.objects[-1].parts
        contents.takes_materials_from_files |= placed.type in ("mesh", "ddf") and placed.material is None

    lights = description.lights
    if not lights and not any(any(part.material.emission) for part in contents.parts):
        notice(f"{source.name}: the scene has no light, so it gets the studio light")
        lights = [StudioLight(type="studio")]
    for index, light in enumerate(lights):
        if isinstance(light, EnvironmentLight | StudioLight):
            with _blaming(source, ("lights", index, "file")):
                contents.sky = Sky(np.multiply(light.color, light.scale), _sky_pixels(light), light.rotate)
        else:
            contents.lamps.append(light)
    return contents


def _sky_pixels(light: EnvironmentLight | StudioLight) -> np.ndarray | None:
    if isinstance(light, StudioLight):
        return studio_map()
    return read_radiance(light.file) if light.file else None
