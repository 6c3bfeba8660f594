"""The Point Cloud Library's PCD format, as text, binary or compressed."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.limits import check_points
from renderer.core.problems import FormatError, quote, report_left_out
from renderer.core.scan import NORMAL, RGB, Scan
from renderer.io.files import decode_text, read_bytes, wide_encoding
from renderer.io.rows import parse_rows

MOST_EXPANSION = 100
"""LZF cannot shrink data more than this, so a header that claims more is wrong."""


def read_cloud(path: Path) -> Cloud:
    scan, sensor, _ = _read(path)
    cloud = scan.cloud(str(path))
    cloud.colors = scan.colors()
    cloud.sensor = sensor if sensor.any() and np.isfinite(sensor).all() else None  # zero is what writers default to
    return cloud


def chunks(path: Path, is_kept: bool) -> Iterator[Scan]:
    """All in one piece."""
    scan, _, lists = _read(path)
    report_left_out(path, {f"all but the first value of {quote(name)}" for name in lists})
    yield scan


def _read(path: Path) -> tuple[Scan, np.ndarray, list[str]]:
    """With its viewpoint, and the fields that have several values."""
    data = read_bytes(path)
    data = decode_text(data).encode() if wide_encoding(data) else data
    if not (end := re.search(rb"(?:^|[\r\n])[ \t]*DATA[ \t]+(\w+)[ \t]*(\r?\n|\r|\Z)", data[:65536], re.I)):
        raise FormatError("not a PCD file, or one that is cut off: it has no DATA line")
    lines = [line.lower().split() for line in decode_text(data[: end.start()]).split("\n")]
    header = {words[0]: words[1:] for words in lines if words}
    try:
        names = header.get("fields") or header["columns"]
        widths = header.get("count") or ["1"] * len(names)
        kinds = zip(header["type"], header["size"], widths, strict=True)
        layout = np.dtype([(f"f{k}", f"<{kind}{size}", (int(n),)) for k, (kind, size, n) in enumerate(kinds)])
        count = int(header["points"][0]) if "points" in header else int(header["width"][0]) * int(header["height"][0])
        sensor = np.array(header.get("viewpoint", "000")[:3] if "viewpoint" in header else [0] * 3, float).reshape(3)
        is_valid = (
            len(names) == len(header["type"]) and count >= 0 and set(header["type"]) <= set("fiu") and "0" not in widths
        )
    except (KeyError, IndexError, TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise FormatError("the header's FIELDS, SIZE, TYPE, COUNT or POINTS are missing or do not agree")
    check_points(min(count, MOST_EXPANSION * len(data)))
    if not set("xyz") <= set(names):
        raise FormatError("its points have no x, y and z")
    fields = dict(zip(names, _columns(end[1].lower(), data[end.end() :], layout, count), strict=True))

    positions = np.column_stack([fields.pop(axis) for axis in "xyz"])
    scan = Scan(positions if positions.dtype == np.float32 else positions.astype(np.float64))
    if {"normal_x", "normal_y", "normal_z"} <= set(names):
        scan = scan.with_table(
            NORMAL, np.column_stack([fields.pop(f"normal_{axis}") for axis in "xyz"]).astype(np.float32)
        )
    if (packed := fields.pop("rgb", fields.pop("rgba", None))) is not None:
        scan = scan.with_table(RGB, (_color_words(packed)[:, None] >> np.array([16, 8, 0]) & 255).astype(np.uint8))
    elif set("rgb") <= set(names):
        scan = scan.with_table(RGB, np.column_stack([fields.pop(name) for name in "rgb"]))
    scan.columns |= {name: column.copy() for name, column in fields.items() if name != "_"}
    return scan, sensor, [name for name, width in zip(names, widths, strict=True) if width != "1" and name != "_"]


def _columns(encoding: bytes, body: bytes, layout: np.dtype, count: int) -> list[np.ndarray]:
    """The first number of each field, for all points."""
    fields = [layout[name] for name in layout.names or ()]
    cut_off = FormatError(f"is cut off or damaged: the header declares {count:,} points, and the data does not match")
    if encoding == b"ascii":
        rows, starts = parse_rows(body.replace(b"\r", b"\n")), np.cumsum([0, *(field.shape[0] for field in fields)])
        if len(rows) != count or (rows.sizes != starts[-1]).any():
            raise cut_off
        return list(rows.values.reshape(count, starts[-1]).T[starts[:-1]])
    if encoding == b"binary":
        if len(body) < count * layout.itemsize:
            raise cut_off
        records = np.frombuffer(body, layout, count)
        return [records[f"f{k}"][:, 0] for k in range(len(fields))]
    if encoding != b"binary_compressed":
        raise FormatError(f"its DATA is {quote(encoding)}, not ascii, binary or binary_compressed")
    import lzf

    packed, size = (int.from_bytes(body[at : at + 4], "little") for at in (0, 4))
    if size != count * layout.itemsize or packed > len(body) - 8 or size > MOST_EXPANSION * packed:
        raise cut_off
    try:
        plain = lzf.decompress(body[8 : 8 + packed], size) if size else b""
    except (ValueError, OverflowError):
        raise cut_off from None
    if plain is None or len(plain) != size:
        raise cut_off
    offsets = count * np.cumsum([0, *(field.itemsize for field in fields)])
    return [np.frombuffer(plain, field, count, at)[:, 0] for field, at in zip(fields, offsets, strict=False)]


def _color_words(packed: np.ndarray) -> np.ndarray:
    """Colours are the bits of a float. In text, some writers print that float, and some its bits as a whole number."""
    if packed.dtype.kind != "f" or (
        packed.itemsize == 8 and ((packed % 1 == 0) & (packed >= 0) & (packed < 2**32)).all()
    ):
        return packed.astype(np.uint32)
    words = np.ascontiguousarray(packed, np.float32).view(np.uint32)
    # Without an alpha these floats are subnormal, and once Taichi runs, the processor rounds those to zero.
    is_subnormal = (packed > 0) & (packed < 2.0**-126) & (packed.itemsize == 8)
    return np.where(is_subnormal, np.rint(np.ldexp(packed, 149)).astype(np.uint32), words)
