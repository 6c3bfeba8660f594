"""Decides which rays see a single-sided mesh.

The camera sees through its backs, as a rasteriser culls them, but a wall or a roof still stops light from both sides.
An inverted hull, which draws an outline around a model, would then leave that model in the dark. So only the camera
sees a hull. It is told from a room, which faces inwards too, by the surfaces that lie close before nearly all of it.
"""

import functools

import numpy as np

from kernels.world import BOTH_SIDES, OUTLINE, SINGLE_SIDED
from renderer.core.arrays import unit
from renderer.core.model import Material, Mesh
from renderer.scene.materials import has_glass
from renderer.scene.shapes import Part, corners_of, part_bounds, transform

SAMPLED_FACES, PROBES = 4096, 64
MOST_OPEN = 0.5
"""The length of the mean normal, which is 0 for a closed surface, a half for a dome and 1 for a flat one."""
WIDEST_GAP, WIDEST_FOR_DEPTH = 0.07, 0.9
"""Between a hull and its model: of the hull's diagonal, and of 3 V / A, which is the radius of a round one."""
LEAST_COVER = 0.6
"""The share of a hull that faces its model. Where it is wide, its rounded or mitred edges do not."""
LARGEST_MODEL = 3
"""Times the hull's size."""


def sides_of(parts: list[Part]) -> list[int]:
    """For `kernels.world.Part.sides`."""
    sides, is_solid = [BOTH_SIDES] * len(parts), functools.cache(_can_be_entered)
    bounds_of_all = functools.cache(lambda: part_bounds(parts))
    is_hull: dict[Mesh, bool] = {}  # the first instance speaks for all
    for number, part in enumerate(parts):
        if isinstance(mesh := part.shape, Mesh) and mesh.is_single_sided and not is_solid(part.material):
            if mesh not in is_hull:
                probes = _probes_of(mesh, part.matrix)
                is_hull[mesh] = probes is not None and _cover(number, parts, bounds_of_all(), *probes) >= LEAST_COVER
            sides[number] = OUTLINE if is_hull[mesh] else SINGLE_SIDED
    return sides


def _can_be_entered(material: Material) -> bool:
    return has_glass(material) or any(each.medium or each.kind == "boundary" for each in material.ingredients)


def _probes_of(mesh: Mesh, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """If it is about closed and faces inwards: the starts and steps of segments along its normals, spread by area."""
    faces = mesh.faces
    if len(faces) > SAMPLED_FACES:  # a stride could keep in step with the mesh's rows
        faces = faces[np.random.default_rng(0).integers(len(faces), size=SAMPLED_FACES)]
    a, b, c = transform(matrix, mesh.positions[faces.T])
    normals = np.cross(b - a, c - a) * np.sign(np.linalg.det(matrix[:3, :3]))
    areas, corners = np.linalg.norm(normals, axis=1), transform(matrix, corners_of(mesh))
    if not np.linalg.norm(normals.sum(axis=0)) < MOST_OPEN * areas.sum():
        return None
    # By the divergence theorem, 3 V / A.
    depth = ((corners.mean(axis=0) - a) * normals).sum() / areas.sum()
    if depth <= 0:
        return None
    gap = min(WIDEST_GAP * np.linalg.norm(corners[-1] - corners[0]), WIDEST_FOR_DEPTH * depth)
    chosen = np.searchsorted(np.cumsum(areas) / areas.sum(), (np.arange(PROBES) + 0.5) / PROBES)
    u, v, w = np.random.default_rng(0).dirichlet((2, 2, 2), PROBES).T[..., None]
    return u * a[chosen] + v * b[chosen] + w * c[chosen], gap * unit(normals[chosen])


def _cover(number: int, parts: list[Part], bounds: np.ndarray, starts: np.ndarray, steps: np.ndarray) -> float:
    """The share of a part's probes that meet the front of another mesh."""
    sizes, is_met = np.ptp(bounds, axis=1).max(axis=1), np.zeros(len(starts), bool)
    lows, highs = np.minimum(starts, starts + steps), np.maximum(starts, starts + steps)
    is_near = ((bounds[:, 0] <= highs.max(axis=0)) & (lows.min(axis=0) <= bounds[:, 1])).all(axis=1)
    others = [k for k in np.flatnonzero(is_near & (sizes <= LARGEST_MODEL * sizes[number])) if k != number]
    reaches = ((bounds[others, None, 0] <= highs) & (lows <= bounds[others, None, 1])).all(axis=2)
    if reaches.any(axis=0).mean() < LEAST_COVER:
        return 0.0
    for other, is_reached in zip(others, reaches, strict=True):
        if isinstance(mesh := parts[other].shape, Mesh) and (probes := np.flatnonzero(is_reached & ~is_met)).size:
            matrix = parts[other].matrix
            corners = transform(matrix, mesh.positions)[mesh.faces.T[:: -1 if np.linalg.det(matrix) < 0 else 1]]
            (x0, y0, z0), (x1, y1, z1) = corners.min(axis=0).T.copy(), corners.max(axis=0).T.copy()
            for k in probes:
                low, high = lows[k], highs[k]
                near = (x0 <= high[0]) & (y0 <= high[1]) & (z0 <= high[2]) & (x1 >= low[0]) & (y1 >= low[1])
                is_met[k] = _meets_front(corners[:, near & (z1 >= low[2])] - starts[k], steps[k])
    return float(is_met.mean())


def _meets_front(corners: np.ndarray, step: np.ndarray) -> bool:
    """Whether the segment from zero to `step` does, of (3, F, 3) triangles."""
    crosses = np.cross(corners, np.roll(corners, -1, axis=0))
    edge_functions, volumes = crosses @ step, (crosses[0] * corners[2]).sum(axis=1)
    return bool(((edge_functions <= 0).all(axis=0) & (edge_functions.sum(axis=0) <= volumes) & (volumes < 0)).any())
