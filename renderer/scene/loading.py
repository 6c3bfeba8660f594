"""Loads a scene: validates its description and reads every file that it names."""

import contextlib
import functools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.core.errors import InputError, notice
from renderer.core.limits import check_triangles
from renderer.core.model import Mesh, Model
from renderer.core.problems import reading
from renderer.core.timing import phase
from renderer.io.files import is_store, read_bytes, user_path
from renderer.io.formats import SCENE_SUFFIXES, SHAPE_SUFFIXES, Role, code_for
from renderer.io.images.pictures import radiance_of, read_radiance, read_texture_pixels
from renderer.io.scenes.source import Location, Source
from renderer.io.volumes.reading import is_stack
from renderer.scene import staging
from renderer.scene.bare import scene_around
from renderer.scene.description import Camera, Description
from renderer.scene.description.lighting import EnvironmentLight, PointLight, SkyLight, StudioLight, SunLight
from renderer.scene.description.placed import MeshObject, Modelled
from renderer.scene.framing import camera_axes
from renderer.scene.materials import complete_mix, make_material
from renderer.scene.media import atmosphere_around
from renderer.scene.objects import PartMaker, SceneObject
from renderer.scene.shapes import Part, glows, has_media
from renderer.scene.studio import studio_map
from renderer.scene.validation import validate

MEDIA_BOUNCES = 4096
"""The default with media. Light scatters hundreds of times in a white print, and roulette ends most paths sooner."""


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
    atmosphere: Part | None = None
    """The boundary of the medium around everything. Cameras are framed without it."""

    @property
    def all_parts(self) -> list[Part]:
        return [*self.parts, self.atmosphere] if self.atmosphere else self.parts


@dataclass(frozen=True, eq=False)
class LoadedScene:
    """What the packages pass among themselves. Users hold it in a `Scene`, which shows none of it."""

    name: str
    description: Description
    contents: Contents


class Scene:
    """A validated scene with its files in memory. Make one with `load_scene`, and render it as often as you like."""

    def __init__(self, loaded: LoadedScene) -> None:
        self._loaded = loaded

    def __repr__(self) -> str:
        return f"<Scene {self._loaded.name}: {len(self._loaded.description.objects)} objects>"


def unwrap(scene: Scene) -> LoadedScene:
    return scene._loaded


def load_scene(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Scene:
    """Load a scene file, a dict of the same shape, or a model file, which is then framed and lit.

    `overrides` replaces values by their dotted keys, such as {"camera.fov": 30}. Raises InputError for bad input.
    """
    return Scene(read_scene(source, overrides))


def read_scene(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> LoadedScene:
    with phase("load"):
        written, alone = _source_of(source, overrides or {})
        for key, value in (overrides or {}).items():
            written.override(key, value)
        description = validate(written)
        contents = _gather(written, description, alone)
        return LoadedScene(written.name, _completed(written, description, contents, bool(alone)), contents)


def _source_of(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[Source, dict[Path, Any]]:
    if isinstance(source, Mapping):
        return Source(source), {}
    if read := code_for(path := user_path(source), Role.SCENE):
        return read(path), {}
    if not (path.name.lower().endswith(SHAPE_SUFFIXES) or is_stack(path) or is_store(path)):
        read_bytes(path, limit=1)
        raise InputError(f"{path}: unknown kind of file; use one of {', '.join(SCENE_SUFFIXES + SHAPE_SUFFIXES)}")
    scene, alone = scene_around(path, overrides)
    return Source(scene, str(path)), alone


def _completed(source: Source, description: Description, contents: Contents, is_bare: bool) -> Description:
    """With what depends on the contents of its files."""
    camera, image, integrator = description.camera, description.image, description.integrator
    if camera.from_file is not False:
        with _blaming(source, ("camera", "from_file")):
            view = staging.chosen_view(contents.objects, 0 if camera.from_file is True else camera.from_file)
            camera = staging.camera_from(camera, *view, contents.parts)
    elif camera.pose:
        with _blaming(source, ("camera", "pose")):
            camera = staging.camera_at_pose(camera, contents.parts)
    if description.medium:
        contents.atmosphere = atmosphere_around(contents.parts, description.medium, camera.position)
    if has_media(contents.all_parts) and "bounces" not in integrator.model_fields_set:
        integrator = integrator.model_copy(update={"bounces": MEDIA_BOUNCES})
    is_self_lit = is_bare and contents.lamps and not description.lights and "exposure" not in image.model_fields_set
    if is_self_lit and (stops := staging.exposure_for(contents.lamps, contents.parts)):
        notice(f"{source.name}: its own lights get an exposure of {stops:g} stops; `image.exposure` changes that")
        image = image.model_copy(update={"exposure": stops})
    return description.model_copy(update={"camera": camera, "image": image, "integrator": integrator})


@contextlib.contextmanager
def _blaming(source: Source, location: Location) -> Iterator[None]:
    """Add the place in the scene to an error about something that it names."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{source.name}:"):
            raise
        raise source.error(location, str(error)) from None


def _gather(source: Source, description: Description, alone: dict[Path, Any]) -> Contents:
    """`alone` has what is in the file, if the scene is a bare one."""
    materials, held = {}, source.held
    read_pixels = functools.cache(lambda path: held[path] if path in held else read_texture_pixels(path))
    for name, surface in description.materials.items():
        with _blaming(source, ("materials", name)):
            materials[name] = make_material(surface, read_pixels)
    for name in materials:
        with _blaming(source, ("materials", name, "materials")):
            complete_mix(name, description.materials, materials)

    contents, maker = Contents([]), PartMaker(materials, alone | held, description.up)
    maker.repainted = _repainted(description)
    for index, placed in enumerate(description.objects):
        with _blaming(source, ("objects", index, "file")):
            contents.objects.append(maker.make(placed))
        contents.parts += contents.objects[-1].parts
        contents.takes_materials_from_files |= (
            isinstance(contents.objects[-1].placed, Modelled) and placed.material is None
        )

    lights, is_turned = description.lights, any(not isinstance(found, Model) for found in alone.values())
    for item in contents.objects:
        if item.lamps and (not lights if (wanted := getattr(item.placed, "lights", None)) is None else wanted):
            contents.lamps += staging.lights_of(item)
        elif item.lamps and wanted is None:
            notice(f"{item.placed.file}: left out: its lights; `lights: true` adds them to the scene's")  # type: ignore[attr-defined]
    with reading(source.name):
        check_triangles(
            sum(len(shape.faces) for shape in {part.shape for part in contents.parts} if isinstance(shape, Mesh))
        )
    is_glowing = any(map(glows, contents.parts)) or (description.medium and any(description.medium.emission))
    if not (lights or contents.lamps or is_glowing):
        notice(f"{source.name}: the scene has no light, so it gets the studio light")
        lights = [StudioLight(type="studio")]
    for index, light in enumerate(lights):
        if isinstance(light, EnvironmentLight | StudioLight):
            with _blaming(source, ("lights", index, "file")):
                pixels = _sky_pixels(light, description.camera if is_turned else Camera(), held)
                contents.sky = _turned_sky(light, pixels)
        elif isinstance(light, SkyLight):
            _add_daylight(contents, light, source.name)
        elif isinstance(light, PointLight | SunLight):
            contents.lamps.append(light)
    return contents


def _repainted(description: Description) -> set[Path]:
    meshes = [placed for placed in description.objects if isinstance(placed, MeshObject)]
    return {placed.file for placed in meshes} - {placed.file for placed in meshes if placed.material is None}


def _turned_sky(light: EnvironmentLight | StudioLight, pixels: np.ndarray | None) -> Sky:
    rotate = light.rotate
    if isinstance(light, EnvironmentLight) and light.matrix and pixels is not None:
        from renderer.scene.sky.turning import turned

        pixels, rotate = turned(pixels, rotate, light.matrix)
    return Sky(np.multiply(light.color, light.scale), pixels, rotate)


def _add_daylight(contents: Contents, light: SkyLight, name: str) -> None:
    from renderer.scene.sky import daylight

    if daylight.elevation_of(light) < 0:
        notice(f"{name}: the sun is below the horizon, so the sky is dark; `sun` points towards it")
    if light.sky_scale:
        contents.sky = Sky(np.full(3, light.sky_scale), daylight.sky_map(light), 0.0)
    if sun := daylight.sun_of(light):
        contents.lamps.append(sun)


def _sky_pixels(light: EnvironmentLight | StudioLight, camera: Camera, held: dict[Path, Any]) -> np.ndarray | None:
    """The studio stands upright for `camera`, and is lit from its side."""
    if isinstance(light, StudioLight):
        if not (camera.up and camera.direction):
            return studio_map()
        right, up = camera_axes(np.array(camera.direction), camera.up)[0], unit(camera.up)
        return studio_map(np.array([right, up, np.cross(right, up)]))
    if light.file in held:
        return radiance_of(held[light.file])
    return read_radiance(light.file) if light.file else None
