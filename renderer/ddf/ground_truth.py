"""The mesh that a field is trained on or compared with: in the unit sphere, with its BVH and points on its surface."""

import functools
from dataclasses import dataclass

import numpy as np

from renderer.core.arrays import unit
from renderer.core.errors import InputError
from renderer.core.model import Material, Mesh
from renderer.core.texels import texels_at
from renderer.ddf.orientation import against_neighbours
from renderer.ddf.source import has_colors, main_material, meshes_of
from renderer.device.device import select_device
from renderer.scene.loading import Contents
from renderer.scene.shapes import Part, bounds_of, placement, transform
from renderer.world import queries
from renderer.world.building import world_on

OUTLINE_DIRECTIONS = 200
BURIAL_RAYS = 8


@dataclass
class SurfacePoints:
    """(N, 3) float32 each."""

    positions: np.ndarray
    normals: np.ndarray
    shading_normals: np.ndarray
    colors: np.ndarray


def random_directions(rng: np.random.Generator, count: int) -> np.ndarray:
    return unit(rng.standard_normal((count, 3), np.float32))


def even_directions(count: int) -> np.ndarray:
    """A Fibonacci spiral over the sphere."""
    height, angle = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), height, radius * np.sin(angle)]).astype(np.float32)


class Target:
    def __init__(self, parts: list[Part], name: str) -> None:
        """The parts are meshes, in their file's coordinates."""
        self.name, self._parts = name, parts
        self._meshes = [mesh for _, mesh in meshes_of(parts)]
        self.has_colors, self.material = has_colors(parts), main_material(parts)
        starts = np.cumsum([0, *(len(mesh.positions) for mesh in self._meshes)])
        self._first_faces = np.cumsum([0, *(len(mesh.faces) for mesh in self._meshes)])
        placed = list(zip(parts, self._meshes, starts, strict=False))
        positions = np.concatenate([transform(part.matrix, mesh.positions) for part, mesh, _ in placed])
        self.faces = np.concatenate([_outward(part, mesh.faces) + np.int32(start) for part, mesh, start in placed])
        self._turned = against_neighbours(positions, self.faces)
        self.faces[self._turned] = self.faces[self._turned, ::-1]
        used = np.zeros(len(positions), bool)
        used[self.faces] = True
        center = bounds_of(positions[used]).mean(axis=0)
        radius = float(np.linalg.norm(positions[used] - center, axis=1).max()) or 1.0
        self.matrix = placement(radius, translate=center)
        """From the unit sphere to the file's coordinates."""
        self.positions = np.where(used[:, None], (positions - center) / radius, 0).astype(np.float32)
        self.bounds = bounds_of(self.positions)
        areas = [np.linalg.norm(self._crosses(faces), axis=1) for faces in np.array_split(self.faces, 16)]
        self._areas = np.cumsum(np.concatenate(areas), dtype=np.float64) / 2
        self.area = float(self._areas[-1])
        if not self.area > 1e-9:
            raise InputError(f"{name}: its faces have no area")
        self._contents = Contents([Part(Mesh(self.positions, self.faces), np.eye(4), Material())])

    def _crosses(self, faces: np.ndarray) -> np.ndarray:
        first, second, third = (self.positions[faces[:, k]] for k in range(3))
        return np.cross(second - first, third - first)

    def intersect(self, origins: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return queries.intersect(world_on(select_device(), self._contents), origins, directions)

    @functools.cached_property
    def outline(self) -> np.ndarray:
        """The vertices that lie farthest along the axes and in many other directions."""
        some = self.positions[:: len(self.positions) // 200_000 + 1]
        extremes = [some[np.argmax(some @ direction)] for direction in even_directions(OUTLINE_DIRECTIONS)]
        on_bounds = self.positions[[*self.positions.argmin(axis=0), *self.positions.argmax(axis=0)]]
        return np.unique([*extremes, *on_bounds], axis=0).astype(np.float64)

    @functools.cached_property
    def orientation(self) -> int:
        """-1 if the faces are turned inside out, as the sign of the volume tells; otherwise 1."""
        some = self.faces[:: len(self.faces) // 200_000 + 1]
        return -1 if (self.positions[some[:, 0]] * self._crosses(some)).sum(dtype=np.float64) < 0 else 1

    def _draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Faces by their area, in order and stratified, and (N, 3) weights of their corners."""
        faces = np.searchsorted(self._areas, (np.arange(count) + rng.random(count)) * (self.area / count))
        root, share = np.sqrt(rng.random(count, np.float32)), rng.random(count, np.float32)
        return faces.clip(max=len(self.faces) - 1), np.column_stack([1 - root, root * (1 - share), root * share])

    def points(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(N, 3), spread evenly over the surface."""
        faces, weights = self._draw(rng, count)
        return _blend(self.positions, self.faces[faces], weights)

    def is_buried(self, points: SurfacePoints, depth: float, rng: np.random.Generator) -> np.ndarray:
        """Which points lie inside another part of the mesh, within `depth` of its surface: they see only its back."""
        candidates, nearest = np.arange(len(points.positions)), np.full(len(points.positions), np.inf)
        for _ in range(BURIAL_RAYS):
            normals = points.normals[candidates] * self.orientation
            directions = unit(normals + 0.9 * random_directions(rng, len(candidates)))
            distances, faced = self.intersect(points.positions[candidates] + 1e-5 * normals, directions)
            nearest[candidates] = np.minimum(nearest[candidates], distances)
            candidates = candidates[np.einsum("nk,nk->n", faced, directions) * self.orientation > 0]
        return np.bincount(candidates[nearest[candidates] < depth], minlength=len(nearest)) > 0

    def described_points(self, rng: np.random.Generator, count: int) -> SurfacePoints:
        faces, weights = self._draw(rng, count)
        normals = unit(self._crosses(self.faces[faces]))
        positions = _blend(self.positions, self.faces[faces], weights)
        found = SurfacePoints(positions, normals, normals.copy(), np.ones((count, 3), np.float32))
        ends = np.searchsorted(faces, self._first_faces)
        for index, (part, mesh) in enumerate(zip(self._parts, self._meshes, strict=True)):
            own = slice(ends[index], ends[index + 1])
            corners = _outward(part, mesh.faces[faces[own] - self._first_faces[index]])
            corners = np.where(self._turned[faces[own], None], corners[:, ::-1], corners)
            if mesh.normals is not None:
                smooth = unit(_blend(unit(mesh.normals), corners, weights[own]) @ np.linalg.pinv(part.matrix[:3, :3]))
                agreement = np.einsum("nk,nk->n", smooth, normals[own])[:, None]
                found.shading_normals[own] = np.where(abs(agreement) > 1e-3, np.sign(agreement) * smooth, normals[own])
            found.colors[own] = part.material.color
            if mesh.colors is not None:
                found.colors[own] *= _blend(mesh.colors, corners, weights[own])[:, :3]
            if mesh.uvs is not None and part.material.color_texture:
                found.colors[own] *= texels_at(part.material.color_texture, _blend(mesh.uvs, corners, weights[own]))
        return found


def _outward(part: Part, faces: np.ndarray) -> np.ndarray:
    return faces[:, ::-1] if np.linalg.det(part.matrix[:3, :3]) < 0 else faces


def _blend(values: np.ndarray, corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.einsum("nc,nck->nk", weights, values[corners])
