"""Which pixel a thread takes, and how a finished path is added to it.

`colors` sums radiance and coverage. `features` sums the AOVs, in the rows that `kernels.aovs` lays out.
Samples are added one at a time, so the sums do not depend on how the work is cut into launches.
"""

from typing import Any

import taichi as ti

from kernels.aovs import ROWS, SCALARS, VECTORS
from kernels.integrators.state import Job
from kernels.taichi_patches.expressions import tracer
from kernels.types import BITS_OF_INFINITY, Ref, vec4
from kernels.vectors import magnitude_bits

TILE = 8
"""Neighbouring threads take a square of pixels, whose rays visit the same nodes."""
COUNT_EVERY = 61
"""Pixels. Counting every pixel's rays would have the threads wait for each other."""


@ti.func
def pixel_of(job: Job, index: int) -> Ref:
    """The column and row of the pixel with this index in tile order, and whether that is within the picture."""
    tile, within = index // (TILE * TILE), index % (TILE * TILE)
    if job.tiles:
        tile = job.words[job.tiles + tile]
    tiles_across = (job.width + TILE - 1) // TILE
    column, row = tile % tiles_across * TILE + within % TILE, tile // tiles_across * TILE + within // TILE
    return column, row, (column < job.width) & (row < job.height)


@ti.func
def add_color(pixel: int, path: Ref, colors: Ref) -> None:
    # A sample that is NaN or infinite counts as black.
    radiance = ti.select(magnitude_bits(path.radiance) < BITS_OF_INFINITY, path.radiance, 0.0)
    colors[pixel] = colors[pixel] + vec4(radiance, path.features.coverage)


@ti.func
def count_rays(job: Job, pixel: int, rays: int) -> None:
    if pixel % COUNT_EVERY == 0:
        ti.atomic_add(job.rays, rays)


@tracer
def feature_row(found: Any, row: int) -> Any:
    vector = getattr(found, VECTORS[row]) if row < len(VECTORS) else [0.0] * 3
    return vec4(vector, getattr(found, SCALARS[row]) if row < len(SCALARS) else 0.0)


@ti.func
def add_features(job: Job, pixel: int, found: Ref, features: Ref) -> None:
    rows = job.feature_rows
    for row in ti.static(range(ROWS)):
        if row < rows:
            features[rows * pixel + row] = features[rows * pixel + row] + feature_row(found, row)


@ti.func
def add_to_film(job: Job, pixel: int, path: Ref, colors: Ref, features: Ref) -> None:
    add_color(pixel, path, colors)
    count_rays(job, pixel, path.rays)
    add_features(job, pixel, path.features, features)
