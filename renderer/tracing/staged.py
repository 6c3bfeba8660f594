"""The staged driver: runs a wave of paths stage by stage, and between stages marches the fields that live in torch."""

from dataclasses import dataclass

import numpy as np

from kernels import staged
from kernels.rays import NO_SLOT
from renderer.tracing.device import Buffer
from renderer.tracing.world import DeviceWorld, TorchPart

WAVE = 2**16
"""Paths."""
MOST_VEILS = 32
"""See-through surfaces of one field that a ray may pass."""


@dataclass
class _Wave:
    buffer: Buffer
    outward: np.ndarray
    """(N, 3): the outer normal where each path last met a field in torch."""


class StagedDriver:
    def __init__(self, world: DeviceWorld) -> None:
        self._world, self._device = world, world.device

    def add_samples(
        self, count: int, first: int, first_sample: int, samples: int, settings: Buffer, film: list[Buffer]
    ) -> None:
        """As the fused kernel of that name. With a count of 0, it only compiles."""
        device, paths = self._device, count * samples
        wave = _Wave(device.zeros(paths * staged.STATE.itemsize // 4, np.int32), np.zeros((paths, 3)))
        device.launch(staged.start, paths, first, first_sample, max(samples, 1), settings, wave.buffer)
        while True:
            device.launch(staged.intersect, paths, *self._world.arguments, settings, wave.buffer)
            if paths and not self._march(wave, "ray"):
                break
            device.launch(staged.shade, paths, *self._world.arguments, settings, wave.buffer)
            if not paths:
                break
            self._march(wave, "shadow")
        device.launch(staged.finish, count, first, samples, settings, wave.buffer, *film)

    def _march(self, wave: _Wave, kind: str) -> bool:
        """Let the fields shorten the hits of the next segments, or block the shadow rays. False if there are none."""
        states = self._device.download(wave.buffer).view(staged.STATE)
        path, hit = states["path"], states["hit"]
        rays, left_by = path[kind], wave.outward.copy()
        if not (rays["reach"] > 0).any():
            return False
        for part in self._world.torch_parts:
            live = np.flatnonzero(rays["reach"] > 0)
            own, reaches = rays[live], hit["distance"][live] if kind == "ray" else rays["reach"][live]
            entering = np.einsum("nk,nk->n", left_by[live], own["direction"]) < 0
            inside = np.where(own["skip_part"] == part.address, entering, -1)
            distances, normals, steps = _first_stop(part, own, reaches, inside, kind == "ray")
            found = np.isfinite(distances)
            stopped = live[found]
            if kind == "shadow":
                rays["reach"][stopped] = 0
                continue
            hit["distance"][stopped], hit["weights"][stopped] = distances[found], _folded(normals[found])
            hit["slot"][stopped], hit["part"][stopped], wave.outward[stopped] = NO_SLOT, part.address, normals[found]
            path["features"]["steps"][live] += steps * (path["bounce"][live] == 0)
        wave.buffer = self._device.upload(states)
        return True


def _first_stop(
    part: TorchPart, rays: np.ndarray, reaches: np.ndarray, inside: np.ndarray, wants_normals: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """March, and go on behind the hits that the material's alpha lets through."""
    origins, directions = rays["origin"], rays["direction"]
    distances, normals, steps = part.marcher.march(
        origins, directions, reaches, inside, wants_normals or part.alpha < 1
    )
    luck = (origins.view(np.uint32) ^ directions.view(np.uint32)).sum(axis=1, dtype=np.uint32)
    open_rays = np.arange(len(rays))
    for _ in range(MOST_VEILS if part.alpha < 1 else 0):
        for factor in (0x21F0AAAD, 0x735A2D97):
            luck = (luck ^ luck >> 15) * np.uint32(factor) + np.uint32(1)
        open_rays = open_rays[np.isfinite(distances[open_rays]) & (luck[open_rays] >= part.alpha * 2**32)]
        if not len(open_rays):
            break
        ahead, slopes = directions[open_rays], np.einsum("nk,nk->n", normals[open_rays], directions[open_rays])
        behind = distances[open_rays] + part.clearance / np.maximum(abs(slopes), 0.2)
        more = part.marcher.march(
            origins[open_rays] + behind[:, None] * ahead, ahead, reaches[open_rays] - behind, slopes < 0
        )
        distances[open_rays], normals[open_rays] = behind + more.distances, more.normals
        steps[open_rays] += more.steps
    return distances, normals, steps


def _folded(normals: np.ndarray) -> np.ndarray:
    """For `kernels.fields.surface.unfold`."""
    flat = normals[:, :2] / np.abs(normals).sum(axis=1, keepdims=True)
    return np.where(normals[:, 2:] < 0, (1 - abs(flat[:, ::-1])) * np.where(flat < 0, -1, 1), flat)
