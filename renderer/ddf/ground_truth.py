"""The ground truth that a field is trained on or compared with: a mesh in the unit sphere, and samples of it."""

import functools
from dataclasses import dataclass

import numpy as np

from renderer.core.arrays import unit
from renderer.core.errors import InputError
from renderer.core.model import Material, Mesh, Texture
from renderer.core.texels import texels_at
from renderer.ddf.cut_outs import with_cut_outs
from renderer.ddf.orientation import against_neighbours
from renderer.ddf.pieces import Pieces, pieces_of
from renderer.ddf.source import has_colors, main_material, meshes_of, usual_growth
from renderer.device.backend import select_device
from renderer.scene.loading import Contents
from renderer.scene.materials import has_glass
from renderer.scene.shapes import Part, bounds_of, placement, transform
from renderer.world import queries
from renderer.world.building import world_on

OUTLINE_DIRECTIONS = 200
BURIAL_RAYS = 8
COPLANAR = 0.01
"""In radii. A face that lies so close before another could spoil what is learned of it."""


@dataclass
class SurfacePoints:
    """The first four are (N, 3) float32."""

    positions: np.ndarray
    normals: np.ndarray
    shading_normals: np.ndarray
    colors: np.ndarray
    parts: np.ndarray
    texels: np.ndarray | None = None
    """(N, 8): what multiplies the material's colour, roughness, metal and emission. Colours are square roots."""


def random_directions(rng: np.random.Generator, count: int) -> np.ndarray:
    return unit(rng.standard_normal((count, 3), np.float32))


def fibonacci_sphere(count: int) -> np.ndarray:
    """(count, 3) unit directions, spread evenly along a Fibonacci spiral."""
    height, angle = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), height, radius * np.sin(angle)]).astype(np.float32)


class Target:
    """All of a model's triangles as one mesh, wound consistently and scaled into the unit sphere."""

    def __init__(self, parts: list[Part], name: str) -> None:
        """The parts are meshes, in their file's coordinates."""
        self.name, self.growth = name, usual_growth(parts)
        self.parts = parts = with_cut_outs(parts)
        self._meshes = [mesh for _, mesh in meshes_of(parts)]
        self.has_colors, self.material = has_colors(parts), main_material(parts)
        self.is_single_sided = all(mesh.is_single_sided or has_glass(part.material) for part, mesh in meshes_of(parts))
        starts = np.cumsum([0, *(len(mesh.positions) for mesh in self._meshes)])
        self._first_faces = np.cumsum([0, *(len(mesh.faces) for mesh in self._meshes)])
        placed = list(zip(parts, self._meshes, starts, strict=False))
        positions = np.concatenate([transform(part.matrix, mesh.positions) for part, mesh, _ in placed])
        self.faces = np.concatenate([_outward(part, mesh.faces) + np.int32(start) for part, mesh, start in placed])
        self._is_flipped = against_neighbours(positions, self.faces)
        self.faces[self._is_flipped] = self.faces[self._is_flipped, ::-1]
        used = np.zeros(len(positions), bool)
        used[self.faces] = True
        center = bounds_of(positions[used]).mean(axis=0)
        radius = float(np.linalg.norm(positions[used] - center, axis=1).max()) or 1.0
        self.matrix = placement(radius, translate=center)
        """From the unit sphere to the file's coordinates."""
        self.positions = np.where(used[:, None], (positions - center) / radius, 0).astype(np.float32)
        self.bounds = bounds_of(self.positions)
        areas = [np.linalg.norm(self._crosses(faces), axis=1) for faces in np.array_split(self.faces, 16)]
        self._area_cdf = np.cumsum(np.concatenate(areas), dtype=np.float64) / 2
        self.area = float(self._area_cdf[-1])
        if not self.area > 1e-9:
            raise InputError(f"{name}: its faces have no area")
        self._contents = Contents([Part(Mesh(self.positions, self.faces), np.eye(4), Material())])

    def _crosses(self, faces: np.ndarray) -> np.ndarray:
        """The faces' normals, with twice their areas as lengths."""
        first, second, third = (self.positions[faces[:, k]] for k in range(3))
        return np.cross(second - first, third - first)

    def intersect(self, origins: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return queries.intersect(world_on(select_device(), self._contents), origins, directions)

    @functools.cached_property
    def _glass(self) -> Contents | None:
        is_glass = np.repeat([has_glass(part.material) for part in self.parts], np.diff(self._first_faces))
        mesh = Mesh(self.positions, self.faces[is_glass])
        return Contents([Part(mesh, np.eye(4), Material())]) if is_glass.any() else None

    def views_from(self, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """How far rays go, or infinity if they meet glass first. They pass a face that a camera would see through."""
        distances, normals = self.intersect(origins, directions)
        if self.is_single_sided:
            near = np.flatnonzero((distances < COPLANAR) & (np.einsum("nk,nk->n", normals, directions) < 0))
            gone = distances[near] + 1e-5
            distances[near] = (
                gone + self.intersect(origins[near] + gone[:, None] * directions[near], directions[near])[0]
            )
        if self._glass is not None:
            blocked = np.flatnonzero(np.isfinite(distances))
            to_glass = queries.intersect(world_on(select_device(), self._glass), origins[blocked], directions[blocked])
            distances[blocked[to_glass[0] <= distances[blocked] + 1e-6]] = np.inf
        return distances

    @functools.cached_property
    def outline(self) -> np.ndarray:
        """The vertices that lie farthest along the axes and in many other directions."""
        some = self.positions[:: len(self.positions) // 200_000 + 1]
        extremes = [some[np.argmax(some @ direction)] for direction in fibonacci_sphere(OUTLINE_DIRECTIONS)]
        on_bounds = self.positions[[*self.positions.argmin(axis=0), *self.positions.argmax(axis=0)]]
        return np.unique([*extremes, *on_bounds], axis=0).astype(np.float64)

    @functools.cached_property
    def orientation(self) -> int:
        """-1 if the mesh is inside out, as its signed volume tells; otherwise 1."""
        some = self.faces[:: len(self.faces) // 200_000 + 1]
        return -1 if (self.positions[some[:, 0]] * self._crosses(some)).sum(dtype=np.float64) < 0 else 1

    def pieces(self, edge: float) -> tuple[Pieces, np.ndarray, np.ndarray]:
        """With no edge longer than that; and their areas and centres."""
        pieces = pieces_of(self.positions[self.faces], edge)
        areas = np.diff(self._area_cdf, prepend=0)[pieces.faces] * pieces.shares
        return pieces, areas, _interpolate(self.positions, self.faces[pieces.faces], pieces.corners.mean(axis=1))

    def _sample_faces(
        self, rng: np.random.Generator, count: int, among: tuple[Pieces, np.ndarray] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Stratified, by area or among pieces by their CDF: (N,) faces in ascending order, and (N, 3) barycentrics."""
        cdf = among[1] if among else self._area_cdf
        drawn = np.searchsorted(cdf, (np.arange(count) + rng.random(count)) * (float(cdf[-1]) / count))
        sqrt_u, v = np.sqrt(rng.random(count, np.float32)), rng.random(count, np.float32)
        drawn, within = drawn.clip(max=len(cdf) - 1), np.column_stack([1 - sqrt_u, sqrt_u * (1 - v), sqrt_u * v])
        if not among:
            return drawn, within
        return among[0].faces[drawn], np.einsum("nc,nck->nk", within, among[0].corners.take(drawn, axis=0))

    def points(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(N, 3), spread evenly over the surface."""
        faces, barycentrics = self._sample_faces(rng, count)
        return _interpolate(self.positions, self.faces[faces], barycentrics)

    def is_buried(self, points: SurfacePoints, depth: float, rng: np.random.Generator) -> np.ndarray:
        """Which points lie inside another part of the mesh, within `depth` of its surface.

        Such a point's outward rays all hit back faces.
        """
        candidates, nearest = np.arange(len(points.positions)), np.full(len(points.positions), np.inf)
        for _ in range(BURIAL_RAYS):
            normals = points.normals[candidates] * self.orientation
            directions = unit(normals + 0.9 * random_directions(rng, len(candidates)))
            distances, faced = self.intersect(points.positions[candidates] + 1e-5 * normals, directions)
            nearest[candidates] = np.minimum(nearest[candidates], distances)
            candidates = candidates[np.einsum("nk,nk->n", faced, directions) * self.orientation > 0]
        return np.bincount(candidates[nearest[candidates] < depth], minlength=len(nearest)) > 0

    def sample_surface(
        self,
        rng: np.random.Generator,
        count: int,
        with_texels: bool = False,
        among: tuple[Pieces, np.ndarray] | None = None,
    ) -> SurfacePoints:
        """As `points`, with geometric normals, shading normals and albedo."""
        faces, barycentrics = self._sample_faces(rng, count, among)
        normals = unit(self._crosses(self.faces[faces]))
        positions = _interpolate(self.positions, self.faces[faces], barycentrics)
        ends = np.searchsorted(faces, self._first_faces)
        numbers = np.repeat(np.arange(len(self.parts)), np.diff(ends))
        found = SurfacePoints(positions, normals, normals.copy(), np.ones((count, 3), np.float32), numbers)
        found.texels = np.ones((count, 8), np.float32) if with_texels else None
        for index, (part, mesh) in enumerate(zip(self.parts, self._meshes, strict=True)):
            own = slice(ends[index], ends[index + 1])
            corners = _outward(part, mesh.faces[faces[own] - self._first_faces[index]])
            corners = np.where(self._is_flipped[faces[own], None], corners[:, ::-1], corners)
            if mesh.normals is not None:
                normal_matrix = np.linalg.pinv(part.matrix[:3, :3])
                smooth = unit(_interpolate(unit(mesh.normals), corners, barycentrics[own]) @ normal_matrix)
                agreement = np.einsum("nk,nk->n", smooth, normals[own])[:, None]
                found.shading_normals[own] = np.where(abs(agreement) > 1e-3, np.sign(agreement) * smooth, normals[own])
            if part.material.normal_texture and mesh.uvs is not None:
                found.shading_normals[own] = _mapped(part, mesh, corners, barycentrics[own], found.shading_normals[own])
            factors = _texels(part.material.color_texture, mesh, corners, barycentrics[own])
            if mesh.colors is not None:
                factors = factors * _interpolate(mesh.colors, corners, barycentrics[own])[:, :3]
            found.colors[own] = factors * np.array(part.material.color, np.float32)
            if found.texels is not None:
                material, place = part.material, (mesh, corners, barycentrics[own])
                found.texels[own, :3] = np.sqrt(factors.clip(0, 1))
                for column, texture in enumerate((material.roughness_texture, material.metallic_texture), 3):
                    found.texels[own, column] = _texels(texture, *place, is_single=True)[:, 0]
                found.texels[own, 5:] = np.sqrt(_texels(material.emission_texture, *place).clip(0, 1))
        return found


def _outward(part: Part, faces: np.ndarray) -> np.ndarray:
    return faces[:, ::-1] if np.linalg.det(part.matrix[:3, :3]) < 0 else faces


def _texels(
    texture: Texture | None, mesh: Mesh, corners: np.ndarray, barycentrics: np.ndarray, is_single: bool = False
) -> np.ndarray:
    """As `texels_at`, or (1, 3) ones without a texture."""
    if texture is None or mesh.uvs is None:
        return np.ones((1, 3), np.float32)
    uvs = mesh.second_uvs if texture.uv_set and mesh.second_uvs is not None else mesh.uvs
    return texels_at(texture, _interpolate(uvs, corners, barycentrics), is_single)


def _mapped(part: Part, mesh: Mesh, corners: np.ndarray, barycentrics: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Shading normals after the part's normal map, as `kernels/materials/tangents.py` has them."""
    assert mesh.uvs is not None
    edge1, edge2 = (np.subtract(*mesh.positions[corners.T[[k, 0]]]) @ part.matrix[:3, :3].T for k in (1, 2))
    (u1, v1), (u2, v2) = (np.subtract(*mesh.uvs[corners.T[[k, 0]]]).T[..., None] for k in (1, 2))
    handedness = np.sign(u1 * v2 - u2 * v1)
    dpdu, dpdv = (v2 * edge1 - v1 * edge2) * handedness, (u1 * edge2 - u2 * edge1) * handedness
    tangents = unit(dpdu - normals * np.einsum("nk,nk->n", normals, dpdu)[:, None])
    bitangents = np.cross(normals, tangents)
    bitangents[np.einsum("nk,nk->n", bitangents, dpdv) < 0] *= -1
    x, y, z = (2 * _texels(part.material.normal_texture, mesh, corners, barycentrics) - 1).T[..., None]
    return unit(part.material.normal_scale * (x * tangents + y * bitangents) + np.maximum(z, 1e-3) * normals)


def _interpolate(values: np.ndarray, corners: np.ndarray, barycentrics: np.ndarray) -> np.ndarray:
    """Barycentric interpolation of vertex attributes, in triangles with these (N, 3) vertices."""
    return np.einsum("nc,nck->nk", barycentrics, values.take(corners, axis=0))
