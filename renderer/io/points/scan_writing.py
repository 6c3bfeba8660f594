"""Writes scans: clouds as PLY, LAS, LAZ, text or GLB, and meshes as PLY, GLB, OBJ, STL or OFF."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from renderer.core.errors import InputError, notice, require
from renderer.core.problems import reading, report_left_out
from renderer.core.scan import RGB, Scan, joined, records_of
from renderer.io.exports import MESH_SUFFIXES, write_mesh
from renderer.io.gltf.writing import write_scans
from renderer.io.meshes.ply_elements import TYPES
from renderer.io.points.las_writing import for_las, las_facts, write_las
from renderer.io.writing import check_writable, replacing

CLOUD_OUTPUTS = (".ply", ".las", ".laz", ".xyz", ".glb")
PLY_TYPES = {np.dtype(letter): name for name, letter in reversed(TYPES.items())}
CHUNK = 2**20


def check_scan_output(path: Path, has_faces: bool) -> None:
    if path.suffix.lower() not in (suffixes := MESH_SUFFIXES if has_faces else CLOUD_OUTPUTS):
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
    suffix, parts = path.suffix.lower(), iter(parts)
    if suffix == ".glb":
        write_scans(path, [joined(list(parts))])
        return
    first = next(parts)
    with reading(path), replacing(path) as temporary, temporary.open("wb") as file:
        if suffix == ".ply":
            write_ply(file, chain([first], parts))
        elif suffix == ".xyz":
            file.writelines(_text(first, chain([first], parts)))
        else:
            facts = las_facts(sample or first, bounds)
            if write_las(file, (for_las(part, facts) for part in chain([first], parts)), suffix == ".laz"):
                notice(f"{path}: its coordinates are rounded to steps of {max(facts['scales']):g}")


def write_ply(file: BinaryIO, parts: Iterable[Scan]) -> None:
    """Clouds of one form, or one mesh. The count is filled in at the end, so the header has a fixed length."""
    count = 0
    for part in parts:
        if not file.tell():
            file.write(_ply_header(part, 0))
        file.write(records_of(part).data)
        count += len(part)
    if part.faces is not None:
        rows = np.empty(len(part.faces), [("count", "u1"), ("corners", "<i4", 3)])
        rows["count"], rows["corners"] = 3, part.faces
        file.write(rows.data)
    file.seek(0)
    file.write(_ply_header(part, count))


def _ply_header(scan: Scan, count: int) -> bytes:
    lines = ["ply", "format binary_little_endian 1.0", f"comment Fieldtrace{' ' * (20 - len(str(count)))}"]
    lines += [f"element vertex {count}", *(f"property {PLY_TYPES[scan.positions.dtype]} {axis}" for axis in "xyz")]
    lines += [
        f"property {PLY_TYPES[column.dtype.newbyteorder('=')]} {_word(name)}" for name, column in scan.columns.items()
    ]
    if scan.faces is not None:
        lines += [f"element face {len(scan.faces)}", "property list uchar int vertex_indices"]
    return "\n".join([*lines, "end_header", ""]).encode()


def _word(name: str) -> str:
    return re.sub(r"[^!-~]|[#,;]", "_", name) or "_"


def _text(form: Scan, parts: Iterable[Scan]) -> Iterator[bytes]:
    """With a title, and the shortest digits that give each number back."""
    yield f"{' '.join(['x y z', *map(_word, form.columns)])}\n".encode()
    for part in parts:
        places = part.positions.round(9) if part.las else part.positions
        columns = [column.astype(str).tolist() for column in (*places.T, *part.columns.values())]
        yield "".join(f"{' '.join(row)}\n" for row in zip(*columns, strict=True)).encode()
