"""Measures the figures of `render scan` in docs/performance.md. Run it with nothing else running, and 12 GB of disk:

python benchmarks/stores.py [thinning] [store]
"""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import subjects
from run import Row, main, whole_process

from renderer.core.scan import RGB, Scan
from renderer.io.points.scan_reading import point_chunks
from renderer.io.points.scan_writing import write_chunks

CORNER, SIDE = np.array([637_000.0, 5_849_000.0, 100.0]), 200.0


def terrain(count: int) -> Iterator[Scan]:
    """Terraced hills at survey coordinates, in no order, and twenty times as dense in the middle as at the rim."""
    rng = np.random.default_rng(0)
    for first in range(0, count, 10**6):
        x, y = np.where(
            rng.random(size := min(10**6, count - first)) < 0.6, rng.random((2, size)), rng.beta(20, 20, (2, size))
        ).astype(np.float32)
        heights = 14 * np.sin(7 * x) * np.cos(5 * y) + 3 * np.sin(23 * x + 17 * y)
        heights += 0.45 * np.sin(2 * heights) + 0.1 * np.sin(400 * x) * np.sin(400 * y)
        colors = np.column_stack([130 + 5 * heights, 140 + 30 * np.sin(2 * heights), 90 + 40 * (np.sin(90 * x) > 0)])
        positions = (np.column_stack([SIDE * x, SIDE * y, heights]) + CORNER).round(3)
        yield Scan(positions, {"intensity": rng.integers(2**12, size=size, dtype=np.uint16)}).with_table(
            RGB, colors.astype(np.uint8)
        )


def write_terrain(path: Path, count: int) -> Path:
    write_chunks(path, terrain(count), CORNER + np.array([[0, 0, -20], [SIDE, SIDE, 20]]))
    return path


def thinning(_: list[Path], folder: Path) -> Iterator[Row]:
    """`render scan thin --keep 0.1` on a PLY of 10 M points with colours, the whole process."""
    path = write_terrain(folder / "ten.ply", 10**7)
    for method in ("poisson-disk", "farthest-point"):
        whole_process(
            "scan",
            "thin",
            write_terrain(folder / "few.ply", 1000),
            "--method",
            method,
            "-o",
            folder / "a.ply",
            device=None,
        )
    for method in ("random", "poisson-disk", "inverse-density", "farthest-point"):
        yield (
            method,
            "{:.1f} s, {:.2f} GB".format(
                *whole_process("scan", "thin", path, "--method", method, "-o", folder / "a.ply", device=None)
            ),
        )


def _fingerprint(path: Path) -> tuple[int, int]:
    """The count, and a sum of hashes that does not depend on the order."""
    count = total = 0
    for part in point_chunks(path):
        words = (
            np.rint(1000 * part.positions).astype(np.uint64) @ np.array([2654435761, 40503, 2246822519], np.uint64)
            + part.columns["intensity"]
        )
        count, total = count + len(part), (total + int((words * words).sum())) % 2**64
    return count, total


def store(_: list[Path], folder: Path) -> Iterator[Row]:
    """A LAS file of 100 M points, as a store of LAZ. Each figure is for the whole process. Also renders its picture."""
    path, store = write_terrain(folder / "hundred.las", 10**8), folder / "hundred.store"
    seconds, peak = whole_process("scan", "index", path, "-o", store, device=None)
    size = sum(file.stat().st_size for file in store.rglob("*.laz"))
    yield "index", f"{seconds:.0f} s, {peak:.2f} GB; {size / 1e9:.2f} GB on disk, from {path.stat().st_size / 1e9:.2f}"
    yield "info", "{:.2f} s".format(*whole_process("scan", "info", store, device=None))
    for name, at, side in (("dense", 98, 1.95), ("sparse", 21, 8.2)):
        box = [*(CORNER + np.array([at, at, -50])), *(CORNER + np.array([at + side, at + side, 50]))]
        seconds, _ = whole_process("scan", "crop", store, "--box", *box, "-o", folder / "a.ply", device=None)
        yield f"crop where it is {name}", f"{seconds:.2f} s for {_fingerprint(folder / 'a.ply')[0]:,} points"
    seconds, peak = whole_process(store, "--samples", 16, "-o", folder / "store.png")
    yield "render, 16 samples", f"{seconds:.1f} s, {peak:.2f} GB"
    whole_process(store, "--samples", 32, "--size", "800x450", "-o", subjects.ROOT / "docs" / "images" / "store.jpg")
    code = f"""
import json, pathlib, time
from renderer.viewer.core import Viewer
viewer = Viewer(pathlib.Path({str(store)!r}), {{"image.samples": 1}}, "cpu", (960, 540))
viewer.step()
first = time.time()
while not viewer.is_settled:
    viewer.step() is None and time.sleep(0.01)
print(json.dumps([first, time.time()]))
"""
    began = time.time()
    first, last = np.array(json.loads(subprocess.check_output([sys.executable, "-c", code]))) - began
    yield "viewer, without its window", f"first picture after {first:.1f} s, all detail after {last:.1f} s"
    seconds, peak = whole_process("scan", "export", store, "-o", folder / "all.ply", device=None)
    yield (
        "export of every point",
        f"{seconds:.0f} s, {peak:.2f} GB; the same points: {_fingerprint(folder / 'all.ply') == _fingerprint(path)}",
    )


if __name__ == "__main__":
    main({run.__name__: run for run in (thinning, store)}, __doc__)
