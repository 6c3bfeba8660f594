"""Our cameras have no clipping planes. This tells whether those of another program's camera would hide anything."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from renderer.core.model import Clipping, Mesh
from renderer.scene.framing import Pose
from renderer.scene.shapes import CUBE, Analytic, Part, box_mesh, corners_of, part_bounds, sphere_mesh, transform

RAYS = np.array([(x, y, 1) for x, y in product(np.linspace(-0.99, 0.99, 17), repeat=2)])
"""Through the picture, whose edges are at -1 and 1. They find the triangles whose corners are all out of view."""
FACES_AT_ONCE, FACES_FOR_RAYS = 2**16, 2**9


def cutting_planes(clipping: Clipping, parts: list[Part], pose: Pose, aspect: float, is_parallel: bool) -> list[str]:
    """Which of "near" and "far" have a surface on their hidden side, within the view. Occlusion is not considered."""
    # To homogeneous coordinates in the picture, and the depth.
    rows = np.array([2 * pose.right / (aspect * pose.height), 2 * pose.up / pose.height, pose.forward, pose.forward])
    to_view = np.column_stack([rows, -rows @ pose.position])
    if is_parallel:
        to_view[2] = 0, 0, 0, 1
    parts = [part for part in parts if part.material.kind != "boundary"]
    bounds = part_bounds(parts)
    boxes = _projected(to_view, np.where(CUBE < 0, bounds[:, :1], bounds[:, 1:]))
    near, far = clipping
    return [
        name
        for name, depths in {"near": (min(near, 0) if is_parallel else 0, max(near, 0)), "far": (far, np.inf)}.items()
        if depths[0] < depths[1]
        and any(
            _has_any_within(_projected(to_view, triangles), depths)
            for number in np.flatnonzero(_may_reach(_outside(boxes, depths)))
            for triangles in _triangles_of(parts[number])
        )
    ]


def _projected(to_view: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ to_view[:, :3].T + to_view[:, 3]


def _triangles_of(part: Part) -> Iterator[np.ndarray]:
    """(F, 3, 3) in the world. A box stands for what is neither a mesh nor a sphere."""
    if isinstance(mesh := part.shape, Analytic) and mesh.kind == "sphere":
        mesh = sphere_mesh(16)
    elif not isinstance(mesh, Mesh):
        low, *_, high = corners_of(mesh)
        mesh = Mesh(low + (high - low) * (box_mesh().positions + 0.5), box_mesh().faces)
    for start in range(0, len(mesh.faces), FACES_AT_ONCE):
        yield transform(part.matrix, mesh.positions[mesh.faces[start : start + FACES_AT_ONCE]])


def _outside(points: np.ndarray, depths: tuple[float, float]) -> np.ndarray:
    """(6, corners, N): whether each corner is beyond each side of the view's frustum between two depths."""
    x, y, w, depth = points.T
    return np.array([x < -w, x > w, y < -w, y > w, depth <= depths[0], depth >= depths[1]])


def _may_reach(outside: np.ndarray) -> np.ndarray:
    return ~np.any(outside.all(axis=1), axis=0)


def _has_any_within(triangles: np.ndarray, depths: tuple[float, float]) -> bool:
    outside = _outside(triangles, depths)
    if not outside.any(axis=0).all():
        return True
    triangles = triangles[_may_reach(outside)]
    for some in np.split(triangles, range(FACES_FOR_RAYS, len(triangles), FACES_FOR_RAYS)):
        # Homogeneous edge functions (Olano and Greer 1997), which hold for corners behind the camera too.
        weights = np.cross(some[:, [1, 2, 0], :3], some[:, [2, 0, 1], :3]) @ RAYS.T
        with np.errstate(all="ignore"):
            barycentrics = weights / weights.sum(axis=1, keepdims=True)
            depth = (barycentrics * some[..., 3:]).sum(axis=1)
        if ((barycentrics >= 0).all(axis=1) & (depths[0] < depth) & (depth < depths[1])).any():
            return True
    return False
