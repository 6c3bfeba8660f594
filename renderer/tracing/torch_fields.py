"""Marches rays through a field that lives in torch: the `paper` preset, or a user's module."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from kernels.fields.march import LEAST_SAFETY, LEAST_STEP
from renderer.arrays import unit
from renderer.errors import InputError
from renderer.formats.field import TorchField
from renderer.scene.shapes import FieldUse, span_in_box

BATCH = 2**14
SPARE_STEPS = 200
"""Whole steps that a march may take, beyond those that crossing the box by delta takes."""
OVERSHOOT = 8
"""In clearances. A negative distance is to a surface behind the ray, unless the ray has just overshot it by less."""


def best_device(use_gpu: bool) -> torch.device:
    if not use_gpu:
        return torch.device("cpu")
    return torch.device("cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu")


def layer_of(linear: nn.Linear) -> np.ndarray:
    return torch.cat([linear.weight, linear.bias[:, None]], 1).detach().cpu().numpy()


def load_layer(linear: nn.Linear, layer: np.ndarray) -> None:
    linear.load_state_dict({"weight": torch.tensor(layer[:, :-1]), "bias": torch.tensor(layer[:, -1])})


class _StoredNetwork(nn.Module):
    def __init__(self, layers: list[np.ndarray]) -> None:
        super().__init__()
        self.layers = nn.ModuleList(nn.utils.skip_init(nn.Linear, m.shape[1] - 1, len(m)) for m in layers)
        for linear, layer in zip(self.layers, layers, strict=True):
            load_layer(linear, layer)  # type: ignore[arg-type]

    def forward(self, positions: Tensor, directions: Tensor) -> Tensor:
        values = self.layers[0](torch.cat([positions, directions], 1))
        for layer in self.layers[1:]:
            values = layer(values.relu())
        return values


class Marched(NamedTuple):
    distances: np.ndarray
    """Infinite on a miss."""
    normals: np.ndarray
    """Unit, towards the outside; zero on a miss."""
    steps: np.ndarray


class Marcher:
    """One use of a field, placed by a matrix. Rays and results are numpy, in the space that the matrix leads to."""

    def __init__(self, use: FieldUse, matrix: np.ndarray, use_gpu: bool) -> None:
        assert isinstance(use.field, TorchField)
        self._use, self._field, self._to_object = use, use.field, np.linalg.inv(matrix)
        self.safety = use.safety
        stored = use.field.module is None
        self._module = _StoredNetwork(use.field.layers).to(best_device(use_gpu)) if stored else use.field.module
        tensors = [t for t in chain(self._module.parameters(), self._module.buffers()) if t.is_floating_point()]
        self.bytes = sum(tensor.nbytes for tensor in tensors)
        self._input = tensors[0].detach() if tensors else torch.zeros(0)
        self._like = self._input.new_zeros(0, dtype=torch.promote_types(self._input.dtype, torch.float32))

    def march(
        self, origins: np.ndarray, directions: np.ndarray, reaches: np.ndarray, inside: np.ndarray, normals: bool = True
    ) -> Marched:
        """`inside` is 1 or 0 for rays that are known to start inside the solid or outside it, and otherwise -1."""
        linear, box = self._to_object[:3, :3], self._field.box
        origins, directions = origins @ linear.T + self._to_object[:3, 3], directions @ linear.T
        speeds = np.linalg.norm(directions, axis=1)
        directions /= speeds[:, None]
        first, last = span_in_box(box, origins, directions)
        last = np.minimum(last, reaches * speeds)
        found = Marched(np.full(len(origins), np.inf), np.zeros((len(origins), 3)), np.zeros(len(origins)))
        crossing = np.flatnonzero(first < last)
        with self._evaluating():
            for start in range(0, len(crossing), BATCH):
                rays = crossing[start : start + BATCH]
                starts = origins[rays] + first[rays, None] * directions[rays]
                given = (starts, directions[rays], (last - first)[rays], np.where(first[rays] > 0, 0, inside[rays]))
                results = self._march(*(torch.from_numpy(array).to(self._like) for array in given), normals=normals)
                for whole, result in zip(found, results, strict=True):
                    whole[rays] = result.cpu().double().numpy()
        return Marched((first + found.distances) / speeds, unit(found.normals @ linear), found.steps)

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        modes = [(module, module.training) for module in self._module.modules()]
        self._module.eval()
        try:
            with torch.inference_mode(False), torch.no_grad():
                yield
        finally:
            for module, mode in modes:
                module.training = mode

    def _ask(self, positions: Tensor, directions: Tensor) -> Tensor:
        distances = self._module(*(rays.to(self._input.dtype, copy=True) for rays in (positions, directions)))
        if not isinstance(distances, Tensor) or distances.shape not in ((len(positions),), (len(positions), 1)):
            shape = tuple(distances.shape) if isinstance(distances, Tensor) else type(distances).__name__
            name = type(self._module).__name__
            raise InputError(f"{name} should return one distance for each of {len(positions)} rays, not {shape}")
        return distances.reshape(-1).to(positions.dtype)

    def _gradients(self, positions: Tensor, directions: Tensor) -> Tensor:
        # A module that goes through numpy, say, has no gradient, and gets differences instead.
        with torch.enable_grad(), suppress(RuntimeError):
            variable = positions.clone().requires_grad_()
            if (distances := self._ask(variable, directions)).requires_grad:
                (found,) = torch.autograd.grad(distances.sum(), variable, allow_unused=True)
                if found is not None:
                    return found.nan_to_num(0, 0, 0)
        steps = torch.eye(3).to(positions) * self._field.clearance / 4
        changes = [self._ask(positions + step, directions) - self._ask(positions - step, directions) for step in steps]
        return (torch.stack(changes, 1) * (2 / self._field.clearance)).nan_to_num(0, 0, 0)

    def _march(
        self, origins: Tensor, directions: Tensor, ends: Tensor, inside: Tensor, *, normals: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        field, most_safety = self._field, max(self.safety, LEAST_STEP)
        tolerance, delta = min(field.clearance, field.delta) / 2, min(field.delta, 1e30)
        most_steps = (SPARE_STEPS + float(ends.max()) / delta) / min(most_safety, LEAST_SAFETY)
        if field.signed and (unknown := inside < 0).any():
            inside[unknown] = (self._ask(origins[unknown], directions[unknown]) < 0).to(inside)
        sides = torch.where(inside > 0, -1.0, 1.0).to(origins)
        # From the inside, a signed field is asked about the opposite direction.
        signs = sides if field.signed else torch.ones_like(sides)
        asked = directions * signs[:, None]
        travelled, steps = torch.zeros_like(ends), torch.zeros_like(ends)
        distances, rays = torch.full_like(ends, torch.inf), torch.arange(len(ends), device=ends.device)
        was_near = torch.zeros_like(ends, dtype=torch.bool)
        while len(rays) and steps[rays[0]] < most_steps:
            positions = origins[rays] + travelled[rays, None] * directions[rays]
            ahead = (self._ask(positions, asked[rays]) * signs[rays]).nan_to_num(delta, delta).clamp(max=delta)
            if not field.signed:
                ahead[(ahead < 0) & ~(was_near[rays] & (ahead > -OVERSHOOT * field.clearance))] = delta
                was_near[rays] = ahead < delta
            arrived, safety = ahead < tolerance, torch.full_like(ahead, most_safety)
            distances[rays[arrived]] = (travelled[rays] + ahead)[arrived].clamp(min=0)
            if self._use.adaptive and (near := ~arrived & (ahead < delta)).any():
                steepness = self._gradients(positions[near], asked[rays[near]]).norm(dim=1).clamp(min=1)
                safety[near] = (1 - 1 / steepness).clamp(min=LEAST_SAFETY).clamp(max=most_safety)
            # Even a factor of 1 stops short, since a module may not see a surface that it stands on.
            travelled[rays] += torch.where(arrived, 0, torch.minimum(safety * ahead, ahead - tolerance / 2))
            steps[rays] += 1
            rays = rays[~arrived & (travelled[rays] < ends[rays])]
        distances[distances > ends] = torch.inf

        outward, hits = torch.zeros_like(origins), distances.isfinite()
        if normals and hits.any():
            # Just before the surface, since a module need not be defined on it or behind it.
            before = (distances[hits] - (0 if field.signed else 2 * field.clearance)).clamp(min=0)
            gradients = self._gradients(origins[hits] + before[:, None] * directions[hits], asked[hits])
            slopes = (gradients * directions[hits]).sum(1, keepdim=True)
            outward[hits] = torch.where(slopes == 0, -directions[hits], -slopes.sign() * gradients) * sides[hits, None]
        return distances, outward, steps
