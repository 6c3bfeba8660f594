"""Writes what other libraries know how to encode: meshes, plots and JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from renderer.errors import InputError
from renderer.formats.files import check_writable, replacing

MESH_SUFFIXES = (".ply", ".obj", ".stl", ".off", ".glb")
FIGURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".svg", ".pdf")


def check_export(path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: unknown type of output; use one of {', '.join(suffixes)}")
    check_writable(path)


def write_mesh(path: Path, positions: np.ndarray, faces: np.ndarray) -> None:
    import trimesh

    with replacing(path) as temporary:
        trimesh.Trimesh(positions, faces, process=False).export(temporary, file_type=path.suffix.lower()[1:])


def write_figure(path: Path, figure: Any) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=110)


def write_json(path: Path, values: Any) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(values, indent=2) + "\n")
