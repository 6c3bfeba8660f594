"""COLMAP models, binary or text, sparse or with the dense stage's cloud, through pycolmap."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.color import decode_mesh_colors
from renderer.core.errors import require
from renderer.core.problems import FormatError, quote, reading
from renderer.io.captures.contents import CAMERA_MODELS, DISTORTION, Capture, View, pinhole, unsupported_camera
from renderer.io.files import read_bytes, read_text

MODEL_FOLDERS = ("dense/sparse", "dense/0/sparse", "sparse/0", "sparse", "colmap/sparse/0", ".")
PARAMETER_COUNTS = (3, 4, 4, 5, 8, 8, 12)
"""Of the camera models with the first numbers. The sixth is a fisheye."""


def find_model(folder: Path) -> Path | None:
    found = (folder / name for name in MODEL_FOLDERS)
    return next((path for path in found if any((path / f"cameras.{kind}").is_file() for kind in ("bin", "txt"))), None)


def read_colmap(model: Path) -> Capture:
    require("pycolmap", f"{model}: a COLMAP model", "scans")
    kind = "bin" if (model / "cameras.bin").is_file() else "txt"
    for name in ("cameras", "images", "points3D"):
        with reading(path := model / f"{name}.{kind}"):
            if kind == "bin":
                _check_binary(name, read_bytes(path))
            elif name == "cameras":
                _check_models(read_text(path))
            else:
                read_bytes(path, limit=1)
    import pycolmap

    with reading(model):
        try:
            pycolmap.logging.minloglevel = 3
            found = pycolmap.Reconstruction(model)
            images = sorted((image for image in found.images.values() if image.has_pose), key=lambda image: image.name)
            homes = [home for home in (model, *model.resolve().parents[:3]) if (home / "images").is_dir()]
            home = homes[0] if homes else model.resolve().parents[model.name.isdigit()]
            views = {image.image_id: _view(image, home / "images") for image in images}
            points = list(found.points3D.values())
            tracks = [[views[seen.image_id].center for seen in point.track.elements] for point in points]
        except (RuntimeError, ValueError, IndexError, KeyError) as error:
            raise FormatError(f"the COLMAP model is damaged: {quote(str(error).splitlines()[0])}") from None
    capture = Capture(
        str(model), list(views.values()), cloud_file=home / "fused.ply" if (home / "fused.ply").is_file() else None
    )
    if points:
        colors = decode_mesh_colors(np.array([point.color for point in points]), 255)[:, :3]
        capture.cloud = Cloud(
            np.array([point.xyz for point in points]), colors=colors, name=str(model / f"points3D.{kind}")
        )
        capture.seen_from = np.array(
            [np.mean(track or [point.xyz], axis=0) - point.xyz for point, track in zip(points, tracks, strict=True)]
        )
    return capture


def _view(image: Any, folder: Path) -> View:
    camera = image.camera
    if camera.model.name not in CAMERA_MODELS:
        raise unsupported_camera(camera.model.name)
    values = dict(zip(camera.params_info.replace(" ", "").split(","), camera.params, strict=True))
    values.setdefault("k1", values.get("k", 0))
    intrinsics = pinhole(
        camera.focal_length_x, camera.focal_length_y, camera.principal_point_x, camera.principal_point_y
    )
    rotation, distortion = (
        image.cam_from_world().rotation.matrix().T,
        np.array([values.get(key, 0.0) for key in DISTORTION]),
    )
    photo = folder / image.name.replace("\\", "/")
    return View(photo, rotation, image.projection_center(), intrinsics, (camera.width, camera.height), distortion)


def _check_models(text: str) -> None:
    for name in re.findall(r"^[ \t]*\d+[ \t]+(\S+)", text, re.M):
        if name not in CAMERA_MODELS:
            raise unsupported_camera(name)


def _check_binary(name: str, data: bytes) -> None:
    """COLMAP reads on past the end of a file, and believes the counts that it then makes up."""

    def number(size: int = 8) -> int:
        return int.from_bytes(data[offset : offset + size], "little")

    offset = 0
    count, offset = number(), 8
    for _ in range(count):
        if offset >= len(data):
            break
        if name == "cameras":
            offset += 4
            if (model := number(4)) >= len(PARAMETER_COUNTS):
                raise unsupported_camera(f"number {model}")
            offset += 20 + 8 * PARAMETER_COUNTS[model]
        else:
            offset = (data.find(b"\0", offset + 64) + 1 or len(data)) if name == "images" else offset + 43
            offset += 8 + number() * (24 if name == "images" else 8)
        count -= 1
    if count or offset != len(data):
        raise FormatError("is cut off or damaged")
