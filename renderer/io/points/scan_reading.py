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
from renderer.io.files import read_bytes
from renderer.io.meshes import ply
from renderer.io.meshes.assembly import LARGEST_COORDINATE
from renderer.io.meshes.reading import MODEL_SUFFIXES, read_model
from renderer.io.points import pcd, surveys, xyz
from renderer.io.points import reading as clouds


def read_scan(path: Path) -> list[Scan]:
    """One cloud, or a mesh for each material and place."""
    if not clouds.is_cloud(path):
        return _meshes(path)
    parts: list[Scan] = []
    for part in point_chunks(path, is_kept=True):
        parts.append(part)
        with reading(path):
            check_memory(sum(map(len, parts)) * (part.positions.itemsize * 3 + len(part.columns)), "all its points")
    return [joined_chunks(parts)]


def point_chunks(path: Path, is_kept: bool = False) -> Iterator[Scan]:
    """Of one form, and none empty. A mesh gives its vertices."""
    count = lost = 0
    with reading(path), task(f"million points of {path.name}") as progress:
        if not read_bytes(path, limit=1):
            raise FormatError("the file is empty")
        for part in _chunks(path, is_kept):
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
    for part in point_chunks(path) if clouds.is_cloud(path) else _meshes(path):
        corners += [[pick(column) for column in part.positions.T] for pick in (np.min, np.max)]
        found["points"], names = found["points"] + len(part), names | dict.fromkeys(part.columns)
        found |= {} if part.faces is None else {"faces": found.get("faces", 0) + len(part.faces)}
    return found | {"bounds": [pick(corners, axis=0).tolist() for pick in (np.min, np.max)], "attributes": list(names)}


def _chunks(path: Path, is_kept: bool) -> Iterator[Scan]:
    reader = clouds.READERS.get(path.suffix.lower())
    if not clouds.is_cloud(path):
        yield replace(joined([part.baked() for part in _meshes(path)]), faces=None)
    elif reader == "surveys":
        yield from surveys.chunks(path, is_kept)
    elif reader == "xyz":
        yield from xyz.chunks(path)
    elif reader == "pcd":
        yield pcd.read_scan(path)
    elif path.suffix.lower() == ".ply":
        yield from ply.vertex_chunks(path, is_kept)
    else:
        cloud = clouds.read_cloud(path)
        scan = (
            Scan(cloud.positions) if cloud.normals is None else Scan(cloud.positions).with_table(NORMAL, cloud.normals)
        )
        yield scan if cloud.colors is None else scan.with_table(RGB, encoded(cloud.colors))


def _meshes(path: Path) -> list[Scan]:
    if path.suffix.lower() not in MODEL_SUFFIXES:
        read_bytes(path, limit=1)
        raise InputError(f"{path}: unknown type of scan; use one of {', '.join([*MODEL_SUFFIXES, *clouds.READERS])}")
    scans = [scan_of(mesh).moved(matrix) for mesh, matrix in read_model(path).parts]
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
