"""What a `neural` field learns from: spans of rays through its cells, and points that rays can reach."""

from typing import NamedTuple

import numpy as np

from kernels.cells import SEAM
from kernels.fields.neural.marching import MOST_OVERLAP
from renderer.core.arrays import unit
from renderer.core.field import NeuralField
from renderer.ddf.ground_truth import Target, random_directions
from renderer.ddf.neural.bricks import bricks_of
from renderer.ddf.neural.importance import normal_weights

BUNDLE = 4
"""Spans that share a cell's features, which are then fetched once."""
LEAVING, CLOSING = 0.2, 0.2
"""The shares of spans that start inside their cell, and of hits that are asked for again from closer by."""
BORDER, BORDER_WEIGHT = 0.08, 0.2
"""A hit this near to a span's end, in cells, matters little: the next span has it too."""
STEEP, STEEP_WEIGHT = 0.25, 5.0
"""To miss a hit of a greater cosine would make a pinhole, and not only a thinner outline."""
LEAVING_WEIGHT = 3.0
"""A false hit of a ray that leaves the surface would make a dark speck."""
FROM_BEHIND, DEPTH_NOISE, LEAST_FREE = 0.12, 0.04, 0.7
"""The share of points that are seen from their backs; in cells, the marcher's error, and the way that must be free."""
INDIRECT = 0.15
"""The weight of a point that is seen from another part of the model, and not from outside."""
PIECE, EVEN_POINTS = 8, 0.25
"""In units: triangles are sampled in pieces of at most this size. And what a brick gets of them without any error."""


class Spans(NamedTuple):
    cells: np.ndarray
    starts: np.ndarray
    directions: np.ndarray
    lengths: np.ndarray
    distances: np.ndarray
    cosines: np.ndarray
    """Negative from the front."""
    weights: np.ndarray


class Sights(NamedTuple):
    cells: np.ndarray
    positions: np.ndarray
    directions: np.ndarray
    normals: np.ndarray
    texels: np.ndarray
    finishes: np.ndarray
    weights: np.ndarray
    normal_weights: np.ndarray


class Sampler:
    """Lengths are in cells, and positions within them."""

    def __init__(self, target: Target, field: NeuralField, finishes: np.ndarray) -> None:
        """`finishes` has the number of each part's."""
        self._target, self._field, self._finishes = target, field, finishes
        to_sphere = (np.linalg.inv(target.matrix) @ field.matrix).astype(np.float32)
        self._side, self._corner = to_sphere[0, 0], to_sphere[:3, 3]
        self._lows = field.cells.astype(np.float32)
        self._sides = (2.0 ** field.levels[:, None]).astype(np.float32)
        self._brick_sides = np.ones((field.size + 7) >> 3, np.int32)
        self._brick_sides[tuple(field.cells.T >> 3)] = self._sides[:, 0]
        self._pieces, areas, centers = target.pieces(PIECE * self._side)
        places = ((centers - self._corner) / self._side).astype(np.int32).clip(0, field.size - 1)
        self._piece_bricks, self._cell_bricks = (bricks_of(field.size, each)[1] for each in (places, field.cells))
        self._piece_chances = areas / self._brick_sides.take(self._piece_bricks) ** 2.0
        """They give each cell about as many points, whatever its size."""
        self._cdf = np.cumsum(self._piece_chances)
        self._codes = np.ravel_multi_index(tuple(field.cells.T), tuple(field.size))

    def favour(self, errors: np.ndarray, counts: np.ndarray) -> None:
        """From now on, draw most points where the mean error is large. These are sums for each cell."""
        errors, counts = (np.bincount(self._cell_bricks, each, self._brick_sides.size) for each in (errors, counts))
        usual = errors.sum() / max(counts.sum(), 1) + 1e-9
        factors = EVEN_POINTS + np.minimum((errors / usual + 1) / (counts + 1), 10)
        self._cdf = np.cumsum(self._piece_chances * factors.take(self._piece_bricks))

    def _sides_at(self, positions: np.ndarray) -> np.ndarray:
        return self._brick_sides[tuple(positions.astype(np.int32).clip(0, self._field.size - 1).T >> 3)]

    def _trace(self, origins: np.ndarray, directions: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From origins in the field's space: distances in cells with these sides, and the cosines there."""
        distances, normals = self._target.intersect(origins * self._side + self._corner, directions)
        return np.minimum(distances / (self._side * sides[:, 0]), 9), np.einsum("nk,nk->n", normals, directions)

    def spans(self, rng: np.random.Generator, chances: np.ndarray, count: int) -> Spans:
        """In the order of their cells, which are drawn by these chances, each time for a BUNDLE of spans."""
        cells = np.repeat(np.arange(len(chances)), BUNDLE * rng.multinomial(count // BUNDLE, chances / chances.sum()))
        points, directions = rng.random((count, 3), np.float32), random_directions(rng, count)
        inverse = 1 / np.where(abs(directions) < 1e-9, np.float32(1e-9), directions)
        x, y, z = (((directions > 0) - points) * inverse).T
        exits, (across_x, across_y, across_z) = np.minimum(np.minimum(x, y), z), abs(inverse).T
        entries = np.maximum(np.maximum(x - across_x, y - across_y), z - across_z)
        u_kind, u_safety, u_closer = rng.random((3, count), np.float32)
        overlaps = SEAM + MOST_OVERLAP * np.minimum(4 * u_safety, 1)
        entries = np.where(u_kind < LEAVING, 0, entries - overlaps)
        starts, lengths = points + entries[:, None] * directions, exits + overlaps - entries
        sides = self._sides[cells]
        distances, cosines = self._trace(starts * sides + self._lows[cells], directions, sides)
        gone = np.where((u_kind > 1 - CLOSING) & (distances < lengths), (0.6 + 0.39 * u_closer) * distances, 0)
        starts, lengths, distances = starts + gone[:, None] * directions, lengths - gone, distances - gone
        weights = np.where((distances < lengths) & (abs(cosines) > STEEP), np.float32(STEEP_WEIGHT), np.float32(1))
        weights[(u_kind < LEAVING) & (distances > lengths)] = LEAVING_WEIGHT
        weights[abs(distances - lengths) < BORDER] = BORDER_WEIGHT
        return Spans(cells, starts, directions, lengths, distances, cosines, weights)

    def sights(
        self, rng: np.random.Generator, count: int, reach: float = 0.15, depth_noise: float = DEPTH_NOISE
    ) -> Sights:
        """At most so many. A point that lies close under another surface is left out, so it cannot spoil that."""
        points = self._target.sample_surface(rng, count, with_texels=True, among=(self._pieces, self._cdf))
        assert points.texels is not None
        positions = (points.positions - self._corner) / self._side
        sides = self._sides_at(positions)[:, None].astype(np.float32)
        is_behind = rng.random(count) < FROM_BEHIND
        normals = np.where(is_behind[:, None], -points.normals, points.normals)
        outward = unit(normals + 0.999 * random_directions(rng, count))
        views = self._target.views_from(points.positions + 0.004 * self._side * normals, outward)
        is_free = views > LEAST_FREE * self._side * sides[:, 0]
        is_direct = np.isinf(views) & ~(is_behind & self._target.is_single_sided)
        # A hit may be found from the cell before or after its own.
        anchors = positions + outward * sides * rng.uniform(-reach, reach, (count, 1))
        lows = anchors.astype(np.int32) & -self._sides_at(anchors)[:, None]
        codes = np.ravel_multi_index(tuple(lows.T), tuple(self._field.size), "clip")
        cells = np.searchsorted(self._codes, codes).clip(max=len(self._codes) - 1)
        kept = np.flatnonzero(is_free & (self._codes[cells] == codes))
        kept = kept[np.argsort(cells[kept], kind="stable")]
        positions += outward * sides * (depth_noise * rng.standard_normal((count, 1), np.float32))
        texels, finishes = points.texels[kept], self._finishes[points.parts[kept]]
        return Sights(
            cells[kept],
            ((positions[kept] - self._lows[cells[kept]]) / self._sides[cells[kept]]).clip(-0.5, 1.5),
            -outward[kept],
            points.shading_normals[kept],
            texels,
            finishes,
            np.where(is_direct[kept], np.float32(1), np.float32(INDIRECT)),
            normal_weights(self._field.finishes, finishes, texels),
        )
