"""Ray marching through a field that lives in torch: the `paper` preset, or a user's module.

It is sphere tracing with a directional distance: each step is the safety factor times the predicted distance.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from kernels.fields.march import LEAST_SAFETY, LEAST_STEP
from renderer.core.arrays import constant, is_on_gpu, like, span_in_box, unit
from renderer.core.errors import InputError
from renderer.core.field import TorchField
from renderer.device.torch_device import torch_device
from renderer.scene.shapes import FieldUse

BATCH = 2**14
SPARE_STEPS = 200
"""Whole steps that a march may take, beyond those that crossing the box by delta takes."""
OVERSHOOT = 8
"""In clearances. A negative distance is to a surface behind the ray, unless the ray has just overshot it by less."""


def layer_of(linear: nn.Linear) -> np.ndarray:
    """(outputs, inputs + 1): the weights, with the biases as the last column."""
    return torch.cat([linear.weight, linear.bias[:, None]], 1).detach().cpu().numpy()


def load_layer(linear: nn.Linear, layer: np.ndarray) -> None:
    linear.load_state_dict({"weight": torch.tensor(layer[:, :-1]), "bias": torch.tensor(layer[:, -1])})


class _StoredMLP(nn.Module):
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
    distances: Tensor
    """Infinite on a miss."""
    normals: Tensor
    """Unit, towards the outside; zero on a miss."""
    steps: Tensor


def _transformed(vectors: Tensor, matrix: np.ndarray) -> Tensor:
    """Times a (3, 3) matrix, written out: autocast or TF32 could round a matrix product to 11 bits."""
    x, y, z = constant(vectors, matrix.T)
    return (vectors[:, :1] * x).addcmul_(vectors[:, 1:2], y).addcmul_(vectors[:, 2:], z)


class Marcher:
    """One instance of a field, placed by a matrix. Rays and results are in the space that the matrix leads to."""

    def __init__(self, use: FieldUse, matrix: np.ndarray) -> None:
        assert isinstance(use.field, TorchField)
        self._use, self._field, self._to_object = use, use.field, np.linalg.inv(matrix)
        self.safety = use.safety
        stored = use.field.module is None
        self._module = _StoredMLP(use.field.layers).to(torch_device()) if stored else use.field.module
        self.bytes = sum(tensor.nbytes for tensor in self._tensors())
        self._input_type = next((tensor.dtype for tensor in self._tensors()), torch.get_default_dtype())
        self._runs_on = {torch.device("cpu"): True}

    def _tensors(self) -> Iterator[Tensor]:
        return (t for t in chain(self._module.parameters(), self._module.buffers()) if t.is_floating_point())

    def device_for(self, rays: torch.device) -> torch.device:
        """Where the module runs: where its tensors are. One that has none follows the rays, if it can."""
        if (tensor := next(self._tensors(), None)) is not None:
            return tensor.device
        if rays not in self._runs_on:
            self._runs_on[rays] = False
            with self._evaluating(), suppress(RuntimeError, TypeError):
                axes = torch.eye(3, device=rays)
                self._runs_on[rays] = self._evaluate(axes, -axes).device == axes.device
        return rays if self._runs_on[rays] else torch.device("cpu")

    def march(
        self, origins: Tensor, directions: Tensor, t_max: Tensor, inside: Tensor, normals: bool = True
    ) -> Marched:
        """`inside` is 1 or 0 for rays that are known to start inside the solid or outside it, and otherwise -1.

        Results are on the device of the rays. On the CPU they are float64, as is the way to the field's box.
        """
        exact, linear = origins.dtype if is_on_gpu(origins) else torch.float64, self._to_object[:3, :3]
        device, dtype = self.device_for(origins.device), torch.promote_types(self._input_type, torch.float32)
        with self._evaluating():
            origins = _transformed(origins := origins.to(exact), linear) + constant(origins, self._to_object[:3, 3])
            directions = _transformed(directions.to(exact), linear)
            speeds = directions.norm(dim=1)
            directions /= speeds[:, None]
            t_enter, t_exit = span_in_box(self._field.box, origins, directions)
            t_exit = torch.minimum(t_exit, t_max.to(exact) * speeds)
            found = Marched(torch.full_like(t_enter, torch.inf), torch.zeros_like(origins), torch.zeros_like(t_enter))
            crossing = (t_enter < t_exit).nonzero()[:, 0]
            for start in range(0, len(crossing), BATCH):
                rays = crossing[start : start + BATCH]
                entries, ahead = t_enter[rays], directions[rays]
                starts, sides = origins[rays] + entries[:, None] * ahead, inside[rays].to(dtype)
                given = (starts, ahead, t_exit[rays] - entries, sides.masked_fill(entries > 0, 0))
                results = self._march(*(tensor.to(dtype).to(device) for tensor in given), normals=normals)
                for whole, result in zip(found, results, strict=True):
                    whole[rays] = like(whole, result).to(exact)
            return Marched(
                (t_enter + found.distances) / speeds, unit(_transformed(found.normals, linear.T)), found.steps
            )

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

    def _evaluate(self, positions: Tensor, directions: Tensor) -> Tensor:
        distances = self._module(*(rays.to(self._input_type, copy=True) for rays in (positions, directions)))
        if not isinstance(distances, Tensor) or distances.shape not in ((len(positions),), (len(positions), 1)):
            shape = tuple(distances.shape) if isinstance(distances, Tensor) else type(distances).__name__
            name = type(self._module).__name__
            raise InputError(f"{name} should return one distance for each of {len(positions)} rays, not {shape}")
        return distances.reshape(-1).to(positions.dtype)

    def _gradients(self, positions: Tensor, directions: Tensor) -> Tensor:
        # A module that goes through numpy, say, has no gradient, and gets central differences instead.
        with torch.enable_grad(), suppress(RuntimeError):
            variable = positions.clone().requires_grad_()
            if (distances := self._evaluate(variable, directions)).requires_grad:
                (found,) = torch.autograd.grad(distances.sum(), variable, allow_unused=True)
                if found is not None:
                    return found.nan_to_num(0, 0, 0)
        steps = torch.eye(3, dtype=positions.dtype, device=positions.device) * self._field.clearance / 4
        changes = [
            self._evaluate(positions + step, directions) - self._evaluate(positions - step, directions)
            for step in steps
        ]
        return (torch.stack(changes, 1) * (2 / self._field.clearance)).nan_to_num(0, 0, 0)

    def _march(
        self, origins: Tensor, directions: Tensor, ends: Tensor, inside: Tensor, *, normals: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        field, most_safety = self._field, max(self.safety, LEAST_STEP)
        tolerance, delta = min(field.clearance, field.delta) / 2, min(field.delta, 1e30)
        most_steps = (SPARE_STEPS + float(ends.max()) / delta) / min(most_safety, LEAST_SAFETY)
        if field.signed and (unknown := inside < 0).any():
            inside[unknown] = (self._evaluate(origins[unknown], directions[unknown]) < 0).to(inside)
        sides = torch.where(inside > 0, -1.0, 1.0).to(origins)
        # From the inside, a signed field is evaluated in the opposite direction.
        signs = sides if field.signed else torch.ones_like(sides)
        query_directions = directions * signs[:, None]
        t, steps = torch.zeros_like(ends), torch.zeros_like(ends)
        distances, rays = torch.full_like(ends, torch.inf), torch.arange(len(ends), device=ends.device)
        was_near = torch.zeros_like(ends, dtype=torch.bool)
        for _ in range(math.ceil(most_steps)):
            positions = origins[rays] + t[rays, None] * directions[rays]
            predicted = self._evaluate(positions, query_directions[rays]) * signs[rays]
            ahead = predicted.nan_to_num(delta, delta).clamp(max=delta)
            if not field.signed:
                ahead.masked_fill_((ahead < 0) & ~(was_near[rays] & (ahead > -OVERSHOOT * field.clearance)), delta)
                was_near[rays] = ahead < delta
            arrived, safety = ahead < tolerance, torch.full_like(ahead, most_safety)
            distances[rays] = torch.where(arrived, (t[rays] + ahead).clamp(min=0), torch.inf)
            if self._use.adaptive and (near := ~arrived & (ahead < delta)).any():
                steepness = self._gradients(positions[near], query_directions[rays[near]]).norm(dim=1).clamp(min=1)
                safety[near] = (1 - 1 / steepness).clamp(min=LEAST_SAFETY).clamp(max=most_safety)
            # Even a factor of 1 stops short, since a module may not see a surface that it stands on.
            t[rays] += torch.where(arrived, 0, torch.minimum(safety * ahead, ahead - tolerance / 2))
            steps[rays] += 1
            if not len(rays := rays[~arrived & (t[rays] < ends[rays])]):
                break
        distances.masked_fill_(distances > ends, torch.inf)

        outward, hits = torch.zeros_like(origins), distances.isfinite()
        if normals and hits.any():
            # Just before the surface, since a module need not be defined on it or behind it.
            before = (distances[hits] - (0 if field.signed else 2 * field.clearance)).clamp(min=0)
            gradients = self._gradients(origins[hits] + before[:, None] * directions[hits], query_directions[hits])
            slopes = (gradients * directions[hits]).sum(1, keepdim=True)
            outward[hits] = torch.where(slopes == 0, -directions[hits], -slopes.sign() * gradients) * sides[hits, None]
        return distances, outward, steps
