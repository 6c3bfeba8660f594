"""Writes a scan in any format. GLB keeps the textures of a mesh, and PLY the attributes of its vertices."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError, notice, require
from renderer.core.problems import reading, report_left_out
from renderer.core.scan import RGB, Scan, joined
from renderer.io.formats import CLOUD_OUTPUTS, MESH_OUTPUTS, Role, code_for
from renderer.io.gltf.writing import write_scans
from renderer.io.meshes.writing import write_mesh
from renderer.io.points.ply_writing import write_ply
from renderer.io.writing import check_writable, replacing

CHUNK = 2**20


def check_scan_output(path: Path, has_faces: bool) -> None:
    if path.suffix.lower() not in (suffixes := MESH_OUTPUTS if has_faces else CLOUD_OUTPUTS):
        raise InputError(f"{path}: a {'mesh' if has_faces else 'cloud'} is written as one of {', '.join(suffixes)}")
    if path.suffix.lower() in (".las", ".laz"):
        require("laspy", f"{path}: this format", "scans")
    check_writable(path)


def write_scan(path: Path, scans: list[Scan]) -> None:
    suffix = path.suffix.lower()
    check_scan_output(path, scans[0].faces is not None)
    if suffix == ".glb":
        write_scans(path, scans)
        return
    if any(scan.material and scan.material.color_texture for scan in scans):
        notice(f"{path}: textures are kept only as the colours of the vertices; a .glb keeps them whole")
    scan = joined([scan.baked() for scan in scans])
    if scan.faces is None:
        bounds = np.array([scan.positions.min(axis=0), scan.positions.max(axis=0)], float)
        scan.white = scan.full_intensity
        if scan.white == 65535 and (colors := scan.table(RGB)) is not None and colors.max() <= 255:
            # Readers would take them for 8 bits.
            scan = replace(scan, white=255).with_table(RGB, np.rint(colors / 257).astype(colors.dtype))
        write_chunks(
            path, (scan.points(slice(first, first + CHUNK)) for first in range(0, len(scan), CHUNK)), bounds, scan
        )
    elif suffix == ".ply":
        with replacing(path) as temporary, temporary.open("wb") as file:
            write_ply(file, [scan])
    else:
        report_left_out(path, set(scan.columns) - set(RGB))
        colors = None if (rgb := scan.colors()) is None else np.column_stack([rgb, np.ones(len(rgb))])
        write_mesh(path, scan.positions, scan.faces, colors)


def write_chunks(path: Path, parts: Iterable[Scan], bounds: np.ndarray, sample: Scan | None = None) -> None:
    """Clouds of one form, at least one, within the bounds. The `sample` or the first decides the types in LAS."""
    first = next(parts := iter(parts))
    with reading(path):
        code_for(path, Role.CLOUD_OUTPUT)(path, chain([first], parts), bounds, sample or first)
