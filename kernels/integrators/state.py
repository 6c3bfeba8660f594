"""What a path knows: the job, its own record, and the vertex that it is at."""

from dataclasses import dataclass
from typing import Any

import taichi as ti

from kernels.aovs import AOVS, FirstHit
from kernels.integrators.glazing import (
    Trail,
    Walk,
)
from kernels.media.transport import (
    MediumState,
)
from kernels.rays import Ray
from kernels.records import Float, Int, Record, View
from kernels.sampling import Sampler
from kernels.taichi_patches.expressions import tracer
from kernels.types import Ref, ivec4, vec3


class Job(Record):
    """What to render, apart from the world."""

    camera = Int()
    width = Int()
    height = Int()
    filter = Int()
    seed = Int()
    bounces = Int()
    clamp = Float()
    """The most that one sample of indirect light may add; FAR for no limit."""
    sharpness = Float()
    transparent = Int()
    feature_rows = Int()
    """Those of `kernels.aovs` that the film has."""
    within = Int(4)
    """The solids that the camera is in."""
    tiles = Int()
    """The address of a list of the tiles that get samples, or 0 if all do."""
    rays = Int()
    """Counts those of a few pixels, for the host to read. It may wrap round."""


Features: Any = ti.types.struct(
    coverage=float, **{name: vec3 if aov.channels == 3 else float for name, aov in AOVS.items()}
)
"""What the camera ray met: 1 and the AOVs, or zero if nothing."""


@tracer
def features_at(*first_hit: Any) -> Any:
    return Features(1.0, *(aov.value(FirstHit(*first_hit)) for aov in AOVS.values()))


@ti.dataclass
class Path:
    ray: Ray
    """The next segment. Its `t_max` is zero once the path has ended."""
    shadow: Ray
    """Likewise zero if there is nothing to connect."""
    unoccluded: vec3
    """The radiance that the path gains if nothing blocks the shadow ray."""
    radiance: vec3
    throughput: vec3
    eta_scale: float
    """For Russian roulette: undoes the factors of refraction (1 / eta^2) and of aiming in the throughput, which say
    nothing of how much the path matters."""
    pdf: float
    """With which the last vertex sampled `ray`, for MIS; or SPECULAR."""
    lit_normal: vec3
    """At the last vertex: the normal of the side that could be lit, or zero for all sides."""
    bounce: int
    bounces: int
    """The most that this path may have."""
    rays: int
    sampler: Sampler
    features: Features
    medium_state: MediumState
    is_diffused: int
    """Whether it has scattered diffusely, and so sees nothing of unlit surfaces."""
    within: ivec4
    """The stack of `kernels.media.nesting`."""
    trail: Trail
    walk: Walk


@dataclass
class Vertex(View):
    """Where a path scatters."""

    point: Ref
    bsdf: Ref
    frame: Ref
    """The shading frame. It takes world directions to the BSDF's space, in which `outgoing` is given."""
    outgoing: Ref
    is_front: Ref


@dataclass
class Hooks(View):
    """How an integrator steps into a path. Each function may be None."""

    at_vertex: Ref = None
    """`at_vertex(state, path, point, bsdf)` runs before the path scatters, and may change all three. It then has the
    say over where paths go, and none is aimed at a target."""
    state: Ref = None
    at_start: Ref = None
    """`at_start(state, path)` runs for each path from the camera."""
    keep_features: Ref = None
    """`keep_features(keeper, features)` takes them as soon as the camera ray has hit."""
    keeper: Ref = None
