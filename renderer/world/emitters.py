"""Packs the near lights: area lights, points and spots. A mesh of moderate size is a light for each triangle."""

import functools
from dataclasses import replace

import numpy as np

from kernels.lights import records
from kernels.lights.area import LightTriangle, MeshLight
from kernels.lights.point_and_spot import PointLight
from kernels.shapes.dispatch import INSTANCE
from kernels.shapes.surface_point import ROUNDING
from renderer.core.arrays import unit
from renderer.core.model import Mesh, Texture
from renderer.core.texels import decoding_table
from renderer.scene.description import lighting
from renderer.scene.materials import has_holes
from renderer.scene.shapes import Part, bounds_of, transform
from renderer.world.heap import Heap, cumulative
from renderer.world.light_tree import Leaves
from renderer.world.parts import PackedPart

MOST_LEAVES = 2**18
"""Meshes beyond this many triangles in all are one light each, which is sampled by area."""
ROUND, FLAT = 0.9, 1e-4
"""A disc fills this much of the circle around it, and strays no more from a plane."""
SMALL = 0.1
"""A radius, of the distance to most things. At 0.4, one light for a whole disc had twice the variance in a box."""
SHARPEST_EDGE = 1e-5
"""Of a spot, as a difference of cosines."""


def with_loose_triangles(parts: list[Part]) -> list[Part]:
    """The triangles that are lights get vertices of their own, so that the vertices of a hit tell its light."""

    @functools.cache
    def loosened(mesh: Mesh) -> Mesh:
        names = [
            name
            for name in ("positions", "normals", "uvs", "second_uvs", "tangents", "colors")
            if getattr(mesh, name) is not None
        ]
        arrays = {name: getattr(mesh, name)[mesh.faces.ravel()] for name in names}
        return replace(mesh, faces=np.arange(mesh.faces.size, dtype=np.int32).reshape(-1, 3), **arrays)

    found, room = list(parts), MOST_LEAVES
    emissive = [
        (len(p.shape.faces), k, p.shape)
        for k, p in enumerate(parts)
        if isinstance(p.shape, Mesh) and any(p.material.emission)
    ]
    for count, number, mesh in sorted(emissive, key=lambda entry: entry[:2]):
        if (room := room - count) >= 0:
            found[number] = replace(parts[number], shape=loosened(mesh))
    return found


def grey(color: tuple[float, float, float]) -> float:
    return sum(color) / 3


def mean_brightness(texture: Texture | None) -> float:
    if texture is None:
        return 1.0
    rgb = texture.pixels[..., :3]
    if texture.gain != (1, 1, 1) or any(texture.bias):  # the channels differ, and what falls below zero is cut off
        picked = rgb[:: len(rgb) // 1024 + 1, :: rgb.shape[1] // 1024 + 1]
        decoded = decoding_table(texture.srgb)[picked] if rgb.dtype == np.uint8 else picked
        return max(float((decoded * texture.gain + texture.bias).clip(0).mean()), 1e-6)
    if rgb.dtype != np.uint8:
        return float(rgb.mean(dtype=np.float64))
    # In strips, since counting widens every byte to eight.
    counts = sum(np.bincount(strip.ravel(), minlength=256) for strip in np.array_split(rgb, rgb.size // 2**20 + 1))
    return float(counts @ decoding_table(texture.srgb) / rgb.size)


def pack_emitter(packed: PackedPart, radiance: float, heap: Heap, things: np.ndarray) -> Leaves:
    """`things` are the centres of some of the scene's parts."""
    mesh, record, material = packed.part.shape, packed.record, packed.part.material
    if not isinstance(mesh, Mesh):
        radius = float(record["radius"][0])
        return Leaves.single(records.SPHERE, packed.address, radiance * np.pi * radius**2, packed.matrix[:3, 3], radius)
    positions, faces = transform(packed.matrix, mesh.positions), mesh.faces
    is_loose = len(positions) == faces.size <= 3 * MOST_LEAVES and np.array_equal(faces.ravel(), np.arange(faces.size))
    corners = positions[faces]
    is_plain = not (material.emission_texture or has_holes(material) or mesh.colors is not None)
    whole = _parallelogram(corners) if len(faces) == 2 and is_plain else None
    corners = corners if whole is None else whole[None]
    edges = corners[:, 1:] - corners[:, :1]
    normals = np.cross(edges[:, 0], edges[:, 1])
    lengths = np.linalg.norm(normals, axis=1)
    areas, normals = (
        lengths / (2 if whole is None else 1),
        normals * (record["orientation"] / np.maximum(lengths, 1e-300))[:, None],
    )
    triangles = np.zeros(len(areas), LightTriangle.dtype)
    triangles["corner"], triangles["edge1"], triangles["edge2"] = corners[:, 0], edges[:, 0], edges[:, 1]
    triangles["normal"], triangles["vertices"] = normals, faces[: len(areas)] + record["first_vertex"]
    disc = _small_disc(corners, areas, normals, things) if is_plain else None
    is_split = record["light_per_face"] = is_loose and whole is None and disc is None
    lights = np.zeros(len(areas) if is_split else 1, MeshLight.dtype)
    span = np.abs(positions).max() + np.abs(record["translation"]).max()
    lights["part"], lights["clearance"] = packed.address, 2 * ROUNDING * span if record["kind"] == INSTANCE else 0
    lights["triangles"] = heap.add(triangles) + LightTriangle.size * np.arange(len(lights))
    lights["count"], lights["cdf"] = (
        1 if is_split else len(areas),
        heap.add(cumulative(np.ones(1) if is_split else areas)),
    )
    lights["area"], lights["is_parallelogram"] = areas if is_split else areas.sum(), whole is not None
    addresses = heap.add(lights) + MeshLight.size * np.arange(len(lights))
    if disc is not None:
        center, radius, normal = disc
        side = normal * (not material.emits_both_sides)
        return Leaves.single(records.MESH, addresses[0], radiance * areas.sum(), center, radius, side)
    if len(lights) < len(areas):
        low, high = bounds_of(positions)
        return Leaves.single(
            records.MESH,
            addresses[0],
            radiance * areas.sum() / 4,
            (low + high) / 2,
            float(np.linalg.norm(high - low)) / 2,
        )
    centers = corners.mean(axis=1) if whole is None else corners[:, 1:].mean(axis=1)
    radii = np.linalg.norm(corners - centers[:, None], axis=2).max(axis=1)
    sides = normals * (not material.emits_both_sides)
    return Leaves(np.full(len(lights), records.MESH), addresses, radiance * areas, centers, radii, sides)


def _small_disc(
    corners: np.ndarray, areas: np.ndarray, normals: np.ndarray, things: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray] | None:
    """If the triangles make one: its centre, radius and normal. Its slivers would only deepen the light BVH."""
    if len(areas) < 8 or not areas.any():
        return None
    normal = normals[areas.argmax()]
    if (normals[areas > 0] @ normal).min() < 1 - FLAT:
        return None
    center = areas @ corners.mean(axis=1) / areas.sum()
    radius = float(np.linalg.norm(corners - center, axis=2).max())
    is_disc = areas.sum() > ROUND * np.pi * radius**2 and abs((corners - center) @ normal).max() < FLAT * radius
    is_small = radius < SMALL * np.median(np.linalg.norm(things - center, axis=1))
    return (center, radius, normal) if is_disc and is_small else None


def _parallelogram(corners: np.ndarray) -> np.ndarray | None:
    """If two triangles make one: the corners of the first, from the one that the second lacks."""
    tolerance = 1e-6 * np.ptp(corners[0], axis=0).max()
    for a, b, c in (np.roll(corners[0], -turn, axis=0) for turn in range(3)):
        if any(abs(np.roll([b + c - a, c, b], turn, axis=0) - corners[1]).max() <= tolerance for turn in range(3)):
            return np.array([a, b, c])
    return None


def pack_point(lamp: lighting.PointLight, origin: np.ndarray, heap: Heap) -> Leaves:
    record, axis = PointLight.pack(position=lamp.position - origin, intensity=lamp.intensity, floor=1), np.zeros(3)
    record["inverse_range_squared"] = max(lamp.range, 1e-6) ** -2 if lamp.range else 0
    if isinstance(lamp, lighting.SpotLight):
        inner, outer = np.cos(np.radians([lamp.inner_angle, lamp.angle]) / 2)
        slope, axis = 1 / max(inner - outer, SHARPEST_EDGE), unit(lamp.direction)
        record["axis"], record["floor"], axis = slope * axis, -outer * slope, axis * (outer >= 0)
    return Leaves.single(records.POINT, heap.add(record), grey(lamp.intensity), lamp.position - origin, 0.0, axis)
