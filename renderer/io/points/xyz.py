"""Point clouds as text, a point to a line: XYZ, PTS and their kin. A title or else their values tell columns apart."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.color import decode_mesh_colors
from renderer.core.limits import check_memory
from renderer.core.problems import FormatError, listing, quote, report_left_out
from renderer.core.scan import NORMAL, RGB, Scan
from renderer.io.files import decode_text, read_bytes, wide_encoding
from renderer.io.rows import Rows, line_blocks, parse_rows

DATA_LINE = re.compile(rb"^(?:[ \t,;]*(?:[-+]?(?:[.,]*\d[\d.,]*(?:e[-+]?\d+)?|nan|inf)(?![^\s,;]))){2}", re.I | re.M)
"""Begins with two numbers. The lines before the first such one are titles, or the count of a PTS file."""
NUMBER = re.compile(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", re.I)
NAMED = {
    "positions": ["x y z", "easting northing elevation", "easting northing height"],
    "normals": ["nx ny nz", "normalx normaly normalz"],
    "colors": ["r g b", "red green blue", "rf gf bf"],
}
BY_SUFFIX = {".xyzn": "normals", ".xyzrgb": "colors"}
UNIT_TOLERANCE = 0.03
Columns = dict[str, list[int]]


def read_cloud(path: Path) -> Cloud:
    check_memory(path.stat().st_size, "a text file of its size")
    pieces = list(_tables(path))
    table, columns = np.concatenate([piece[0] for piece in pieces]), pieces[0][1]
    if left := set(range(table.shape[1])).difference(*columns.values()):
        report_left_out(path, {f"column {listing(str(column + 1) for column in left)}"})
    cloud = Cloud(table[:, columns["positions"]])
    if "normals" in columns:
        cloud.normals = table[:, columns["normals"]].astype(np.float32)
    if "colors" in columns:
        stored = table[:, columns["colors"]]
        cloud.colors = decode_mesh_colors(stored, 65535 if (stored > 255).any() else None)[:, :3]
    return cloud


def chunks(path: Path, is_kept: bool) -> Iterator[Scan]:
    """Other columns are named by the title, or by their number. The first piece decides the type of the colours."""
    kind: Any = None
    for table, columns, words in _tables(path):
        scan = Scan(table[:, columns["positions"]])
        if "colors" in columns:
            stored = table[:, columns["colors"]]
            kind = kind or (
                np.float32 if stored.max() < 2 or (stored % 1).any() else np.uint8 if stored.max() < 256 else np.uint16
            )
            if kind is not np.float32 and (stored.astype(kind) != stored).any():
                raise FormatError("its colours change their range after the first 16 MB; save it as PLY or LAS")
            scan = scan.with_table(RGB, stored.astype(kind))
        if "normals" in columns:
            scan = scan.with_table(NORMAL, table[:, columns["normals"]].astype(np.float32))
        for number in sorted(set(range(table.shape[1])).difference(*columns.values())):
            is_named = len(words) == table.shape[1] and words[number] not in ("", "x", "y", "z", *scan.columns)
            scan.columns[words[number] if is_named else f"column_{number + 1}"] = table[:, number].copy()
        yield scan


def _tables(path: Path) -> Iterator[tuple[np.ndarray, Columns, list[str]]]:
    """The numbers piece by piece, what their columns are, and the words of the title."""
    columns: Columns = {}
    count, declared, width, separator = 0, None, 0, ""
    with path.open("rb") as file:
        for data in (
            [decode_text(read_bytes(path)).encode()] if wide_encoding(read_bytes(path, limit=4)) else line_blocks(file)
        ):
            data = decode_text(data).encode() if not data.isascii() or b"\r" in data else data
            data = data.replace(b'"', b"")
            if not separator:
                if not (first := DATA_LINE.search(data[: 2**16])):
                    raise FormatError("has no lines with x, y and z")
                heading = [line.strip() for line in data[: first.start()].decode().split("\n") if line.strip(" \t,;")]
                _check_not_a_point("".join(heading[-1:]), data[first.start() :][:4096].decode(errors="replace"))
                counts, titles = ([line for line in heading if line.isdigit() == wanted] for wanted in (True, False))
                separator, title = _separator(data[first.start() :][:4096]), "".join(titles[-1:])
                data = "".join(f"{line}\n" for line in counts[-1:]).encode() + data[first.start() :]
            rows = parse_rows(_with_spaces(data, separator.encode(), count))
            # PTS has a line with the number of points before each scan.
            if (is_count := rows.sizes == 1).any():
                if declared is None and (count or not is_count[0]):
                    raise FormatError("is cut off or damaged: a line has one number")
                declared = (declared or 0) + rows.values[rows.starts[is_count]].sum()
                rows = Rows(rows.values[np.repeat(~is_count, rows.sizes)], rows.sizes[~is_count])
            if len(rows):
                table = _table(rows, width := width or rows.sizes[0], count)
                words, count = _words(title, separator), count + len(table)
                columns = columns or _named_columns(title, words, width) or _guessed_columns(table, path.suffix.lower())
                yield table, columns, words
    if not count:
        raise FormatError("has no lines with x, y and z")
    if declared not in (None, count):
        raise FormatError(f"is cut off or damaged: it declares {declared:,.0f} points and holds {count:,}")


def _check_not_a_point(title: str, rest: str) -> None:
    """A line of the points' own form with one bad number would pass for a title."""
    fields, wanted = (re.split(r"[\s,;]+", line.strip()) for line in (title, rest.partition("\n")[0]))
    is_comment = title.startswith(("# ", "//"))
    if len(fields) == len(wanted) == sum(bool(NUMBER.fullmatch(field)) for field in fields) + 1 > 2 and not is_comment:
        raise FormatError(f"its first point, {quote(title)}, has something that is not a number")


def _separator(start: bytes) -> str:
    start = re.sub(rb"#[^\n]*", b"", start)
    is_spaced = bool(re.search(rb"\d[ \t]+[-+\d]", start))
    return ";" if b";" in start else "," if b"," in start and not is_spaced else "\t" if b"\t" in start else " "


def _with_spaces(text: bytes, separator: bytes, earlier: int) -> bytes:
    """Where something else separates the numbers, commas are decimal commas."""
    if separator != b"," and b"," in text:
        if both := re.search(rb"[^\s;]*(,[^\s;]*\.|\.[^\s;]*,)[^\s;]*", re.sub(rb"#[^\n]*", b"", text[:4096])):
            raise FormatError(f"{quote(both[0])} has a thousands separator; export the file without them")
        text = text.replace(b",", b".")
    if separator in b",;" and (gap := re.search(rb"%b[ \t]*%b[ \t]*[-+\d.]" % (separator, separator), text)):
        raise FormatError(f"point {earlier + text.count(10, 0, gap.start()) + 1:,} has an empty field")
    return text.replace(separator, b" ")


def _table(rows: Rows, width: int, earlier: int) -> np.ndarray:
    if width < 3 or (rows.sizes != width).any():
        wrong = int(np.argmax((rows.sizes != width) | (rows.sizes < 3)))
        wanted = f"the first has {width}" if wrong + earlier else "x, y and z are needed"
        raise FormatError(f"point {earlier + wrong + 1:,} has {rows.sizes[wrong]} numbers, and {wanted}")
    return rows.values.reshape(len(rows), -1)


def _words(title: str, separator: str) -> list[str]:
    plain = re.sub(r"^[/#\s]+|[\"']|\s*(\(.*?\)|\[.*?\])", "", title.lower())
    return [word.strip() for word in plain.split(separator if separator.strip() or "\t" in plain else None)]


def _named_columns(title: str, words: list[str], count: int) -> Columns:
    words = [word.replace("_", "") for word in words]
    columns = {
        key: [words.index(name) for name in names]
        for key, spellings in NAMED.items()
        for names in map(str.split, spellings)
        if set(names) <= set(words)
    }
    if "positions" not in columns:
        return {}
    if len(words) == count:
        return columns
    if columns["positions"] != [0, 1, 2]:
        raise FormatError(f"the title {quote(title)} has {len(words)} names for {count} columns")
    return {}


def _guessed_columns(table: np.ndarray, suffix: str) -> Columns:
    """After x, y and z: three columns of unit length are normals, and three of whole numbers or shares are colours."""
    some, columns = table[:: max(len(table) // 5000, 1)], {"positions": [0, 1, 2]}
    if suffix in BY_SUFFIX and table.shape[1] == 6:
        return columns | {BY_SUFFIX[suffix]: [3, 4, 5]}
    some = some[np.isfinite(some).all(axis=1)]
    triples = [[k, k + 1, k + 2] for k in sorted(range(3, table.shape[1] - 2), key=lambda k: k % 3)]
    if normals := next((triple for triple in triples if _are_normals(some[:, :3], some[:, triple])), None):
        columns["normals"], triples = normals, [other for other in triples if not set(other) & set(normals)]
    colors = [triple for triple in triples if _may_be_colors(some[:, triple])]
    # An intensity may stand before or after a colour. PTS has it before; elsewhere red, green and blue are most alike.
    if suffix == ".pts" and [4, 5, 6] in colors:
        colors = [[4, 5, 6]]
    return (
        columns | {"colors": min(colors, key=lambda triple: np.ptp(some[:, triple], axis=1).mean())}
        if colors
        else columns
    )


def _may_be_colors(values: np.ndarray) -> bool:
    return bool(values.any() and values.min() >= 0 and (values.max() <= 1 or (values % 1 == 0).all()))


def _are_normals(positions: np.ndarray, values: np.ndarray) -> bool:
    lengths = np.linalg.norm(values, axis=1)
    if not lengths.any() or (np.abs(lengths[lengths > 0] - 1) < UNIT_TOLERANCE).mean() <= 0.98:
        return False
    if not _may_be_colors(values):
        return True
    # Pure red has unit length too. Only a normal stands upright on the way to the nearest point.
    from scipy.spatial import KDTree

    offsets = positions[KDTree(positions).query(positions, 2)[1][:, 1].clip(max=len(positions) - 1)] - positions
    return bool(np.median(np.abs(np.einsum("nx,nx->n", offsets, values)) - 0.25 * np.linalg.norm(offsets, axis=1)) <= 0)
