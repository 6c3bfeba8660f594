"""What the shapes of a stage say about how to show it: where its surfaces are, and whether they form a room."""

from dataclasses import dataclass

import numpy as np

from renderer.core.arrays import unit
from renderer.core.model import Mesh
from renderer.io.scenes.usd import tessellation
from renderer.io.scenes.usd.contents import Piece

MOST_PIECES, MOST_PLACES, MOST_FACES, MOST_POINTS = 512, 4, 256, 2000
ROOM_SHARE = 0.3
"""Of its bounding box, that a room's walls enclose with their fronts."""
OPEN_SHARE = 0.03
"""Of its area, that a room lacks on one side if one can look in there."""
LEAST_LAMP = 2.0
"""In the open, a lower radiance is an asset's own glow, and is not meant to light it."""


@dataclass
class Survey:
    points: np.ndarray
    """(N, 3), on the surfaces."""
    is_room: bool = False
    way_in: np.ndarray | None = None
    """The direction in which to look through a room's missing wall."""
    glow: float = 0.0
    """The mean irradiance that evenly glowing materials would give all surfaces."""


def survey_of(pieces: list[Piece], meshes: dict[str, Mesh], to_world: np.ndarray) -> Survey:
    """From a sample of the triangles."""
    samples, weights, radiances = [], [], []
    for piece in pieces[:: len(pieces) // MOST_PIECES + 1]:
        positions, faces = _outline(piece, meshes)
        matrices = to_world @ piece.matrices[:: len(piece.matrices) // MOST_PLACES + 1]
        corners = positions[faces[:: len(faces) // MOST_FACES + 1]].astype(np.float64)
        for matrix in matrices:
            samples.append(
                (corners if np.linalg.det(matrix) > 0 else corners[:, ::-1]) @ matrix[:3, :3].T + matrix[:3, 3]
            )
            weights.append(len(faces) / len(corners) * len(piece.matrices) / len(matrices))
            material = piece.material or {}
            radiances.append(0 if material.get("emission_texture") else np.mean(material.get("emission", 0)))
    if not samples:
        return Survey(np.zeros((1, 3)))
    counts, triangles = [len(each) for each in samples], np.concatenate(samples)
    a, b, c = triangles.swapaxes(0, 1)
    areas, centres = np.cross(b - a, c - a) * np.repeat(weights, counts)[:, None] / 2, (a + b + c) / 3
    sizes, low, high = np.linalg.norm(areas, axis=1), triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))
    survey = Survey(centres[:: len(centres) // MOST_POINTS + 1])

    # By the divergence theorem, a solid has a positive volume, and a room a negative one.
    volume = np.einsum("ij,ij", areas, centres - (low + high) / 2) / 3
    survey.is_room = bool((high - low).min() > 0.05 * (high - low).max() and -volume > ROOM_SHARE * (high - low).prod())
    radiance = np.repeat(np.array(radiances), counts)
    radiance = radiance if survey.is_room else radiance * (radiance > LEAST_LAMP)
    survey.glow = float(np.pi * sizes @ radiance / (sizes.sum() or 1))
    opening = areas.sum(axis=0) * (1, 0, 1)
    if survey.is_room and np.linalg.norm(opening) > OPEN_SHARE * sizes.sum() > areas[:, 1].sum() / 2:
        survey.way_in = -unit(opening).round(1) + 0.0
    return survey


def _outline(piece: Piece, meshes: dict[str, Mesh]) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(piece.shape, str):
        return meshes[piece.shape].positions, meshes[piece.shape].faces
    radius = piece.shape.get("radius", 1)
    ball = tessellation.capsule(radius, radius, 0, "Z", 8)
    return ball.positions, ball.polygons.values.reshape(-1, 3)
