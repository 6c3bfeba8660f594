"""Point clouds as text, a point to a line: XYZ, PTS and their kin. A title or else their values tell columns apart."""

import re
from pathlib import Path

import numpy as np

from renderer.formats.cloud import Cloud
from renderer.formats.color import decode_mesh_colors
from renderer.formats.files import decode_text, read_bytes, wide_encoding
from renderer.formats.limits import TEXT_EXPANSION, check_memory
from renderer.formats.problems import FormatError, listing, quote, report_left_out
from renderer.formats.rows import Rows, parse_rows

DATA_LINE = re.compile(rb"^(?:[ \t,;]*(?:[-+]?(?:[\d.,]+(?:e[-+]?\d+)?|nan|inf)(?![^\s,;]))){2}", re.I | re.M)
"""Begins with two numbers. The lines before the first such one are titles, or the count of a PTS file."""
NAMED = {
    "positions": ["x y z", "easting northing elevation", "easting northing height"],
    "normals": ["nx ny nz", "normalx normaly normalz"],
    "colors": ["r g b", "red green blue", "rf gf bf"],
}
BY_SUFFIX = {".xyzn": "normals", ".xyzrgb": "colors"}
UNIT_TOLERANCE = 0.03
Columns = dict[str, list[int]]


def read_cloud(path: Path) -> Cloud:
    check_memory(TEXT_EXPANSION * path.stat().st_size, "a text file of its size")
    data = read_bytes(path)
    if wide_encoding(data) or not data.isascii() or b"\r" in data:
        data = decode_text(data).encode()
    if not (first := DATA_LINE.search(data[: 2**16])):
        raise FormatError("has no lines with x, y and z")
    heading = [line.strip() for line in data[: first.start()].decode().split("\n") if line.strip()]
    counts, titles = ([line for line in heading if line.isdigit() == wanted] for wanted in (True, False))
    text, separator = _with_spaces(data[first.start() :])
    table = _table(parse_rows("".join(f"{count}\n" for count in counts[-1:]).encode() + text))
    columns = _named_columns("".join(titles[-1:]), separator, table.shape[1]) or _guessed_columns(
        table, path.suffix.lower()
    )
    if left := set(range(table.shape[1])).difference(*columns.values()):
        report_left_out(path, {f"column {listing(str(column + 1) for column in left)}"})
    cloud = Cloud(table[:, columns["positions"]])
    if "normals" in columns:
        cloud.normals = table[:, columns["normals"]].astype(np.float32)
    if "colors" in columns:
        stored = table[:, columns["colors"]]
        cloud.colors = decode_mesh_colors(stored, 65535 if (stored > 255).any() else None)[:, :3]
    return cloud


def _with_spaces(text: bytes) -> tuple[bytes, str]:
    """And what separated the numbers. Where something else does that, commas are decimal commas."""
    start = re.sub(rb"#[^\n]*", b"", text[:4096])
    is_spaced = bool(re.search(rb"\d[ \t]+[-+\d]", start))
    separator = (
        b";" if b";" in start else b"," if b"," in start and not is_spaced else b"\t" if b"\t" in start else b" "
    )
    if separator != b"," and b"," in start:
        if both := re.search(rb"[^\s;]*(,[^\s;]*\.|\.[^\s;]*,)[^\s;]*", start):
            raise FormatError(f"{quote(both[0])} has a thousands separator; export the file without them")
        text = text.replace(b",", b".")
    if separator in b",;" and (gap := re.search(rb"%b[ \t]*%b[ \t]*[-+\d.]" % (separator, separator), text)):
        raise FormatError(f"point {text.count(10, 0, gap.start()) + 1:,} has an empty field")
    return text.replace(separator, b" "), separator.decode()


def _table(rows: Rows) -> np.ndarray:
    """PTS has a line with the number of points before each scan."""
    is_count = rows.sizes == 1
    sizes = rows.sizes[~is_count]
    if not len(sizes):
        raise FormatError("has no lines with x, y and z")
    if sizes[0] < 3 or (sizes != sizes[0]).any():
        wrong = int(np.argmax((sizes != sizes[0]) | (sizes < 3)))
        wanted = f"the first has {sizes[0]}" if wrong else "x, y and z are needed"
        raise FormatError(f"point {wrong + 1:,} has {sizes[wrong]} numbers, and {wanted}")
    if not is_count.any():
        return rows.values.reshape(len(sizes), -1)
    if not is_count[0]:
        raise FormatError("is cut off or damaged: a line has one number")
    if (declared := rows.values[rows.starts[is_count]].sum()) != len(sizes):
        raise FormatError(f"is cut off or damaged: it declares {declared:,.0f} points and holds {len(sizes):,}")
    return rows.values[np.repeat(~is_count, rows.sizes)].reshape(len(sizes), -1)


def _named_columns(title: str, separator: str, count: int) -> Columns:
    plain = re.sub(r"^[/#\s]+|[_\"']|\s*(\(.*?\)|\[.*?\])", "", title.lower())
    words = [word.strip() for word in plain.split(separator if separator.strip() or "\t" in plain else None)]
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
