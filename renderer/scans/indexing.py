"""Streams files into a store: a k-d tree of segments, each with its levels of detail (LOD).

A file too large for memory is first split out of core, into the cells of a coarse tree on disk.
"""

import hashlib
import io
import json
import os
import shutil
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from itertools import pairwise, repeat
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError, notice, require
from renderer.core.neighbourhoods import curve_order
from renderer.core.problems import reading
from renderer.core.scan import Scan, from_records, records_of
from renderer.core.timing import task
from renderer.device.hardware import cpu_threads
from renderer.io.files import CATALOGUE, read_bytes
from renderer.io.points import las_writing
from renderer.io.points.ply_writing import write_ply
from renderer.io.points.reading import is_cloud
from renderer.io.points.scan_reading import point_chunks
from renderer.io.points.store import BOX, LEVELS, SCHEMA, catalogue, form_as_text, level_file
from renderer.io.writing import check_vacant
from renderer.scene.shapes import bounds_of

SEGMENT_POINTS = 2**18
BYTES_IN_MEMORY, BYTES_AT_ONCE = 2**28, 2**25
MOST_DEPTH, SAMPLE, MOST_WRITERS = 7, 2**17, 4
"""The depth of the coarse tree, the points that it is built from, and the threads that write segments."""
# A point's rank in each run of a hundred along the Morton curve. The first of any number of ranks are spread evenly.
RANKS = np.arange(100) * 61 % 100


@dataclass
class _Written:
    points: int
    bounds: np.ndarray
    levels: list[tuple[int, int, int, int]]
    """Percent, points, bytes and checksum."""


def index(store: Path, paths: list[Path], site: str, kind: str | None) -> int:
    """Adds all the files or none, and gives the number of new points."""
    for path in paths:
        read_bytes(path, limit=1)
    total = 0
    try:
        with _changing(store) as (root, database), task("files") as progress:
            database.execute("INSERT OR IGNORE INTO sites (name) VALUES (?)", [site])
            for done, path in enumerate(paths):
                if progress and len(paths) > 1:
                    progress(done, len(paths))
                if database.execute("SELECT 1 FROM scans WHERE sha256 = ?", [digest := _digest(path)]).fetchone():
                    notice(f"{path}: is in the store already")
                    continue
                (folder := root / "segments" / os.urandom(8).hex()).mkdir(parents=True)
                with reading(path):
                    form, own_kind, segments = _write_scan(path, folder, kind)
                _check_projection(database, path, form)
                now = datetime.now(timezone.utc).isoformat(timespec="seconds")
                name = os.fsencode(path.name).decode(errors="replace")
                _record(database, [site, name, digest, now, folder.name, own_kind, form_as_text(form)], segments)
                total += sum(segment.points for segment in segments)
    except OSError as error:
        raise InputError(f"{store}: cannot be written: {error.strerror or error}") from None
    return total


@contextmanager
def _changing(store: Path) -> Iterator[tuple[Path, sqlite3.Connection]]:
    """One transaction. Until it ends, the catalogue lists no new segment, and a new store has another name."""
    is_new = not (store / CATALOGUE).exists()
    if is_new:
        check_vacant(store, "exists and is not a store; choose another name", is_folder=True)
    root = store.resolve().with_name(f".partial-{store.resolve().name}") if is_new else store
    if is_new and not (root / CATALOGUE).exists():
        root.mkdir(exist_ok=True)
        with closing(sqlite3.connect(root / "new")) as database:
            database.executescript(SCHEMA)
        (root / "new").replace(root / CATALOGUE)
    with catalogue(root) as database:
        database.execute("PRAGMA cache_spill = OFF")  # or readers would be locked out before the end
        database.execute("BEGIN IMMEDIATE")
        if is_new:  # of an `index` that was killed just before its store got its name
            database.execute("DELETE FROM sites")
        known = {folder for (folder,) in database.execute("SELECT folder FROM scans")}
        _remove_others(root, known)
        try:
            yield root, database
        except BaseException:
            _remove_others(root, known)
            if is_new:
                shutil.rmtree(root, ignore_errors=True)
            raise
        database.execute("COMMIT")
    if is_new:
        if store.is_dir():
            store.resolve().rmdir()
        root.rename(store.resolve())


def _remove_others(root: Path, known: set[str]) -> None:
    """Remove the folders of segments that an unfinished `index` has left."""
    for folder in root.glob(f"segments/{'[0-9a-f]' * 16}"):
        if folder.name not in known:
            shutil.rmtree(folder, ignore_errors=True)


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**22):
            digest.update(block)
    return digest.hexdigest()


def _check_projection(database: sqlite3.Connection, path: Path, form: Scan) -> None:
    others = [(json.loads(text)["las"] or {}).get("records") for (text,) in database.execute("SELECT form FROM scans")]
    if form.las and (own := list(map(list, form.las["records"]))) and any(other and other != own for other in others):
        notice(f"{path}: its projection differs from another scan's in the store, and coordinates are not converted")


def _record(database: sqlite3.Connection, facts: list[str], segments: list[_Written]) -> None:
    site = "(SELECT id FROM sites WHERE name = ?)"
    scan = database.execute(f"INSERT INTO scans VALUES (NULL, {site}{', ?' * 6})", facts).lastrowid
    for number, segment in enumerate(segments):
        values = [scan, number, segment.points, *segment.bounds.ravel().tolist()]
        key = database.execute(
            f"INSERT INTO segments (scan, number, points, {BOX}) VALUES (?{', ?' * 8})", values
        ).lastrowid
        database.execute(f"REPLACE INTO segment_boxes VALUES (?{', ?' * 6})", [key, *segment.bounds.T.ravel().tolist()])
        database.executemany("INSERT INTO levels VALUES (?, ?, ?, ?, ?)", [(key, *level) for level in segment.levels])


def _write_scan(path: Path, folder: Path, kind: str | None) -> tuple[Scan, str, list[_Written]]:
    if not is_cloud(path):
        notice(f"{path}: a store holds points, so only this mesh's vertices go in")
    corners, white, count = [], 0.0, 0
    with (spool := folder / "spool").open("wb") as file:
        for part in point_chunks(path):
            file.write((records := records_of(part)).data)
            corners.append(bounds_of(part.positions))
            white, count = max(white, part.full_intensity), count + len(part)
    source = form = replace(part.points(np.zeros(0, int)), white=white)
    kind = kind or ("laz" if source.las else "ply")
    if kind == "laz":
        require("laspy", "a store of LAZ", "scans")
        form = las_writing.for_las(source, facts := las_writing.las_facts(part, bounds_of(np.vstack(corners))))
        if not source.las:
            notice(f"{path}: LAZ rounds its coordinates to steps of {facts['scales'][0]:g}")

    def write(number: int, records: np.ndarray, rows: np.ndarray) -> _Written:
        scan = from_records(records.take(rows), las=source.las, white=white)
        return _write_segment(las_writing.for_las(scan, facts) if kind == "laz" else scan, folder, number, kind)

    if kind == "laz":
        form.positions = form.positions.astype(np.float64)
    written: list[_Written] = []
    with (
        task(f"million points of {path.name} stored") as progress,
        ThreadPoolExecutor(min(cpu_threads(), MOST_WRITERS)) as pool,
    ):
        for cell in _cells(spool, records.dtype):
            leaves = list(_leaves([cell[axis].astype(float) for axis in "xyz"], np.arange(len(cell))))
            written += pool.map(write, range(len(written), len(written) + len(leaves)), repeat(cell), leaves)
            if progress and count > 4e6:
                progress(sum(segment.points for segment in written) / 1e6, round(count / 1e6))
    return form, kind, written


def _cells(spool: Path, layout: np.dtype) -> Iterator[np.ndarray]:
    """The records of a file, in cells that fit in memory. The file is used up."""
    size = spool.stat().st_size
    if size <= BYTES_IN_MEMORY:
        records = np.fromfile(spool, layout)
        spool.unlink()
        yield from [records] * bool(size)
        return
    depth, count = min(int(np.ceil(np.log2(1.3 * size / BYTES_IN_MEMORY))), MOST_DEPTH), size // layout.itemsize
    step, rng = max(BYTES_AT_ONCE // layout.itemsize, 1), np.random.default_rng(0)
    some = np.concatenate(
        [block[rng.integers(len(block), size=SAMPLE * step // count + 1)] for block in _blocks(spool, layout, step)]
    )
    axes, cuts = _coarse_tree(from_records(some).positions, depth)
    children = [spool.with_name(f"{spool.name}-{k}") for k in range(2**depth)]
    with ExitStack() as stack:
        files = [stack.enter_context(child.open("wb")) for child in children]
        for block in _blocks(spool, layout, step):
            coordinates, nodes = np.stack([block[axis] for axis in "xyz"]).ravel(), np.ones(len(block), np.intp)
            rows = np.arange(len(block))
            for _ in range(depth):
                values, cut = coordinates.take(axes.take(nodes) * len(block) + rows), cuts.take(nodes)
                # Points on a cut go either way, so that even a pile of duplicates is halved.
                is_above, ties = values > cut, np.flatnonzero(values == cut)
                is_above[ties] = rng.random(len(ties)) < 0.5
                nodes = 2 * nodes + is_above
            cells = (nodes - 2**depth).astype(np.uint8)
            ends = np.cumsum(np.bincount(cells, minlength=len(files)))
            for file, part in zip(
                files, np.split(block.take(np.argsort(cells, kind="stable")), ends[:-1]), strict=True
            ):
                file.write(part.data)
    spool.unlink()
    for child in children:
        yield from _cells(child, layout)


def _blocks(path: Path, layout: np.dtype, step: int) -> Iterable[np.ndarray]:
    with path.open("rb") as file:
        while len(block := np.fromfile(file, layout, step)):
            yield block


def _coarse_tree(some: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """The split axis and the median of each node. The children of node k are 2k and 2k + 1."""
    axes, cuts, members = np.zeros(2**depth, np.intp), np.zeros(2**depth), {1: some}
    for node in range(1, 2**depth):
        points = members.pop(node)
        axes[node] = np.ptp(points, axis=0).argmax()
        points = points[np.argsort(points[:, axes[node]])]
        cuts[node], half = points[len(points) // 2, axes[node]], len(points) // 2
        members |= {2 * node: points[: half + 1], 2 * node + 1: points[half:]}
    return axes, cuts


def _leaves(columns: list[np.ndarray], rows: np.ndarray) -> Iterator[np.ndarray]:
    """The rows, halved at the median of their longest side until they fit in a segment."""
    if len(rows) <= SEGMENT_POINTS:
        yield rows
        return
    some = rows[:: len(rows) // 4096 + 1]
    values = max(columns, key=lambda column: np.ptp(column.take(some))).take(rows)
    is_low = np.zeros(len(rows), bool)
    is_low[np.argpartition(values, len(rows) // 2)[: len(rows) // 2]] = True
    for half in (rows[is_low], rows[~is_low]):
        yield from _leaves(columns, half)


def _write_segment(scan: Scan, folder: Path, number: int, kind: str) -> _Written:
    order, bounds = curve_order(scan.positions), bounds_of(scan.positions)
    if kind == "laz" and scan.las:  # as they will be read
        bounds = np.rint((bounds - scan.las["offsets"]) / scan.las["scales"]) * scan.las["scales"] + scan.las["offsets"]
    ranks, levels = np.resize(RANKS, len(scan)), []
    for low, high in pairwise((0, *LEVELS)):
        if len(part := scan.points(order[(ranks >= low) & (ranks < high)])):
            encoded = io.BytesIO()
            las_writing.write_las(encoded, [part], True) if kind == "laz" else write_ply(encoded, [part])
            with level_file(folder, number, high, kind).open("wb") as file:
                file.write(data := encoded.getbuffer())
                file.flush()
                os.fsync(file.fileno())
            levels.append((high, len(part), len(data), zlib.crc32(data)))
    return _Written(len(scan), bounds, levels)
