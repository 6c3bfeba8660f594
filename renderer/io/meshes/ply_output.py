"""Writes a mesh as binary PLY, with every attribute that our reader gives back."""

from pathlib import Path

import numpy as np

from renderer.core.color import linear_to_srgb
from renderer.core.model import Mesh
from renderer.io.meshes.ply import NORMAL_NAMES, SECOND_UV_NAMES, SINGLE_SIDED, UV_NAMES


def write_ply(path: Path, mesh: Mesh) -> None:
    """Colours are stored as sRGB floats. The material is not."""
    colors = None
    if mesh.colors is not None:
        colors = np.column_stack([linear_to_srgb(mesh.colors[:, :3]), mesh.colors[:, 3]]).clip(0, 1)
    tables = {"x y z": mesh.positions, NORMAL_NAMES[0]: mesh.normals, UV_NAMES[0]: mesh.uvs}
    tables |= {SECOND_UV_NAMES[0]: mesh.second_uvs, "red green blue alpha": colors}
    columns = {
        name: column
        for names, table in tables.items()
        if table is not None
        for name, column in zip(names.split(), table.T, strict=True)
    }
    doubles = "xyz" if mesh.positions.dtype == np.float64 else ""
    types = {name: ("double", "<f8") if name in tuple(doubles) else ("float", "<f4") for name in columns}
    vertices = np.empty(len(mesh.positions), [(name, stored) for name, (_, stored) in types.items()])
    for name, column in columns.items():
        vertices[name] = column
    faces = np.empty(len(mesh.faces), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, mesh.faces

    header = ["ply", "format binary_little_endian 1.0", *[f"comment {SINGLE_SIDED}"] * mesh.is_single_sided]
    header += [f"element vertex {len(vertices)}", *(f"property {kind} {name}" for name, (kind, _) in types.items())]
    header += [f"element face {len(faces)}", "property list uchar int vertex_indices", "end_header", ""]
    with path.open("wb") as file:
        file.writelines(["\n".join(header).encode(), vertices.data, faces.data])
