"""STL, as text or binary. Every triangle has three vertices of its own, and the stored normals are not used."""

import re
from pathlib import Path

import numpy as np

from renderer.core.limits import check_triangles
from renderer.core.model import Model
from renderer.core.problems import FormatError, report_left_out
from renderer.io.files import decode_text, read_bytes
from renderer.io.meshes.assembly import Surface, triangle_rows
from renderer.io.rows import narrow, parse_rows

HEADER_SIZE = 84
FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read(path: Path) -> Model:
    count = int.from_bytes(read_bytes(path, limit=HEADER_SIZE)[HEADER_SIZE - 4 :], "little")
    if path.stat().st_size == HEADER_SIZE + count * FACET.itemsize:
        check_triangles(count)
    data = read_bytes(path)
    left_out: set[str] = set()
    # Binary files may begin with "solid" too. Their size gives them away or, if they are cut off, their zero bytes.
    start = decode_text(data[:512]).lower()
    is_text = len(data) != HEADER_SIZE + count * FACET.itemsize and "\0" not in start
    if is_text and ("solid" in start or "facet" in start):
        positions = _text_corners(decode_text(data).encode().lower())
    else:
        positions = _binary_corners(data, count, left_out)
    model = Surface(positions, triangle_rows(np.arange(len(positions), dtype=np.int32)), left_out).model()
    report_left_out(path, left_out)
    return model


def _binary_corners(data: bytes, count: int, left_out: set[str]) -> np.ndarray:
    if len(data) < HEADER_SIZE:
        raise FormatError("is cut off, or is not an STL file")
    room = (len(data) - HEADER_SIZE) // FACET.itemsize
    if count > room:
        raise FormatError(f"is cut off: the header declares {count:,} triangles, and the file holds {room:,}")
    if count < room:
        left_out.add(f"the data after the {count:,} triangles that the header declares")
    facets = np.frombuffer(data, FACET, count, HEADER_SIZE)
    if (facets["attribute"] != facets["attribute"][:1]).any():
        left_out.add("facet colours")
    return facets["corners"].astype(np.float32, order="C").reshape(-1, 3)


def _text_corners(text: bytes) -> np.ndarray:
    if not re.search(rb"end ?solid", text[max(text.rfind(b"endloop"), text.rfind(b"facet normal"), 0) :]):
        raise FormatError("is cut off: it does not end with endsolid")
    # The name of a solid is free text, and may hold any keyword.
    text = re.sub(rb"solid[^\n]*", b"", text)
    corners = parse_rows(b"\n".join(re.findall(rb"vertex[ \t]([^\n]*)", text)))
    if (corners.sizes != 3).any() or len(corners) != 3 * text.count(b"endfacet"):
        raise FormatError("a facet does not have three vertices of three coordinates")
    return narrow(corners.values.reshape(-1, 3))
