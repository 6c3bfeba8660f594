"""The surveyors' formats, LAS, LAZ and E57, through their libraries. Their Z is up."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from renderer.errors import InputError, require
from renderer.formats.cloud import Cloud
from renderer.formats.limits import check_points
from renderer.formats.problems import FormatError, quote
from renderer.formats.scan import RGB, Scan, joined

CHUNK = 2**20
PROJECTIONS = ("LASF_Projection", "liblas")
E57_NAMES = {"colorRed": "red", "colorGreen": "green", "colorBlue": "blue", "intensity": "intensity"}
LARGEST_STEP = 2**31 - 2


@contextmanager
def _in_library() -> Iterator[None]:
    try:
        yield
    except (FormatError, InputError, MemoryError, KeyboardInterrupt, GeneratorExit, SystemExit):
        raise
    except BaseException as error:  # Both raise many types on damaged data, and a panic in Rust is not an Exception.
        raise FormatError(f"is cut off, damaged or not of its type: {quote(str(error).strip())}") from None


def read_cloud(path: Path) -> Cloud:
    parts = [
        replace(part, columns={name: part.columns[name] for name in RGB if name in part.columns})
        for part in chunks(path, True)
    ]
    white = max(part.full_intensity for part in parts)
    return joined([replace(part, white=white) for part in parts]).cloud(str(path))


def chunks(path: Path, is_kept: bool) -> Iterator[Scan]:
    """If all are to be kept in memory, their number is checked first."""
    is_e57 = path.suffix.lower() == ".e57"
    require("pye57" if is_e57 else "laspy", f"{path}: this format", "scans")
    if is_e57:
        yield from _e57_chunks(path, is_kept)
    else:
        with path.open("rb") as file:
            yield from las_chunks(file, is_kept)


def las_chunks(file: BinaryIO, is_kept: bool = False) -> Iterator[Scan]:
    import laspy

    with _in_library(), laspy.open(file, closefd=False) as reader:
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


def _e57_chunks(path: Path, is_kept: bool) -> Iterator[Scan]:
    """Its scans, each moved by its pose."""
    import pye57

    with _in_library(), pye57.E57(str(path)) as file:
        if not (counts := [file.get_header(k).point_count for k in range(file.scan_count)]):
            raise FormatError("has no scans")
        check_points(sum(counts) if is_kept else max(counts))
        known = set(E57_NAMES).intersection(*(file.get_header(k).point_fields for k in range(len(counts))))
        for number in range(len(counts)):
            found = file.read_scan(number, colors=True, intensity=True, ignore_missing_fields=True)
            columns = {name: found[stored] for stored, name in E57_NAMES.items() if stored in known}
            yield Scan(np.column_stack([found[f"cartesian{axis}"] for axis in "XYZ"]), columns)


def las_facts(scan: Scan, bounds: np.ndarray) -> dict[str, Any]:
    """The scan's own, as far as they can hold these coordinates. Otherwise steps of a millimetre or finer."""
    size = max(float(np.ptp(bounds, axis=0).max()), 1e-9)
    step = max(min(1e-3, 10 ** np.floor(np.log10(1e-6 * size))), 10 ** np.ceil(np.log10(size / LARGEST_STEP)))
    offsets = np.round(bounds.mean(axis=0), -int(np.floor(np.log10(size))))
    facts = {"format": 2 * ("red" in scan.columns), "scales": [step] * 3, "offsets": offsets.tolist()}
    facts |= {"encoding": 0, "records": []}
    if scan.las and (abs(bounds - scan.las["offsets"]) / scan.las["scales"]).max() < LARGEST_STEP:
        return scan.las
    if scan.las and size / min(scan.las["scales"]) < LARGEST_STEP:
        return scan.las | {"offsets": facts["offsets"]}
    return facts | {key: scan.las[key] for key in ("format", "encoding", "records")} if scan.las else facts


def for_las(scan: Scan, facts: dict[str, Any]) -> Scan:
    """With colours in 16 bits, and another name for what the format's own field of that name could not hold."""
    import laspy

    fields, columns = {field.name: field for field in laspy.PointFormat(facts["format"]).dimensions}, {}
    for name, column in scan.columns.items():
        if name in RGB and name in fields and not scan.las:
            column = np.rint(np.nan_to_num(column * (65535 / scan.full_intensity)).clip(0, 65535)).astype(np.uint16)
        elif (
            name in fields
            and not scan.las
            and (name in "XYZ" or not np.can_cast(column.dtype, fields[name].dtype or bool))
        ):
            name = f"scalar_{name}"
        columns[name[:32]] = column.astype(np.float32) if column.dtype == np.float16 else column
    return replace(scan, columns=columns, las=facts, white=scan.white if scan.las else 65535)


def write_las(file: BinaryIO, parts: Iterable[Scan], is_compressed: bool) -> None:
    """Parts of one form, from `for_las`."""
    import laspy

    writer = None
    for part in parts:
        writer = writer or laspy.LasWriter(file, _header(part), is_compressed, closefd=False)
        record = laspy.ScaleAwarePointRecord.zeros(len(part), header=writer.header)
        steps = np.rint((part.positions - writer.header.offsets) / writer.header.scales).astype(np.int32)
        for name, column in (dict(zip("XYZ", steps.T, strict=True)) | part.columns).items():
            record[name] = column
        writer.write_points(record)
    if writer:
        writer.close()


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
