"""Pictures of prints, whose voxels are not square: alone, and side by side."""

from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.color import linear_to_srgb
from renderer.io.images.pictures import write_image

LEAST_SIDE = 512
"""Pixels along the longer side of a picture."""


def write_appearance(path: Path, colors: np.ndarray, sides: np.ndarray) -> None:
    """Of (X, Z, 3) columns with these two sides. An EXR has a pixel for each; other pictures have the true shape."""
    if path.suffix.lower() == ".exr":
        write_image(path, np.ascontiguousarray(colors.transpose(1, 0, 2), np.float32))
        return
    spans = sides / sides.min()
    counts = np.rint(colors.shape[:2] * spans * np.ceil(LEAST_SIDE / (colors.shape[:2] * spans).max())).astype(int)
    x, z = (np.arange(count) * side // count for count, side in zip(counts, colors.shape[:2], strict=True))
    write_image(path, np.rint(255 * _shown(colors))[z][:, x].astype(np.uint8))


def side_by_side(
    panels: dict[str, np.ndarray], sides: np.ndarray, reference: np.ndarray | None, is_seen: np.ndarray | bool = True
) -> Any:
    """A figure of (X, Z, 3) pictures under their titles, and below them their errors where the print `is_seen`."""
    from matplotlib.figure import Figure

    width, height = next(iter(panels.values())).shape[:2] * sides
    rows, tall = 1 + (reference is not None), 3.2 * np.clip(height / width, 0.25, 1.6)
    figure = Figure(figsize=(3.3 * len(panels) + 0.9, rows * (tall + 0.35) + 0.5), layout="constrained")
    grid = figure.subplots(rows, len(panels), squeeze=False, sharex=True, sharey=True)
    style = {"extent": (0, width, height, 0), "interpolation": "nearest"}
    for column, (title, colors) in zip(grid.T, panels.items(), strict=True):
        column[0].imshow(_shown(colors), **style)
        column[0].set_title(title, fontsize=10)
        if colors is reference:
            column[1].set_axis_off()
        elif reference is not None:
            errors = np.sqrt(np.mean(np.square(colors - reference), axis=2)) * is_seen
            scale = column[1].imshow(errors.T, vmin=0, vmax=0.25, cmap="magma", **style)
    if reference is not None:
        figure.colorbar(scale, ax=grid[1], label="error", shrink=0.9)
    grid[0, 0].set_ylabel("mm")
    return figure


def _shown(colors: np.ndarray) -> np.ndarray:
    return linear_to_srgb(colors.transpose(1, 0, 2)).clip(0, 1)
