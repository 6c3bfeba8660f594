"""Loads a scene: validates its description and reads every file that it names."""

import contextlib
import functools
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from renderer.errors import InputError, notice
from renderer.formats.cloud import Cloud
from renderer.formats.clouds import CLOUD_SUFFIXES, is_cloud, read_cloud
from renderer.formats.files import read_bytes, user_path
from renderer.formats.images import read_radiance, read_texture_pixels
from renderer.formats.models import MODEL_SUFFIXES
from renderer.formats.volume import Volume
from renderer.formats.volumes import VOLUME_SUFFIXES, is_volume
from renderer.scene.clouds import first_view
from renderer.scene.description import (
    Camera,
    Description,
    EnvironmentLight,
    Modelled,
    PointLight,
    StudioLight,
    SunLight,
)
from renderer.scene.framing import camera_axes
from renderer.scene.materials import make_material
from renderer.scene.objects import PartMaker, SceneObject
from renderer.scene.shapes import Part, has_media
from renderer.scene.source import Location, Source
from renderer.scene.studio import studio_map
from renderer.scene.validation import validate
from renderer.scene.volumes import read_volume
from renderer.timing import phase

ROOM_BOUNCES = 2
"""No path leaves a room, so more would take long and only flatten its shading."""
MEDIA_BOUNCES = 4096
"""The default with media. Light scatters hundreds of times in a white print, and roulette ends most paths sooner."""
SCENE_SUFFIXES = (".yaml", ".yml", ".json")
SHAPE_SUFFIXES = (*MODEL_SUFFIXES, ".ddf", *CLOUD_SUFFIXES, *VOLUME_SUFFIXES)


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
        alone: dict[Path, Any] = {}
        if isinstance(source, Mapping):
            written = Source(source)
        elif is_cloud(path := user_path(source)):
            alone[path] = read_cloud(path)
            written = _around_cloud(path, alone[path], overrides or {})
        elif is_volume(path):
            written = _around_volume(path, overrides or {}, alone)
        else:
            written = _read(path)
        for key, value in (overrides or {}).items():
            written.override(key, value)
        description = validate(written)
        contents = _gather(written, description, alone)
        if has_media(contents.parts) and "bounces" not in description.integrator.model_fields_set:
            integrator = description.integrator.model_copy(update={"bounces": MEDIA_BOUNCES})
            description = description.model_copy(update={"integrator": integrator})
        return Scene(written.name, description, contents)


def _around_volume(path: Path, overrides: Mapping[str, Any], alone: dict[Path, Any]) -> Source:
    """Its values have no known unit, so they get a density that shows them."""
    placed: dict[str, Any] = {"type": "volume", "file": path, "density": "auto"}
    scene = {"objects": [placed], "lights": [{"type": "studio"}]}
    keys = {re.sub(r"^objects\W+0\W+", "", key) for key in overrides}
    if keys & {"file", "palette", "voxel", "grid", "level"}:
        return Source(scene, str(path))
    volume = alone[path] = read_volume(path)
    if volume.front and volume.values.min() < 0 and not keys & {"transfer"}:
        placed["window"] = "auto"
    if (
        volume.front
        and not any(key.startswith("camera.") and key != "camera.fov" for key in keys)
        and "rotate" not in keys
    ):
        direction = -np.array(volume.front) + 0.45 * np.cross(volume.front, (0, 0, 1)) - (0, 0, 0.25)
        return Source(scene | {"camera": {"up": [0, 0, 1], "direction": direction.tolist()}}, str(path))
    return Source(scene | ({"camera": {"direction": [-0.42, -0.8, -1]}} if volume.is_print else {}), str(path))


def _around_cloud(path: Path, cloud: Cloud, overrides: Mapping[str, Any]) -> Source:
    keys = {key.lower(): value for key, value in overrides.items()}
    is_moved = any(f"objects.0.{key}" in keys for key in ("fit", "scale", "rotate", "translate"))
    view, is_aimed = {} if is_moved else first_view(cloud), "camera.position" in keys or "camera.look_at" in keys
    with contextlib.suppress(KeyError, TypeError, ValueError):  # a view along the chosen up needs the usual one
        if not np.cross(np.subtract(keys["camera.position"], keys["camera.look_at"]), view["camera"]["up"]).any():
            del view["camera"]["up"]
    camera = {key: value for key, value in view.get("camera", {}).items() if not is_aimed or key == "up"}
    lights = [view.get("lamp", {"type": "studio"})]
    scene = {"camera": camera, "objects": [{"type": "points", "file": path}], "lights": lights}
    return Source(scene | ({"integrator": {"bounces": ROOM_BOUNCES}} if "lamp" in view else {}), str(path))


def _read(path: Path) -> Source:
    if path.suffix.lower() in SCENE_SUFFIXES:
        return Source.read(path)
    if path.suffix.lower() in SHAPE_SUFFIXES:
        return Source({"objects": [{"file": path}], "lights": [{"type": "studio"}]}, str(path))
    read_bytes(path, limit=1)
    raise InputError(f"{path}: unknown kind of file; use one of {', '.join(SCENE_SUFFIXES + SHAPE_SUFFIXES)}")


@contextlib.contextmanager
def _blaming(source: Source, location: Location) -> Iterator[None]:
    """Add the place in the scene to an error about something that it names."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{source.name}:"):
            raise
        raise source.error(location, str(error)) from None


def _gather(source: Source, description: Description, alone: dict[Path, Cloud | Volume]) -> Contents:
    """`alone` has the cloud or the volume that stands alone, if the scene is one."""
    materials, read_pixels = {}, functools.cache(read_texture_pixels)
    for name, surface in description.materials.items():
        with _blaming(source, ("materials", name)):
            materials[name] = make_material(surface, read_pixels)

    contents, maker = Contents([]), PartMaker(materials, alone)
    for index, placed in enumerate(description.objects):
        with _blaming(source, ("objects", index, "file")):
            contents.objects.append(maker.make(placed))
        contents.parts += contents.objects[-1].parts
        contents.takes_materials_from_files |= (
            isinstance(contents.objects[-1].placed, Modelled) and placed.material is None
        )

    lights = description.lights
    if not lights and not any(any(part.material.emission) for part in contents.parts):
        notice(f"{source.name}: the scene has no light, so it gets the studio light")
        lights = [StudioLight(type="studio")]
    for index, light in enumerate(lights):
        if isinstance(light, EnvironmentLight | StudioLight):
            with _blaming(source, ("lights", index, "file")):
                pixels = _sky_pixels(light, description.camera if alone else Camera())
                contents.sky = Sky(np.multiply(light.color, light.scale), pixels, light.rotate)
        else:
            contents.lamps.append(light)
    return contents


def _sky_pixels(light: EnvironmentLight | StudioLight, camera: Camera) -> np.ndarray | None:
    """The studio stands upright for `camera`, and is lit from its side."""
    if isinstance(light, StudioLight):
        if not (camera.up and camera.direction):
            return studio_map()
        right, up = (
            camera_axes(np.array(camera.direction), camera.up)[0],
            np.divide(camera.up, np.linalg.norm(camera.up)),
        )
        return studio_map(np.array([right, up, np.cross(right, up)]))
    return read_radiance(light.file) if light.file else None
