"""Writes a run of pictures as a film of any format."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from renderer.io.formats import Role, code_for
from renderer.io.writing import check_writable, replacing

AddPicture = Callable[[np.ndarray], None]
"""Takes (H, W, 3) uint8 pixels, or for a GIF (H, W, 4)."""


def check_film(path: Path, transparent: bool, size: tuple[int, int], frames: int, fps: float) -> None:
    code_for(path, Role.FILM_OUTPUT).check(path, transparent, size, frames, fps)
    check_writable(path)


@contextmanager
def film_writer(path: Path, fps: float) -> Iterator[AddPicture]:
    with replacing(path) as temporary, code_for(path, Role.FILM_OUTPUT).writer(temporary, fps) as add:
        yield add
