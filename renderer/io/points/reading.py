"""Reads a point cloud of any format, or takes the vertices of a mesh as one."""

from importlib import import_module
from pathlib import Path

import numpy as np

from renderer.core.cloud import Cloud, check_spread
from renderer.core.errors import InputError, notice
from renderer.core.problems import FormatError, reading
from renderer.io.files import read_bytes
from renderer.io.meshes.assembly import LARGEST_COORDINATE
from renderer.io.meshes.reading import MODEL_SUFFIXES, read_model

# Each module has `read_cloud(path) -> Cloud`, and is imported only when a file needs it.
READERS = {
    ".xyz": "points.xyz",
    ".xyzn": "points.xyz",
    ".xyzrgb": "points.xyz",
    ".pts": "points.xyz",
    ".asc": "points.xyz",
    ".csv": "points.xyz",
    ".pcd": "points.pcd",
}
READERS |= {".las": "points.surveys", ".laz": "points.surveys", ".e57": "points.surveys", ".points": "stored.points"}
CLOUD_SUFFIXES = tuple(READERS)
EITHER = {".ply": "meshes.ply", ".obj": "meshes.obj", ".glb": "gltf.reading", ".gltf": "gltf.reading"}
"""Formats that hold a mesh or only points. Their modules also have `lacks_faces(path)`."""


def is_cloud(path: Path) -> bool:
    """Whether the file holds points and no faces. A damaged one is left for its reader to report."""
    if reader := EITHER.get(path.suffix.lower()):
        try:
            return import_module(f"renderer.io.{reader}").lacks_faces(path)
        except (FormatError, InputError):
            return False
    return path.suffix.lower() in READERS


def read_cloud(path: Path) -> Cloud:
    """Raises InputError for a file that cannot be used."""
    suffix = path.suffix.lower()
    if suffix not in (*READERS, *MODEL_SUFFIXES):
        raise InputError(f"{path}: unknown type of point cloud; use one of {', '.join([*EITHER, *READERS])}")
    with reading(path):
        if not read_bytes(path, limit=1):
            raise FormatError("the file is empty")
        if suffix == ".ply" or is_cloud(path):
            cloud = import_module(f"renderer.io.{(READERS | EITHER)[suffix]}").read_cloud(path)
        else:
            cloud = _vertices_of(path)
        cloud.name = str(path)
        # Scanners write NaN where a ray did not come back.
        usable = (np.abs(cloud.positions) <= LARGEST_COORDINATE).all(axis=1)
        if not usable.all():
            check_spread((cloud := cloud.select(usable)).positions)
            notice(f"{path}: left out: {len(usable) - usable.sum():,} points with a NaN or infinite coordinate")
        check_spread(cloud.positions)
        return cloud


def _vertices_of(path: Path) -> Cloud:
    parts = read_model(path).parts
    cloud = Cloud(np.concatenate([mesh.positions @ matrix[:3, :3].T + matrix[:3, 3] for mesh, matrix in parts]))
    if len(colors := [mesh.colors[:, :3] for mesh, _ in parts if mesh.colors is not None]) == len(parts):
        cloud.colors = np.concatenate(colors)
    return cloud
