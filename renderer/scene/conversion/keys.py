"""From a validated scene back to its keys, in the simplest form that means the same."""

from pathlib import Path
from typing import Any

import numpy as np

from renderer.scene.conversion import rounding
from renderer.scene.description import VERSION, Camera, Description
from renderer.scene.description.lighting import EnvironmentLight
from renderer.scene.description.materials import Surface, TextureFile
from renderer.scene.description.placed import Placed
from renderer.scene.framing import camera_axes
from renderer.scene.loading import LoadedScene
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import CUBE, bounds_of, corners_of, has_media, placement, transform
from renderer.scene.values import Section

Keys = dict[str, Any]
PLACES = {"position", "look_at", "center", "corners", "start", "end", "bounds"}
DIRECTIONS = {"direction", "up", "sun", "matrix"}
LENGTHS = {"radius", "inner_radius", "size", "scale", "offset", "fit", "fov", "height", "voxel"}
SIX_DIGITS = 5e-6
"""For all other numbers, such as colours."""
EXACT = {"window", "value", "time"}
"""Their differences may matter, however large they are."""
ONE_FOR_ALL = {"scale", "size", "offset", "gain", "bias", "eta", "k", "density", "intensity", "irradiance"}
"""With colours and albedos: where one number stands for several equal ones."""
TRANSFORM = ("scale", "rotate", "translate", "matrix", "instances")
LEADING, TRAILING = ("name", "type", "file"), ("material", "emission", "flip", "up", "fit", *TRANSFORM)


def keys_of(written: Description, scene: LoadedScene) -> Keys:
    """`written` is the description before it was completed from the scene's contents. Files stay paths."""
    description, contents = scene.description, scene.contents
    corners = [_corners_of(item, item.matrix) for item in contents.objects]
    size = float(np.ptp(np.concatenate(corners), axis=0).max()) if corners else np.inf
    # With media, leaving `bounces` out means another number.
    kept = {"bounces"} if has_media(contents.all_parts) else set()
    keys: Keys = {"version": VERSION}
    keys |= _keys(written, size, without={"camera", "image", "integrator", "materials", "objects", "lights"})
    keys["camera"] = _camera(written.camera, description.camera, size)
    keys["image"] = _keys(description.image, kept={"samples"} if description.image.noise else ())
    keys["integrator"] = _keys(written.integrator, kept=kept)
    keys["materials"] = {name: _material(surface) for name, surface in written.materials.items()}
    keys["objects"] = [_object(placed, item) for placed, item in zip(written.objects, contents.objects, strict=True)]
    keys["lights"] = [_light(light, size) for light in written.lights]
    if written.animation.keyframes:  # what a keyframe leaves out carries over, so its defaults count
        keys["animation"]["keyframes"] = [
            _keys(frame, size, kept=frame.model_fields_set) for frame in written.animation.keyframes
        ]
    # An empty section says nothing, but an empty medium is one with the defaults.
    found = [key for key in Description.model_fields if key in keys]
    return {key: keys[key] for key in found if keys[key] not in ({}, []) or key == "medium"}


def _keys(section: Section, size: float = np.inf, kept: Any = (), without: Any = ()) -> Keys:
    """Those that were given and are not at their default, or are to be `kept`."""
    found = {}
    for key, field in type(section).model_fields.items():
        if key in section.model_fields_set and key not in without:
            value = _plain(key, getattr(section, key), size)
            default = field.default_factory() if field.default_factory else field.default  # type: ignore[call-arg]
            if key in kept or field.is_required() or value != _plain(key, default, size):
                found[key] = value
    return found


def _plain(key: str, value: Any, size: float) -> Any:
    if isinstance(value, TextureFile):
        return _texture(key, value)
    if isinstance(value, Section):
        return _keys(value, size)
    if isinstance(value, dict):
        return {name: _plain(key, item, size) for name, item in value.items()}
    if isinstance(value, tuple | list) and not (value and isinstance(value[0], float | tuple)):
        return [_plain(key, item, size) for item in value]
    if not isinstance(value, float | tuple):
        return value
    if key in PLACES | DIRECTIONS:
        return rounding.places(value, size if key in PLACES else np.inf).tolist()
    numbers = rounding.significant(value, 0 if key in EXACT else rounding.PRECISION if key in LENGTHS else SIX_DIGITS)
    return _collapsed(key, numbers.tolist())


def _collapsed(key: str, value: Any) -> Any:
    is_allowed = key in ONE_FOR_ALL or key.endswith(("color", "emission", "albedo"))
    return value[0] if is_allowed and isinstance(value, list) and len(set(value)) == 1 else value


def _texture(key: str, texture: TextureFile) -> Keys | Path:
    if texture.matrix and texture.matrix[0][1] == texture.matrix[1][0] == 0:
        (width, _, left), (_, height, bottom) = texture.matrix
        texture = texture.model_copy(update={"matrix": None, "scale": (width, height), "offset": (left, bottom)})
    keys = _keys(texture)
    if texture.srgb == key.endswith(("color_texture", "emission_texture")) or texture.checker:
        keys.pop("srgb", None)
    if texture.wrap_v == texture.wrap:
        del keys["wrap_v"]
    return keys["file"] if keys.keys() == {"file"} else keys


def _material(surface: Surface) -> Keys:
    """Beside a texture, and for a conductor's colour, the default is 1."""
    factors = {key.removesuffix("_texture") for key, value in surface if isinstance(value, TextureFile)}
    factors |= {"color"} if getattr(surface, "conductor", None) or getattr(surface, "eta", None) else set()
    factors -= {"iridescence_thickness"}
    keys = _keys(surface, kept=factors)
    return _ordered({key: value for key, value in keys.items() if key not in factors or value != 1})


def _ordered(keys: Keys, trailing: tuple[str, ...] = ()) -> Keys:
    order = [*LEADING, *(key for key in keys if key not in LEADING + trailing), *trailing]
    return {key: keys[key] for key in order if key in keys}


def _corners_of(item: SceneObject, matrix: np.ndarray) -> np.ndarray:
    """Of a box around all its parts, after the matrix."""
    corners = np.concatenate([transform(part.matrix, corners_of(part.shape)) for part in item.unplaced])
    low, high = bounds_of(corners)
    return transform(matrix, np.asarray(np.where(CUBE < 0, low, high)))


def _object(placed: Placed, item: SceneObject) -> Keys:
    matrix = placed.transform()
    # What `up` and `fit` do comes before the object's own transform.
    corners = _corners_of(item, np.linalg.solve(matrix, item.matrix) if np.linalg.det(matrix) else np.eye(4))
    keys = _keys(placed, float(np.ptp(corners, axis=0).max()), without=TRANSFORM)
    if placed.instances and len(placed.instances) == 1:
        keys |= rounding.transform_keys(np.array(placed.instances[0]) @ matrix, corners)
    else:
        parts = None if placed.matrix else {key: getattr(placed, key) for key in rounding.IDENTITY}
        keys |= rounding.transform_keys(matrix, corners, parts)
        if placed.instances:
            keys["instances"] = rounding.short_matrices(np.array(placed.instances), transform(matrix, corners)).tolist()
    return _ordered({key: _collapsed(key, value) for key, value in keys.items()}, TRAILING)


def _light(light: Section, size: float) -> Keys:
    if isinstance(light, EnvironmentLight) and light.matrix:
        turn = np.array(light.matrix) @ placement(rotate=(0, light.rotate, 0))[:3, :3]
        degrees = np.degrees(np.arctan2(turn[0, 2], turn[2, 2]))
        if not light.file or np.allclose(turn, placement(rotate=(0, degrees, 0))[:3, :3], 0, rounding.TOLERANCE):
            light = light.model_copy(update={"matrix": None, "rotate": round(float(degrees), 4) * bool(light.file)})
    return _ordered(_keys(light, size))


def _camera(written: Camera, completed: Camera, size: float) -> Keys:
    if written.from_file is not False:  # its keys replace the file's, whatever their values
        return _keys(written, size, kept=written.model_fields_set)
    camera = completed
    if camera.position and camera.look_at:
        size = float(np.linalg.norm(view := np.subtract(camera.look_at, camera.position)))
    if written.pose:
        # Most poses are level, and then one of the axes says as much.
        wanted = camera_axes(view, camera.up)
        for axis in np.vstack([np.eye(3)[[1, 2, 0]], -np.eye(3)]).tolist():
            if abs(wanted[2] @ axis) < 0.99 and np.allclose(camera_axes(view, axis), wanted, 0, rounding.TOLERANCE):
                camera = camera.model_copy(update={"up": None if axis == [0, 1, 0] else tuple(axis)})
                break
    keys = _keys(camera, size)
    if written.pose:
        keys["look_at"] = rounding.within(camera.look_at or (), rounding.PRECISION * size).tolist()
    return _ordered(keys)
