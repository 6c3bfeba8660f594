"""Reads a point cloud of any format, or takes the vertices of a mesh as one."""

from pathlib import Path

import numpy as np

from renderer.core.cloud import Cloud, check_spread
from renderer.core.errors import InputError, notice
from renderer.core.model import Model
from renderer.core.problems import FormatError, reading
from renderer.io.files import require_content
from renderer.io.formats import CLOUD_SUFFIXES, MESH_OR_CLOUD_SUFFIXES, MODELS, Role, code_for, has_role
from renderer.io.meshes.assembly import LARGEST_COORDINATE
from renderer.io.meshes.reading import MeshOrCloudReader, read_model, reader_for


def is_cloud(path: Path, reader: MeshOrCloudReader | None = None) -> bool:
    """Whether the file holds points and no faces. A damaged one is left for its reader to report."""
    if not (reader := reader or reader_for(path)):
        return has_role(path, Role.CLOUD)
    try:
        return reader.lacks_faces
    except (FormatError, InputError):
        return False


def read_cloud(path: Path, reader: MeshOrCloudReader | None = None) -> Cloud:
    """Raises InputError for a file that cannot be used."""
    if not has_role(path, Role.CLOUD, *MODELS):
        known = ", ".join(MESH_OR_CLOUD_SUFFIXES + CLOUD_SUFFIXES)
        raise InputError(f"{path}: unknown type of point cloud; use one of {known}")
    with reading(path):
        require_content(path)
        if read := code_for(path, Role.CLOUD):
            cloud = read(path)
        elif (reader := reader or reader_for(path)) and (reader.reads_any_vertices or is_cloud(path, reader)):
            cloud = reader.cloud()
        else:
            cloud = _vertices_of(read_model(path, reader))
        cloud.name = str(path)
        # Scanners write NaN where a ray did not come back.
        usable = (np.abs(cloud.positions) <= LARGEST_COORDINATE).all(axis=1)
        if not usable.all():
            check_spread((cloud := cloud.select(usable)).positions)
            notice(f"{path}: left out: {len(usable) - usable.sum():,} points with a NaN or infinite coordinate")
        check_spread(cloud.positions)
        return cloud


def _vertices_of(model: Model) -> Cloud:
    parts = model.parts
    cloud = Cloud(np.concatenate([mesh.positions @ matrix[:3, :3].T + matrix[:3, 3] for mesh, matrix in parts]))
    if len(colors := [mesh.colors[:, :3] for mesh, _ in parts if mesh.colors is not None]) == len(parts):
        cloud.colors = np.concatenate(colors)
    return cloud
