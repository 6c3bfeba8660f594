"""Wavefront OBJ. Lines are sorted by keyword, and all the lines of one kind are parsed together."""

import re
from collections.abc import Callable
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.color import decode_mesh_colors
from renderer.core.errors import notice
from renderer.core.model import Model
from renderer.core.problems import FormatError, no_faces, quote, report_left_out
from renderer.io.decimals import parse_table
from renderer.io.files import read_utf8
from renderer.io.meshes.assembly import Surface, check_indices
from renderer.io.meshes.obj_materials import have_color_maps, read_materials, size_bumps
from renderer.io.rows import (
    NEWLINE,
    SPACE,
    Rows,
    blocks,
    joined,
    narrow,
    parse_rows,
    parse_words,
    word_bounds,
    words_per_line,
)

INDEX_LIMIT = np.iinfo(np.int32).max
# The attribute, keyword, width and least number of values of what a corner's second and third index refer to.
CORNER_TABLES = (("uvs", b"vt", 2, 1), ("normals", b"vn", 3, 3))
# Which of v, vt and vn a corner gives, by where it has digits between its slashes.
CORNER_FORMS = {(True,): (0,), (True, True): (0, 1), (True, False, True): (0, 2), (True, True, True): (0, 1, 2)}
HARMLESS = {"vp", "mg", "usemap", "maplib", "lod", "bevel", "c_interp", "d_interp", "shadow_obj", "trace_obj"}
FREE_FORM = ("cstype", "deg", "bmat", "step", "curv", "curv2", "surf", "parm", "trim", "hole", "scrv", "sp", "end")
UNSUPPORTED = {"l": "lines", "p": "points", **dict.fromkeys(FREE_FORM, "free-form curves and surfaces")}


class _Lines:
    """The lines of a file, from which those with a given keyword can be taken in one step."""

    def __init__(self, text: bytes) -> None:
        if b"\\" in text and b"\\\n" in text:  # The first search is many times faster.
            # A backslash continues a line, but not a comment that ends in the name of a Windows folder.
            text = re.sub(rb"(#.*)|\\\n", lambda match: match[1] or b" ", text)
        self._split(text)
        if ((self._heads[0] == SPACE) | (self._heads[0] == ord("\t"))).any():
            self._split(re.sub(rb"\n[ \t]+", b"\n", text.lstrip(b" \t")))
        self._unread = (self._heads[0] != NEWLINE) & (self._heads[0] != ord("#"))

    def _split(self, text: bytes) -> None:
        self._bytes = np.frombuffer(bytearray().join((text, b"\n\n\n")), np.uint8)
        self._ends = (self._bytes[:-2] == NEWLINE).nonzero()[0] + 1
        self._starts = np.concatenate([[0], self._ends[:-1]])
        self._heads = [self._bytes[column:].take(self._starts) for column in range(3)]

    def skip(self, keyword: bytes) -> np.ndarray:
        """Mark the lines with a keyword of one or two letters as read, and return their numbers."""
        chosen = self._heads[len(keyword)] <= SPACE
        for head, letter in zip(self._heads, keyword, strict=False):
            chosen &= head == letter
        self._unread &= ~chosen
        return chosen.nonzero()[0]

    def take(self, keyword: bytes) -> tuple[bytes, np.ndarray]:
        """The text after the keyword on its lines, and the numbers of those lines."""
        numbers = self.skip(keyword)
        if not len(numbers):
            return b"", numbers
        starts = self._starts.take(numbers)
        for column in range(len(keyword)):
            self._bytes[column:][starts] = SPACE
        span = slice(numbers[0], numbers[-1] + 1)
        text = self._bytes[self._starts[span.start] : self._ends[numbers[-1]]]
        if len(numbers) == span.stop - span.start:
            return text.tobytes(), numbers
        chosen = np.zeros(span.stop - span.start, bool)
        chosen[numbers - span.start] = True
        return text[np.repeat(chosen, self._ends[span] - self._starts[span])].tobytes(), numbers

    def rest(self) -> list[tuple[int, str, str]]:
        """The number, keyword and argument of every line that is still unread."""
        statements = []
        for number in np.flatnonzero(self._unread).tolist():
            words = self._bytes[self._starts[number] : self._ends[number]].tobytes().decode().split(maxsplit=1)
            if words:
                statements.append((number, words[0], "".join(words[1:]).strip()))
        return statements


class ObjReader:
    reads_any_vertices = False

    def __init__(self, path: Path) -> None:
        self._path = path
        self._content: bytes | None = None

    @cached_property
    def lacks_faces(self) -> bool:
        self._content = text = read_utf8(self._path)
        if text.rfind(b"\nf ") >= 0:  # the usual mesh
            return False
        text = b"\n" + text
        return not re.search(rb"\n[ \t]*f\s", text) and bool(re.search(rb"\n[ \t]*v\s", text))

    def model(self) -> Model:
        return _read_model(self._path, self._text, with_materials=True)

    def geometry(self) -> Model:
        return _read_model(self._path, self._text, with_materials=False)

    def cloud(self) -> Cloud:
        return _read_cloud(self._path, _Lines(self._text()))

    def _text(self) -> bytes:
        """Lets go of what has been read, so that each form of a large file is freed once the next is made."""
        content, self._content = self._content, None
        return read_utf8(self._path) if content is None else content


def _read_model(path: Path, take_text: Callable[[], bytes], with_materials: bool) -> Model:
    text = take_text()
    left_out = {"ZBrush polypaint"} if b"M" in text and b"\n#MRGB " in text else set()
    _check_last_line(text[text.rfind(b"\n") + 1 :].decode())
    lines = _Lines(text)
    del text
    surface, face_lines = _read_surface(lines, left_out)

    libraries: list[str] = []
    names: dict[str, int] = {"": 0}
    change_lines, change_choices = [-1], [0]
    for keyword in (b"g", b"o", b"s"):
        lines.skip(keyword)
    for number, statement, argument in lines.rest():
        if statement.lower() == "mtllib":
            libraries.append(argument)
        elif statement.lower() == "usemtl":
            change_lines.append(number)
            change_choices.append(names.setdefault(argument, len(names)))
        elif statement not in HARMLESS:
            left_out.add(UNSUPPORTED.get(statement) or f"unknown {quote(statement)} lines")

    choices, wanted = None, [""]
    if len(names) > 1:
        choices = np.repeat(change_choices, np.diff(np.searchsorted(face_lines, [*change_lines, face_lines[-1] + 1])))
        in_use = np.bincount(choices, minlength=len(names)) > 0
        wanted = [name if used else "" for name, used in zip(names, in_use, strict=True)]
    materials = read_materials(path, libraries, wanted, left_out) if with_materials else [None] * len(wanted)
    # Only the library can tell whether a scan's vertex colours merely repeat its texture.
    is_in_doubt = not with_materials and surface.has("colors") and surface.has("uvs")
    model = surface.model(materials, choices, have_color_maps(path, libraries, wanted) if is_in_doubt else None)
    for mesh, _ in model.parts:
        size_bumps(mesh)
    report_left_out(path, left_out)
    return model


def _read_cloud(path: Path, lines: _Lines) -> Cloud:
    """For a file without faces. Normals belong to the vertices in their order, if there are as many."""
    vertices, normals = (_read_table(lines, keyword, least_size=3)[0] for keyword in (b"v", b"vn"))
    cloud, colors = Cloud(vertices.columns(0, 3)), _vertex_colors(vertices)
    cloud.colors = None if colors is None else colors[:, :3]
    cloud.normals = normals.columns(0, 3) if len(normals) == len(vertices) else None
    # A mesh that is cut off before its faces looks just the same.
    notice(f"{path}: has {len(vertices):,} points but no faces, so it is read as a point cloud")
    return cloud


def _vertex_colors(vertices: Rows) -> np.ndarray | None:
    if not (vertices.sizes >= 6).any():
        return None
    stored = vertices.columns(3, 3)
    stored[vertices.sizes < 6] = np.nan
    return decode_mesh_colors(stored)


def _check_last_line(line: str) -> None:
    """OBJ declares no counts, so an unfinished last face is the only sign that a file is cut off."""
    words = line.partition("#")[0].split()
    if words[:1] == ["f"] and (len(words) < 4 or words[-1].count("/") < words[1].count("/")):
        raise FormatError("is cut off in the middle of a face")


def _read_surface(lines: _Lines, left_out: set[str]) -> tuple[Surface, np.ndarray]:
    """The geometry, and the number of each face's line."""
    vertices, vertex_lines = _read_table(lines, b"v", least_size=3)
    face_text, face_lines = lines.take(b"f")
    if not len(face_lines):
        raise no_faces(len(vertices))
    corners, sizes = _parse_faces(face_text)
    del face_text

    def from_zero(indices: np.ndarray, table_lines: np.ndarray) -> np.ndarray:
        """Indices count from 1 or, when negative, back from the face's own line."""
        if indices.min(initial=0) >= 0:
            return indices - 1
        return indices + np.where(indices < 0, np.repeat(np.searchsorted(table_lines, face_lines), sizes), -1)

    surface = Surface(narrow(vertices.columns(0, 3)), Rows(from_zero(corners[0], vertex_lines), sizes), left_out)
    if (colors := _vertex_colors(vertices)) is not None:
        surface.set_by_vertex("colors", colors)
    for (name, keyword, width, least_size), indices in zip(CORNER_TABLES, corners[1:], strict=True):
        table, table_lines = _read_table(lines, keyword, least_size)
        given = np.count_nonzero(indices)
        if given and not len(table):
            left_out.add(f"{keyword.decode()} indices, as the file has no {keyword.decode()} lines")
        elif given:
            rows, values = from_zero(indices, table_lines), table.columns(0, width, fill=0, dtype=np.float32)
            check_indices(rows if given == len(rows) else rows[indices != 0], len(table), f"{keyword.decode()} lines")
            if given < len(rows):  # The corners that have no index get an added row of zeros.
                rows[indices == 0], values = len(table), np.pad(values, ((0, 1), (0, 0)))
            surface.set_by_corner(name, values, rows)
    return surface, face_lines


def _read_table(lines: _Lines, keyword: bytes, least_size: int) -> tuple[Rows, np.ndarray]:
    text, numbers = lines.take(keyword)
    # Old Windows programs print NaN as -1.#IND, which would read as -1 and a comment.
    rows = parse_rows(re.sub(rb"1\.#(IND|INF|QNAN)0*", b"nan", text) if b"#" in text else text)
    if len(rows) != len(numbers) or (rows.sizes < least_size).any():
        raise FormatError(f"is cut off or damaged: a {keyword.decode()} line has too few numbers")
    return rows, numbers


def _parse_faces(text: bytes) -> tuple[np.ndarray, np.ndarray]:
    """(3, corners) position, texture and normal indices as written, with 0 for none; and each face's corner count."""
    corners, sizes = zip(*(_like_faces(block) or _any_faces(block) for block in blocks(text)), strict=True)
    return joined(list(corners)), joined(list(sizes))


def _like_faces(block: bytes) -> tuple[np.ndarray, np.ndarray] | None:
    """If all have as many corners, all of one form."""
    words = block[: block.find(b"\n")].split()
    forms = {tuple(map(bool, word.split(b"/"))) for word in words}
    if len(forms) != 1 or not (slots := CORNER_FORMS.get(forms.pop())):
        return None
    if (table := parse_table(block)) is None:
        return None
    corners = np.zeros((3, table.shape[1], len(words)), np.int32)
    for row, (corner, slot) in zip(table, product(range(len(words)), slots), strict=True):
        corners[slot, :, corner] = row
    return corners.reshape(3, -1), np.full(table.shape[1], len(words), np.int32)


def _any_faces(block: bytes) -> tuple[np.ndarray, np.ndarray]:
    letters = np.frombuffer(block, np.uint8)
    is_slash = letters == ord("/")
    if (is_slash[1:] & is_slash[:-1]).any():
        letters = np.frombuffer(block := block.replace(b"//", b"/0/"), np.uint8)
        is_slash = letters == ord("/")
    spaced = (letters - is_slash.view(np.uint8) * np.uint8(ord("/") - SPACE)).tobytes()
    starts, ends = word_bounds(spaced)
    # Clipping keeps an absurd index out of range, where a cast could wrap it round.
    indices = parse_words(spaced, starts, ends, np.int64).clip(-INDEX_LIMIT, INDEX_LIMIT).astype(np.int32)
    firsts = (~is_slash.take(starts - 1)).nonzero()[0]
    counts = np.concatenate([firsts[1:], [len(indices)]])[: len(firsts)] - firsts
    most = counts.max(initial=1)
    if most > 3 or (is_slash[1:] & (letters[:-1] <= SPACE)).any():
        raise FormatError("a face has a corner that is not v, v/vt, v//vn or v/vt/vn")
    if most * len(firsts) == len(indices):
        corners = np.zeros((3, len(firsts)), np.int32)
        corners[:most] = indices.reshape(-1, most).T
    else:
        corners = Rows(indices, counts).columns(0, 3, fill=0).T
    return corners, words_per_line(block, ends.take(firsts + counts - 1))
