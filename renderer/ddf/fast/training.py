"""Trains the MLP of the `fast` preset, on rays through the cells that the signed distance describes poorly."""

import numpy as np
import torch
from torch import Tensor, nn

from kernels.fields.layout import WIDE
from kernels.fields.march import SEAM
from renderer.core.field import CellField
from renderer.ddf import ray_sampling
from renderer.ddf.fast.network import CellMLP, Spans
from renderer.ddf.field_packing import overlap_for
from renderer.ddf.ground_truth import Target
from renderer.ddf.losses import distance_loss, eikonal_loss
from renderer.ddf.settings import Settings
from renderer.scene.shapes import transform

BATCH, EPOCH_STEPS, EPOCH_RAYS = 4096, 100, 600_000
"""Spans in a step, steps in an epoch, and the fresh rays that every epoch draws."""
POOL = 2_000_000
SAMPLER_DISTANCE = 1.5
"""In cells: how far the surface sampler marches."""
JITTER = 0.3
"""In cells. Without it, two in three sampled rays hit the surface, and the MLP learns always to predict a hit."""
LEAVING = 0.2
"""The share of spans that start inside their cell, as those of rays which leave the surface do."""
HIT_WEIGHT = 3.0
"""The loss's weight for a true hit where the signed distance changes sign too: to miss that makes a pinhole."""
DISTANCE_WEIGHT = 6.0
FEATURE_LR_FACTOR = 3.0
LOOK_BACK = 0.3
"""In cells. Where a hit is certain, the mesh may lie just before the span."""


class FastTrainer:
    def __init__(self, target: Target, settings: Settings, field: CellField, device: torch.device) -> None:
        self.target, self._settings, self._field, self._device = target, settings, field, device
        self.mlp = CellMLP(field).to(device)
        self._to_sphere = (np.linalg.inv(target.matrix) @ field.matrix).astype(np.float32)
        self._to_grid = np.linalg.inv(self._to_sphere)
        self._numbers = np.full(field.size, -1, np.int32)
        self._numbers[tuple(field.cells[field.margins > 0].T)] = np.flatnonzero(field.margins)
        points = target.points(np.random.default_rng(settings.seed), POOL)
        self._pool = points[self._cells_of(transform(self._to_grid, points)) >= 0]
        self._epoch, self._true_distances = -1, torch.zeros(0)
        self._spans: Spans

    def parameter_groups(self) -> list[tuple[list[nn.Parameter], float]]:
        """Parameters, and the factors of their learning rates. There are none if no cell needs the MLP."""
        layers = [*self.mlp.hidden.parameters(), *self.mlp.output.parameters()]
        return [(layers, 1.0), ([self.mlp.features], FEATURE_LR_FACTOR)] if len(self._pool) else []

    def field(self) -> CellField:
        return self.mlp.field()

    def _cells_of(self, positions: np.ndarray) -> np.ndarray:
        return self._numbers[tuple(positions.astype(np.int32).clip(0, self._field.size - 1).T)]

    def _sample_epoch(self, rng: np.random.Generator) -> tuple[Spans, Tensor]:
        """The sampler's rays, clipped to their cells' AABBs, and the true distances from where those spans start."""
        settings, side = self._settings, self._to_sphere[0, 0]
        if settings.sampler == "surface":
            points = self._pool[rng.integers(len(self._pool), size=ray_sampling.face_samples(settings, EPOCH_RAYS))]
            origins, directions = ray_sampling.from_surface(settings, self.target, rng, points, SAMPLER_DISTANCE * side)
            origins += rng.standard_normal(origins.shape, np.float32) * (JITTER * side)
        else:
            box = transform(self._to_sphere, np.array([(0, 0, 0), self._field.size]))
            origins, directions = ray_sampling.draw(settings, self.target, rng, EPOCH_RAYS, box, 0)
        positions = transform(self._to_grid, origins)
        cells = self._cells_of(positions)
        positions, directions, cells = positions[cells >= 0] % 1, directions[cells >= 0], cells[cells >= 0]

        inverse = 1 / np.where(abs(directions) < 1e-9, np.float32(1e-9), directions)
        t_enter = (((directions < 0) - positions) * inverse).max(1)
        t_exit = (((directions > 0) - positions) * inverse).min(1)
        safeties = np.where(rng.random(len(cells)) < 0.7, 0.9, rng.uniform(0.6, 1, len(cells)))
        overlaps = SEAM + (self._field.margins[cells] >= WIDE) * overlap_for(safeties).astype(np.float32)
        t_enter = np.where(rng.random(len(cells)) < LEAVING, 0, t_enter - overlaps)
        arrays = (positions + t_enter[:, None] * directions, directions, t_exit + overlaps - t_enter)
        tensors = [torch.from_numpy(array).float().to(self._device) for array in arrays]
        spans = self.mlp.spans(torch.from_numpy(cells).long().to(self._device), *tensors)
        spans = spans.only(spans.needs_mlp)

        back = LOOK_BACK * spans.is_certain_hit
        starts = (spans.starts - back[:, None] * spans.directions).cpu().numpy()
        origins = transform(self._to_sphere, starts + self._field.cells[spans.cells.cpu().numpy()].astype(np.float32))
        found = self.target.intersect(origins, spans.directions.cpu().numpy())[0]
        return spans, torch.from_numpy(found / side).to(self._device) - back

    def loss(self, step: int, progress: float) -> Tensor:
        """Binary cross-entropy for whether a span hits, plus the distance loss where it does."""
        settings = self._settings
        if step // EPOCH_STEPS != self._epoch:
            self._epoch = step // EPOCH_STEPS
            self._spans, self._true_distances = self._sample_epoch(np.random.default_rng([settings.seed, self._epoch]))
        if not len(self._true_distances):
            return 0 * self.mlp.output.bias.sum()
        with torch.no_grad():
            self.mlp.features.clamp_(-1, 1)
        batch = torch.randint(len(self._true_distances), (BATCH,)).to(self._device)
        spans, true_distances = self._spans.only(batch), self._true_distances[batch]
        logits, distances = self.mlp(spans)

        hits = true_distances <= spans.lengths
        weights = ~spans.is_certain_hit * torch.where(hits & (spans.inputs[:, 6] > 0), HIT_WEIGHT, 1.0)
        hit_loss = torch.nn.functional.binary_cross_entropy_with_logits(logits, hits.float(), weights)
        # Times the slope, an error along the ray is one in the height of the surface.
        weights = (hits | (spans.is_certain_hit & (true_distances <= spans.lengths + 1))) * spans.slopes.clamp(max=1)
        errors = distance_loss(settings.loss, distances, true_distances.clamp(max=4), settings.delta) * settings.delta
        if settings.eikonal:
            stride = (true_distances.clamp(max=spans.lengths) / 2).clamp(min=SEAM)
            moved = spans.starts + stride[:, None] * spans.directions
            ahead = self.mlp(self.mlp.spans(spans.cells, moved, spans.directions, spans.lengths - stride))[1]
            errors = errors + settings.eikonal * (true_distances > 0.2) * eikonal_loss(distances, ahead, stride)
        return hit_loss + DISTANCE_WEIGHT * (weights * errors).mean()
