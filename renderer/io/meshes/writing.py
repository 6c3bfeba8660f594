"""Writes a mesh in any format."""

from pathlib import Path

import numpy as np

from renderer.core.color import linear_to_srgb
from renderer.core.errors import notice
from renderer.io.formats import Role, code_for
from renderer.io.rows import narrow
from renderer.io.writing import replacing


def write_mesh(path: Path, positions: np.ndarray, faces: np.ndarray, colors: np.ndarray | None = None) -> None:
    """`colors` are linear RGBA for each vertex."""
    code_for(path, Role.MESH_OUTPUT)(path, positions, faces, colors)


def write_with_trimesh(path: Path, positions: np.ndarray, faces: np.ndarray, colors: np.ndarray | None) -> None:
    import trimesh

    kind = path.suffix.lower()[1:]
    if colors is not None and kind in ("stl", "off"):
        notice(f"{path}: left out: the colours; use .ply, .obj or .glb to keep them")
    elif colors is not None:
        colors = np.rint(255 * (colors if kind == "glb" else linear_to_srgb(colors)).clip(0, 1)).astype(np.uint8)
    shift = np.zeros(3)
    if kind not in ("obj", "off") and narrow(positions).dtype != np.float32:
        shift = positions.mean(axis=0).round()
        notice(f"{path}: its numbers are too short for these coordinates, so {shift.tolist()} is subtracted; use .obj")
    mesh = trimesh.Trimesh(positions - shift, faces, vertex_colors=colors, process=False)
    with replacing(path) as temporary:
        mesh.export(temporary, file_type=kind)
