"""Drives the kernel that samples a scene, and decides where its probe rays go.

A probe ray finds a receiver. A cosine-weighted ray from there finds its source, so rays between two surfaces are as
dense as their form factor.
"""

import numpy as np

from renderer.device.backend import Buffer, Device
from renderer.device.pacing import launch_light, launch_paced
from renderer.device.rows import Rows
from renderer.scene.shapes import Part, bounds_of, corners_of, transform
from renderer.world.building import DeviceWorld
from renderer.world.heap import cumulative

# isort: split
from kernels.integrators.state import Job
from kernels.radiosity.sampling import SLOTS, Probe, Sample, take_samples
from kernels.radiosity.surface_probes import Box, place_surface_probes
from kernels.types import FAR

MOST_BOUNCES = 12
"""Of a sample's path through mirrors and glass."""
HOVER = 0.35
"""A disc of probe rays starts this share of its radius above its cell, and looks as far below it."""


class Batch:
    """Room on the device for samples, probe by probe. Its length is the number that it holds."""

    def __init__(self, device: Device, capacity: int, keeps_covers: bool = False) -> None:
        self.capacity, self.keeps_covers = capacity, keeps_covers
        self.samples = Rows.zeros(device, capacity, Sample.dtype)
        self.covers = tuple(device.zeros(capacity * SLOTS * keeps_covers, dtype) for dtype in (np.int32, np.float32))
        """The numbers and the weights of the basis functions at each receiver."""
        self.empty()

    def __len__(self) -> int:
        return self.samples.count

    def empty(self) -> None:
        self.samples.count = 0


def probes_from(
    origins: np.ndarray, directions: np.ndarray, radii: np.ndarray | float, reaches: np.ndarray | float
) -> np.ndarray:
    probes = np.zeros(len(origins), Probe.dtype)
    probes["origin"], probes["direction"], probes["radius"], probes["t_max"] = origins, directions, radii, reaches
    return probes


def discs(centers: np.ndarray, normals: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Probes for the surface around some points on it."""
    return probes_from(centers + HOVER * radii[:, None] * normals, -normals, radii, 2.5 * HOVER * radii)


class Sampler:
    """All positions are in the device's space."""

    def __init__(self, world: DeviceWorld, parts: list[Part], seed: int) -> None:
        self.world, self.device, self.rng = world, world.device, np.random.default_rng(seed)
        bounds = np.array([bounds_of(transform(part.matrix, corners_of(part.shape))) for part in parts]) - world.origin
        sizes = np.linalg.norm(np.ptp(bounds, axis=1), axis=1)
        self.size = float(np.linalg.norm(np.ptp(bounds.reshape(-1, 3), axis=0)))
        self.part_size = float(np.median(sizes))

        boxes = np.zeros(len(parts), Box.dtype)
        boxes["low"], boxes["extent"] = bounds[:, 0], np.ptp(bounds, axis=1)
        boxes["diagonal"] = sizes + 1e-9 * self.size
        # Half of the surface probes go by the parts' sizes, and half to all parts alike.
        cdf = cumulative(sizes / (sizes.sum() + 1e-30) + 1 / len(sizes)).view(np.int32)
        self._boxes = len(parts), self.device.upload(cdf), self.device.upload(boxes)
        self.reseed()

    def reseed(self) -> None:
        self._seed = self.rng.integers(2**31)
        self._settings: dict[int, Buffer] = {}
        """For each limit of bounces."""

    def take(
        self, batch: Batch, basis: Buffer, probes: Rows, each: int = 1, first: int = 0, bounces: int = MOST_BOUNCES
    ) -> None:
        """Add `each` samples for every probe to a batch.

        Those of the same probes and seed, with `first` going on where the last ended, are stratified together.
        """
        count = len(probes) * each
        assert len(batch) + count <= batch.capacity, "the batch is too small"
        if bounces not in self._settings:
            self._settings[bounces] = self.device.upload(Job.pack(seed=self._seed, bounces=bounces, clamp=FAR))
        numbers = each, first, len(batch), int(batch.keeps_covers)
        given = *self.world.arguments, self._settings[bounces], basis, probes.words
        launch_paced(self.device, take_samples, count, *numbers, *given, batch.samples.words, *batch.covers)
        batch.samples.count += count

    def surface_probes(self, count: int) -> Rows:
        """Probes that find surfaces which no cell is on yet."""
        probes = Rows.zeros(self.device, count, Probe.dtype)
        launch_light(
            self.device, place_surface_probes, count, int(self.rng.integers(2**31)), *self._boxes, probes.words
        )
        return probes
