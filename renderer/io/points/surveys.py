"""The surveyors' formats, LAS, LAZ and E57, through their libraries. Their Z is up."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.errors import require
from renderer.core.limits import check_points
from renderer.core.problems import FormatError, in_library, report_left_out
from renderer.core.scan import RGB, Scan, joined_chunks

CHUNK = 2**20
PROJECTIONS = ("LASF_Projection", "liblas")
E57_NAMES = {"colorRed": "red", "colorGreen": "green", "colorBlue": "blue", "intensity": "intensity"}


def read_cloud(path: Path) -> Cloud:
    parts = [
        replace(part, columns={name: part.columns[name] for name in RGB if name in part.columns})
        for part in chunks(path, True, True)
    ]
    return joined_chunks(parts).cloud(str(path))


def chunks(path: Path, is_kept: bool, is_quiet: bool = False) -> Iterator[Scan]:
    """If all are to be kept in memory, their number is checked first."""
    is_e57 = path.suffix.lower() == ".e57"
    require("pye57" if is_e57 else "laspy", f"{path}: this format", "scans")
    if is_e57:
        yield from _e57_chunks(path, is_kept, is_quiet)
    else:
        with path.open("rb") as file:
            yield from las_chunks(file, is_kept)


def las_chunks(file: BinaryIO, is_kept: bool = False) -> Iterator[Scan]:
    import laspy

    with in_library(), laspy.open(file, closefd=False) as reader:
        header, count = reader.header, 0
        check_points(header.point_count * is_kept)
        records = [record for record in (*header.vlrs, *(header.evlrs or ())) if record.user_id in PROJECTIONS]
        facts = {"format": header.point_format.id, "scales": header.scales.tolist(), "offsets": header.offsets.tolist()}
        facts |= {"encoding": header.global_encoding.value}
        facts["records"] = [(record.user_id, record.record_id, record.record_data_bytes().hex()) for record in records]
        for chunk in reader.chunk_iterator(CHUNK):
            columns: dict[str, np.ndarray] = {}
            for name in list(header.point_format.dimension_names)[3:]:
                values = np.array(chunk[name])
                columns |= (
                    {name: values} if values.ndim == 1 else {f"{name}_{k}": part for k, part in enumerate(values.T)}
                )
            count += len(chunk)
            yield Scan(np.column_stack([chunk.x, chunk.y, chunk.z]), columns, las=facts)
    if count != header.point_count or not count:
        declared = header.point_count
        raise FormatError(
            f"is cut off: it declares {declared:,} points and holds {count:,}" if declared else "has no points"
        )


def _e57_chunks(path: Path, is_kept: bool, is_quiet: bool) -> Iterator[Scan]:
    """Its scans, each moved by its pose."""
    import pye57

    with in_library(), pye57.E57(str(path)) as file:
        if not (counts := [file.get_header(k).point_count for k in range(file.scan_count)]):
            raise FormatError("has no scans")
        check_points(sum(counts) if is_kept else max(counts))
        known = set(E57_NAMES).intersection(*(file.get_header(k).point_fields for k in range(len(counts))))
        others = {name for name in file.get_header(0).point_fields if not name.startswith(("cartesian", "spherical"))}
        report_left_out(path, set() if is_quiet else others - known)
        for number in range(len(counts)):
            found = file.read_scan(number, colors=True, intensity=True, ignore_missing_fields=True)
            columns = {name: found[stored] for stored, name in E57_NAMES.items() if stored in known}
            yield Scan(np.column_stack([found[f"cartesian{axis}"] for axis in "XYZ"]), columns)
