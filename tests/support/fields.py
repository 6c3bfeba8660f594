"""Shapes with known distances, as meshes and as torch modules."""

import numpy as np
import torch
import trimesh
from subjects import write_ply


class Ball(torch.nn.Module):
    """The exact directional distance of a sphere about the origin, from outside and from inside."""

    def __init__(self, radius=0.8):
        super().__init__()
        self.radius = radius

    def forward(self, positions, directions):
        closest = -(positions * directions).sum(1)
        squared = self.radius**2 - (positions + closest[:, None] * directions).square().sum(1)
        half = squared.clamp(min=1e-12).sqrt()
        first = torch.where(closest > half, closest - half, closest + half)
        return torch.where((squared > 0) & (first > 0), first, torch.inf)


def ball_distances(origins, directions, radius=1.0):
    return Ball(radius)(*(torch.tensor(np.array(rays, float)) for rays in (origins, directions))).numpy()


def write_mesh(path, mesh):
    return write_ply(path, np.array(mesh.vertices, np.float32), np.array(mesh.faces))


def ball_mesh(path):
    return write_mesh(path, trimesh.creation.icosphere(5))
