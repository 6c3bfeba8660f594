"""Trains the network of the `fast` preset, on rays through the cells that the signed channel describes poorly."""

import numpy as np
import torch
from torch import Tensor, nn

from kernels.fields.layout import WIDE
from kernels.fields.march import SEAM
from renderer.core.field import CellField
from renderer.ddf import ray_sampling
from renderer.ddf.fast.network import CellMLP, Spans
from renderer.ddf.ground_truth import Target
from renderer.ddf.losses import distance_loss, eikonal_loss
from renderer.ddf.packing import overlap_for
from renderer.ddf.settings import Settings
from renderer.scene.shapes import transform

BATCH, ROUND, DRAWS = 4096, 100, 600_000
"""Every ROUND steps, DRAWS fresh oriented points are drawn."""
POOL = 2_000_000
REACH = 1.5
"""In cells: how far the surface sampler marches."""
JITTER = 0.3
"""In cells. Unshaken, two in three of its rays pass through the surface, and the network learns to say yes."""
LEAVING = 0.2
"""The share of spans that start inside their cell, as those of rays which leave the surface do."""
HIT_WEIGHT = 3.0
"""Of a true hit where the signed channel changes sign too: to miss that makes a pinhole."""
DISTANCE_WEIGHT = 6.0
FEATURE_RATE = 3.0
LOOK_BACK = 0.3
"""In cells. Where a hit is certain, the mesh may lie just before the span."""


class FastTrainer:
    def __init__(self, target: Target, settings: Settings, field: CellField, device: torch.device) -> None:
        self.target, self._settings, self._field, self._device = target, settings, field, device
        self.network = CellMLP(field).to(device)
        self._to_sphere = (np.linalg.inv(target.matrix) @ field.matrix).astype(np.float32)
        self._to_grid = np.linalg.inv(self._to_sphere)
        self._numbers = np.full(field.size, -1, np.int32)
        self._numbers[tuple(field.cells[field.margins > 0].T)] = np.flatnonzero(field.margins)
        points = target.points(np.random.default_rng(settings.seed), POOL)
        self._pool = points[self._cells_of(transform(self._to_grid, points)) >= 0]
        self._round, self._truths = -1, torch.zeros(0)
        self._spans: Spans

    def groups(self) -> list[tuple[list[nn.Parameter], float]]:
        """Parameters, and the factors of their learning rates. There are none if no cell needs the network."""
        layers = [*self.network.hidden.parameters(), *self.network.output.parameters()]
        return [(layers, 1.0), ([self.network.features], FEATURE_RATE)] if len(self._pool) else []

    def field(self) -> CellField:
        return self.network.field()

    def _cells_of(self, places: np.ndarray) -> np.ndarray:
        return self._numbers[tuple(places.astype(np.int32).clip(0, self._field.size - 1).T)]

    def _draw(self, rng: np.random.Generator) -> tuple[Spans, Tensor]:
        """Spans through the sampler's oriented points, and the true distances from their starts."""
        settings, side = self._settings, self._to_sphere[0, 0]
        if settings.sampler == "surface":
            points = self._pool[rng.integers(len(self._pool), size=ray_sampling.face_samples(settings, DRAWS))]
            origins, directions = ray_sampling.from_surface(settings, self.target, rng, points, REACH * side)
            origins += rng.standard_normal(origins.shape, np.float32) * (JITTER * side)
        else:
            box = transform(self._to_sphere, np.array([(0, 0, 0), self._field.size]))
            origins, directions = ray_sampling.draw(settings, self.target, rng, DRAWS, box, 0)
        places = transform(self._to_grid, origins)
        cells = self._cells_of(places)
        places, directions, cells = places[cells >= 0] % 1, directions[cells >= 0], cells[cells >= 0]

        inverse = 1 / np.where(abs(directions) < 1e-9, np.float32(1e-9), directions)
        entries, exits = (((directions < 0) - places) * inverse).max(1), (((directions > 0) - places) * inverse).min(1)
        safeties = np.where(rng.random(len(cells)) < 0.7, 0.9, rng.uniform(0.6, 1, len(cells)))
        overlaps = SEAM + (self._field.margins[cells] >= WIDE) * overlap_for(safeties).astype(np.float32)
        entries = np.where(rng.random(len(cells)) < LEAVING, 0, entries - overlaps)
        arrays = (places + entries[:, None] * directions, directions, exits + overlaps - entries)
        tensors = [torch.from_numpy(array).float().to(self._device) for array in arrays]
        spans = self.network.spans(torch.from_numpy(cells).long().to(self._device), *tensors)
        spans = spans.only(spans.is_asked)

        back = LOOK_BACK * spans.is_certain
        starts = (spans.starts - back[:, None] * spans.directions).cpu().numpy()
        origins = transform(self._to_sphere, starts + self._field.cells[spans.cells.cpu().numpy()].astype(np.float32))
        found = self.target.intersect(origins, spans.directions.cpu().numpy())[0]
        return spans, torch.from_numpy(found / side).to(self._device) - back

    def loss(self, step: int, progress: float) -> Tensor:
        settings = self._settings
        if step // ROUND != self._round:
            self._round = step // ROUND
            self._spans, self._truths = self._draw(np.random.default_rng([settings.seed, self._round]))
        if not len(self._truths):
            return 0 * self.network.output.bias.sum()
        with torch.no_grad():
            self.network.features.clamp_(-1, 1)
        chosen = torch.randint(len(self._truths), (BATCH,)).to(self._device)
        spans, truths = self._spans.only(chosen), self._truths[chosen]
        logits, distances = self.network(spans)

        hits = truths <= spans.lengths
        weights = ~spans.is_certain * torch.where(hits & (spans.known[:, 6] > 0), HIT_WEIGHT, 1.0)
        total = torch.nn.functional.binary_cross_entropy_with_logits(logits, hits.float(), weights)
        # Times the slope, an error along the ray is one in the height of the surface.
        weights = (hits | (spans.is_certain & (truths <= spans.lengths + 1))) * spans.slopes.clamp(max=1)
        errors = distance_loss(settings.loss, distances, truths.clamp(max=4), settings.delta) * settings.delta
        if settings.eikonal:
            stride = (truths.clamp(max=spans.lengths) / 2).clamp(min=SEAM)
            moved = spans.starts + stride[:, None] * spans.directions
            ahead = self.network(self.network.spans(spans.cells, moved, spans.directions, spans.lengths - stride))[1]
            errors = errors + settings.eikonal * (truths > 0.2) * eikonal_loss(distances, ahead, stride)
        return total + DISTANCE_WEIGHT * (weights * errors).mean()
