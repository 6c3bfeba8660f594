"""A store of scans: a folder with an SQLite catalogue and the segments that it lists. docs/scans.md has the layout."""

import io
import json
import re
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError, require
from renderer.core.problems import FormatError, quote, reading
from renderer.core.scan import Scan, common_form, in_form, joined
from renderer.io.files import CATALOGUE, read_bytes
from renderer.io.meshes import ply
from renderer.io.meshes.ply_elements import read_header
from renderer.io.points import surveys

APPLICATION, VERSION = 0x46545343, 1
LEVELS = (1, 10, 50, 100)
"""Percent of the points. A level's file has only those that the coarser ones lack."""
BOX = "min_x, min_y, min_z, max_x, max_y, max_z"
_BOX_COLUMNS = ", ".join(f"{name} REAL NOT NULL" for name in BOX.split(", "))
SCHEMA = f"""
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {VERSION};
CREATE TABLE sites (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE scans (
    id INTEGER PRIMARY KEY, site INTEGER NOT NULL REFERENCES sites ON DELETE CASCADE, name TEXT NOT NULL,
    sha256 TEXT NOT NULL, indexed TEXT NOT NULL, folder TEXT NOT NULL UNIQUE, format TEXT NOT NULL, form TEXT NOT NULL
);
CREATE TABLE segments (
    id INTEGER PRIMARY KEY, scan INTEGER NOT NULL REFERENCES scans ON DELETE CASCADE, number INTEGER NOT NULL,
    points INTEGER NOT NULL, {_BOX_COLUMNS}
);
CREATE TABLE levels (
    segment INTEGER NOT NULL REFERENCES segments ON DELETE CASCADE, percent INTEGER NOT NULL, points INTEGER NOT NULL,
    bytes INTEGER NOT NULL, crc32 INTEGER NOT NULL, PRIMARY KEY (segment, percent)
);
CREATE TABLE annotations (
    id INTEGER PRIMARY KEY, site INTEGER NOT NULL REFERENCES sites ON DELETE CASCADE, label TEXT NOT NULL UNIQUE,
    note TEXT NOT NULL, {_BOX_COLUMNS}
);
CREATE INDEX segments_of_scans ON segments (scan);
CREATE VIRTUAL TABLE segment_boxes USING rtree (id, min_x, max_x, min_y, max_y, min_z, max_z);
"""


@contextmanager
def catalogue(store: Path) -> Iterator[sqlite3.Connection]:
    """What SQLite raises in the block, and what wrong values in its rows lead to, is reported as damage."""
    if not (store / CATALOGUE).is_file():
        raise InputError(f"{store}: is not a store of scans: it has no {CATALOGUE}; `render scan index` makes one")
    read_bytes(store / CATALOGUE, limit=1)
    try:
        with closing(sqlite3.connect(store / CATALOGUE, timeout=2, isolation_level=None)) as database:
            database.executescript("PRAGMA trusted_schema = OFF; PRAGMA foreign_keys = ON")
            mark, version = (
                database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
            )
            if mark != APPLICATION:
                raise InputError(f"{store}: its {CATALOGUE} is not Fieldtrace's")
            if version > VERSION:
                raise InputError(f"{store}: has format version {version}, and this Fieldtrace reads up to {VERSION}")
            yield database
    except sqlite3.Error as error:
        cause = "another process is changing it" if "locked" in str(error) else f"its catalogue failed: {quote(error)}"
        raise InputError(f"{store}: {cause}") from None


def form_as_text(form: Scan) -> str:
    columns = {name: column.dtype.str for name, column in form.columns.items()}
    return json.dumps({"positions": form.positions.dtype.str, "columns": columns, "las": form.las, "white": form.white})


def _form(text: str) -> Scan:
    facts = json.loads(text)
    columns = {name: np.empty(0, kind) for name, kind in facts["columns"].items()}
    if any(array.dtype.kind not in "iuf" for array in (*columns.values(), np.empty(0, facts["positions"]))):
        raise ValueError("wrong columns")
    return Scan(np.empty((0, 3), facts["positions"]), columns, las=facts["las"], white=facts["white"])


def level_file(folder: Path, number: int, percent: int, kind: str) -> Path:
    return folder / f"{number:06}-{percent:03}.{kind}"


@dataclass(frozen=True, eq=False)
class Segment:
    id: int
    points: int
    bounds: np.ndarray
    form: Scan
    files: tuple[tuple[int, Path, int, int], ...]
    """The percent, path, points and checksum of each level that adds points."""

    def count_at(self, percent: float) -> int:
        return sum(points for level, _, points, _ in self.files if level <= percent)

    def read(self, percent: float = 100) -> Scan:
        parts = [
            _read_file(path, points, crc, self.form) for level, path, points, crc in self.files if level <= percent
        ]
        return joined(parts) if parts else self.form


def _read_file(path: Path, points: int, checksum: int, form: Scan) -> Scan:
    if not path.is_file():
        raise InputError(f"{path}: this segment of the store is missing")
    data = read_bytes(path)
    with reading(path):
        if zlib.crc32(data) != checksum:
            raise FormatError("this segment of the store is damaged: it does not match its checksum")
        if path.suffix == ".laz":
            require("laspy", f"{path}: this format", "scans")
        parts = list(
            surveys.las_chunks(io.BytesIO(data)) if path.suffix == ".laz" else [ply.vertices_in(read_header(data))]
        )
        if sum(map(len, parts)) != points:
            raise FormatError(f"this segment does not have the {points:,} points that the catalogue counts")
    return joined([in_form(replace(part, white=form.white), form) for part in parts])


def segments_in(store: Path, box: np.ndarray | None = None) -> list[Segment]:
    """All, or by the R-tree those that touch a box."""
    columns = ", ".join(f"segments.{name}" for name in BOX.split(", "))
    query = f"""SELECT segments.id, number, segments.points, {columns}, folder, format, form,
        percent, levels.points, crc32
        FROM segments JOIN scans ON scans.id = scan JOIN levels ON segment = segments.id"""
    if box is not None:
        query += """ WHERE segments.id IN (SELECT id FROM segment_boxes
            WHERE max_x >= ? AND max_y >= ? AND max_z >= ? AND min_x <= ? AND min_y <= ? AND min_z <= ?)"""
    with catalogue(store) as database:
        rows = database.execute(
            f"{query} ORDER BY segments.id, percent", [] if box is None else box.ravel().tolist()
        ).fetchall()
    found: dict[int, Segment] = {}
    forms: dict[str, Scan] = {}
    try:
        for key, number, points, *bounds, folder, kind, form, percent, count, checksum in rows:
            if not re.fullmatch("[0-9a-f]+", folder) or kind not in ("laz", "ply") or not np.isfinite(bounds).all():
                raise ValueError("a wrong scan or box")
            forms[folder] = forms[folder] if folder in forms else _form(form)
            file = percent, level_file(store / "segments" / folder, number, percent, kind), int(count), checksum
            earlier = found[key].files if key in found else ()
            found[key] = Segment(key, int(points), np.reshape(bounds, (2, 3)), forms[folder], (*earlier, file))
    except (TypeError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"{store}: its catalogue is damaged: {quote(error)}") from None
    touches = [
        box is None or ((each.bounds[1] >= box[0]) & (each.bounds[0] <= box[1])).all() for each in found.values()
    ]
    return [segment for segment, is_wanted in zip(found.values(), touches, strict=True) if is_wanted]


def bounds_of_all(segments: list[Segment]) -> np.ndarray:
    boxes = np.array([segment.bounds for segment in segments])
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])


def form_of_all(segments: list[Segment]) -> Scan:
    return common_form(list({id(segment.form): segment.form for segment in segments}.values()))


def summary_of(store: Path) -> dict[str, Any]:
    """From the catalogue alone."""
    segments = segments_in(store)
    queries = {
        "scans": """SELECT sites.name AS site, scans.name, format, count(*) AS segments, sum(points) AS points,
            indexed FROM sites JOIN scans ON site = sites.id JOIN segments ON scan = scans.id GROUP BY scans.id""",
        "annotations": f"SELECT name AS site, label, note, {BOX} FROM annotations JOIN sites ON site = sites.id",
        "levels": "SELECT percent, sum(points) AS points, sum(bytes) AS bytes FROM levels GROUP BY percent",
    }
    with catalogue(store) as database:
        database.row_factory = sqlite3.Row
        found: dict[str, Any] = {name: list(map(dict, database.execute(query))) for name, query in queries.items()}
    for coarser, finer in zip(found["levels"], found["levels"][1:], strict=False):
        finer.update(points=finer["points"] + coarser["points"], bytes=finer["bytes"] + coarser["bytes"])
    found |= {"points": sum(segment.points for segment in segments), "segments": len(segments)}
    return found | (
        {"bounds": bounds_of_all(segments).tolist(), "attributes": list(form_of_all(segments).columns)}
        if segments
        else {}
    )


def annotate(store: Path, label: str, note: str, box: np.ndarray) -> None:
    """It belongs to the site of the first segment that it touches."""
    if not (segments := segments_in(store, box)):
        raise InputError(f"{store}: the box touches none of its points")
    with catalogue(store) as database:
        if database.execute("SELECT 1 FROM annotations WHERE label = ?", [label]).fetchone():
            raise InputError(f"{store}: has the annotation {quote(label)} already")
        site = "(SELECT site FROM scans JOIN segments ON scan = scans.id WHERE segments.id = ?)"
        values = [segments[0].id, label, note, *box.ravel().tolist()]
        database.execute(f"INSERT INTO annotations (site, label, note, {BOX}) VALUES ({site}{', ?' * 8})", values)


def annotated_box(store: Path, label: str) -> np.ndarray:
    with catalogue(store) as database:
        row = database.execute(f"SELECT {BOX} FROM annotations WHERE label = ?", [label]).fetchone()
    if row is None:
        raise InputError(f"{store}: has no annotation {quote(label)}; `render scan info` lists them")
    return np.reshape(row, (2, 3))
