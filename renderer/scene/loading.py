"""Loads a scene: validates its description and reads every file that it names."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError, notice, saying_once
from renderer.core.limits import check_triangles
from renderer.core.model import Material, Mesh
from renderer.core.problems import reading
from renderer.core.timing import phase
from renderer.io.files import is_store, read_bytes, user_path
from renderer.io.formats import SCENE_SUFFIXES, SHAPE_SUFFIXES, Role, code_for
from renderer.io.images.background import decoding
from renderer.io.scenes.source import Source
from renderer.io.volumes.reading import is_stack
from renderer.scene import staging
from renderer.scene.bare import scene_around
from renderer.scene.description import Camera, Description
from renderer.scene.description.lighting import PointLight, StudioLight, SunLight
from renderer.scene.description.materials import TextureFile
from renderer.scene.description.placed import MeshObject, Modelled
from renderer.scene.foreign.clipping import cutting_planes
from renderer.scene.framing import pose_camera
from renderer.scene.making.files import ObjectFiles
from renderer.scene.making.maker import PartMaker
from renderer.scene.materials import complete_mix, make_material
from renderer.scene.media import atmosphere_around
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import Part, glows, has_media
from renderer.scene.sky.own_lights import OwnLights, Sky, own_lights, turned_studio
from renderer.scene.texture_room import fit_textures
from renderer.scene.validation import validate

MEDIA_BOUNCES = 4096
"""The default with media. Light scatters hundreds of times in a white print, and roulette ends most paths sooner."""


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
        self._lit: tuple[list[Any], OwnLights] | None = None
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
        return turned_studio(self.description.camera, self._alone)

    def at(self, time: float | None) -> LoadedScene:
        """With None, at rest."""
        source, description, is_first = self._written, self.description, self._made is None
        with saying_once(self._said):
            if source.at and time:
                description = self._validated(source := source.at(time))
            contents, self.last = self._gather(source, description, time), (source, description)
            description = _completed(source, description, contents, is_first and bool(self._alone))
            if is_first:
                _report_clipping(source, self.last[1].camera, description, contents)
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
            with source.blaming(("objects", index, "file")):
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
            self._lit = lights, own_lights(lights, source, description.camera, self._alone)
        contents.lamps, contents.sky = contents.lamps + self._lit[1].lamps, self._lit[1].sky
        fit_textures(contents.objects, contents.sky, source.name)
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
        with source.blaming(("camera", "from_file")):
            view = staging.chosen_view(contents.objects, camera.from_file)
            camera = staging.camera_from(camera, *view, contents.parts)
    elif camera.pose:
        with source.blaming(("camera", "pose")):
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


def _report_clipping(source: Source, written: Camera, description: Description, contents: Contents) -> None:
    clipping, camera, aspect = source.clipping, description.camera, description.image.width / description.image.height
    if written.from_file is not False:
        view, matrix = staging.chosen_view(contents.objects, written.from_file)
        scale = staging.scale_of(view, matrix)
        clipping = view.clipping and (scale * view.clipping[0], scale * view.clipping[1])
    if clipping and not written.position:
        pose = pose_camera(camera, contents.parts, aspect)
        if planes := cutting_planes(clipping, contents.parts, pose, aspect, camera.type == "orthographic"):
            named = f"{' and '.join(planes)} clipping plane{'s' * (len(planes) > 1)}"
            notice(f"{source.name}: left out: the camera's {named}, so the picture may show what its author hid")


def _maker_for(
    source: Source, description: Description, alone: dict[Path, Any], images: dict[Path, np.ndarray]
) -> PartMaker:
    """`alone` has what is in the file, if the scene is a bare one. `images` keeps those that have been read."""
    materials: dict[str, Material] = {}
    files = ObjectFiles(alone | source.held, _repainted(description))
    maps = [value for surface in description.materials.values() for _, value in surface]
    pictures = [each.file for each in maps if isinstance(each, TextureFile) and each.file]
    with decoding(pictures, source.held, images) as read_pixels:
        for index, placed in enumerate(description.objects):
            with source.blaming(("objects", index, "file")):
                files.read_ahead(placed)
        for name, surface in description.materials.items():
            with source.blaming(("materials", name)):
                materials[name] = make_material(surface, read_pixels)
    for name in materials:
        with source.blaming(("materials", name, "materials")):
            complete_mix(name, description.materials, materials)
    return PartMaker(materials, files, description.up)


def _repainted(description: Description) -> set[Path]:
    meshes = [placed for placed in description.objects if isinstance(placed, MeshObject)]
    return {placed.file for placed in meshes} - {placed.file for placed in meshes if placed.material is None}
