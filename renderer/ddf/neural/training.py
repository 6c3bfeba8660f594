"""The losses of the `neural` preset, and the field that it starts from."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kernels.fields.neural.mlps import FEATURES
from kernels.fields.neural.shading import COLOR_AT, FINISHES_AT
from kernels.fields.neural.storage import COLOR, EMISSION, METALLIC, ROUGHNESS
from renderer.core.errors import InputError
from renderer.core.field import MOST_CORNERS, NeuralField, corner_numbers
from renderer.core.model import Material
from renderer.ddf.ground_truth import Target
from renderer.ddf.neural.examples import Sampler
from renderer.ddf.neural.finishes import choose_finishes
from renderer.ddf.neural.first_guess import with_first_features
from renderer.ddf.neural.levels import finest_resolution, with_levels
from renderer.ddf.neural.model import NeuralModel
from renderer.ddf.neural.voxels import grid_for
from renderer.ddf.settings import Settings
from renderer.scene.shapes import transform

BYTES_AT_70K, GROWTH, SMALLEST, TEXTURED = 1.3e6, 0.55, 0.6e6, 4
"""The default size: for so many triangles, and as this power of their number; its floor; its factor with textures."""
BATCH_PART, SMALLEST_BATCH, LARGEST_BATCH = 1 / 5, 2**12, 2**16
"""Spans in a step, for each cell. The shader gets half as many points."""
EPOCH_BATCHES, PASSES = 12, 2
EVEN_PART, MEMORY = 0.5, 0.7
"""Of the spans, those that all cells share evenly. The rest follow each cell's error, which fades by that an epoch."""
DISTANCE_WEIGHT, SIDE_WEIGHT, NORMAL_WEIGHT, TEXEL_WEIGHT, FINISH_WEIGHT = 2.0, 0.3, 0.5, 1.0, 0.3
FEATURE_LR_FACTOR, LOSS_SCALE = 0.3, 1e4
"""The last keeps the gradients of single corners clear of Adam's epsilon."""
CHANNELS = (COLOR, COLOR, COLOR, ROUGHNESS, METALLIC, EMISSION, EMISSION, EMISSION)


def untrained(
    target: Target, settings: Settings, finishes: list[tuple[Material, int]], numbers: np.ndarray
) -> NeuralField:
    """With its cells, and without features or layers. The last two are what `choose_finishes` gives."""
    is_textured = any(learned for _, learned in finishes)
    has_looks = is_textured or len(finishes) > 1
    usual = max(BYTES_AT_70K * (len(target.faces) / 7e4) ** GROWTH, SMALLEST)
    usual = max(usual, TEXTURED * BYTES_AT_70K) if is_textured else usual
    wanted, corner_bytes = settings.size * 1e6 if settings.size else usual, FEATURES * (1 + has_looks)
    matrix, size, cells = grid_for(target, settings.resolution or finest_resolution(target, wanted, corner_bytes))
    table = np.zeros((0, FEATURES), np.uint8)
    field = NeuralField(
        matrix=matrix,
        outline=transform(np.linalg.inv(matrix) @ target.matrix, target.outline),
        material=finishes[0][0].simplified(),
        size=size,
        cells=cells,
        levels=np.zeros(len(cells), np.uint8),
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
    def __init__(self, target: Target, settings: Settings, start: NeuralField | None, device: torch.device) -> None:
        self.target, self._seed, self._device = target, settings.seed, device
        finishes, numbers = choose_finishes(target.parts)
        field = start or untrained(target, settings, finishes, numbers)
        if [learned for _, learned in finishes] != [learned for _, learned in field.finishes]:
            raise InputError(f"{target.name}: its materials have changed, so its field cannot be resumed")
        self._sampler = Sampler(target, field, numbers)
        field = start or with_first_features(field, self._sampler, np.random.default_rng(settings.seed))
        self.model = NeuralModel(field).to(device)
        self._batch = int(np.clip(BATCH_PART * len(field.cells), SMALLEST_BATCH, LARGEST_BATCH))
        masks = [[float(learned & flag > 0) for flag in CHANNELS] for _, learned in field.finishes]
        self._masks = torch.tensor(masks, device=device)
        self._errors, self._counts = torch.zeros((2, len(field.cells)), device=device)
        self._epoch = -1
        self._batches: list[tuple[list[Tensor], list[Tensor]]] = []

    def parameter_groups(self) -> list[tuple[list[nn.Parameter], float]]:
        """Parameters, and the factors of their learning rates."""
        layers = [*self.model.marcher.parameters(), *self.model.shader.parameters()]
        return [(layers, 1.0), (self.model.tables, FEATURE_LR_FACTOR)]

    def field(self) -> NeuralField:
        return self.model.field()

    def _draw_epoch(self, rng: np.random.Generator) -> None:
        """Each batch covers the whole field in the order of its cells, which suits the caches."""
        errors = (self._errors / (self._counts + 1)).cpu().double().numpy() + 1e-9
        chances = EVEN_PART + (1 - EVEN_PART) * np.minimum(errors / errors.mean(), 20)
        self._errors *= MEMORY
        self._counts *= MEMORY
        count = EPOCH_BATCHES * self._batch
        drawn = self._sampler.spans(rng, chances, count), self._sampler.sights(rng, count // 2)

        def on_device(arrays: tuple[np.ndarray, ...], batch: int) -> list[Tensor]:
            return [torch.from_numpy(array[batch::EPOCH_BATCHES].copy()).to(self._device) for array in arrays]

        self._batches = [(on_device(drawn[0], k), on_device(drawn[1], k)) for k in range(EPOCH_BATCHES)]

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
            self.model.span_inputs(cells, starts, directions, lengths)
        ).unbind(1)
        hits = (distances < lengths).float()
        errors = functional.binary_cross_entropy_with_logits(logits, hits, weights, reduction="none")
        # Times the cosine, an error along the ray is one in the height of the surface.
        off = DISTANCE_WEIGHT * (fractions * lengths - distances).abs() * (0.3 + cosines.abs())
        wrong_side = functional.binary_cross_entropy_with_logits(sides, (cosines < 0).float(), reduction="none")
        errors = errors + hits * (off + SIDE_WEIGHT * wrong_side)
        self._errors.index_add_(0, cells, errors.detach())
        self._counts.index_add_(0, cells, torch.ones_like(hits))
        return errors.mean()

    def _shader_loss(
        self, cells: Tensor, positions: Tensor, directions: Tensor, normals: Tensor, texels: Tensor, finishes: Tensor
    ) -> Tensor:
        said = self.model.shade(cells, positions, directions)
        own_normals, own_texels, logits = said.split([COLOR_AT, FINISHES_AT - COLOR_AT, len(self._masks)], 1)
        total = NORMAL_WEIGHT * ((own_normals - normals).square().sum(1) + 1e-4).sqrt().sum()
        if self.model.looks is not None:
            total = total + TEXEL_WEIGHT * ((own_texels - texels).abs() * self._masks[finishes]).sum()
            total = total + FINISH_WEIGHT * functional.cross_entropy(logits, finishes, reduction="sum")
        return total / max(len(cells), 1)
