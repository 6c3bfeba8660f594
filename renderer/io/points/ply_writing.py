"""Writes scans as binary PLY, with all their attributes."""

from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from renderer.core.scan import Scan, records_of
from renderer.io.meshes.ply_elements import TYPES
from renderer.io.points.xyz_writing import as_word
from renderer.io.writing import replacing

PLY_TYPES = {np.dtype(letter): name for name, letter in reversed(TYPES.items())}


def write_cloud(path: Path, parts: Iterable[Scan], bounds: np.ndarray, sample: Scan) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        write_ply(file, parts)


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
        f"property {PLY_TYPES[column.dtype.newbyteorder('=')]} {as_word(name)}" for name, column in scan.columns.items()
    ]
    if scan.faces is not None:
        lines += [f"element face {len(scan.faces)}", "property list uchar int vertex_indices"]
    return "\n".join([*lines, "end_header", ""]).encode()
