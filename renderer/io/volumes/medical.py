"""Reads scans: NRRD through pynrrd, and NIfTI through NiBabel."""

import gzip
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from renderer.core.grid import Volume, as_voxels, check_shape, lattice_matrix
from renderer.core.problems import FormatError, in_library
from renderer.io.files import read_bytes

ANTERIOR, POSTERIOR = (0.0, 1.0, 0.0), (0.0, -1.0, 0.0)
FRONTS = {"right-anterior-superior": ANTERIOR, "left-anterior-superior": ANTERIOR, "left-posterior-superior": POSTERIOR}
FRONTS |= {"ras": ANTERIOR, "las": ANTERIOR, "lps": POSTERIOR}
MOST_DEFLATION = 1032
SPATIAL_KINDS = ("domain", "space", "???", "none")


@contextmanager
def _in_quiet_library() -> Iterator[None]:
    chatter = logging.getLogger("nibabel.global")
    was_disabled, chatter.disabled = chatter.disabled, True
    try:
        with warnings.catch_warnings(), in_library():
            warnings.simplefilter("ignore")
            yield
    finally:
        chatter.disabled = was_disabled


def read_nrrd(path: Path) -> Volume:
    import nrrd

    with _in_quiet_library(), path.open("rb") as file:
        header = nrrd.read_header(file)
        sizes = tuple(map(int, header["sizes"]))
        directions = np.array(
            [[np.nan] * 3 if row is None else row for row in header.get("space directions", [])], float
        )
        if len(directions):
            is_spatial = np.isfinite(directions).all(axis=1)
        elif "kinds" in header:
            is_spatial = np.isin(header["kinds"], SPATIAL_KINDS)
        else:
            is_spatial = np.arange(len(sizes)) >= (len(sizes) == 4 and sizes[0] <= 3)
        order = np.argsort(~is_spatial, kind="stable")
        check_shape(tuple(sizes[axis] for axis in order))
        if len(sizes) == 4 and "time" in header.get("kinds", ()) and sizes[order[3]] > 1:
            raise FormatError("is a series in time; save one frame of it")
        if detached := header.get("data file") or header.get("datafile"):
            read_bytes(path.parent / detached, limit=1)
        array = nrrd.read_data(header, file, str(path)).transpose(order)
        if len(directions):
            steps = directions[order[:3]].T
        else:
            steps = np.diag(np.nan_to_num(np.array(header.get("spacings", [1] * 4), float)[order[:3]], nan=1))
        matrix = lattice_matrix(array.shape, steps, np.array(header.get("space origin", [0, 0, 0]), float))
    front = FRONTS.get(str(header.get("space")).lower())
    return Volume(as_voxels(array), matrix, is_scan=array.dtype.kind != "f", front=front)


def read_nifti(path: Path) -> Volume:
    import nibabel

    is_packed = read_bytes(path, limit=2) == b"\x1f\x8b"
    with _in_quiet_library(), gzip.open(path) if is_packed else path.open("rb") as file:
        kind = (
            nibabel.Nifti2Image
            if 540 in (int.from_bytes(head := file.read(4), "little"), int.from_bytes(head, "big"))
            else nibabel.Nifti1Image
        )
        file.seek(0)
        image = kind.from_file_map(kind.make_file_map({"image": file}), mmap=False)  # type: ignore[dict-item]
        shape, stored = tuple(map(int, image.shape)), image.get_data_dtype()
        if len(shape) > 3 and shape[3] > 1:
            raise FormatError(f"is a series of {shape[3]} volumes; save one of them")
        shape = (*shape[:3], *(side for side in shape[3:] if side != 1), *([3] if stored.names else []))
        check_shape(shape)
        if math.prod(image.shape) * stored.itemsize > path.stat().st_size * (MOST_DEFLATION if is_packed else 1):
            raise FormatError("the file is cut off: it is too small for the shape in its header")
        if stored.kind == "c":
            raise FormatError("holds complex values, and a volume needs real numbers")
        if stored.names:
            array = np.stack([np.asarray(image.dataobj)[name] for name in stored.names[:3]], -1)
        else:
            array = image.get_fdata(dtype=np.float32, caching="unchanged")
        affine = np.array(image.affine, float)
    matrix = lattice_matrix(shape, affine[:3, :3], affine[:3, 3])
    return Volume(as_voxels(array.reshape(shape)), matrix, is_scan=stored.kind != "f", front=ANTERIOR)
