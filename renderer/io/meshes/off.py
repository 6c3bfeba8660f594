"""Geomview's OFF: counts, then a line for each vertex and a line for each face."""

import re
from pathlib import Path

import numpy as np

from renderer.core.color import decode_mesh_colors
from renderer.core.model import Model
from renderer.core.problems import FormatError, no_faces, report_left_out
from renderer.io.files import read_utf8
from renderer.io.meshes.assembly import Surface
from renderer.io.rows import Rows, narrow, parse_rows, ranks

# The keyword is optional, and some files run the counts straight on from it.
KEYWORD = re.compile(r"\s*(?P<uvs>ST)?C?(?P<normals>N)?C?(?P<dimensions>4N?|N)?OFF(?P<binary>\s+BINARY)?|", re.I)


def read(path: Path) -> Model:
    text = re.sub(r"#.*", "", read_utf8(path).decode())
    keyword = KEYWORD.match(text)
    if keyword is None or keyword["dimensions"] or keyword["binary"]:
        raise FormatError("only three-dimensional OFF files in text form are supported")
    vertices, faces = _sections(parse_rows(text[keyword.end() :].encode()))

    # A vertex is a position, then perhaps a normal, a colour and texture coordinates.
    color_column = 6 if keyword["normals"] else 3
    color_sizes = vertices.sizes - color_column - (2 if keyword["uvs"] else 0)
    if (color_sizes < 0).any():
        raise FormatError(f"vertex {np.argmax(color_sizes < 0) + 1:,} has too few numbers")
    # A face is a count, that many indices, and perhaps a colour.
    sizes = faces.values[faces.starts]
    if not ((sizes >= 0) & (sizes < faces.sizes) & (sizes == np.floor(sizes))).all():
        raise FormatError("is cut off or damaged: a face does not have as many indices as it declares")
    sizes = sizes.astype(np.int64)
    polygons = Rows(faces.values[np.repeat(faces.starts + 1, sizes) + ranks(sizes)], sizes)

    left_out: set[str] = set()
    surface = Surface(narrow(vertices.columns(0, 3)), polygons, left_out)
    if keyword["normals"]:
        surface.set_by_vertex("normals", vertices.columns(3, 3))
    if keyword["uvs"]:
        surface.set_by_vertex("uvs", vertices.columns(vertices.sizes - 2, 2))
    face_color_sizes = faces.sizes - sizes - 1
    if (face_color_sizes >= 3).any():
        surface.set_face_colors(_colors(faces, sizes + 1, face_color_sizes))
    elif (color_sizes >= 3).any():
        surface.set_by_vertex("colors", _colors(vertices, color_column, color_sizes))
    if (face_color_sizes == 1).any() or (color_sizes == 1).any():
        left_out.add("colour-map indices")
    model = surface.model()
    report_left_out(path, left_out)
    return model


def _sections(rows: Rows) -> tuple[Rows, Rows]:
    """The vertex lines and the face lines."""
    if not len(rows) or rows.sizes[0] not in (2, 3) or not all(n >= 0 and n.is_integer() for n in rows.values[:2]):
        raise FormatError("does not begin with the numbers of vertices and faces")
    vertex_count, face_count = map(int, rows.values[:2])
    declared = f"the header declares {vertex_count:,} vertices and {face_count:,} faces"
    surplus = len(rows) - 1 - vertex_count - face_count
    if surplus < 0:
        raise FormatError(f"is cut off: {declared}, and {len(rows) - 1:,} lines follow it")
    if not face_count:
        raise no_faces(vertex_count)
    # A few writers list the edges after the faces.
    if surplus and (rows.sizes[-surplus:] != 2).any():
        raise FormatError(f"holds more lines than it should: {declared}")
    return rows.section(1, vertex_count), rows.section(1 + vertex_count, face_count)


def _colors(rows: Rows, first: int | np.ndarray, sizes: np.ndarray) -> np.ndarray:
    stored = rows.columns(first, 4)
    stored[sizes < 4, 3] = np.nan
    stored[sizes < 3] = np.nan
    return decode_mesh_colors(stored)
