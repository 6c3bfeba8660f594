"""Writes a cloud as text, a point to a line."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from renderer.core.scan import Scan
from renderer.io.writing import replacing


def write_cloud(path: Path, parts: Iterable[Scan], bounds: np.ndarray, sample: Scan) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.writelines(_text(sample, parts))


def as_word(name: str) -> str:
    """An attribute's name as it can stand in a header."""
    return re.sub(r"[^!-~]|[#,;]", "_", name) or "_"


def _text(form: Scan, parts: Iterable[Scan]) -> Iterator[bytes]:
    """With a title, and the shortest digits that give each number back."""
    yield f"{' '.join(['x y z', *map(as_word, form.columns)])}\n".encode()
    for part in parts:
        places = part.positions.round(9) if part.las else part.positions
        columns = [column.astype(str).tolist() for column in (*places.T, *part.columns.values())]
        yield "".join(f"{' '.join(row)}\n" for row in zip(*columns, strict=True)).encode()
