"""Drives the kernels for ray queries, in launches short enough for a GPU."""

from typing import Any

import numpy as np

from kernels import queries
from kernels.fields import wave
from kernels.types import FAR
from renderer.arrays import unit
from renderer.errors import InputError
from renderer.tracing.world import DeviceWorld

BATCH = 2**20
CPU_RUN = 16
"""Rays that share the cost of starting a work item and clearing its stack."""


def intersect(
    world: DeviceWorld, origins: np.ndarray, directions: np.ndarray, reaches: np.ndarray | float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """(N,) distances, inf on a miss, and (N, 3) normals. Hits beyond `reaches` may be left out, if that saves work."""
    distances, normals = np.empty(len(origins), np.int32), np.empty((len(origins), 3), np.float32)
    _run(world, queries.intersect, origins, [directions], [distances, normals])
    distances = distances.view(np.float32)
    for part in world.torch_parts:
        found = part.marcher.march(
            *_for_torch(world, origins, directions), np.minimum(distances, reaches), np.full(len(origins), -1)
        )
        nearer = np.isfinite(found.distances)
        distances[nearer], normals[nearer] = found.distances[nearer], found.normals[nearer]
    return distances, normals


def occluded(world: DeviceWorld, origins: np.ndarray, directions: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    blocked = np.empty(len(origins), np.int32)
    _run(world, queries.occluded, origins, [directions, reaches.clip(0, FAR)], [blocked])
    for part in world.torch_parts:
        rays, unknown = _for_torch(world, origins, directions), np.full(len(origins), -1)
        blocked |= np.isfinite(part.marcher.march(*rays, reaches, unknown, normals=False).distances)
    return blocked.astype(bool)


def _for_torch(world: DeviceWorld, origins: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return origins - world.origin, unit(directions.astype(np.float64))


def _run(
    world: DeviceWorld, kernel: Any, origins: np.ndarray, inputs: list[np.ndarray], outputs: list[np.ndarray]
) -> None:
    device = world.device
    on_cpu = device.hardware.backend == "cpu"
    in_waves = on_cpu and world.is_one_field
    run = wave.RAYS if in_waves else CPU_RUN if on_cpu else 1
    first_bad = device.upload(np.array([BATCH], np.int32))
    for start in range(0, len(origins), BATCH):
        batch = slice(start, start + BATCH)
        moved = origins[batch] - world.origin if world.origin.any() else origins[batch]
        with np.errstate(over="ignore"):
            given = [device.upload(a.astype(np.float32, copy=False)) for a in (moved, *(a[batch] for a in inputs))]
        results = [device.upload(output[batch]) for output in outputs]
        device.launch(kernel, len(moved), run, in_waves, *world.arguments, *given, *results, first_bad)
        if (bad := device.download(first_bad)[0]) < BATCH:
            raise InputError(
                f"ray {start + bad} has a zero direction, or a number that is NaN, infinite or beyond 1e15"
            )
        for output, result in zip(outputs, results, strict=True):
            output[batch] = device.download(result)
