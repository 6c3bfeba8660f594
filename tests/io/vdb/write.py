"""Writes the files beside it with OpenVDB's own module, which Debian has as python3-openvdb."""

from pathlib import Path

import numpy as np
import pyopenvdb as vdb

HERE = Path(__file__).parent
RAMP = np.arange(1, 1 + 5 * 12 * 3, dtype=np.float32).reshape(5, 12, 3) / 4


def named(grid, name, values=None):
    grid.name = name
    if values is not None:
        grid.copyFromArray(values, ijk=(1, 2, 3))
    return grid


heat, half, tiles = named(vdb.FloatGrid(), "heat", 2 * RAMP), named(vdb.FloatGrid(), "half", RAMP), vdb.FloatGrid()
half.saveFloatAsHalf = True
tiles.fill((8, 8, 8), (23, 15, 16), 3.0)
density = named(vdb.FloatGrid(), "density", RAMP)
density.transform = vdb.createLinearTransform([[0, 2, 0, 0], [-1, 0, 0, 0], [0, 0, 0.5, 0], [10, 20, 30, 1]])
colors = named(vdb.Vec3SGrid(), "colors", np.stack([RAMP, 2 * RAMP, 3 * RAMP], -1))
vdb.write(str(HERE / "grids.vdb"), [heat, density, half, colors, named(tiles, "tiles"), named(heat.copy(), "twin")])
vdb.write(str(HERE / "ball.vdb"), [vdb.createLevelSetSphere(1.0, (2, 2, 2), 0.125, 2)])
