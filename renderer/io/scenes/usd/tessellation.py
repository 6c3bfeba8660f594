"""Polygons for what USD gives by a formula: surfaces of revolution, boxes, tubes around curves and balls at points."""

import numpy as np

from renderer.core.arrays import unit
from renderer.io.meshes.polygons import grid_triangles
from renderer.io.rows import Rows, ranks
from renderer.io.scenes.usd.polygon_cage import Cage, Channel

SEGMENTS = 96
AXES = {"X": [2, 0, 1], "Y": [1, 2, 0], "Z": [0, 1, 2]}
"""The order of coordinates that turns +Z to each."""
BASES = {
    "bezier": np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 3, 0, 0], [1, 0, 0, 0]]),
    "bspline": np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]]) / 6,
    "catmullRom": np.array([[-1, 3, -3, 1], [2, -5, 4, -1], [-1, 0, 1, 0], [0, 2, 0, 0]]) / 2,
}


def cage_of(positions: np.ndarray, faces: np.ndarray, normals: np.ndarray | None = None) -> Cage:
    """All faces have the same number of corners."""
    cage = Cage(positions.astype(np.float32), Rows(faces.ravel(), np.full(len(faces), faces.shape[1])))
    if normals is not None:
        cage.channels["normals"] = Channel(normals.astype(np.float32), faces.ravel(), "vertex")
    return cage


def revolved(profile: np.ndarray, axis: str, segments: int = SEGMENTS) -> Cage:
    """Each row of a rising profile is a radius and a height, and their parts of the normal."""
    turns = 2 * np.pi * (np.arange(segments + 1) % segments) / segments
    outwards = np.column_stack([np.cos(turns), np.sin(turns), np.zeros(segments + 1)])
    positions, normals = (
        (across[:, None, None] * outwards + along[:, None, None] * (0, 0, 1)).reshape(-1, 3)[:, AXES[axis]]
        for across, along in (profile.round(12).T[:2], profile.T[2:])
    )
    triangles = grid_triangles(len(profile), segments + 1)
    a, b, c = positions[triangles].swapaxes(0, 1)
    has_area = (a != b).any(axis=1) & (b != c).any(axis=1) & (c != a).any(axis=1)
    return cage_of(positions, triangles[has_area], normals)


def frustum(bottom: float, top: float, height: float, axis: str) -> Cage:
    """A cylinder or a cone, with its caps."""
    low, high, side = -height / 2, height / 2, unit((height, bottom - top))
    caps = [(0, low, 0, -1), (bottom, low, 0, -1)], [(top, high, 0, 1), (0, high, 0, 1)]
    return revolved(np.array([*caps[0], (bottom, low, *side), (top, high, *side), *caps[1]]), axis)


def capsule(bottom: float, top: float, height: float, axis: str, segments: int = SEGMENTS) -> Cage:
    """Two spheres of these radii, `height` apart, and the cone that touches both."""
    touch = np.arcsin(np.clip((bottom - top) / height, -1, 1)) if height else 0.0
    halves = []
    for radius, centre, ends in ((bottom, -height / 2, (-np.pi / 2, touch)), (top, height / 2, (touch, np.pi / 2))):
        latitudes = np.linspace(ends[0], ends[1], segments // 4 + 1)
        across, along = np.cos(latitudes), np.sin(latitudes)
        halves.append(np.column_stack([radius * across, centre + radius * along, across, along]))
    return revolved(np.concatenate(halves), axis, segments)


def cube(size: float) -> Cage:
    corners = np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) * size / 2
    faces = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
    return cage_of(corners, np.array(faces))


def plane(width: float, length: float, axis: str) -> Cage:
    corners = np.array([(1, 1, 0), (-1, 1, 0), (-1, -1, 0), (1, -1, 0)]) * (width / 2, length / 2, 0)
    corners = {"X": corners[:, ::-1] * (1, 1, -1), "Y": corners[:, [0, 2, 1]] * (1, 1, -1)}.get(axis, corners)
    return cage_of(corners, np.array([[0, 1, 2, 3]]))


def balls(centres: np.ndarray, radii: np.ndarray, budget: int) -> tuple[Cage, np.ndarray]:
    """And the point of each corner. They have as many triangles as the budget allows, and eight at least."""
    segments = int(np.clip(np.sqrt(budget / len(centres)) // 4 * 4, 4, 32))
    ball = capsule(1, 1, 0, "Z", segments)
    directions, rows = np.unique(ball.positions.round(6) + 0.0, axis=0, return_inverse=True)
    faces = rows.ravel()[ball.polygons.values] + len(directions) * np.arange(len(centres))[:, None]
    positions = (centres[:, None] + radii[:, None, None] * directions).reshape(-1, 3)
    cage = cage_of(positions, faces.reshape(-1, 3), np.tile(directions, (len(centres), 1)))
    return cage, cage.polygons.values // len(directions)


def along_curves(counts: np.ndarray, basis: str | None, wrap: str, steps: int) -> tuple[Rows, np.ndarray]:
    """Samples of each curve: (N, 4) control points as rows by curve, and their (N, 4) weights. No basis is linear."""
    stride, is_periodic = 3 if basis == "bezier" else 1, wrap == "periodic"
    is_pinned = wrap == "pinned" and basis in ("bspline", "catmullRom")
    if is_periodic:
        segments = counts // stride
    else:
        segments = counts - 1 if basis is None or is_pinned else (counts - 4) // stride + 1
    steps = steps if basis else 1
    sizes = np.where(segments > 0, segments * steps + 1, 0)
    curve, sample = np.repeat(np.arange(len(counts)), sizes), ranks(sizes)
    segment = np.minimum(sample // steps, segments[curve] - 1)
    t = sample / steps - segment
    weights = np.vander(t, 4) @ BASES[basis] if basis else np.column_stack([1 - t, t, 0 * t, 0 * t])
    controls, count = (stride * segment - is_pinned)[:, None] + np.arange(4), counts[curve, None]
    if is_pinned:  # Beyond each end lies the mirror image of its neighbour.
        for outer, end, inner, is_out in ((0, 1, 2, controls[:, 0] < 0), (3, 2, 1, controls[:, 3] >= count[:, 0])):
            phantom = weights[:, outer] * is_out
            weights[:, [outer, end, inner]] += phantom[:, None] * (-1, 2, -1)
    controls = controls % count if is_periodic else controls.clip(0, count - 1)
    return Rows(controls + (np.cumsum(counts) - counts)[curve, None], sizes), weights


def tubes(centres: np.ndarray, radii: np.ndarray, sizes: np.ndarray, sides: int) -> tuple[Cage, np.ndarray]:
    """Around polylines with these numbers of points; and the point of each corner."""
    number, rank = np.arange(len(centres)), ranks(sizes)
    is_last = rank == np.repeat(sizes, sizes) - 1
    tangents = unit(centres[number + ~is_last] - centres[number - (rank > 0)])
    # Each ring is turned as little as possible from the one before it.
    across = unit(np.cross(tangents, np.eye(3)[np.abs(tangents).argmin(axis=1)]))
    starts = np.cumsum(sizes) - sizes
    for step in range(1, sizes.max()):
        at = starts[sizes > step] + step
        carried = across[at - 1] - tangents[at] * np.einsum("ij,ij->i", across[at - 1], tangents[at])[:, None]
        across[at] = unit(carried + 1e-6 * across[at])
    turns = 2 * np.pi * np.arange(sides)[:, None] / sides
    normals = np.cos(turns) * across[:, None] + np.sin(turns) * np.cross(tangents, across)[:, None]
    here, beside = np.arange(sides), np.roll(np.arange(sides), -1)
    ring = np.column_stack([here, beside, beside + sides, here + sides])
    faces = (sides * number[~is_last, None, None] + ring).reshape(-1, 4)
    cage = cage_of((centres[:, None] + radii[:, None, None] * normals).reshape(-1, 3), faces, normals.reshape(-1, 3))
    return cage, cage.polygons.values // sides
