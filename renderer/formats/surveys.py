"""The surveyors' formats, LAS, LAZ and E57, through their libraries. Their Z is up."""

import io
from pathlib import Path

import numpy as np

from renderer.errors import require
from renderer.formats.cloud import Cloud
from renderer.formats.color import decode_mesh_colors
from renderer.formats.files import read_bytes
from renderer.formats.limits import check_points
from renderer.formats.problems import FormatError, quote


def read_cloud(path: Path) -> Cloud:
    is_e57 = path.suffix.lower() == ".e57"
    require("pye57" if is_e57 else "laspy", f"{path}: this format", "scans")
    try:
        positions, colors = _read_e57(path) if is_e57 else _read_las(path)
    except (FormatError, MemoryError):
        raise
    except Exception as error:  # Both libraries raise many types on damaged data.
        raise FormatError(f"is cut off, damaged or not of its type: {quote(str(error).strip())}") from None
    cloud = Cloud(positions, up=None if is_e57 else np.array([0.0, 0.0, 1.0]))
    if colors is not None and colors.any():
        # LAS asks for 16 bits, and many writers store 8.
        cloud.colors = decode_mesh_colors(colors, 65535 if colors.max() > 255 else 255)[:, :3]
    return cloud


def _read_las(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    import laspy

    with laspy.open(path) as reader:
        check_points(reader.header.point_count)
        declared, chunks = reader.header.point_count, list(reader.chunk_iterator(2**20))
    if (count := sum(map(len, chunks))) != declared or not count:
        raise FormatError(
            f"is cut off: it declares {declared:,} points and holds {count:,}" if declared else "has no points"
        )
    positions = np.concatenate([np.column_stack([chunk.x, chunk.y, chunk.z]) for chunk in chunks])
    if "red" not in chunks[0].point_format.dimension_names:
        return positions, None
    return positions, np.concatenate([np.column_stack([chunk.red, chunk.green, chunk.blue]) for chunk in chunks])


def _read_e57(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """All scans, each moved by its pose."""
    import pye57

    with pye57.E57(str(path)) as file:
        check_points(sum(file.get_header(k).point_count for k in range(file.scan_count)))
        scans = [file.read_scan(k, colors=True, ignore_missing_fields=True) for k in range(file.scan_count)]
    if not scans:
        raise FormatError("has no scans")

    def table(prefix: str, names: str) -> np.ndarray:
        return np.concatenate([np.column_stack([scan[prefix + name] for name in names.split()]) for scan in scans])

    return table("cartesian", "X Y Z"), table("color", "Red Green Blue") if all(
        "colorRed" in s for s in scans
    ) else None
