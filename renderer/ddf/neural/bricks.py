"""Puts a `neural` field into the heap, as `kernels/fields/neural/storage.py` lays it out."""

import numpy as np

from kernels.fields.layout import SURFACE
from kernels.fields.neural.mlps import FEATURES, MARCHER_OUTPUTS, SHADER_OUTPUTS
from kernels.fields.neural.storage import BRICK_BITS, CELL_WORDS, CORNER_BITS
from renderer.core.field import NeuralField, corner_numbers
from renderer.ddf.field_packing import skip_words
from renderer.world.heap import Heap

NETWORK_BYTES = 21_000
PAIRS = np.array([16, 2, 1, 1])
"""Of words, in a brick of each level."""


def bricks_of(size: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The extent in bricks, and the brick of each cell."""
    extent = (size + 2**BRICK_BITS - 1) >> BRICK_BITS
    return extent, np.ravel_multi_index(tuple(cells.T >> BRICK_BITS), tuple(extent))


def morton_codes(cells: np.ndarray) -> np.ndarray:
    """Within their bricks."""
    return ((cells & 1) | (cells & 2) << 2 | (cells & 4) << 4) @ (4, 2, 1)


def bytes_for(field: NeuralField, corner_bytes: int) -> tuple[int, int]:
    """What a field with its cells takes on a device, and the number of its corners."""
    (extent, bricks), corners = bricks_of(field.size, field.cells), corner_numbers(field)[1]
    pairs = int(PAIRS[field.levels[np.unique(bricks, return_index=True)[1]]].sum())
    words = int(extent.prod()) + 2 * pairs + CELL_WORDS * len(field.cells)
    return 4 * words + corner_bytes * corners + NETWORK_BYTES, corners


def pack_neural(heap: Heap, field: NeuralField) -> dict[str, object]:
    """Gives what all uses of it have in their `Neural` records."""
    (extent, bricks), cells = bricks_of(field.size, field.cells), (field.cells & 7) >> field.levels[:, None]
    used, firsts, bricks = np.unique(bricks, return_index=True, return_inverse=True)
    starts = np.cumsum([0, *PAIRS[levels := field.levels[firsts]]])
    codes = 32 * starts[bricks] + morton_codes(cells)
    masks, counts = (np.bincount(codes >> 5, each, starts[-1] + 1) for each in (2.0 ** (codes & 31), None))
    first_brick = heap.add(np.column_stack([masks, np.cumsum(counts) - counts]).astype(np.uint32), alignment=16)
    is_empty = np.ones(extent, bool)
    is_empty.flat[used] = False
    grid = skip_words(is_empty)
    grid.flat[used] = SURFACE | 4 * starts[:-1] | levels
    corners, slabs = corner_numbers(field)[0], field.slabs.astype(np.int64) & (31, 31, 31, 255, 255)
    leads = corners[:, ::4] | corners[:, 2::4] - corners[:, ::4] << CORNER_BITS
    words = np.column_stack([(slabs << (0, 5, 10, 16, 24)).sum(axis=1), leads])[np.argsort(codes)]
    features = heap.add(field.features.view(np.int32), alignment=4)
    return {
        "extent": extent,
        "bricks": heap.add(grid),
        "masks": first_brick,
        "cells": heap.add(words.astype(np.uint32)),
        "features": features,
        "looks": features if field.looks is None else heap.add(field.looks.view(np.int32), alignment=4),
        "marcher": heap.add(_weights(field.layers[:3], 3 * FEATURES, MARCHER_OUTPUTS), alignment=16),
        "shader": heap.add(_weights(field.layers[3:], 2 * FEATURES, SHADER_OUTPUTS), alignment=16),
    }


def _weights(layers: list[np.ndarray], features: int, outputs: int) -> np.ndarray:
    """The first so many inputs become bytes that stand for -1 to 1."""
    first, second, last = layers[0].astype(float), layers[1], layers[2]
    first[:, -1] -= first[:, :features].sum(axis=1)
    first[:, :features] /= 127.5
    rows = first.T, second.T, np.pad(last, ((0, outputs - len(last)), (0, 0))).T
    return np.concatenate([each.ravel() for each in rows]).astype(np.float32)
