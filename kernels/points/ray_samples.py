"""Where a ray must be sampled for volume rendering, while the cloud is still being learned.

The thesis tries 1024 samples on every ray. Here a ray steps as far as the tree says that there are no points, as in
sphere tracing, and keeps only the ends of the stretches over which occupancy rises.
"""

import taichi as ti

from kernels.points.sums import totals_at
from kernels.points.tree import Tree
from kernels.processor import on_cpu
from kernels.types import Floats, Ints, Ref, Vec2s, Vec3s

SAMPLES = 10
MOST_STEPS = 160
CLEAR_FRACTION = 0.85
"""Of the distance to the nearest kept lane. A cluster's points may be nearer than its centre."""
STEP, SMALLEST_STEP = 0.55, 0.2
"""In widths."""
RISE, LEAST_RISE, LEAP = 0.1, 0.02, 0.36
"""In the field: a stretch ends once it has risen by the first, or by the second before a fall. A step that rises by
the third is taken again at half the length."""


@ti.func
def keep(samples: Ref, first: int, count: Ref, start: Ref, end: Ref) -> None:
    """Add the ends of a stretch. It may begin where the last one ended."""
    if count == 0 or samples[first + count - 1].x != start.x:
        samples[first + count] = start
        count += 1
    samples[first + count] = end
    count += 1


@ti.kernel
def place_samples(
    count: int,
    width: float,
    layer: float,
    first_leaf: int,
    beta: float,
    own_width: float,
    common_width: float,
    places: Floats,
    links: Ints,
    moments: Floats,
    origins: Vec3s,
    directions: Vec3s,
    spans: Vec2s,
    samples: Vec2s,
    counts: Ints,
):
    """Up to SAMPLES distances for each ray, with the field there. Occupancy is 0 or 1 where that is beyond `layer`."""
    ti.loop_config(block_dim=16 if ti.static(on_cpu()) else 64)
    for i in range(count):
        tree, found = Tree(first_leaf, beta, own_width, common_width, places, links), 0
        last = ti.Vector([spans[i].x, -layer])
        start, step, rounds = last, 0.0, 0
        while (last.x < spans[i].y) & (last.y < layer) & (found < SAMPLES - 1) & (rounds < MOST_STEPS):
            totals = totals_at(tree, moments, origins[i] + (last.x + step) * directions[i], False)
            here, rounds = ti.Vector([last.x + step, totals.value - totals.level / totals.weight]), rounds + 1
            if here.y - ti.max(last.y, -layer) > LEAP and step > 2 * SMALLEST_STEP * width:
                step *= 0.5
            else:
                if here.y <= ti.max(last.y, -layer):
                    if last.y - start.y > LEAST_RISE:
                        keep(samples, i * SAMPLES, found, start, last)
                    start = here
                elif here.y - start.y > RISE or here.y >= layer:
                    keep(samples, i * SAMPLES, found, start, here)
                    start = here
                clear = CLEAR_FRACTION * ti.sqrt(ti.bit_cast(totals.nearest_bits, ti.f32))
                last, step = here, ti.max(clear - 0.5 * width, STEP * width)
        counts[i] = found
