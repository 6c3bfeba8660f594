"""`predict_appearance`: a view of a print, from any source."""

import os
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError
from renderer.core.grid import Volume
from renderer.core.print_views import AXES, NO_SURFACE, heights_of, order_of
from renderer.io.files import shipped, user_path
from renderer.io.stored.container import Arrays
from renderer.io.stored.fitted import SUFFIX
from renderer.io.stored.predictor import read_predictor
from renderer.prints import stencil_sources
from renderer.prints.appearance_network import colors
from renderer.prints.stencils import plan_for
from renderer.scene.media import read_volume
from renderer.volumes.blur import Kernel
from renderer.volumes.decoding import Fitted, read_fitted

TILE = 256
"""Columns along the side of what is predicted at once. It bounds the memory."""


def predict_appearance(
    source: str | os.PathLike[str],
    view: str = "top",
    *,
    blur: Kernel = "gaussian",
    predictor: str | os.PathLike[str] | None = None,
) -> np.ndarray:
    """(H, W, 3) linear RGB: a print in even white light, with a pixel for each column of voxels.

    `source` is a stack of slices, which is blurred with a "gaussian" or a "box"; or a print's `.volume`.
    """
    if view not in AXES:
        raise InputError(f"the view should be one of {', '.join(AXES)}, not {view!r}")
    if blur not in ("gaussian", "box"):
        raise InputError(f"the blur should be gaussian or box, not {blur!r}")
    weights = weights_of(None if predictor is None else user_path(predictor))
    return np.ascontiguousarray(predict(weights, read_printed(user_path(source)), view, blur).transpose(1, 0, 2))


def weights_of(predictor: Path | None) -> Arrays:
    return read_predictor(predictor or shipped("assets") / "appearance.predictor")


def read_printed(path: Path) -> Volume | Fitted:
    printed = read_fitted(path) if path.suffix.lower() == SUFFIX else read_volume(path)
    if not printed.is_print:
        raise InputError(f"{path}: is not a print, which is a folder or .zip of PNG slices, or a {SUFFIX} of one")
    return printed


def predict(weights: Arrays, printed: Volume | Fitted, view: str, kernel: Kernel = "gaussian") -> np.ndarray:
    """(X, Z, 3) of the turned grid."""
    order = order_of(view)
    if isinstance(printed, Fitted):
        heights, layers = printed.heights[view], printed.network.shape[order[1]]
    else:
        heights, layers = heights_of(printed, view), printed.values.shape[order[1]]
    found = np.ones((*heights.shape, 3), np.float32)
    for x in range(0, heights.shape[0], TILE):
        for z in range(0, heights.shape[1], TILE):
            within = np.full_like(heights, NO_SURFACE)
            within[x : x + TILE, z : z + TILE] = heights[x : x + TILE, z : z + TILE]
            if not (is_seen := within != NO_SURFACE).any():
                continue
            plan = plan_for((layers, *heights.shape), within)
            if isinstance(printed, Fitted):
                coefficients = stencil_sources.from_network(printed, view, plan)
            else:
                coefficients = stencil_sources.from_labels(printed, view, plan, kernel)
            found[is_seen] = colors(weights, plan.levels, coefficients, printed.voxel[order], printed.anisotropy)
    return found
