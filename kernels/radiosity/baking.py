"""The light at a baked mesh's vertices, from their samples."""

import taichi as ti

from kernels.radiosity.sampling import NOWHERE, UNCOVERED, Sample
from kernels.records import Float, Int, Record
from kernels.types import Ints, vec3


class VertexLight(Record):
    """Means over the samples that met a surface."""

    shown = Float(3)
    """Emitted and direct light, and the indirect light of the basis if that covers the vertex."""
    gathered = Float(3)
    """The indirect light that the samples' own rays brought."""
    hits = Int()
    is_uncovered = Int()


@ti.kernel
def average_light(count: int, first: int, each: int, samples: Ints, vertices: Ints):
    """Over `each` samples of every vertex."""
    for item in range(count):
        start, vertex = (first + item) * each, VertexLight(vertices, 0, first + item)
        is_uncovered = Sample(samples, 0, start).receiver_cell == UNCOVERED
        shown, gathered, hits = vec3(0.0), vec3(0.0), 0
        for i in range(start, start + each):
            sample = Sample(samples, 0, i)
            shown += sample.emission + sample.color * (sample.direct + ti.select(is_uncovered, 0.0, sample.indirect))
            gathered += sample.color * (sample.first_bounce + sample.later_bounces)
            hits += ti.select(sample.receiver_cell != NOWHERE, 1, 0)
        vertex.write("shown", shown / ti.max(hits, 1))
        vertex.write("gathered", gathered / ti.max(hits, 1))
        vertex.hits, vertex.is_uncovered = hits, ti.select(is_uncovered, 1, 0)
