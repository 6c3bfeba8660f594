"""Drives the kernel that samples a scene, and decides where its probes go."""

from dataclasses import dataclass

import numpy as np

from renderer.arrays import unit
from renderer.scene.shapes import Part, bounds_of, corners_of, transform
from renderer.tracing.device import Buffer
from renderer.tracing.world import DeviceWorld

# isort: split
from kernels.path import Job
from kernels.radiosity.basis import REACH, WALLS
from kernels.radiosity.sampling import NOWHERE, SLOTS, Probe, Sample, take_samples
from kernels.types import FAR

MOST_BOUNCES = 12
"""Of a sample's path through mirrors and glass."""
HOVER = 0.35
"""A disc of probe rays starts this share of its radius above its cell, and looks as far below it."""
FEELERS = 16
UPRIGHT = 0.8
"""What a feeler meets is a wall if the cosine between their normals is below this."""


@dataclass
class Batch:
    samples: np.ndarray
    """Records of `Sample`, probe by probe."""
    numbers: Buffer
    weights: Buffer
    """The basis functions at each receiver."""


def probes_from(
    origins: np.ndarray, directions: np.ndarray, radii: np.ndarray | float, reaches: np.ndarray | float
) -> np.ndarray:
    probes = np.zeros(len(origins), Probe.dtype)
    probes["origin"], probes["direction"], probes["radius"], probes["reach"] = origins, directions, radii, reaches
    return probes


def discs(centers: np.ndarray, normals: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Probes for the surface around some points on it."""
    return probes_from(centers + HOVER * radii[:, None] * normals, -normals, radii, 2.5 * HOVER * radii)


class Sampler:
    """All places are in the device's space."""

    def __init__(self, world: DeviceWorld, parts: list[Part], seed: int) -> None:
        self.world, self.device, self.rng = world, world.device, np.random.default_rng(seed)
        self._boxes = (
            np.array([bounds_of(transform(part.matrix, corners_of(part.shape))) for part in parts]) - world.origin
        )
        self._sizes = np.linalg.norm(np.ptp(self._boxes, axis=1), axis=1)
        self.size = float(np.linalg.norm(np.ptp(self._boxes.reshape(-1, 3), axis=0)))
        self.part_size = float(np.median(self._sizes))
        self.reseed()

    def reseed(self) -> None:
        self._seed = self.rng.integers(2**31)

    def take(
        self, basis: Buffer, probes: np.ndarray, each: int = 1, first: int = 0, bounces: int = MOST_BOUNCES
    ) -> Batch:
        """Batches with the same probes and seed, and `first` going on where the last ended, are stratified together."""
        device, count = self.device, len(probes) * each
        settings = device.upload(Job.pack(seed=self._seed, bounces=bounces, clamp=FAR))
        samples, numbers = device.zeros(count * Sample.size, np.int32), device.zeros(count * SLOTS, np.int32)
        weights, given = device.zeros(count * SLOTS, np.float32), (settings, basis, device.upload(probes))
        device.launch(take_samples, count, each, first, *self.world.arguments, *given, samples, numbers, weights)
        return Batch(device.download(samples)[: count * Sample.size].view(Sample.dtype), numbers, weights)

    def scouts(self, count: int) -> np.ndarray:
        """Probes that find surfaces which no cell is on yet: from around each part's box, through it."""
        chances = self._sizes / (self._sizes.sum() + 1e-30) + 1 / len(self._sizes)
        chosen = self.rng.choice(len(chances), count, p=chances / chances.sum())
        (low, high), sizes = self._boxes[chosen].swapaxes(0, 1), self._sizes[chosen, None] + 1e-9 * self.size
        directions = unit(self.rng.normal(size=(count, 3)))
        return probes_from(
            self.rng.uniform(low, high) - directions * sizes * self.rng.random((count, 1)) ** 3, directions, 0, FAR
        )

    def walls(self, basis: Buffer, centers: np.ndarray, normals: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """(Z, WALLS, 4): the nearest walls around each cell, by feelers that skim its surface."""
        across = np.cross(
            normals, np.array([0.31, 0.57, 0.76]) + (np.abs(normals[:, :1] - 0.31) < 0.1) * np.array([1, 0, 0])
        )
        across = unit(across)
        angles = (np.arange(FEELERS) * (2 * np.pi / FEELERS))[:, None]
        skimming = np.cos(angles) * across[:, None] + np.sin(angles) * np.cross(normals, across)[:, None]
        # Two more go up and down, for a parallel surface that the cell would otherwise reach through.
        directions, sides = (
            np.hstack([skimming, normals[:, None], -normals[:, None]]),
            np.append(np.ones(FEELERS + 1), -1),
        )
        origins = centers[:, None] + 0.02 * (widths[:, None] * sides)[..., None] * normals[:, None]
        reaches = np.repeat(1.05 * REACH * widths, len(sides))
        met = self.take(
            basis, probes_from(origins.reshape(-1, 3), directions.reshape(-1, 3), 0, reaches), bounces=1
        ).samples
        met = met.reshape(len(centers), len(sides))
        offsets = np.einsum("zfx,zfx->zf", met["receiver_normal"], met["receiver"] - centers[:, None])
        is_upright = np.einsum("zfx,zx->zf", met["receiver_normal"], normals) < UPRIGHT
        is_wall = (met["receiver_cell"] != NOWHERE) & (offsets < 0) & (is_upright | (sides < 0))
        # A wall's own far face must be hidden too, so the plane stands just before it.
        planes = np.dstack([met["receiver_normal"], 0.999 * offsets]) * is_wall[..., None]
        # Several feelers meet the same wall, which takes only one place.
        walls, distances = np.zeros((len(centers), WALLS, 4)), np.where(is_wall, -offsets, np.inf)
        for k in range(WALLS):
            walls[:, k] = (
                planes[np.arange(len(centers)), distances.argmin(axis=1)] * np.isfinite(distances.min(axis=1))[:, None]
            )
            distances[np.einsum("zfx,zx->zf", planes[..., :3], walls[:, k, :3]) > 0.9] = np.inf
        return walls
