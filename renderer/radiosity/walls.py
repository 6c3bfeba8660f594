"""Finding the walls around the shading cells, which clip their basis functions so that light does not leak through."""

import numpy as np

from renderer.device.backend import Buffer
from renderer.device.pacing import launch_light, launch_paced
from renderer.device.rows import Rows
from renderer.radiosity.basis import Basis
from renderer.radiosity.sampler import Batch, Sampler

# isort: split
from kernels.radiosity.basis import WALLS
from kernels.radiosity.sampling import Probe
from kernels.radiosity.walls import WALL_PROBES, Site, choose_walls, place_wall_probes


def walls_around(sampler: Sampler, points: np.ndarray, normals: np.ndarray, widths: np.ndarray) -> Buffer:
    """WALLS rows for each point: the nearest walls, as in `Basis`."""
    device, records = sampler.device, np.zeros(len(points), Site.dtype)
    records["position"], records["normal"], records["width"] = points, normals, widths
    sites, probes = device.upload(records), Rows.zeros(device, WALL_PROBES * len(points), Probe.dtype)
    launch_light(device, place_wall_probes, len(probes), sites, probes.words)
    batch, walls = Batch(device, len(probes)), device.zeros(WALLS * len(points), np.float32, 4)
    sampler.take(batch, device.upload(Basis.empty().words()), probes, bounces=1)
    launch_paced(device, choose_walls, len(points), sites, batch.samples.words, walls)
    return walls
