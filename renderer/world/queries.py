"""Drives the kernels for ray queries, in launches short enough for a GPU."""

from typing import Any

import numpy as np

from kernels import queries
from kernels.fields import wave
from kernels.types import FAR
from renderer.core.arrays import Array, as_tensor, cast, empty, full, is_on_gpu, library_of, like, shifted, unit
from renderer.core.errors import InputError
from renderer.device.interop import Port
from renderer.world.building import DeviceWorld
from renderer.world.parts import TorchPart

BATCH = 2**20
CPU_RUN = 16
"""Rays that share the cost of starting a work item and clearing its stack."""


def intersect(
    world: DeviceWorld, origins: Array, directions: Array, reaches: Array | float = np.inf
) -> tuple[Array, Array]:
    """(N,) distances, inf on a miss, and (N, 3) normals. Hits beyond `reaches` may be left out, if that saves work.

    All arrays are of one kind and on one torch device, here and in `occluded`.
    """
    distances, normals = empty(origins, len(origins), np.int32), empty(origins, (len(origins), 3))
    _run(world, queries.intersect, origins, [directions], [distances, normals])
    xp = library_of(origins)
    distances = distances.view(xp.float32)
    for part in world.torch_parts:
        found, outward = _march(world, part, origins, directions, distances.clip(max=reaches), True)
        is_nearer = xp.isfinite(found)
        distances, normals = xp.where(is_nearer, found, distances), xp.where(is_nearer[:, None], outward, normals)
    return distances, normals


def occluded(world: DeviceWorld, origins: Array, directions: Array, reaches: Array) -> Array:
    stops = empty(origins, len(origins), np.int32)
    _run(world, queries.occluded, origins, [directions, reaches.clip(0, FAR)], [stops])
    blocked = stops != 0
    for part in world.torch_parts:
        blocked |= library_of(origins).isfinite(_march(world, part, origins, directions, reaches, False)[0])
    return blocked


def _march(
    world: DeviceWorld, part: TorchPart, origins: Array, directions: Array, reaches: Array, wants_normals: bool
) -> list[Array]:
    """Distances and normals."""
    starts, ahead = (as_tensor(a if is_on_gpu(a) else cast(a, np.float64)) for a in (origins, directions))
    rays = shifted(starts, world.origin), unit(ahead), as_tensor(reaches)
    found = part.marcher.march(*rays, full(starts, len(starts), -1), wants_normals)
    return [like(origins, cast(array, np.float32)) for array in (found.distances, found.normals)]


def _run(world: DeviceWorld, kernel: Any, origins: Array, inputs: list[Array], outputs: list[Array]) -> None:
    port, on_cpu = Port(world.device, origins), world.device.is_cpu
    in_waves = world.marches_in_waves
    run = wave.RAYS if in_waves else CPU_RUN if on_cpu else 1
    first_bad = port.upload(full(origins, 1, BATCH, np.int32))
    moved = shifted(origins, world.origin) if world.origin.any() else origins
    for batch, buffers in port.batches([moved, *inputs], outputs, BATCH):
        port.launch(kernel, batch.stop - batch.start, run, in_waves, *world.arguments, *buffers, first_bad)
        if (bad := port.number(first_bad)) < BATCH:
            raise InputError(
                f"ray {batch.start + bad} has a zero direction, or a number that is NaN, infinite or beyond 1e15"
            )
