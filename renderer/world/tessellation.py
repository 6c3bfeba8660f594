"""Triangles for a part of any shape."""

import numpy as np

from renderer.core.model import Material, Mesh
from renderer.device.device import Device
from renderer.scene.shapes import CloudUse, Part, sphere_mesh, transform

SPHERE_RINGS, FIELD_VOXELS = 48, 128


def triangles_of(device: Device, part: Part) -> tuple[np.ndarray, np.ndarray, float]:
    """Positions in the world, faces, and how far they may lie from the surface that rays meet."""
    shape, scale = part.shape, float(np.linalg.norm(part.matrix[:3, :3], 2))
    if isinstance(shape, Mesh):
        mesh, error = shape, 0.0
    elif shape is None:
        mesh, error = sphere_mesh(SPHERE_RINGS), (np.pi / SPHERE_RINGS) ** 2
    elif isinstance(shape, CloudUse):
        from renderer.points.band import band_of
        from renderer.points.meshing import mesh_of

        band = band_of(device, shape.cloud, shape.smoothing, shape.is_closed, shape.resolution)
        mesh, error = mesh_of(band), 0.3 * band.matrix[0, 0]
    else:
        from renderer.ddf.meshing import extract_mesh
        from renderer.world.ray_caster import RayCaster

        mesh = Mesh(*extract_mesh(RayCaster("a field", [Part(shape, np.eye(4), Material())]), FIELD_VOXELS))
        error = 0.3 * np.ptp(mesh.positions, axis=0).max() / FIELD_VOXELS
    return transform(part.matrix, mesh.positions), mesh.faces, scale * error
