"""Cropping a file or a store to an axis-aligned box (AABB), its sides included."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError
from renderer.core.scan import Scan, in_form
from renderer.core.timing import task
from renderer.io.points.scan_reading import point_chunks
from renderer.io.points.store import bounds_of_all, form_of_all, segments_in
from renderer.scene.shapes import bounds_of

ROUNDING = 1e-14
"""A coordinate that is typed as a file shows it may differ from it by this share."""


def checked_box(numbers: tuple[float, ...]) -> np.ndarray:
    box = np.reshape(np.array(numbers, float), (2, 3))
    if np.isnan(box).any():
        raise InputError("the box should be six numbers")
    for axis, low, high in zip("xyz", *box, strict=True):
        if low > high:
            raise InputError(
                f"the box is inverted: its {axis} runs from {low:.12g} to {high:.12g}; give the low corner first"
            )
    return box + np.array([[-1], [1]]) * ROUNDING * abs(box).clip(max=1e300).max(
        axis=0, where=np.isfinite(box), initial=0
    )


def is_within(positions: np.ndarray, box: np.ndarray) -> np.ndarray:
    found = np.ones(len(positions), bool)
    for column, low, high in zip(positions.T, *box.clip(-3e38, 3e38), strict=True):
        found &= (column >= column.dtype.type(low)) & (column <= column.dtype.type(high))
    return found


def nothing_within(path: Path, bounds: np.ndarray) -> InputError:
    corners = " ".join(f"{number:.15g}" for number in bounds.ravel())
    return InputError(f"{path}: the crop is empty: no point is in the box; they lie within {corners}")


def cropped_meshes(path: Path, scans: list[Scan], box: np.ndarray) -> list[Scan]:
    """Every face that has a corner in the box, whole."""
    kept = [
        (scan, scan.faces[is_within(scan.positions, box)[scan.faces].any(axis=1)])
        for scan in scans
        if scan.faces is not None
    ]
    if not any(len(faces) for _, faces in kept):
        raise nothing_within(path, bounds_of(np.vstack([bounds_of(scan.positions) for scan in scans])))
    return [scan.with_faces(faces) for scan, faces in kept if len(faces)]


def cropped_cloud(path: Path, box: np.ndarray) -> list[Scan]:
    """The file is streamed, so only the crop has to fit in memory."""
    corners, kept = [], []
    for part in point_chunks(path):
        corners.append(bounds_of(part.positions))
        kept.append(replace(part.points(is_within(part.positions, box)), white=part.full_intensity))
    if not any(map(len, kept)):
        raise nothing_within(path, bounds_of(np.vstack(corners)))
    return kept


def region_of(store: Path, box: np.ndarray | None, percent: int) -> tuple[Iterator[Scan], np.ndarray, int]:
    """Pieces of one form, which are read as they are asked for; their bounds; and at most how many points they have."""
    if not (segments := segments_in(store, box)):
        raise _empty(store)
    form, bounds = form_of_all(segments), bounds_of_all(segments)

    def pieces() -> Iterator[Scan]:
        count = 0
        with task("segments") as progress:
            for done, segment in enumerate(segments):
                if progress and len(segments) > 16:
                    progress(done, len(segments))
                part = segment.read(percent)
                if len(part := part if box is None else part.points(is_within(part.positions, box))):
                    count += len(part)
                    yield in_form(part, form)
        if not count:
            raise (
                InputError(f"{store}: the crop is empty at {percent}%; try a finer --level")
                if percent < 100
                else _empty(store)
            )

    return pieces(), bounds, sum(segment.count_at(percent) for segment in segments)


def _empty(store: Path) -> InputError:
    segments = segments_in(store)
    return nothing_within(store, bounds_of_all(segments)) if segments else InputError(f"{store}: has no scans")
