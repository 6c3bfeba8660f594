"""Shapes in their places, and the geometry that scenes need beyond what files give."""

import functools
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from renderer.core.arrays import unit
from renderer.core.cloud import Band, Cloud
from renderer.core.errors import InputError
from renderer.core.field import Field
from renderer.core.medium import Medium
from renderer.core.model import Material, Mesh
from renderer.io.meshes.vertex_normals import with_vertex_normals
from renderer.scene.cloud_survey import survey_of
from renderer.scene.values import LARGEST

CUBE = np.array(list(product((-1.0, 1.0), repeat=3)))
SEGMENTS = 256
"""Of a circle. Its polygon has the same area, and strays from it by at most 0.005% of the radius."""
_corners: WeakKeyDictionary["Shape", np.ndarray] = WeakKeyDictionary()


@dataclass(frozen=True)
class FieldUse:
    """A directional distance field, and how one object marches and colours it."""

    kind: ClassVar[str] = "field"
    field: Field
    safety: float = 0.9
    adaptive: bool = False
    colors: bool = False

    @property
    def outline(self) -> np.ndarray:
        return self.field.outline


@dataclass(frozen=True)
class CloudUse:
    """A point cloud, and how one object makes a surface of it. With a `band`, its space is that of the band."""

    kind: ClassVar[str] = "cloud"
    cloud: Cloud
    colors: bool = False
    smoothing: float = 1.0
    is_closed: bool | None = None
    resolution: int | None = None
    band: Band | None = None

    @property
    def outline(self) -> np.ndarray:
        if self.band is None:
            return survey_of(self.cloud).outline
        return self.band.crossed.shape[1] * (bounds_of(self.band.bricks) + np.array([[0], [1]]))


@dataclass(frozen=True, eq=False)
class Analytic:
    """A shape that has a formula and no data. Its part's matrix gives it its size and place."""

    kind: str
    outline: np.ndarray


Shape = Mesh | FieldUse | CloudUse | Medium | Analytic
"""Each has a `kind`, its name in `renderer.world.kinds`, and an `outline`: points with about its convex hull."""


@dataclass(eq=False)
class Part:
    """One shape in one place with one material."""

    shape: Shape
    matrix: np.ndarray
    """(4, 4) float64, from the shape's space to the world."""
    material: Material


def has_media(parts: list[Part]) -> bool:
    return any(isinstance(part.shape, Medium) or part.material.medium for part in parts)


def glows(part: Part) -> bool:
    medium = part.shape if isinstance(part.shape, Medium) else part.material.medium
    return any(part.material.emission) or bool(medium and any(medium.emission))


def placement(scale: object = 1.0, rotate: object = (0, 0, 0), translate: object = (0, 0, 0)) -> np.ndarray:
    """The matrix that scales, rotates by degrees about X, then Y, then Z, and translates."""
    matrix = np.diag([*np.broadcast_to(np.asarray(scale, float), 3), 1.0])
    for axis, degrees in enumerate(np.asarray(rotate, float)):
        if degrees:
            # Rounding makes quarter turns exact, so that walls which should meet do.
            cosine, sine = np.round([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], 15)
            plane = [(axis + 1) % 3, (axis + 2) % 3]
            matrix[plane] = [[cosine, -sine], [sine, cosine]] @ matrix[plane]
    matrix[:3, 3] = translate
    return matrix


def transform(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def bounds_of(points: np.ndarray) -> np.ndarray:
    """(2, 3) float64: the low and the high corner."""
    return np.array([(column.min(), column.max()) for column in points.T], np.float64).T


@functools.cache
def unit_sphere() -> Analytic:
    """It may only be scaled evenly."""
    return Analytic("sphere", sphere_mesh(8).positions)


def corners_of(shape: Shape) -> np.ndarray:
    """(8, 3): the corners of the box around a shape."""
    if shape not in _corners:
        low, high = bounds_of(shape.outline)
        _corners[shape] = np.asarray(np.where(CUBE < 0, low, high))
    return _corners[shape]


def matrices_of(parts: list[Part]) -> np.ndarray:
    return np.array([part.matrix for part in parts], np.float64).reshape(-1, 4, 4)


def transform_each(matrices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(M, N, 3): the points under each of M matrices."""
    return points @ matrices[:, :3, :3].transpose(0, 2, 1) + matrices[:, None, :3, 3]


def part_bounds(parts: list[Part]) -> np.ndarray:
    """(P, 2, 3): the AABB in the world of each shape's own box."""
    numbers: dict[Shape, int] = {}
    shape_numbers = [numbers.setdefault(part.shape, len(numbers)) for part in parts]
    boxes = np.array([corners_of(shape) for shape in numbers]).reshape(-1, 8, 3)
    corners = np.ascontiguousarray(transform_each(matrices_of(parts), boxes[shape_numbers]).swapaxes(0, 1))
    return np.stack([corners.min(axis=0), corners.max(axis=0)], axis=1)


def check_reach(parts: list[Part], name: str) -> None:
    if not (abs(part_bounds(parts)) <= LARGEST).all():
        raise InputError(f"{name}: it has coordinates beyond the limit of {LARGEST:g}")


def outline(parts: list[Part], budget: int = 2_000_000) -> np.ndarray:
    """Points whose convex hull is about that of the parts: their vertices, or box corners if those are too many."""
    copies = defaultdict(list)
    for part in parts:
        copies[part.shape].append(part)
    exact = sum(len(shape.outline) * len(own) for shape, own in copies.items()) <= budget
    points = [
        transform_each(matrices_of(own), shape.outline if exact else corners_of(shape)).reshape(-1, 3)
        for shape, own in copies.items()
    ]
    return np.concatenate(points) if parts else unit_sphere().outline


def turn_to(axis: np.ndarray) -> np.ndarray:
    """(3, 3): the shortest turn that takes +Y to an axis. To -Y it is half a turn about X."""
    x, y, z = unit(axis)
    hinge = unit((z, 0, -x)) if x or z else np.array([1.0, 0.0, 0.0])
    return y * np.eye(3) + np.array([[0, x, 0], [-x, 0, -z], [0, z, 0]]) + (1 - y) * np.outer(hinge, hinge)


def quad_mesh(corners: np.ndarray) -> Mesh:
    """Texture coordinates run from the first corner: u towards the second, v towards the fourth."""
    uvs = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32)
    # A concave quad has only one diagonal inside it.
    for faces in ([[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]):
        first, second = (np.cross(corners[b] - corners[a], corners[c] - corners[a]) for a, b, c in faces)
        if first @ second >= 0 and (first + second).any():
            return Mesh(corners, np.array(faces, np.int32), uvs=uvs)
    raise InputError("the quad's corners should go round it in order and enclose an area")


@functools.cache
def box_mesh() -> Mesh:
    """The unit cube about the origin, with the whole texture upright on each side."""
    front = quad_mesh(np.array([[-1, -1, 1], [1, -1, 1], [1, 1, 1], [-1, 1, 1]]) / 2)
    turns = [(0, 0, 0), (0, 90, 0), (0, 180, 0), (0, 270, 0), (90, 0, 0), (270, 0, 0)]
    positions = np.concatenate([transform(placement(rotate=turn), front.positions) for turn in turns])
    faces = np.concatenate([front.faces + 4 * side for side in range(6)])
    return Mesh(positions, faces, uvs=np.tile(np.asarray(front.uvs), (6, 1)))


def sphere_mesh(rings: int = 128) -> Mesh:
    """The unit sphere, with the texture coordinates of the exact one."""
    u, v = np.meshgrid(np.linspace(0, 1, 2 * rings + 1), np.linspace(0, 1, rings + 1))
    radius, longitude = np.sin(np.pi * v), 2 * np.pi * (u - 0.5)
    positions = np.stack([radius * np.sin(longitude), -np.cos(np.pi * v), radius * np.cos(longitude)], -1)
    positions = positions.round(12).reshape(-1, 3)  # so that the seam and the poles close
    number = np.arange(u.size, dtype=np.int32).reshape(u.shape)
    a, b, c, d = number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]
    faces = np.concatenate([np.stack([a, b, c], -1)[1:], np.stack([a, c, d], -1)[:-1]]).reshape(-1, 3)
    return Mesh(positions, faces, positions.astype(np.float32), np.stack([u, v], -1).reshape(-1, 2).astype(np.float32))


def _circle() -> tuple[np.ndarray, np.ndarray]:
    """The unit circle's polygon about +Y, its first corner repeated, and each corner's u as a sphere has it."""
    u, step = np.linspace(0, 1, SEGMENTS + 1), 2 * np.pi / SEGMENTS
    longitude = 2 * np.pi * (u - 0.5)
    corners = np.column_stack([np.sin(longitude), 0 * u, np.cos(longitude)]).round(12)  # so that the seam closes
    return corners * np.sqrt(step / np.sin(step)), u


def _band_faces() -> np.ndarray:
    """Between two rows of SEGMENTS + 1 vertices. The first half have two corners in the first row."""
    a = np.arange(SEGMENTS, dtype=np.int32)
    b, c, d = a + 1, a + SEGMENTS + 2, a + SEGMENTS + 1
    return np.concatenate([np.column_stack([a, b, d]), np.column_stack([b, c, d])])


def _band_uvs(u: np.ndarray) -> np.ndarray:
    return np.column_stack([np.tile(u, 2), np.repeat([0, 1], len(u))]).astype(np.float32)


@functools.lru_cache(64)
def disc_mesh(inner_radius: float = 0.0, is_polar: bool = False) -> Mesh:
    """The unit disc or a ring, facing +Y. It shows the texture of the quad around it, or of a globe from above."""
    rim, u = _circle()
    if inner_radius or is_polar:
        positions, faces = (
            np.concatenate([rim, inner_radius * rim]),
            _band_faces()[: None if inner_radius else SEGMENTS],
        )
    else:
        # Ever smaller ears on a square. The needles of a fan would overlap in the BVH, and be poor lights.
        strides = 2 ** np.arange(SEGMENTS.bit_length() - 2)
        ears = [np.arange(0, SEGMENTS, 2 * stride)[:, None] + stride * np.arange(3) for stride in strides]
        positions, faces = rim, np.concatenate(ears, dtype=np.int32)
    uvs = _band_uvs(u) if is_polar else (0.5 + positions[:, ::2] * (0.5, -0.5)).clip(0, 1).astype(np.float32)
    if is_polar and not inner_radius:
        uvs[len(u) :, 0] += 0.5 / SEGMENTS  # each needle's tip lies between its other corners
    # Rounding tilts the smallest triangles, so they do not rely on their own normals.
    return Mesh(positions, faces, np.tile(np.array([0, 1, 0], np.float32), (len(positions), 1)), uvs)


@functools.cache
def cylinder_mesh(has_caps: bool) -> Mesh:
    """Of radius 1, from the origin to 1 on the Y axis. u runs round it as on a sphere, and v upwards."""
    (rim, u), rise, turn = _circle(), np.array([0, 1, 0]), np.array([1, -1, -1])
    pieces = [Mesh(np.concatenate([rim, rim + rise]), _band_faces(), np.concatenate([rim, rim]), _band_uvs(u))]
    if has_caps:
        cap = disc_mesh()
        pieces += [replace(cap, positions=rim + rise), replace(cap, positions=rim * turn, normals=cap.normals * turn)]
    firsts = np.cumsum([0] + [len(piece.positions) for piece in pieces])
    return Mesh(
        np.concatenate([piece.positions for piece in pieces]),
        np.concatenate([piece.faces + first for piece, first in zip(pieces, firsts, strict=False)], dtype=np.int32),
        np.concatenate([np.asarray(piece.normals) for piece in pieces], dtype=np.float32),
        np.concatenate([np.asarray(piece.uvs) for piece in pieces]),
        has_own_tree=True,
    )


def flipped(mesh: Mesh) -> Mesh:
    """With its back for its front."""
    return replace(mesh, faces=mesh.faces[:, [0, 2, 1]].copy(), normals=None if mesh.normals is None else -mesh.normals)


def wound_by_normals(mesh: Mesh) -> Mesh:
    """Each face's front becomes the side that its corners' normals point to."""
    if mesh.normals is None:
        return mesh
    faces, normals = mesh.faces.copy(), unit(mesh.normals)
    for start in range(0, len(faces), 2**18):
        some = faces[start : start + 2**18]
        first, second, third = mesh.positions[some.T].astype(np.float64)
        is_against = np.einsum("fx,fx->f", np.cross(second - first, third - first), normals[some.T].sum(axis=0)) < 0
        some[is_against] = some[is_against][:, [0, 2, 1]]
    return mesh if np.array_equal(faces, mesh.faces) else replace(mesh, faces=faces)


def position_numbers(positions: np.ndarray) -> np.ndarray:
    """(V,) int32, equal where positions are. Files repeat one at texture seams, and STL does at every corner."""
    order = np.lexsort(positions.T)
    ordered = positions[order]
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.cumsum(np.concatenate([[False], (ordered[1:] != ordered[:-1]).any(axis=1)]))
    return numbers


def piece_numbers(faces: np.ndarray, vertex_count: int) -> np.ndarray:
    """(V,): equal for vertices that faces connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = (np.ones(2 * len(faces), bool), (faces[:, :2].ravel(), faces[:, 1:].ravel()))
    return connected_components(coo_array(links, (vertex_count,) * 2), directed=False)[1]


def with_smooth_normals(mesh: Mesh) -> Mesh:
    """Smooth also where a file repeats a position."""
    return with_vertex_normals(mesh, position_numbers(mesh.positions))


def own_finishes(part: Part) -> list[Material]:
    """The materials that a field has kept of its model, unless the part has another."""
    is_own = isinstance(part.shape, FieldUse) and part.material is part.shape.field.material
    return [material for material, _ in part.shape.field.finishes] if is_own else []  # type: ignore[union-attr]
