"""Grids that are a header and then their values: numpy's `.npy` and Mitsuba's `.vol`."""

import math
import struct
from pathlib import Path

import numpy as np

from renderer.core.grid import Volume, as_voxels, box_matrix, check_shape
from renderer.core.problems import FormatError
from renderer.io.files import read_bytes
from renderer.io.volumes.reading import UNIT_CUBE

VOL_HEADER = struct.Struct("<3sBi4i6f")


def read_npy(path: Path) -> Volume:
    readers = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}
    with path.open("rb") as file:
        try:
            shape, is_fortran, dtype = readers[min(np.lib.format.read_magic(file)[0], 2)](file)
        except Exception:  # numpy's parser passes on whatever Python's tokenizer raises
            raise FormatError("is not a .npy file, or its header is cut off") from None
        check_shape(shape)
        if dtype.kind not in "biuf":
            raise FormatError(f"holds values of type {dtype}, and a volume needs real numbers")
        values = _rest_of(path, file.tell(), dtype, math.prod(shape))
    return Volume(as_voxels(values.reshape(shape, order="F" if is_fortran else "C")), UNIT_CUBE)


def read_vol(path: Path) -> Volume:
    header = read_bytes(path, limit=VOL_HEADER.size)
    if not header.startswith(b"VOL"):
        raise FormatError("is not a Mitsuba volume: it does not begin with VOL")
    if len(header) < VOL_HEADER.size:
        raise FormatError("the file is cut off")
    _, version, encoding, x, y, z, channels, *box = VOL_HEADER.unpack(header)
    if version != 3 or encoding not in (1, 2, 3):
        raise FormatError(f"has version {version} and encoding {encoding}; only version 3 with 1, 2 or 3 is read")
    check_shape((x, y, z, channels))
    values = _rest_of(path, len(header), np.dtype({1: "<f4", 2: "<f2", 3: "u1"}[encoding]), x * y * z * channels)
    values = as_voxels(values.reshape(z, y, x, channels).transpose(2, 1, 0, 3))
    # Mitsuba itself ignores the box, so some writers leave it at zero.
    return Volume(values / 255 if encoding == 3 else values, box_matrix(box[:3], box[3:]) if any(box) else UNIT_CUBE)


def _rest_of(path: Path, offset: int, dtype: np.dtype, count: int) -> np.ndarray:
    found = (path.stat().st_size - offset) // dtype.itemsize
    if found < count:
        raise FormatError(f"the file is cut off: it has {found:,} of {count:,} values")
    if found > count:
        raise FormatError(f"has {found:,} values, and its header has a shape for {count:,}")
    return np.fromfile(path, dtype, count, offset=offset)
