"""Writes LAS and LAZ, through laspy."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from renderer.core.errors import notice
from renderer.core.problems import FormatError, quote
from renderer.core.scan import RGB, Scan
from renderer.io.writing import replacing

LARGEST_STEP = 2**31 - 2


def write_cloud(path: Path, parts: Iterable[Scan], bounds: np.ndarray, sample: Scan) -> None:
    facts = las_facts(sample, bounds)
    with replacing(path) as temporary, temporary.open("wb") as file:
        if write_las(file, (for_las(part, facts) for part in parts), path.suffix.lower() == ".laz"):
            notice(f"{path}: its coordinates are rounded to steps of {max(facts['scales']):g}")


def las_facts(scan: Scan, bounds: np.ndarray) -> dict[str, Any]:
    """The scan's own, as far as they can hold these coordinates; otherwise steps of a millimetre or finer.

    `names` has the field for each column: the format's own of that name if it can hold the values, or else extra bytes.
    """
    import laspy

    size, own = max(float(np.ptp(bounds, axis=0).max()), 1e-9), scan.las or {}
    step = max(min(1e-3, 10 ** np.floor(np.log10(1e-6 * size))), 10 ** np.ceil(np.log10(size / LARGEST_STEP)))
    facts = {"scales": [step] * 3, "offsets": np.round(bounds.mean(axis=0), -int(np.floor(np.log10(size)))).tolist()}
    if own and (abs(bounds - own["offsets"]) / own["scales"]).max() < LARGEST_STEP:
        facts = {}
    elif own and size / min(own["scales"]) < LARGEST_STEP:
        del facts["scales"]
    facts = {"format": _format_for(scan), "encoding": 0, "records": []} | own | facts
    fields, names = {field.name: field for field in laspy.PointFormat(facts["format"]).dimensions}, dict[str, str]()
    for name, column in scan.columns.items():
        is_own = name in fields and name not in ("X", "Y", "Z") and (name in RGB or _fits(column, fields[name]))
        chosen = name if is_own else f"scalar_{name}" if name in fields else name[:32]
        while not is_own and (chosen in names.values() or (chosen != name and chosen in scan.columns)):
            chosen = f"{len(names)}_{chosen}"[:32]
        names[name] = chosen
    return facts | {"names": names}


def _format_for(scan: Scan) -> int:
    has_colors = "red" in scan.columns
    if scan.columns.keys() & {"scanner_channel", "nir"}:
        return 8 if "nir" in scan.columns else 6 + has_colors
    return 2 * has_colors + ("gps_time" in scan.columns)


def _fits(column: np.ndarray, field: Any) -> bool:
    if field.dtype is not None and (field.dtype.kind == "f" or np.can_cast(column.dtype, field.dtype)):
        return True
    is_whole = column.dtype.kind != "f" or bool((column == np.floor(column)).all())
    return is_whole and field.min <= column.min(initial=0) and column.max(initial=0) <= field.max


def for_las(scan: Scan, facts: dict[str, Any]) -> Scan:
    """With the names of `las_facts`, and colours in 16 bits unless they come from LAS."""
    columns = {}
    for name, column in scan.columns.items():
        if name in RGB and not scan.las:
            column = np.rint(np.nan_to_num(column * (65535 / scan.full_intensity)).clip(0, 65535)).astype(np.uint16)
        columns[facts["names"][name]] = column.astype(np.float32) if column.dtype == np.float16 else column
    return replace(scan, columns=columns, las=facts, white=scan.white if scan.las else 65535)


def write_las(file: BinaryIO, parts: Iterable[Scan], is_compressed: bool) -> bool:
    """Parts of one form, from `for_las`. Tells whether any coordinate was rounded."""
    import laspy

    writer, is_rounded = None, False
    for part in parts:
        writer = writer or laspy.LasWriter(file, _header(part), is_compressed, closefd=False)
        record = laspy.ScaleAwarePointRecord.zeros(len(part), header=writer.header)
        exact = (part.positions - writer.header.offsets) / writer.header.scales
        is_rounded = is_rounded or bool(abs(exact[::16] - np.rint(exact[::16])).max() > 0.01)
        for name, column in (dict(zip("XYZ", np.rint(exact).astype(np.int32).T, strict=True)) | part.columns).items():
            if not _fits(column, field := record.point_format.dimension_by_name(name)):
                raise FormatError(f"LAS cannot hold all values of {quote(name)}; use PLY")
            record[name] = column.astype(np.uint8) if field.dtype is None else column
        writer.write_points(record)
    if writer:
        writer.close()
    return is_rounded


def _header(scan: Scan) -> Any:
    import laspy

    assert scan.las is not None
    header = laspy.LasHeader(point_format=scan.las["format"], version="1.4" if scan.las["format"] > 3 else "1.2")
    header.scales, header.offsets = np.array(scan.las["scales"]), np.array(scan.las["offsets"])
    header.global_encoding.value, header.generating_software = scan.las["encoding"], "Fieldtrace"
    header.vlrs.extend(laspy.VLR(user, number, "", bytes.fromhex(data)) for user, number, data in scan.las["records"])
    own = set(header.point_format.dimension_names)
    if extra := [
        laspy.ExtraBytesParams(name, column.dtype) for name, column in scan.columns.items() if name not in own
    ]:
        header.add_extra_dims(extra)
    return header
