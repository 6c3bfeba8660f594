"""Finds and reads a capture: a COLMAP model, a NeRF-style transforms.json, or IDR's cameras_sphere.npz."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.problems import FormatError, listing, quote, reading
from renderer.io.captures.colmap import find_model, read_colmap
from renderer.io.captures.contents import CAMERA_MODELS, DISTORTION, Capture, View, pinhole, unsupported_camera
from renderer.io.files import read_bytes, read_text
from renderer.io.finding import find_file

DESCRIPTIONS = ("transforms.json", "transforms_train.json", "cameras_sphere.npz", "cameras.npz")
PHOTO_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".exr")
FEWEST_PHOTOS = 2


def read_capture(path: Path, use_masks: bool = True) -> Capture:
    """Every photograph that it names exists, though none has been opened."""
    capture = _described(path)
    if len(capture.views) < FEWEST_PHOTOS:
        raise InputError(
            f"{capture.name}: has {len(capture.views)} photographs with cameras, and needs {FEWEST_PHOTOS}"
        )
    if missing := [view.photo for view in capture.views if not view.photo.is_file()]:
        count = f"{len(missing)} of its {len(capture.views)} photographs {'is' if len(missing) == 1 else 'are'} missing"
        raise InputError(f"{capture.name}: {count} from {missing[0].parent}: {listing(file.name for file in missing)}")
    for view in capture.views:
        numbers = np.concatenate([view.rotation, view.center, view.intrinsics, view.distortion, view.lights], axis=None)
        is_rigid = np.isfinite(numbers).all() and np.allclose(view.rotation @ view.rotation.T, np.eye(3), atol=0.01)
        if not (is_rigid and np.diag(view.intrinsics).min() > 0 and np.linalg.det(view.rotation) > 0):
            raise InputError(f"{capture.name}: the camera of {view.photo.name} has no valid pose or focal length")
        view.mask = (view.mask or _mask_beside(view.photo)) if use_masks else None
    if 0 < sum(view.mask is None for view in capture.views) < len(capture.views):
        bare = listing(view.photo.name for view in capture.views if view.mask is None)
        raise InputError(f"{capture.name}: some photographs have masks, and these have none: {bare}")
    return capture


def _described(path: Path) -> Capture:
    if path.stem == "cameras" and path.suffix in (".bin", ".txt") and path.is_file():
        return read_colmap(path.parent)
    if path.is_dir():
        found = next((path / name for name in DESCRIPTIONS if (path / name).is_file()), None)
        if not found and (model := find_model(path)):
            return read_colmap(model)
        if not found:
            raise InputError(
                f"{path}: no capture here: no COLMAP model in sparse/0, transforms.json or cameras_sphere.npz"
            )
        path = found
    reader = {".json": _read_transforms, ".npz": _read_idr}.get(path.suffix.lower())
    if reader is None:
        read_bytes(path, limit=1)
        raise InputError(f"{path}: a capture is a folder, a transforms.json or a cameras_sphere.npz")
    with reading(path):
        capture = reader(path)
    clouds = [file for file in path.parent.iterdir() if file.suffix.lower() == ".ply"]
    if len(clouds) > 1 and not capture.cloud_file:
        notice(
            f"{path.parent}: has several clouds, so none is taken unless it is named: {listing(f.name for f in clouds)}"
        )
    capture.cloud_file = capture.cloud_file or (clouds[0] if len(clouds) == 1 else None)
    return capture


def _mask_beside(photo: Path) -> Path | None:
    """At the same place in a folder beside that of the photographs, under COLMAP's name for it or the photograph's."""
    names = (f"{photo.name}.png", *(photo.stem + suffix for suffix in PHOTO_SUFFIXES))
    folders = [
        top.parent / name / photo.parent.relative_to(top) for top in photo.parents[:3] for name in ("masks", "mask")
    ]
    found = (folder / name for folder in folders if folder.is_dir() for name in names)
    return next((path for path in found if path.is_file()), None)


def _read_transforms(path: Path) -> Capture:
    try:
        document = json.loads(read_text(path))
        views = [_frame(document | frame, path.parent) for frame in document["frames"]]
        cloud = document.get("ply_file_path")
        return Capture(str(path), views, cloud_file=_named(cloud, path.parent) if cloud else None)
    except json.JSONDecodeError as error:
        raise FormatError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except KeyError as error:
        raise FormatError(f"the key {error} is missing") from None
    except (AttributeError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise FormatError(f"a value has the wrong form: {quote(error)}") from None


def _named(name: str, folder: Path, suffixes: tuple[str, ...] = ()) -> Path:
    found = (find_file(name + suffix, folder) for suffix in ("", *suffixes))
    return next((path for path in found if path), folder / name)


def _frame(keys: dict[str, Any], folder: Path) -> View:
    """Its camera looks along -Z with +Y up. A frame's keys replace those of the whole file."""
    keys = {key: value for key, value in keys.items() if value is not None}
    keys |= dict(zip(("k1", "k2", "k3", "k4", "p1", "p2"), keys.get("distortion_params", []), strict=False))
    model = "a fisheye" if keys.get("is_fisheye") else keys.get("camera_model", "PINHOLE")
    if model not in CAMERA_MODELS:
        raise unsupported_camera(model)
    matrix = np.array(keys["transform_matrix"], float)
    if matrix.shape not in ((3, 4), (4, 4)):
        raise FormatError(f"the transform_matrix of {quote(keys['file_path'])} is not 4 x 4")
    size = (round(keys["w"]), round(keys["h"])) if "fl_x" in keys or ("w" in keys and "h" in keys) else None
    width, height = size or (1, 0)
    if "fl_x" not in keys and not all(0 < keys.get(f"camera_angle_{axis}", 1) < np.pi for axis in "xy"):
        raise FormatError("camera_angle_x and camera_angle_y should be in radians, between 0 and pi")
    focal = keys["fl_x"] if "fl_x" in keys else 0.5 * width / np.tan(0.5 * keys["camera_angle_x"])
    if size and "camera_angle_y" in keys:
        keys.setdefault("fl_y", 0.5 * height / np.tan(0.5 * keys["camera_angle_y"]))
    if not size and ("cx" in keys or "cy" in keys):
        raise FormatError("cx and cy need the w and h that they are for")
    middle = (keys.get("cx", width / 2), keys.get("cy", height / 2)) if size else (0, 0)
    lights = [[*light["position"], *np.broadcast_to(light["intensity"], 3)] for light in keys.get("lights", [])]
    if any(min(light[3:]) < 0 for light in lights):
        raise FormatError("a light has a negative intensity")
    return View(
        _named(keys["file_path"], folder, PHOTO_SUFFIXES),
        matrix[:3, :3] / np.linalg.norm(matrix[:3, 0]) * [1, -1, -1],
        matrix[:3, 3],
        pinhole(focal, keys.get("fl_y", focal), *middle),
        size,
        np.array([keys.get(key, 0) for key in DISTORTION], float),
        _named(keys["mask_path"], folder) if "mask_path" in keys else None,
        np.array(lights, float).reshape(len(lights), 6),
    )


def _read_idr(path: Path) -> Capture:
    """`world_mat_k` projects the world into the k-th photograph by name, whose first pixel's centre is at (0, 0)."""
    from scipy.linalg import rq

    try:
        with np.load(io.BytesIO(read_bytes(path)), allow_pickle=False) as arrays:
            count = sum(name.removeprefix("world_mat_").isdigit() for name in arrays.files)
            projections = [np.array(arrays[f"world_mat_{k}"][:3], float).reshape(3, 4) for k in range(count)]
        factors = [(*rq(matrix[:, :3]), -np.linalg.solve(matrix[:, :3], matrix[:, 3])) for matrix in projections]
    except (OSError, ValueError, KeyError, TypeError, IndexError, EOFError, zipfile.BadZipFile) as error:
        raise FormatError(f"is damaged, or its world_mat arrays are no cameras: {quote(error)}") from None
    photos, masks = (_pictures_in(path.parent, name) for name in ("image", "mask"))
    if len(photos) != count or len(masks) not in (0, count):
        held = f"{len(photos)} photographs in the folder image" if len(photos) != count else f"{len(masks)} masks"
        raise FormatError(f"has {count} cameras, but there are {held}; some are missing or too many")
    views = []
    for index, (intrinsics, rotation, center) in enumerate(factors):
        signs = np.sign(np.diag(intrinsics))
        intrinsics, rotation = intrinsics * signs / abs(intrinsics[2, 2]), signs[:, None] * rotation
        intrinsics[:2, 2] += 0.5
        rotation = rotation.T * np.sign(np.linalg.det(rotation))
        views.append(View(photos[index], rotation, center, intrinsics, (0, 0), mask=masks[index] if masks else None))
    return Capture(str(path), views)


def _pictures_in(home: Path, name: str) -> list[Path]:
    folder = next((folder for folder in (home / name, home / f"{name}s") if folder.is_dir()), None)
    files = [file for file in folder.iterdir() if not file.name.startswith(".")] if folder else []
    return sorted(
        (file for file in files if file.suffix.lower() in PHOTO_SUFFIXES), key=lambda f: (len(f.name), f.name)
    )
