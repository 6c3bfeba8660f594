"""Reads a scan of any format: whole, or a cloud piece by piece in little memory."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.limits import check_memory
from renderer.core.problems import FormatError, reading, report_left_out
from renderer.core.scan import NORMAL, RGB, Scan, encoded, joined, joined_chunks, scan_of
from renderer.core.timing import task
from renderer.io.files import read_bytes, require_content
from renderer.io.formats import CLOUD_SUFFIXES, MODEL_SUFFIXES, MODELS, Role, code_for, has_role
from renderer.io.geometry import GeometryFile
from renderer.io.meshes import ply
from renderer.io.meshes.assembly import LARGEST_COORDINATE


def read_scan(path: Path) -> list[Scan]:
    """One cloud, or a mesh for each material and place."""
    if not (file := GeometryFile(path)).is_cloud:
        return _meshes(file)
    parts: list[Scan] = []
    for part in _usable_chunks(file, is_kept=True):
        parts.append(part)
        with reading(path):
            check_memory(sum(map(len, parts)) * (part.positions.itemsize * 3 + len(part.columns)), "all its points")
    return [joined_chunks(parts)]


def point_chunks(path: Path, is_kept: bool = False) -> Iterator[Scan]:
    """Of one form, and none empty. A mesh gives its vertices."""
    return _usable_chunks(GeometryFile(path), is_kept)


def _usable_chunks(file: GeometryFile, is_kept: bool) -> Iterator[Scan]:
    path, count, lost = file.path, 0, 0
    with reading(path), task(f"million points of {path.name}") as progress:
        require_content(path)
        for part in _chunks(file, is_kept):
            if (
                len(part)
                and not -LARGEST_COORDINATE <= part.positions.min() <= part.positions.max() <= LARGEST_COORDINATE
            ):
                usable = (np.abs(part.positions) <= LARGEST_COORDINATE).all(axis=1)
                lost, part = lost + int((~usable).sum()), part.points(usable)
            if len(part):
                yield part
            if (count := count + len(part)) > 4e6 and progress:
                progress(count / 1e6, 0)
        if not count:
            raise FormatError("has no points")
    if lost:
        notice(f"{path}: left out: {lost:,} points with a NaN or infinite coordinate")


def summary_of_file(path: Path) -> dict[str, Any]:
    found: dict[str, Any] = {"points": 0}
    corners, names = [], dict[str, None]()
    file = GeometryFile(path)
    for part in _usable_chunks(file, is_kept=False) if file.is_cloud else _meshes(file):
        corners += [[pick(column) for column in part.positions.T] for pick in (np.min, np.max)]
        found["points"], names = found["points"] + len(part), names | dict.fromkeys(part.columns)
        found |= {} if part.faces is None else {"faces": found.get("faces", 0) + len(part.faces)}
    return found | {"bounds": [pick(corners, axis=0).tolist() for pick in (np.min, np.max)], "attributes": list(names)}


def _chunks(file: GeometryFile, is_kept: bool) -> Iterator[Scan]:
    if not file.is_cloud:
        yield replace(joined([part.baked() for part in _meshes(file)]), faces=None)
    elif chunks := code_for(file.path, Role.SCAN):
        yield from chunks(file.path, is_kept)
    else:
        cloud = file.cloud()
        scan = (
            Scan(cloud.positions) if cloud.normals is None else Scan(cloud.positions).with_table(NORMAL, cloud.normals)
        )
        yield scan if cloud.colors is None else scan.with_table(RGB, encoded(cloud.colors))


def _meshes(file: GeometryFile) -> list[Scan]:
    if not has_role(path := file.path, *MODELS):
        read_bytes(path, limit=1)
        raise InputError(f"{path}: unknown type of scan; use one of {', '.join(MODEL_SUFFIXES + CLOUD_SUFFIXES)}")
    scans = [scan_of(mesh).moved(matrix) for mesh, matrix in file.model().parts]
    if path.suffix.lower() == ".ply" and len(scans) == 1:
        with reading(path):
            stored = joined_chunks(list(ply.vertex_chunks(path, True)))
            has_face_colors, lost = ply.face_properties(path)
        report_left_out(path, {f"the faces' {name}" for name in lost})
        if len(stored) == len(scans[0]):
            has_colors = not has_face_colors and not scans[0].material
            scans[0].columns |= {
                name: values for name, values in stored.columns.items() if has_colors or name not in RGB
            }
        elif others := set(stored.columns) - {*scans[0].columns, *RGB, "alpha"}:
            notice(f"{path}: left out: the properties {', '.join(sorted(others))}, since its faces split its vertices")
    return scans
