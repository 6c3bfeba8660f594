"""Loads a scene: validates its description and reads every file that it names."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.core.errors import InputError, notice, saying_once
from renderer.core.limits import check_triangles
from renderer.core.model import Material, Mesh, Model, Texture
from renderer.core.problems import reading
from renderer.core.timing import phase
from renderer.io.files import is_store, read_bytes, user_path
from renderer.io.formats import SCENE_SUFFIXES, SHAPE_SUFFIXES, Role, code_for
from renderer.io.images.background import decoding
from renderer.io.images.pictures import radiance_of, read_radiance
from renderer.io.images.shrinking import shrink_to_fit
from renderer.io.scenes.source import Location, Source
from renderer.io.volumes.reading import is_stack
from renderer.scene import staging
from renderer.scene.bare import scene_around
from renderer.scene.description import Camera, Description
from renderer.scene.description.lighting import EnvironmentLight, PointLight, SkyLight, StudioLight, SunLight
from renderer.scene.description.materials import TextureFile
from renderer.scene.description.placed import MeshObject, Modelled
from renderer.scene.framing import camera_axes, pose_camera
from renderer.scene.materials import complete_mix, make_material
from renderer.scene.media import atmosphere_around
from renderer.scene.objects import PartMaker, SceneObject
from renderer.scene.shapes import Part, glows, has_media
from renderer.scene.studio import studio_map
from renderer.scene.validation import validate

MEDIA_BOUNCES = 4096
"""The default with media. Light scatters hundreds of times in a white print, and roulette ends most paths sooner."""
TEXTURE_ROOM = 2**32 - 2**27
"""In bytes: the heap, less a reserve for records and the tables of lights."""
IN_THE_HEAP = ("normals", "uvs", "second_uvs", "colors", "values", "albedos", "glow")
"""The large arrays of meshes and media."""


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
        loader = Loader(source, overrides or {})
        scene = loader.at(time := loader.description.time)
        if time and not loader.duration:
            notice(f"{scene.name}: nothing in it moves, so `time` changes nothing")
        return scene


class Loader:
    """Gives a scene at any time. Its files are read once, and an object that does not move is made once."""

    def __init__(self, source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        self._overrides = overrides
        self._written, self._alone = _source_of(source, overrides)
        self.description = self._validated(self._written)
        self.last = self._written, self.description
        """What the last scene was made from, before its contents completed it."""
        self._images: dict[Path, np.ndarray] = {}
        self._made: tuple[Source, PartMaker, list[SceneObject]] | None = None
        self._lit: tuple[list[Any], Contents] | None = None
        self._said: set[str] = set()

    @property
    def duration(self) -> float:
        """In seconds. It is known once `at` has been given a time."""
        return max([self._written.duration, *(item.duration for item in (self._made[2] if self._made else ()))])

    @property
    def moves_by_itself(self) -> bool:
        """Whether the scene's own file has an animation, rather than a model in it."""
        return self._written.at is not None

    def turned_studio(self) -> np.ndarray | None:
        """The studio's map, if it is not the usual one."""
        return _turned_studio(self.description.camera, self._alone)

    def at(self, time: float | None) -> LoadedScene:
        """With None, at rest."""
        source, description, is_first = self._written, self.description, self._made is None
        with saying_once(self._said):
            if source.at and time:
                description = self._validated(source := source.at(time))
            contents, self.last = self._gather(source, description, time), (source, description)
            description = _completed(source, description, contents, is_first and bool(self._alone))
        return LoadedScene(source.name, description, contents)

    def _validated(self, source: Source) -> Description:
        for key, value in self._overrides.items():
            source.override(key, value)
        return validate(source)

    def _gather(self, source: Source, description: Description, time: float | None) -> Contents:
        if self._made and self._made[0] is source:
            _, maker, earlier = self._made
        else:
            maker, earlier = _maker_for(source, description, self._alone, self._images), []
        maker.move_to(time)
        contents = Contents([])
        for index, placed in enumerate(description.objects):
            with _blaming(source, ("objects", index, "file")):
                item = earlier[index] if earlier and not earlier[index].duration else maker.make(placed)
            contents.objects.append(item)
            contents.parts += item.parts
            contents.takes_materials_from_files |= isinstance(item.placed, Modelled) and placed.material is None
        self._made = source, maker, contents.objects

        lights = description.lights
        for item in contents.objects:
            if item.lamps and (not lights if (wanted := getattr(item.placed, "lights", None)) is None else wanted):
                contents.lamps += staging.lights_of(item)
            elif item.lamps and wanted is None:
                notice(f"{item.placed.file}: left out: its lights; `lights: true` adds them to the scene's")  # type: ignore[attr-defined]
        with reading(source.name):
            meshes = {part.shape for part in contents.parts if isinstance(part.shape, Mesh)}
            check_triangles(sum(len(mesh.faces) for mesh in meshes))
        is_glowing = any(map(glows, contents.parts)) or (description.medium and any(description.medium.emission))
        if not (lights or contents.lamps or is_glowing):
            notice(f"{source.name}: the scene has no light, so it gets the studio light")
            lights = [StudioLight(type="studio")]
        if not self._lit or self._lit[0] != lights:
            self._lit = lights, _lit_by(lights, source, description, self._alone)
        contents.lamps, contents.sky = contents.lamps + self._lit[1].lamps, self._lit[1].sky
        _fit_textures(contents, source.name)
        return contents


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
        lenses = [camera, *(camera.model_copy(update=keys) for keys in description.animation.lenses(camera))]
        positions = np.array(
            [pose_camera(lens, contents.parts, image.width / image.height).position for lens in lenses]
        )
        contents.atmosphere = atmosphere_around(contents.parts, description.medium, positions)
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


def _maker_for(
    source: Source, description: Description, alone: dict[Path, Any], images: dict[Path, np.ndarray]
) -> PartMaker:
    """`alone` has what is in the file, if the scene is a bare one. `images` keeps those that have been read."""
    materials: dict[str, Material] = {}
    maker = PartMaker(materials, alone | source.held, description.up)
    maker.repainted = _repainted(description)
    maps = [value for surface in description.materials.values() for _, value in surface]
    files = [each.file for each in maps if isinstance(each, TextureFile) and each.file]
    with decoding(files, source.held, images) as read_pixels:
        for index, placed in enumerate(description.objects):
            with _blaming(source, ("objects", index, "file")):
                maker.read_ahead(placed)
        for name, surface in description.materials.items():
            with _blaming(source, ("materials", name)):
                materials[name] = make_material(surface, read_pixels)
    for name in materials:
        with _blaming(source, ("materials", name, "materials")):
            complete_mix(name, description.materials, materials)
    return maker


def _lit_by(lights: list[Any], source: Source, description: Description, alone: dict[Path, Any]) -> Contents:
    """Without parts: the lamps and the sky of the scene's own lights."""
    contents = Contents([])
    skies: list[Sky] = []
    for index, light in enumerate(lights):
        if isinstance(light, EnvironmentLight | StudioLight):
            with _blaming(source, ("lights", index, "file")):
                pixels = _sky_pixels(light, description.camera, source.held, alone)
                skies.append(_turned_sky(light, pixels))
        elif isinstance(light, SkyLight):
            _add_daylight(contents, skies, light, source.name)
        elif isinstance(light, PointLight | SunLight):
            contents.lamps.append(light)
    contents.sky = _sum_of(skies)
    return contents


def _sum_of(skies: list[Sky]) -> Sky | None:
    if len(skies) < 2:
        return skies[0] if skies else None
    from renderer.scene.sky.summing import summed

    return Sky(*summed(skies))


def _fit_textures(contents: Contents, name: str) -> None:
    """Into the heap, beside what else will be there."""
    parts = [part for item in contents.objects for part in item.unplaced]
    layers = [layer for material in dict.fromkeys(part.material for part in parts) for layer in _layers_of(material)]
    textures = [value for layer in layers for value in vars(layer).values() if isinstance(value, Texture)]
    shapes = {part.shape for part in parts}
    arrays = [getattr(shape, key, None) for shape in shapes for key in IN_THE_HEAP]
    arrays += [contents.sky.pixels] * 2 if contents.sky else []  # with its tables for sampling
    if count := shrink_to_fit(
        textures, TEXTURE_ROOM - sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))
    ):
        notice(f"{name}: its textures exceed the limit of 4 GB, so the largest {count} have a lower resolution")


def _layers_of(material: Material) -> list[Material]:
    return [material, *(layer for inner in material.materials or () for layer in _layers_of(inner))]


def _repainted(description: Description) -> set[Path]:
    meshes = [placed for placed in description.objects if isinstance(placed, MeshObject)]
    return {placed.file for placed in meshes} - {placed.file for placed in meshes if placed.material is None}


def _turned_sky(light: EnvironmentLight | StudioLight, pixels: np.ndarray | None) -> Sky:
    rotate = light.rotate
    if isinstance(light, EnvironmentLight) and light.matrix and pixels is not None:
        from renderer.scene.sky.turning import turned

        pixels, rotate = turned(pixels, rotate, light.matrix)
    return Sky(np.multiply(light.color, light.scale), pixels, rotate)


def _add_daylight(contents: Contents, skies: list[Sky], light: SkyLight, name: str) -> None:
    from renderer.scene.sky import daylight

    if daylight.elevation_of(light) < 0:
        notice(f"{name}: the sun is below the horizon, so the sky is dark; `sun` points towards it")
    if light.sky_scale:
        skies.append(Sky(np.full(3, light.sky_scale), daylight.sky_map(light), 0.0))
    if sun := daylight.sun_of(light):
        contents.lamps.append(sun)


def _turned_studio(camera: Camera, alone: dict[Path, Any]) -> np.ndarray | None:
    """For a bare cloud or volume it stands upright for the camera, and is lit from its side."""
    if not (camera.up and camera.direction) or all(isinstance(found, Model) for found in alone.values()):
        return None
    right, up = camera_axes(np.array(camera.direction), camera.up)[0], unit(camera.up)
    return studio_map(np.array([right, up, np.cross(right, up)]))


def _sky_pixels(
    light: EnvironmentLight | StudioLight, camera: Camera, held: dict[Path, Any], alone: dict[Path, Any]
) -> np.ndarray | None:
    if isinstance(light, StudioLight):
        return studio_map() if (pixels := _turned_studio(camera, alone)) is None else pixels
    if light.file in held:
        return radiance_of(held[light.file])
    return read_radiance(light.file) if light.file else None
