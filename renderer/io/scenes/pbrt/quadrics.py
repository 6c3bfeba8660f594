"""Spheres, discs and cylinders, and pbrt-v3's other surfaces of revolution. All turn about z."""

import numpy as np

from renderer.core.model import Mesh
from renderer.io.meshes.polygons import grid_triangles
from renderer.io.scenes.draft import Keys
from renderer.io.scenes.pbrt.entity import Entity

KINDS = ("sphere", "disk", "cylinder", "cone", "paraboloid", "hyperboloid")
FROM_OURS = np.array([[0, 0, -1, 0], [-1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]], float)
"""Ours turn about +Y, and their u begins at -Z. This gives them pbrt's texture coordinates."""
SIDES = 128


def whole(shape: Entity) -> Keys | None:
    """The keys of one of ours, to be turned by FROM_OURS, if no part of it is cut away."""
    if shape.kind not in KINDS[:3] or shape.number("phimax", 360) < 360:
        return None
    radius = abs(shape.number("radius", 1))
    if shape.kind == "disk":
        keys = {"type": "disc", "radius": radius, "inner_radius": shape.number("innerradius", 0) or None}
        return keys | {"center": (0, height, 0) if (height := shape.number("height", 0)) else None, "mapping": "polar"}
    low, high = _heights(shape)
    if shape.kind == "cylinder":
        return {"type": "cylinder", "radius": radius, "start": (0, low, 0), "end": (0, high, 0), "caps": False}
    return {"type": "sphere", "radius": radius} if low <= -radius and high >= radius else None


def _heights(shape: Entity) -> list[np.float64]:
    radius = abs(shape.number("radius", 1))
    low, high = {"sphere": (-radius, radius), "cylinder": (-1, 1)}.get(shape.kind, (0, 1))
    return sorted([shape.number("zmin", float(low)), shape.number("zmax", float(high))])


def tessellated(shape: Entity) -> Mesh:
    """u runs round it, and v along its profile."""
    profile = _profile(shape, np.linspace(0, 1, 2 if shape.kind == "cylinder" else SIDES // 2 + 1))
    share = shape.number("phimax", 360).clip(0, 360) / 360
    u, v = np.meshgrid(np.linspace(0, 1, max(round(SIDES * share), 8) + 1), np.linspace(0, 1, len(profile)))
    # Rounding closes the seam.
    turn = np.exp(2j * np.pi * share * u).round(15)

    def revolved(curve: np.ndarray) -> np.ndarray:
        around = (curve[:, [0]] + 1j * curve[:, [1]]) * turn
        return np.stack([around.real, around.imag, np.broadcast_to(curve[:, [2]], u.shape)], -1).reshape(-1, 3)

    slopes = np.gradient(profile, axis=0, edge_order=2 if len(profile) > 2 else 1)
    positions, along = revolved(profile), revolved(slopes)
    normals = positions if shape.kind == "sphere" else np.cross(np.cross([0, 0, 1], positions), along)
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    uvs = np.stack([u, v], -1).reshape(-1, 2).astype(np.float32)
    return Mesh(positions, grid_triangles(*u.shape), normals.astype(np.float32), uvs)


def _profile(shape: Entity, v: np.ndarray) -> np.ndarray:
    """(N, 3): the curve at u = 0."""
    if shape.kind == "hyperboloid":
        return np.outer(1 - v, shape.vector("p1", (0, 0, 0))) + np.outer(v, shape.vector("p2", (1, 1, 1)))
    radius = abs(shape.number("radius", 1))
    if shape.kind == "disk":
        radii, z = radius + v * (shape.number("innerradius", 0) - radius), shape.number("height", 0)
    elif shape.kind == "cone":
        radii, z = radius * (1 - v), v * shape.number("height", 1)
    elif shape.kind == "sphere":
        latitudes = np.interp(v, (0, 1), np.arcsin(np.divide(_heights(shape), radius).clip(-1, 1)))
        radii, z = radius * np.cos(latitudes).round(15), radius * np.sin(latitudes)
    else:
        z = np.interp(v, (0, 1), _heights(shape))
        radii = radius * (np.sqrt(np.clip(z / z[-1], 0, None)) if shape.kind == "paraboloid" else np.ones(len(v)))
    return np.column_stack(np.broadcast_arrays(radii, 0, z))
