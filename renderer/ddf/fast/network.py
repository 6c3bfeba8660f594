"""The `fast` preset's MLP within one cell, in torch. `kernels/fields/network.py` is the same, and explains it."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from kernels.fields.layout import MARGIN_UNIT, OPEN, WIDE
from kernels.fields.network import HIDDEN, INPUTS, LEAST_SLOPE
from renderer.core.field import SIGNED_UNIT, CellField, lattice_numbers
from renderer.ddf.fast.trilinear import trilinear_weights
from renderer.ddf.torch_marching import layer_of, load_layer


@dataclass
class Spans:
    """Segments of rays, each in one cell, and what the signed distance says about them. Lengths are in cells."""

    cells: Tensor
    starts: Tensor
    """(N, 3), from the cell's low corner."""
    directions: Tensor
    lengths: Tensor
    inputs: Tensor
    """(N, 8), the MLP's first inputs: the signed distance at four even steps, flipped to start positive; the proposed
    hit as a share of the span; its length; whether the sign changes; and the side that it starts on."""
    slopes: Tensor
    """How fast the signed distance falls along the ray, at the proposed hit."""
    needs_mlp: Tensor
    is_certain_hit: Tensor

    def only(self, chosen: Tensor) -> "Spans":
        return Spans(*(values[chosen] for values in vars(self).values()))


def _along(starts: Tensor, directions: Tensor, distances: Tensor) -> Tensor:
    """(N, K, 8) trilinear weights at (N, K) distances along the rays."""
    return trilinear_weights(starts[:, None] + distances[..., None] * directions[:, None])


class CellMLP(nn.Module):
    corners: Tensor
    sdf: Tensor
    margins: Tensor

    def __init__(self, field: CellField) -> None:
        """Without layers in the field, the MLP is initialised to agree with the signed distance."""
        super().__init__()
        self._field = field
        corners = lattice_numbers(field.cells, field.loose, field.size)[0]
        self.register_buffer("corners", torch.from_numpy(corners))
        self.register_buffer("sdf", torch.from_numpy(field.signed[corners] * np.float32(SIGNED_UNIT)))
        self.register_buffer("margins", torch.from_numpy(field.margins.astype(np.int32)))
        self.features = nn.Parameter(torch.from_numpy(field.features / np.float32(127)))
        self.hidden, self.output = nn.Linear(INPUTS, HIDDEN), nn.Linear(HIDDEN, 2)
        if field.layers:
            load_layer(self.hidden, field.layers[0])
            load_layer(self.output, field.layers[1])
            return
        with torch.no_grad():
            self.hidden.weight[0], self.hidden.bias[0] = torch.eye(INPUTS)[6], 0
            self.output.weight.zero_()
            self.output.weight[0, 0], self.output.bias[:] = 4, torch.tensor([-2, 0])

    def spans(self, cells: Tensor, starts: Tensor, directions: Tensor, lengths: Tensor) -> Spans:
        thirds = lengths[:, None] * torch.linspace(0, 1, 4, device=lengths.device)
        sdf = (_along(starts, directions, thirds) * self.sdf[cells, None]).sum(-1)
        sides = torch.where(sdf[:, 0] < 0, -1.0, 1.0)
        heights, margins = sdf * sides[:, None], self.margins[cells]
        lowest, third = heights.amin(1), (heights[:, 1:] < 0).int().argmax(1, keepdim=True)
        before, after, crosses = heights.gather(1, third)[:, 0], heights.gather(1, third + 1)[:, 0], lowest < 0
        proposals = torch.where(crosses, (third[:, 0] + before / ((before - after).abs() + 1e-6)) / 3, 0.5)
        slopes = (3 * crosses * (before - after) / lengths).clamp(min=LEAST_SLOPE)
        inputs = torch.cat([heights, torch.stack([proposals, lengths, crosses.float(), sides], 1)], 1)
        needs_mlp = (margins > 0) & ((lowest < margins * MARGIN_UNIT) | (margins >= WIDE))
        return Spans(
            cells, starts, directions, lengths, inputs, slopes, needs_mlp, (heights[:, 3] < 0) & (margins != OPEN)
        )

    def forward(self, spans: Spans) -> tuple[Tensor, Tensor]:
        """The logit of a hit on each span, and the distance to it from the span's start."""
        proposed = spans.inputs[:, 4] * spans.lengths
        distances = torch.stack([0 * proposed, spans.lengths / 2, spans.lengths, proposed], 1)
        corners = self.features.index_select(0, self.corners[spans.cells].flatten()).view(len(proposed), 8, -1)
        features = corners.mT @ _along(spans.starts, spans.directions, distances).mT
        logits, offsets = self.output(self.hidden(torch.cat([spans.inputs, features.flatten(1)], 1)).relu()).unbind(1)
        return logits, proposed + offsets / spans.slopes

    def field(self) -> CellField:
        features = (self.features.detach().clamp(-1, 1) * 127).round().to(torch.int8).cpu().numpy()
        return replace(self._field, features=features, layers=[layer_of(self.hidden), layer_of(self.output)])
