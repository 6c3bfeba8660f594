"""The inputs and outputs of the `render scan` commands."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from renderer.cli.terminal import say
from renderer.core.errors import InputError
from renderer.io.files import read_bytes, stem_of, user_path
from renderer.io.writing import check_distinct

if TYPE_CHECKING:
    import numpy as np

    from renderer.core.scan import Scan


def output_for(input: Path, output: Path | None, verb: str, has_faces: bool, *others: Path | None) -> Path:
    """Checked before anything large is read. By default it has the input's type, if that keeps all its values."""
    from renderer.io.points.scan_writing import check_scan_output

    if not input.is_dir():
        read_bytes(input, limit=1)
    own = input.suffix.lower()
    suffix = own if own in (".las", ".laz", ".xyz") else ".glb" if has_faces and own in (".glb", ".gltf") else ".ply"
    output = user_path(output or f"{stem_of(input)}.{verb}{suffix}")
    check_distinct([output], [input, *others])
    check_scan_output(output, has_faces)
    return output


def is_mesh(path: Path) -> bool:
    from renderer.io.points.reading import is_cloud

    return not (path.is_dir() or is_cloud(path))


def read_whole(path: Path) -> list["Scan"]:
    from renderer.core.limits import check_points
    from renderer.core.problems import reading
    from renderer.core.scan import joined
    from renderer.io.points.scan_reading import read_scan
    from renderer.scans.cropping import region_of

    if not path.is_dir():
        return read_scan(path)
    pieces, _, count = region_of(path, None, 100)
    with reading(path):
        check_points(count)
    return [joined(list(pieces))]


def write_whole(output: Path, scans: list["Scan"], before: list["Scan"] | None = None, more: str = "") -> None:
    from renderer.io.points.scan_writing import write_scan

    def size(some: list["Scan"]) -> int:
        return sum(len(scan if scans[0].faces is None or scan.faces is None else scan.faces) for scan in some)

    write_scan(output, scans)
    counts = f"{size(scans):,}{f' of {size(before):,}' if before else ''}"
    say(f"{output}: {counts} {'points' if scans[0].faces is None else 'faces'}{more}", sys.stdout)


def box_from(store: Path, box: tuple[float, ...] | None, annotation: str | None) -> "np.ndarray | None":
    from renderer.io.points.store import annotated_box
    from renderer.scans.cropping import checked_box

    if box and annotation is not None:
        raise InputError("give --box or --annotation, and not both")
    return checked_box(box) if box else None if annotation is None else annotated_box(store, annotation)


def write_region(output: Path, pieces: Iterator["Scan"], bounds: "np.ndarray") -> None:
    from renderer.io.points.scan_writing import write_chunks

    sizes: list[int] = []
    write_chunks(output, (sizes.append(len(piece)) or piece for piece in pieces), bounds)  # type: ignore[func-returns-value]
    say(f"{output}: {sum(sizes):,} points", sys.stdout)
