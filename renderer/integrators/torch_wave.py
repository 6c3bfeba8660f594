"""A wave of paths as tensors, between the stages of the staged kernels: here its rays meet the fields in torch.

Where kernels and fields share a device's memory, the tensors are views of the kernels' own buffer.
"""

import numpy as np
import torch
from torch import Tensor

from kernels.integrators.staged import STATE
from kernels.rays import NO_SLOT
from renderer.core.arrays import is_on_gpu
from renderer.ddf.torch_marching import Marched
from renderer.device.interop import Port
from renderer.device.torch_device import torch_device
from renderer.world.building import DeviceWorld
from renderer.world.parts import TorchPart

MOST_ALPHA_TESTS = 32
"""The surfaces of one field whose alpha test a ray may fail, and so pass through."""
WORD = 2**32 - 1
"""Torch has no arithmetic on unsigned words, so hashes are int64 under this mask."""


class _Columns:
    """The members of a struct by name, as views of (N, words) int32 rows."""

    def __init__(self, words: Tensor, layout: np.dtype) -> None:
        self._words, self._layout = words, layout

    def _member(self, name: str) -> tuple[Tensor, np.dtype]:
        layout, offset = self._layout.fields[name][:2]  # type: ignore[index]
        return self._words[:, offset // 4 : (offset + layout.itemsize) // 4], layout

    def struct(self, name: str) -> "_Columns":
        return _Columns(*self._member(name))

    def __getitem__(self, name: str) -> Tensor:
        words, layout = self._member(name)
        values = words.view(torch.float32) if layout.base == np.float32 else words
        return values if layout.shape else values[:, 0]


class Wave:
    def __init__(self, world: DeviceWorld, paths: int) -> None:
        self._parts, best = world.torch_parts, torch_device()
        models = [torch.empty(0, dtype=torch.float32, device=part.marcher.device_for(best)) for part in self._parts]
        # If it cannot be shared on a GPU, the wave comes to the host, and only rays that cross a field's box go on.
        shared = (model for model in models if is_on_gpu(model) and Port(world.device, model).shares_tensors)
        model = next(shared, torch.empty(0, dtype=torch.float32, device="cpu"))
        self.port = Port(world.device, model)
        self.buffer = self.port.zeros(paths * STATE.itemsize // 4, np.int32)
        self._outward = model.new_zeros(paths, 3)
        """The outer normal where each path last met a field in torch."""

    def march_segments(self) -> bool:
        """Let the fields shorten the hits of the next segments. False if all paths have ended."""
        words, path, hit = self._states()
        rays = path.struct("ray")
        if not len(live := _live(rays)):
            return False
        left_by = self._outward[live]
        for part in self._parts:
            found = _first_stop(part, rays, live, hit["distance"][live], left_by, wants_normals=True)
            stops = found.distances.isfinite().nonzero()[:, 0]
            stopped, normals = live[stops], found.normals[stops]
            hit["distance"][stopped] = found.distances[stops].float()
            hit["barycentrics"][stopped] = _folded(normals).float()
            hit["slot"].index_fill_(0, stopped, NO_SLOT)
            hit["part"].index_fill_(0, stopped, part.address)
            self._outward[stopped] = normals.float()
            path.struct("features")["steps"][live] += found.steps.float() * (path["bounce"][live] == 0)
        self.port.write(self.buffer, words)
        return True

    def march_shadows(self) -> None:
        """End the shadow rays that a field blocks."""
        words, path, _ = self._states()
        rays = path.struct("shadow")
        if not len(live := _live(rays)):
            return
        for part in self._parts:
            found = _first_stop(part, rays, live, rays["t_max"][live], self._outward[live], wants_normals=False)
            is_blocked = found.distances.isfinite()
            rays["t_max"].index_fill_(0, live[is_blocked], 0)
            live = live[~is_blocked]
        self.port.write(self.buffer, words)

    def _states(self) -> tuple[Tensor, _Columns, _Columns]:
        """All words, and in them the paths and their hits."""
        words = self.port.download(self.buffer)
        states = _Columns(words.view(-1, STATE.itemsize // 4), STATE)
        return words, states.struct("path"), states.struct("hit")


def _live(rays: _Columns) -> Tensor:
    return (rays["t_max"] > 0).nonzero()[:, 0]


def _first_stop(
    part: TorchPart, rays: _Columns, live: Tensor, reaches: Tensor, left_by: Tensor, wants_normals: bool
) -> Marched:
    """March the `live` rays, and go on behind the hits that the material's alpha lets through."""
    origins, directions = rays["origin"].index_select(0, live), rays["direction"].index_select(0, live)
    is_entering = (left_by * directions).sum(1) < 0
    inside = torch.where(rays["skip_part"][live] == part.address, is_entering.int(), -1)
    found = part.marcher.march(origins, directions, reaches, inside, wants_normals or part.alpha < 1)
    if part.alpha >= 1:
        return found
    distances, normals, steps = found
    hashes = (origins.view(torch.int32) ^ directions.view(torch.int32)).long().sum(1) & WORD
    open_rays = torch.arange(len(live), device=live.device)
    for _ in range(MOST_ALPHA_TESTS):
        for factor in (0x21F0AAAD, 0x735A2D97):
            hashes = (hashes ^ hashes >> 15) * factor + 1 & WORD
        open_rays = open_rays[distances[open_rays].isfinite() & (hashes[open_rays] >= int(part.alpha * 2**32))]
        if not len(open_rays):
            break
        slopes = (normals[open_rays] * (ahead := directions[open_rays])).sum(1)
        behind = distances[open_rays] + part.clearance / slopes.abs().clamp(min=0.2)
        starts = origins[open_rays] + behind[:, None] * ahead
        more = part.marcher.march(starts, ahead, reaches[open_rays] - behind, slopes < 0)
        distances[open_rays], normals[open_rays] = behind + more.distances, more.normals
        steps[open_rays] += more.steps
    return found


def _folded(normals: Tensor) -> Tensor:
    """For `kernels.fields.surface.encoded_normal`."""
    flat = normals[:, :2] / normals.abs().sum(1, keepdim=True)
    return torch.where(normals[:, 2:] < 0, (1 - flat.flip(1).abs()) * torch.where(flat < 0, -1, 1), flat)
