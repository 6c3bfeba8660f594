"""The scene around a file that comes without one."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.errors import notice
from renderer.core.model import Material, Model
from renderer.io.files import is_store
from renderer.io.formats import MODELS, Role, has_role
from renderer.io.geometry import GeometryFile
from renderer.io.scenes.source import Source
from renderer.io.volumes.reading import is_volume
from renderer.scene import staging
from renderer.scene.cloud_survey import first_view
from renderer.scene.description import Camera
from renderer.scene.framing import pose_camera
from renderer.scene.media import arguments_of, read_volume
from renderer.scene.shapes import Part, check_reach
from renderer.scene.validation import validate
from renderer.scene.values import LARGEST

ROOM_BOUNCES = 2
"""No path leaves a room, so more would take long and only flatten its shading."""
LONGER_SIDE = 640
"""In pixels, where a file's camera says what shape the picture has."""
WELL_LIT = 0.4
"""The share of a model that its own lamps must light, to do without the studio."""
STUDIO = {"lights": [{"type": "studio"}]}
MOVES = {f"objects.0.{key}" for key in ("fit", "scale", "rotate", "translate", "up")} | {"up"}
AIMS = {f"camera.{key}" for key in ("position", "look_at", "direction", "up")} | {"camera"}


def scene_around(path: Path, overrides: Mapping[str, Any]) -> tuple[dict[str, Any], dict[Path, Any]]:
    """And the file's content by its path, if it had to be read for this."""
    keys = {".".join(re.findall(r"[^.\[\]]+", key.lower())): value for key, value in overrides.items()}
    if has_role(path, Role.ENVIRONMENT_MAP):
        return _under_map(path), {}
    if is_store(path):
        from renderer.scene.store_discs import open_store

        return _around_cloud(path, (store := open_store(path)).overview, keys, "store"), {path: store}
    if (file := GeometryFile(path)).is_cloud:
        return _around_cloud(path, cloud := file.cloud(), keys, "points"), {path: cloud}
    if is_volume(path):
        return _around_volume(path, keys)
    if has_role(path, *MODELS):
        return _around_model(path, model := file.model(), keys), {path: model}
    return {"objects": [{"file": path}], **STUDIO}, {}


def _under_map(path: Path) -> dict[str, Any]:
    """A matte ball, a mirror and glass show what light an environment gives."""
    materials = {"matte": {"color": 0.6}, "mirror": {"type": "metal", "color": 1}, "glass": {"type": "glass"}}
    balls = [{"radius": 0.45, "center": [x, 0, 0], "material": name} for x, name in enumerate(materials, -1)]
    view = {
        "camera": {"position": [0, 0, 2.4], "look_at": [0, 0, 0], "fov": 50},
        "image": {"width": 768, "height": 432},
    }
    return view | {"materials": materials, "objects": balls, "lights": [{"type": "environment", "file": path}]}


def _around_model(path: Path, model: Model, keys: dict[str, Any]) -> dict[str, Any]:
    scene: dict[str, Any] = {"objects": [{"file": path}], "image": {}}
    if model.views and not keys.keys() & AIMS:
        scene["camera"] = {"from_file": 0}
        aspect = model.views[0].aspect
        if aspect and not keys.keys() & {"camera.from_file", "image.width", "image.height"}:
            width, height = np.rint(LONGER_SIDE * np.minimum([aspect, 1 / aspect], 1)).clip(min=1).tolist()
            scene["image"] = {"width": width, "height": height}
    if all(mesh.material and mesh.material.kind == "unlit" for mesh, _ in model.parts):
        scene["image"]["tonemap"] = "clip"  # its colours are finished, as a scan's are
    if not (model.lamps and keys.get("objects.0.lights", True)) or any(key.startswith("lights.") for key in keys):
        return scene | STUDIO
    if keys.keys() & {"objects.0.lights", "lights"} or (stops := _studio_stops(path, model)) is None:
        return scene
    if stops and "image.exposure" not in keys:
        notice(f"{path}: its own lights get an exposure of {stops:g} stops; `image.exposure` changes that")
        scene["image"]["exposure"] = stops
    scene["objects"][0]["lights"] = True
    return scene | {"lights": [{"type": "studio", "scale": min(2**-stops, LARGEST)}]}


def _studio_stops(path: Path, model: Model) -> float | None:
    """The exposure for a model under both its own lamps and the studio, or None if it needs no studio.

    It needs none if its lamps light it well, and are meant to: it has a camera, or they are far brighter than usual.
    """
    lamps = [staging.light_of(lamp, lamp.matrix, 1) for lamp in model.lamps]
    parts = [Part(mesh, matrix, mesh.material or Material()) for mesh, matrix in model.parts]
    check_reach(parts, str(path))
    stops = staging.exposure_for(lamps, parts)
    if stops < 0 or (model.views and stops == 0):
        eye = model.views[0].matrix[:3, 3] if model.views else pose_camera(Camera(), parts, 1).position
        if staging.lit_share(lamps, parts, eye, stops) >= WELL_LIT:
            return None
    return min(stops, 0.0)


def _around_volume(path: Path, keys: dict[str, Any]) -> tuple[dict[str, Any], dict[Path, Any]]:
    """Its values have no known unit, so they get a density that shows them."""
    placed: dict[str, Any] = {"type": "volume", "file": path, "density": "auto"}
    scene: dict[str, Any] = {"objects": [placed], **STUDIO}
    if "objects.0.file" in keys:
        return scene, {}
    own = {key: keys[f"objects.0.{key}"] for key in ("palette", "voxel", "grid", "level") if f"objects.0.{key}" in keys}
    source = Source({"objects": [placed | own]}, str(path))
    volume = read_volume(*arguments_of(validate(source).objects[0]))  # type: ignore[arg-type]
    if volume.front and volume.values.min() < 0 and "objects.0.transfer" not in keys:
        placed["window"] = "auto"
    if volume.front and not keys.keys() & (AIMS | {"objects.0.rotate", "objects.0.up", "up"}):
        direction = -np.array(volume.front) + 0.45 * np.cross(volume.front, (0, 0, 1)) - (0, 0, 0.25)
        scene["camera"] = {"up": [0, 0, 1], "direction": direction.tolist()}
    elif volume.is_print:
        scene["camera"] = {"direction": [-0.42, -0.8, -1]}
    return scene, {path: volume}


def _around_cloud(path: Path, cloud: Cloud, keys: dict[str, Any], kind: str) -> dict[str, Any]:
    view = {} if keys.keys() & MOVES else first_view(cloud)
    is_aimed = "camera.position" in keys or "camera.look_at" in keys
    with contextlib.suppress(KeyError, TypeError, ValueError):  # a view along the chosen up needs the usual one
        if not np.cross(np.subtract(keys["camera.position"], keys["camera.look_at"]), view["camera"]["up"]).any():
            del view["camera"]["up"]
    camera = {key: value for key, value in view.get("camera", {}).items() if not is_aimed or key == "up"}
    lights = [view.get("lamp", {"type": "studio"})]
    scene = {"camera": camera, "objects": [{"type": kind, "file": path}], "lights": lights}
    return scene | ({"integrator": {"bounces": ROOM_BOUNCES}} if "lamp" in view else {})
