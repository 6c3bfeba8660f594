"""The losses of the `neural` preset, and the field that it starts from."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kernels.fields.finishes import COLOR, EMISSION, METALLIC, ROUGHNESS
from kernels.fields.neural.mlps import FEATURES
from kernels.fields.neural.shading import COLOR_AT, FINISHES_AT
from renderer.core.errors import InputError
from renderer.core.field import MOST_CORNERS, NeuralField, corner_numbers
from renderer.core.model import Material
from renderer.ddf.finishes import choose_finishes
from renderer.ddf.ground_truth import Target
from renderer.ddf.neural import importance
from renderer.ddf.neural.examples import BUNDLE, Sampler
from renderer.ddf.neural.first_guess import with_first_features
from renderer.ddf.neural.levels import finest_resolution, with_levels
from renderer.ddf.neural.model import NeuralModel
from renderer.ddf.neural.slabs import Slabs
from renderer.ddf.neural.voxels import grid_for
from renderer.ddf.settings import Settings
from renderer.scene.materials import has_glass
from renderer.scene.shapes import transform

USUAL_BYTES, SMALLEST = 1.3e6, 0.6e6
"""The default size before its growth, and its floor."""
BYTES_FOR_A_SECOND = 1.2e5
"""Under a time limit: what two cores can lay out and then train for enough steps."""
BATCH_PART, SMALLEST_BATCH, LARGEST_BATCH = 1 / 5, 2**12, 2**16
"""Spans in a step, for each cell. The shader gets half as many points."""
EPOCH_BATCHES, PASSES = 12, 2
EVEN_PART, MEMORY = 0.5, 0.7
"""Of the spans, those that all cells share evenly. The rest follow each cell's error, which fades by that an epoch."""
DISTANCE_WEIGHT, SIDE_WEIGHT, NORMAL_WEIGHT, TEXEL_WEIGHT, FINISH_WEIGHT = 2.0, 0.3, 1.5, 1.5, 0.6
FEATURE_LR_FACTOR, LOSS_SCALE = 0.3, 1e4
"""The last keeps the gradients of single corners clear of Adam's epsilon."""
CHANNELS = (COLOR, COLOR, COLOR, ROUGHNESS, METALLIC, EMISSION, EMISSION, EMISSION)


def untrained(
    target: Target, settings: Settings, seconds: float, finishes: list[tuple[Material, int]], numbers: np.ndarray
) -> NeuralField:
    """With its cells, and without features or layers. The last two are what `choose_finishes` gives."""
    has_looks = len(finishes) > 1 or finishes[0][1] > 0
    usual = min(max(USUAL_BYTES * target.growth, SMALLEST), max(BYTES_FOR_A_SECOND * seconds, SMALLEST / 2))
    wanted, corner_bytes = settings.size * 1e6 if settings.size else usual, FEATURES * (1 + has_looks)
    matrix, size, cells = grid_for(target, settings.resolution or finest_resolution(target, wanted, corner_bytes))
    table = np.zeros((0, FEATURES), np.uint8)
    field = NeuralField(
        matrix=matrix,
        outline=transform(np.linalg.inv(matrix) @ target.matrix, target.outline),
        material=min((material for material, _ in finishes), key=has_glass).simplified(),
        size=size,
        cells=cells,
        levels=np.zeros(len(cells), np.uint8),
        slabs=np.zeros((0, 5), np.int8),
        features=table,
        looks=table if has_looks else None,
        finishes=finishes,
    )
    if not settings.resolution:
        return with_levels(target, field, numbers, wanted, corner_bytes)
    if corner_numbers(field)[1] > MOST_CORNERS:
        raise InputError(f"{target.name}: a resolution of {settings.resolution} gives too many cells; give a size")
    return field


class NeuralTrainer:
    def __init__(
        self, target: Target, settings: Settings, start: NeuralField | None, device: torch.device, seconds: float
    ) -> None:
        self.target, self._seed, self._device = target, settings.seed, device
        finishes, numbers = choose_finishes(target.parts)
        field = start or untrained(target, settings, seconds, finishes, numbers)
        if [learned for _, learned in finishes] != [learned for _, learned in field.finishes]:
            raise InputError(f"{target.name}: its materials have changed, so its field cannot be resumed")
        self._sampler = Sampler(target, field, numbers)
        field = start or with_first_features(field, self._sampler, np.random.default_rng(settings.seed))
        self.model, self._slabs = NeuralModel(field).to(device), Slabs(field.slabs)
        self._batch = int(np.clip(BATCH_PART * len(field.cells), SMALLEST_BATCH, LARGEST_BATCH)) // BUNDLE * BUNDLE
        masks = [[float(learned & flag > 0) for flag in CHANNELS] for _, learned in field.finishes]
        self._masks = torch.tensor(masks, device=device)
        self._masks *= torch.from_numpy(importance.TEXELS).to(device)
        self._errors = torch.zeros((2, 2, len(field.cells)), device=device)
        """For the marcher and the shader: the sum of each cell's recent errors, and their number."""
        self._epoch = -1
        self._batches: list[tuple[list[Tensor], list[Tensor]]] = []

    def parameter_groups(self) -> list[tuple[list[nn.Parameter], float]]:
        """Parameters, and the factors of their learning rates."""
        layers = [*self.model.marcher.parameters(), *self.model.shader.parameters()]
        return [(layers, 1.0), (self.model.tables, FEATURE_LR_FACTOR)]

    def field(self) -> NeuralField:
        return replace(self.model.field(), slabs=self._slabs.stored())

    def _draw_epoch(self, rng: np.random.Generator) -> None:
        """Each batch covers the whole field in the order of its cells, which suits the caches."""
        (errors, counts), of_shader = self._errors.cpu().double().numpy()
        errors = errors / (counts + 1) + 1e-9
        chances = EVEN_PART + (1 - EVEN_PART) * np.minimum(errors / errors.mean(), 20)
        self._sampler.favour(*of_shader)
        self._errors *= MEMORY
        count = EPOCH_BATCHES * self._batch
        drawn = self._sampler.spans(rng, chances, count), self._sampler.sights(rng, count // 2)
        self._slabs.widen(drawn[0])

        def on_device(arrays: tuple[np.ndarray, ...], batch: int, row: int) -> list[Tensor]:
            parts = (array.reshape(-1, row, *array.shape[1:])[batch::EPOCH_BATCHES] for array in arrays)
            return [torch.from_numpy(part.copy()).flatten(0, 1).to(self._device) for part in parts]

        self._batches = [(on_device(drawn[0], k, BUNDLE), on_device(drawn[1], k, 1)) for k in range(EPOCH_BATCHES)]

    def loss(self, step: int, progress: float) -> Tensor:
        if (epoch := step // (EPOCH_BATCHES * PASSES)) != self._epoch:
            self._epoch = epoch
            self._draw_epoch(np.random.default_rng([self._seed, epoch]))
        with torch.no_grad():
            for table in self.model.tables:
                table.clamp_(-1, 1)
        spans, sights = self._batches[step % EPOCH_BATCHES]
        return LOSS_SCALE * (self._marcher_loss(*spans) + self._shader_loss(*sights))

    def _marcher_loss(
        self,
        cells: Tensor,
        starts: Tensor,
        directions: Tensor,
        lengths: Tensor,
        distances: Tensor,
        cosines: Tensor,
        weights: Tensor,
    ) -> Tensor:
        logits, fractions, sides = self.model.marcher(
            self.model.span_inputs(cells[::BUNDLE], starts, directions, lengths)
        ).unbind(1)
        hits = (distances < lengths).float()
        errors = functional.binary_cross_entropy_with_logits(logits, hits, weights, reduction="none")
        # Times the cosine, an error along the ray is one in the height of the surface.
        off = DISTANCE_WEIGHT * (fractions * lengths - distances).abs() * (0.3 + cosines.abs())
        wrong_side = functional.binary_cross_entropy_with_logits(sides, (cosines < 0).float(), reduction="none")
        errors = errors + hits * (off + SIDE_WEIGHT * wrong_side)
        return self._noted(0, cells, errors)

    def _noted(self, network: int, cells: Tensor, errors: Tensor) -> Tensor:
        self._errors[network, 0].index_add_(0, cells, errors.detach())
        self._errors[network, 1].index_add_(0, cells, torch.ones_like(errors))
        return errors.sum() / max(len(cells), 1)

    def _shader_loss(
        self,
        cells: Tensor,
        positions: Tensor,
        directions: Tensor,
        normals: Tensor,
        texels: Tensor,
        finishes: Tensor,
        weights: Tensor,
        normal_weights: Tensor,
    ) -> Tensor:
        said = self.model.shade(cells, positions, directions)
        own_normals, own_texels, logits = said.split([COLOR_AT, FINISHES_AT - COLOR_AT, len(self._masks)], 1)
        errors = NORMAL_WEIGHT * normal_weights * ((own_normals - normals).square().sum(1) + 1e-4).sqrt()
        if self.model.looks is not None:
            off = (own_texels - texels).abs()
            errors = errors + TEXEL_WEIGHT * (off * (0.5 + off) * self._masks[finishes]).sum(1)
            errors = errors + FINISH_WEIGHT * functional.cross_entropy(logits, finishes, reduction="none")
        return self._noted(1, cells, weights * errors)
