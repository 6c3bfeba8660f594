"""Reads a grid of any format."""

from pathlib import Path

import numpy as np

from renderer.core.arrays import unit
from renderer.core.errors import InputError
from renderer.core.grid import Volume, box_matrix
from renderer.core.problems import FormatError, reading
from renderer.io.files import read_bytes, require_content
from renderer.io.formats import GRIDS, VOLUME_SUFFIXES, Role, code_for, has_role

UNIT_CUBE = box_matrix([-0.5] * 3, [0.5] * 3)


def is_volume(path: Path) -> bool:
    """By its name alone. A folder is a print."""
    return path.name.lower().endswith(VOLUME_SUFFIXES) or is_stack(path)


def is_stack(path: Path) -> bool:
    try:
        return has_role(path, Role.PRINT) or (path.is_dir() and any(path.glob("*.[pP][nN][gG]")))
    except (OSError, ValueError):
        return False


def read_grid(path: Path, name: str | None = None) -> Volume:
    """`name` picks one of the grids in an OpenVDB file. Raises InputError for a file that cannot be used."""
    if not has_role(path, *GRIDS):
        read_bytes(path, limit=1)
        raise InputError(
            f"{path}: unknown type of volume; use one of {', '.join(VOLUME_SUFFIXES)}, or a folder of slices"
        )
    with reading(path):
        require_content(path)
        if read := code_for(path, Role.NAMED_VOLUMES):
            volume = read(path, name)
        elif name is None:
            volume = code_for(path, Role.VOLUME)(path)
        else:
            raise FormatError("holds a single grid; `grid` chooses among those of an OpenVDB file")
        axes = unit(volume.matrix[:3, :3].T)
        if not (np.isfinite(volume.matrix).all() and abs(np.linalg.det(axes)) > 1e-6):
            raise FormatError("its voxel spacing or orientation is zero or not a number")
        return volume
