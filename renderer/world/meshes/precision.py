"""Keeps float32 precise where a scene's small things are, however large its floor is.

A hit's rounding error grows with its distance from the device's origin, and with the size of its triangle. So the
origin goes to the small things, and huge triangles are bisected in float64 until each is no larger than its distance
from there. Whether an edge is split depends on that edge alone, so its two triangles agree, and no crack opens.
"""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from renderer.core.model import Material, Mesh, Texture
from renderer.scene.materials import textures_of
from renderer.scene.shapes import CUBE, Part, corners_of, matrices_of, part_bounds, transform, transform_each

HUGE = 256
"""Times the size of a thing. Rays leave a triangle of that size a 4,000th of the thing's size above it."""
FAR_OFF = 16
"""Times its size: from there on, a thing's own coordinates blur it."""
TIE_BREAK = 1.0137
"""On a floor of round size, some edges are just as long as they are far away. Rounding must not decide those."""
FINEST = 1e-12
"""Of the scene's size. Float64 has little more to give."""
MOST_HUGE = 2**14
"""Triangles in a scene that are cut. Each becomes up to a few hundred."""
SAMPLED_VERTICES = 256
ATTRIBUTES = ("positions", "normals", "uvs", "second_uvs", "tangents", "colors")


def working_origin(bounds: np.ndarray) -> np.ndarray:
    """Zero, or the centre of a box so far from zero that float32 would blur what is in it."""
    center = bounds.mean(axis=0)
    return center if np.abs(center).max() > FAR_OFF * (bounds[1] - bounds[0]).max() else np.zeros(3)


def made_precise(parts: list[Part]) -> tuple[list[Part], np.ndarray]:
    """The same parts with their huge triangles cut, and the point of the world to put at the device's zero."""
    if not parts:
        return parts, np.zeros(3)
    bounds = part_bounds(parts)
    things = np.concatenate([bounds, _cores(parts)])
    origin = working_origin(_bounds_of_small(things))
    sizes, reaches = np.ptp(things, axis=1).max(axis=1), abs(things.mean(axis=1) - origin).max(axis=1)
    needs = np.maximum(HUGE * sizes, FAR_OFF * reaches)[sizes > 0]
    longest = max(needs.min(initial=np.inf), FINEST * sizes.max())

    distances = np.linalg.norm(origin - origin.clip(bounds[:, 0], bounds[:, 1]), axis=1)
    diagonals, found, room = np.linalg.norm(np.ptp(bounds, axis=1), axis=1), list(parts), MOST_HUGE
    for number in np.flatnonzero(diagonals > np.maximum(longest, distances / TIE_BREAK)):
        if isinstance(mesh := parts[number].shape, Mesh):
            points = transform(parts[number].matrix, mesh.positions) - origin
            batches = np.array_split(mesh.faces, len(mesh.faces) // 2**18 + 1)
            is_huge = np.concatenate([_excess(points, faces, longest).any(axis=1) for faces in batches])
            if 0 < is_huge.sum() <= room:
                found[number], room = _cut(parts[number], mesh, points, is_huge, longest), room - is_huge.sum()
    return found, origin


def _cores(parts: list[Part]) -> np.ndarray:
    """(N, 2, 3): AABBs of the small things that share a mesh with a huge one."""
    core_of = functools.cache(_core_of)
    cored = [part for part in parts if isinstance(part.shape, Mesh) and core_of(part.shape) is not None]
    corners = transform_each(matrices_of(cored), np.array([core_of(part.shape) for part in cored]).reshape(-1, 8, 3))
    return np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1)


def _core_of(mesh: Mesh) -> np.ndarray | None:
    """The corners of a box that holds a quarter of its vertices, if that is tiny beside the whole."""
    sample = mesh.positions[:: len(mesh.positions) // SAMPLED_VERTICES + 1].astype(np.float64)
    center = np.sort(sample, axis=0)[len(sample) // 2]
    distances = np.sort(abs(sample - center).max(axis=1))
    if not len(distances := distances[distances > 0]):
        return None
    radius = distances[len(distances) // 4]
    return center + radius * CUBE if HUGE * radius < np.ptp(corners_of(mesh), axis=0).max() else None


def _bounds_of_small(things: np.ndarray) -> np.ndarray:
    """Of all things but those that are huge beside the rest together, and lie around them."""
    things = things[np.argsort(sizes := np.ptp(things, axis=1).max(axis=1))]
    lows, highs, sizes = np.minimum.accumulate(things[:, 0]), np.maximum.accumulate(things[:, 1]), np.sort(sizes)
    extents, count = (highs - lows).max(axis=1), len(things)
    for last in np.flatnonzero((sizes[1:] > HUGE * extents[:-1]) & (extents[:-1] > 0))[::-1]:
        larger = slice(last + 1, count)
        if (abs(things[larger].mean(axis=1) - lows[last]).max(axis=1) > sizes[larger]).any():
            break
        count = last + 1
    return np.array([lows[count - 1], highs[count - 1]])


def _excess(points: np.ndarray, faces: np.ndarray, longest: float) -> np.ndarray:
    """(F, 3): the length of the edge from each corner to the next if it is to be split, and otherwise zero."""
    starts, ends = points[faces], points[np.roll(faces, -1, axis=1)]
    lengths, distances = np.linalg.norm(ends - starts, axis=2), np.linalg.norm(ends + starts, axis=2) / 2
    return lengths * (lengths > np.maximum(distances, longest) / TIE_BREAK)


def _cut(part: Part, mesh: Mesh, points: np.ndarray, is_huge: np.ndarray, longest: float) -> Part:
    """`points` are the mesh's positions in the device's space."""
    names = [name for name in ATTRIBUTES if getattr(mesh, name) is not None]
    used, faces = np.unique(mesh.faces[is_huge], return_inverse=True)
    columns = [points[used], *(getattr(mesh, name)[used] for name in names)]
    vertices, faces = _bisected(np.hstack(columns), faces.reshape(-1, 3), longest)
    added = np.split(vertices[len(used) :], np.cumsum([column.shape[1] for column in columns])[:-1], axis=1)[1:]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(mesh, name), new]) for name, new in zip(names, added, strict=True)
    }
    numbers = np.concatenate([used, len(points) + np.arange(len(added[0]))])
    material = part.material
    if mesh.uvs is not None:
        # A texture that repeats all over the floor needs its precision at the origin too.
        uv = arrays["uvs"][numbers[np.linalg.norm(vertices[:, :3], axis=1).argmin()]]
        arrays["uvs"], material = arrays["uvs"] - uv, _with_uv_origin(material, uv)
    arrays |= {name: arrays[name].astype(np.float32) for name in names[1:]}
    faces = np.concatenate([mesh.faces[~is_huge], numbers[faces]], dtype=np.int32)
    return Part(replace(mesh, faces=faces, has_own_tree=False, **arrays), part.matrix, material)


def _bisected(vertices: np.ndarray, faces: np.ndarray, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Split each triangle's longest edge that is too long, until none is. A vertex begins with its position."""
    done = []
    while len(faces):
        excess = _excess(vertices[:, :3], faces, longest)
        is_split = excess.any(axis=1)
        done.append(faces[~is_split])
        corners = (excess[is_split].argmax(axis=1)[:, None] + np.arange(3)) % 3
        start, end, apex = np.take_along_axis(faces[is_split], corners, axis=1).T
        middle = len(vertices) + np.arange(len(start))
        vertices = np.concatenate([vertices, (vertices[start] + vertices[end]) / 2])
        faces = np.concatenate([np.column_stack([start, middle, apex]), np.column_stack([middle, end, apex])])
    return vertices, np.concatenate(done)


def _with_uv_origin(material: Material, uv: np.ndarray) -> Material:
    """For a mesh from whose first texture coordinates `uv` has been taken."""
    changes: dict[str, Any] = {}
    for name in textures_of(material):
        if not isinstance(texture := getattr(material, name), Texture):
            changes[name] = tuple(_with_uv_origin(each, uv) for each in texture)
        elif not texture.uv_set:
            offset = texture.transform @ (*uv, 1)
            offset = np.where(np.array(texture.wrap) == "clamp", offset, offset % 2)
            changes[name] = replace(texture, transform=np.column_stack([texture.transform[:, :2], offset]))
    return replace(material, **changes) if changes else material
