"""The records of a medium, and its coefficients at a position. A medium's own space is the unit cube.

`sigma_t` is the extinction coefficient, and the albedo is the single-scattering one, sigma_s / sigma_t.
"""

import taichi as ti
from taichi.math import clamp, mix

from kernels.records import Float, Int, Record, load_floats
from kernels.types import Ref, ivec3, vec3, vec4
from kernels.world import NOTHING

LABELS = 0
"""The channel count of a grid that holds a byte for each voxel."""


class Grid(Record):
    values = Int()
    """At cell centres, with z running fastest and the channels of a voxel together."""
    sides = Int(3)
    channels = Int()
    is_nearest = Int()


class Medium(Record):
    to_unit = Float(3, 3)
    offset = Float(3)
    """A point of the world is at `to_unit @ point + offset`."""
    cells = Int()
    cell_counts = Int(3)
    cell_scale = Float(3)
    """Cells to the unit length. The last one on an axis may reach beyond the cube."""
    density = Float(3)
    """Multiplies the sigma_t of the grid or the table, and of the cells."""
    albedo = Float(3)
    anisotropy = Float()
    """The g of Henyey and Greenstein."""
    grid = Int()
    emission = Float(3)
    albedo_grid = Int()
    emission_grid = Int()
    grid_count = Int()
    """How many of those two have to be looked at."""
    table = Int()
    """The rows that the grid's values stand for, and a spare one; or NOTHING."""
    last_row = Float()
    first_value = Float()
    rows_per_value = Float()
    part = Int()
    """Of a volume; NOTHING for what fills a solid."""
    is_grey = Int()
    """Whether its sigma_t is the same in all channels."""
    separates_channels = Int()
    """Whether a path that scatters in it goes on for one channel only."""


class Row(Record):
    sigma_t = Float(3)
    albedo = Float(3)


class Cell(Record):
    """Of the majorant grid: bounds sigma_t in a block of voxels."""

    majorant = Float(3)
    minorant = Float(3)


@ti.func
def trilinear(heap: Ref, first: int, steps: ivec3, fractions: vec3) -> float:
    """Trilinear interpolation from the word at `first` to those `steps` further on."""
    near = vec4([load_floats(heap, first + k // 2 * steps.x + k % 2 * steps.y) for k in ti.static(range(4))])
    far = vec4([load_floats(heap, first + k // 2 * steps.x + k % 2 * steps.y + steps.z) for k in ti.static(range(4))])
    plane = near + fractions.z * (far - near)
    line = plane.xy + fractions.x * (plane.zw - plane.xy)
    return line.x + fractions.y * (line.y - line.x)


@ti.func
def value_at(heap: Ref, grid: Grid, position: vec3) -> vec3:
    sides, channels, value = grid.sides, grid.channels, vec3(0.0)
    strides = ivec3(sides.y * sides.z, sides.z, 1)
    centred = position * sides - ti.select(grid.is_nearest, 0.0, 0.5)
    voxel = clamp(int(centred), 0, sides - 1)
    index = voxel.dot(strides)
    if channels == LABELS:
        value = vec3((heap[grid.values + (index >> 2)] >> (8 * (index & 3))) & 255)
    else:
        # Beyond the outermost centres, their values go on.
        is_between = (voxel < sides - 1) & (centred > 0.0) & (grid.is_nearest == 0)
        first, steps = grid.values + index * channels, ti.select(is_between, strides * channels, 0)
        value = vec3(trilinear(heap, first, steps, centred - voxel))
        if channels > 1:
            value.yz = (
                trilinear(heap, first + 1, steps, centred - voxel),
                trilinear(heap, first + 2, steps, centred - voxel),
            )
    return value


@ti.func
def coefficients(heap: Ref, medium: Medium, position: vec3) -> Ref:
    """sigma_t, and the albedo that the table gives."""
    sigma_t, albedo = value_at(heap, Grid(heap, medium.grid), position), vec3(1.0)
    if medium.table != NOTHING:
        row = (sigma_t.x - medium.first_value) * medium.rows_per_value
        row = ti.select(row > 0.0, ti.select(row < medium.last_row, row, medium.last_row), 0.0)
        below, above = Row(heap, medium.table, int(row)), Row(heap, medium.table, int(row) + 1)
        sigma_t = mix(below.sigma_t, above.sigma_t, row - int(row))
        albedo = mix(below.albedo, above.albedo, row - int(row))
    return sigma_t * medium.density, albedo


@ti.func
def albedo_and_emission(heap: Ref, medium: Medium, position: vec3, table_albedo: vec3) -> Ref:
    """The emission is the source term over sigma_t, which is the rate of collisions."""
    albedo, emission = table_albedo * medium.albedo, medium.emission
    for k in range(medium.grid_count):  # one copy of the lookup serves both
        grid = ti.select(k == 0, medium.albedo_grid, medium.emission_grid)
        if grid != NOTHING:
            value = value_at(heap, Grid(heap, grid), position)
            albedo, emission = albedo * ti.select(k == 0, value, 1.0), emission * ti.select(k == 0, 1.0, value)
    return albedo, emission * (1.0 - albedo)
