"""Point clouds as text, a point to a line: XYZ, PTS and their kin. The columns are told apart by their values."""

import re
from pathlib import Path

import numpy as np

from renderer.formats.cloud import Cloud
from renderer.formats.color import decode_mesh_colors
from renderer.formats.files import decode_text, read_bytes, wide_encoding
from renderer.formats.problems import FormatError, report_left_out
from renderer.formats.rows import Rows, narrow, parse_rows

TITLES = re.compile(rb"(?:[ \t]*(?:(?![-+.,\d]|nan\b|inf\b)[^\s][^\n]*)?\n)*", re.I)
"""Lines before the first that begins with a number."""
NAMED = {
    "positions": ["x y z"],
    "normals": ["nx ny nz", "normalx normaly normalz"],
    "colors": ["r g b", "red green blue"],
}
UNIT_TOLERANCE = 0.03


def read_cloud(path: Path) -> Cloud:
    data = read_bytes(path)
    if wide_encoding(data) or not data.isascii() or b"\r" in data:
        data = decode_text(data).encode()
    titles = TITLES.match(data)[0]  # type: ignore[index]
    table = _table(parse_rows(_with_spaces(data[len(titles) :])))
    columns = _named_columns(titles, table.shape[1]) or _guessed_columns(table)
    if left := table.shape[1] - 3 * len(columns):
        report_left_out(
            path, {f"{left} column{'s' * (left > 1)} that {'are' if left > 1 else 'is'} no colour or normal"}
        )
    cloud = Cloud(narrow(table[:, columns["positions"]]))
    if "normals" in columns:
        cloud.normals = table[:, columns["normals"]].astype(np.float32)
    if "colors" in columns:
        stored = table[:, columns["colors"]]
        cloud.colors = decode_mesh_colors(stored, 65535 if (stored > 255).any() else None)[:, :3]
    return cloud


def _with_spaces(text: bytes) -> bytes:
    """Commas separate the numbers, unless something else already does: then they are decimal commas."""
    start = re.sub(rb"#[^\n]*", b"", text[:4096])
    if b"," in start:
        is_decimal = b"." not in start and (b";" in start or re.search(rb"\d[ \t]+[-+\d]", start))
        text = text.replace(b",", b"." if is_decimal else b" ")
    return text.replace(b";", b" ")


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
    if (declared := rows.values[rows.starts[is_count]].sum()) != len(sizes) or not is_count[0]:
        cause = (
            f"it declares {declared:,.0f} points and holds {len(sizes):,}" if is_count[0] else "a line has one number"
        )
        raise FormatError(f"is cut off or damaged: {cause}")
    return rows.values[np.repeat(~is_count, rows.sizes)].reshape(len(sizes), -1)


def _named_columns(titles: bytes, count: int) -> dict[str, list[int]]:
    last = titles.strip().rpartition(b"\n")[2].decode().lower()
    words = re.findall(r"[^\W\d]\w*", re.sub(r"_|\(.*?\)|\[.*?\]", "", last))
    columns = {
        key: [words.index(name) for name in names]
        for key, spellings in NAMED.items()
        for names in map(str.split, spellings)
        if set(names) <= set(words)
    }
    return columns if len(words) == count and "positions" in columns else {}


def _guessed_columns(table: np.ndarray) -> dict[str, list[int]]:
    """After x, y and z: three columns of unit length are normals, and three of whole numbers or shares are colours."""
    some, columns = table[:: max(len(table) // 5000, 1)], {"positions": [0, 1, 2]}
    some = some[np.isfinite(some).all(axis=1)]
    triples = [[k, k + 1, k + 2] for k in range(3, table.shape[1] - 2)]
    for triple in reversed(triples):
        lengths = np.linalg.norm(some[:, triple], axis=1)
        if lengths.any() and (np.abs(lengths[lengths > 0] - 1) < UNIT_TOLERANCE).mean() > 0.98:
            columns["normals"] = triple
            triples = [other for other in triples if not set(other) & set(triple)]
            break
    # With four columns to choose from, the odd one is an intensity that comes first, unless the last is an alpha.
    if len(triples) > 1 and len(np.unique(some[:, triples[1][2]])) > 1:
        triples[:2] = triples[1], triples[0]
    for triple in triples:
        values = some[:, triple]
        if values.any() and values.min() >= 0 and (values.max() <= 1 or (values % 1 == 0).all()):
            return columns | {"colors": triple}
    return columns
