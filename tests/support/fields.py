"""Shapes with known distances, as meshes and as torch modules."""

import numpy as np
import torch
import trimesh
from PIL import Image
from subjects import write_ply
from trimesh.visual.material import PBRMaterial

RED, BLUE, BLACK = (220, 30, 30), (30, 30, 220), (0, 0, 0)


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


def two_boxes(path):
    """A .glb. The left one is red below and blue above, and its red half glows. The right one is polished gold."""
    halves, glow = (
        [[[*upper, 255]] * 2] * 8 + [[[*lower, 255]] * 2] * 8 for upper, lower in ((BLUE, RED), (BLACK, RED))
    )
    maps = [Image.fromarray(np.array(pixels, np.uint8)) for pixels in (halves, glow)]
    painted = PBRMaterial(baseColorTexture=maps[0], emissiveTexture=maps[1], emissiveFactor=[1, 1, 1], metallicFactor=0)
    gold = PBRMaterial(baseColorFactor=[255, 200, 90, 255], metallicFactor=1, roughnessFactor=0.3)
    boxes = [trimesh.creation.box().apply_translation([x, 0, 0]) for x in (-0.6, 0.6)]
    for box, material in zip(boxes, (painted, gold), strict=True):
        box.visual = trimesh.visual.TextureVisuals(uv=0.8 * box.vertices[:, [2, 1]] + 0.5, material=material)
    trimesh.Scene(boxes).export(path, include_normals=False)
    return path


def train_by_steps(monkeypatch, **options):
    """In place of a time limit, so that the result does not depend on how busy the machine is."""
    from renderer.ddf import training

    train = training.train

    def by_steps(parts, model, output, settings, smooth, start, _, progress):
        return train(parts, model, output, settings.model_copy(update=options), smooth, start, None, progress)

    monkeypatch.setattr(training, "train", by_steps)
