"""Writes what other libraries know how to encode: meshes, plots and JSON."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.color import linear_to_srgb
from renderer.core.errors import InputError, notice
from renderer.io.rows import narrow
from renderer.io.writing import check_writable, replacing

MESH_SUFFIXES = (".ply", ".obj", ".stl", ".off", ".glb")
FIGURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".svg", ".pdf")


def check_export(path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: unknown type of output; use one of {', '.join(suffixes)}")
    check_writable(path)


def write_mesh(path: Path, positions: np.ndarray, faces: np.ndarray, colors: np.ndarray | None = None) -> None:
    """`colors` are linear RGBA for each vertex."""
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


def write_figure(path: Path, figure: Any) -> None:
    figure.savefig(encoded := io.BytesIO(), format=path.suffix[1:].lower(), dpi=110)
    with replacing(path) as temporary:
        temporary.write_bytes(encoded.getbuffer())


def write_json(path: Path, values: Any) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(values, indent=2) + "\n")
