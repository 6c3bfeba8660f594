"""Writes a grid of floats: as Mitsuba's `.vol` where a box can place it, and otherwise as NRRD."""

from pathlib import Path

import numpy as np

from renderer.core.grid import Volume
from renderer.io.volumes.plain import VOL_HEADER


def is_box(volume: Volume) -> bool:
    """Whether it lies along the axes, in a box that float32 can hold to a millionth of its size."""
    sides, box = volume.matrix.diagonal()[:3], _box_of(volume)
    is_upright = (sides > 0).all() and np.array_equal(volume.matrix[:3, :3], np.diag(sides))
    return bool(is_upright and (np.abs(box.astype(np.float32) - box) <= 1e-6 * sides).all())


def _box_of(volume: Volume) -> np.ndarray:
    return volume.matrix[:3, 3] + np.outer([0, 1], volume.matrix.diagonal()[:3])


def write_vol(path: Path, volume: Volume) -> None:
    with path.open("wb") as file:
        file.write(VOL_HEADER.pack(b"VOL", 3, 1, *volume.values.shape, *_box_of(volume).ravel()))
        file.write(np.ascontiguousarray(volume.values.transpose(2, 1, 0, 3), "<f4").data)


def write_nrrd(path: Path, volume: Volume) -> None:
    def vector(values: np.ndarray) -> str:
        return f"({','.join(map(repr, values.tolist()))})"

    *sizes, channels = volume.values.shape
    steps = volume.matrix[:3, :3] / sizes
    directions = ["none"] * (channels > 1) + [vector(step) for step in steps.T]
    header = [
        *("NRRD0004", "type: float", "endian: little", "encoding: raw", "space dimension: 3"),
        f"dimension: {len(directions)}",
        f"sizes: {' '.join(map(str, [channels] * (channels > 1) + sizes))}",
        f"space directions: {' '.join(directions)}",
        f"space origin: {vector(volume.matrix[:3, 3] + steps.sum(axis=1) / 2)}",
    ]
    with path.open("wb") as file:
        file.write("\n".join([*header, "", ""]).encode())
        file.write(np.ascontiguousarray(volume.values.transpose(2, 1, 0, 3), "<f4").data)
