"""Packs a scene's parts: their records, and their triangles in the groups that get a tree each.

A mesh that stands in one place is baked into world space, where all such meshes share one tree and rays need no
transform. A mesh that stands in many gets a tree of its own, and instances of it go into the top tree.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from kernels import world
from kernels.bvh.layout import part_link
from kernels.shapes.dispatch import INSTANCE
from kernels.shapes.surface_point import ROUNDING
from renderer.core.model import Mesh
from renderer.scene.shapes import (
    Part,
    bounds_of,
    corners_of,
    matrices_of,
    part_bounds,
    placement,
    transform,
    transform_each,
)
from renderer.world.bvh import Primitives, tree_link
from renderer.world.heap import Heap
from renderer.world.kinds import Kind, kind_named
from renderer.world.materials import MaterialPacker
from renderer.world.media import MediumPacker
from renderer.world.meshes.culling import sides_of
from renderer.world.meshes.precision import working_origin

BAKED_COPIES = 4096
"""A mesh is baked in all its places if that adds no more triangles than this."""
MOST_BULGE = 0.08
"""Of a part's shortest side. The round surface about a hexagonal prism lies 7% above it."""
WORST_CONDITION = 1e4
"""An instance squashed more than this would take rays to its space imprecisely, and is baked."""
FLAT = 1e-14
"""A matrix whose determinant is no more than this, for the lengths of its columns, is singular but for rounding."""
_UNIT = np.array([[-1.0, -1.0, -1.0], [1.0, 1.0, 1.0]])


@dataclass
class PackedPart:
    part: Part
    kind: Kind
    matrix: np.ndarray
    """From the shape's space to the device's."""
    record: np.ndarray
    address: int
    bounds: np.ndarray
    """The AABB of its shape's own box, in the device's space."""


@dataclass
class TorchPart:
    """A field that the kernels cannot see, and that torch marches."""

    address: int
    marcher: Any
    """Of `renderer.ddf.torch_marching`."""
    alpha: float
    clearance: float
    """In the world."""


class Packing:
    """A world in the making: all that the kinds of geometry add to."""

    def __init__(self) -> None:
        self.heap, self.header = Heap(), world.Header.pack()
        self.heap.add(self.header)
        self.media = MediumPacker(self.heap)
        self.materials = MaterialPacker(self.heap)
        self.cells = [np.zeros((0, 4), np.int32)]
        """The rows of that buffer."""
        self.field_records: list[int] = []
        self.torch_parts: list[TorchPart] = []


class PartPacker:
    """The device's space is the world's, moved so that `origin` is at zero."""

    def __init__(self, parts: list[Part], origin: np.ndarray, packing: Packing) -> None:
        self._packing, self.origin = packing, origin
        self.kinds = {name: kind_named(name)(packing) for name in dict.fromkeys(part.shape.kind for part in parts)}
        self._matrices = placement(translate=-self.origin) @ matrices_of(parts)
        self._records, to_objects = _placed_records(self._matrices)
        self._records["sides"] = sides = sides_of(parts)
        packing.header["has_outlines"], self.has_culling = world.OUTLINE in sides, any(sides)
        self._first_address = packing.heap.add(self._records)
        bounds = part_bounds(parts) - origin
        self._records["most_bulge"] = MOST_BULGE * (bounds[:, 1] - bounds[:, 0]).min(axis=1)
        self.parts = list(map(self._pack, range(len(parts)), parts, to_objects, bounds))

    def primitives(self) -> Primitives:
        """Decide how each part is reached, complete its record, and gather what the BVH is built from."""
        copies: dict[Mesh, list[PackedPart]] = defaultdict(list)
        for packed in self.parts:
            if isinstance(packed.part.shape, Mesh):
                copies[packed.part.shape].append(packed)
        top = [(packed, box) for packed in self.parts if (box := packed.kind.top_bounds(packed)) is not None]
        shared = {mesh: some for mesh, group in copies.items() if (some := _worth_sharing(mesh, group))}
        instances = {packed.address for group in shared.values() for packed in group}
        baked = [(mesh, [p], p.matrix) for mesh, group in copies.items() for p in group if p.address not in instances]
        group_sizes = [sum(len(mesh.faces) for mesh, _, _ in baked)] if baked else []

        own = []
        for mesh, group in shared.items():
            center = working_origin(bounds_of(corners_of(mesh)))
            rows = self._rows_of(group)
            self._records["kind"][rows], self._records["root"][rows] = INSTANCE, tree_link(len(group_sizes))
            self._records["translation"][rows] = transform_each(self._matrices[rows], center[None])[:, 0]
            own.append((mesh, group, placement(translate=-center)))
            group_sizes.append(len(mesh.faces))
            top += [(packed, packed.bounds) for packed in group]

        positions, faces = _concatenate(baked + own)
        boxes = np.array([box for _, box in top]).reshape(-1, 2, 3)
        top_bounds = list(boxes + _UNIT * (2 * ROUNDING * abs(boxes).max(axis=(1, 2), keepdims=True)))
        top_links = part_link(np.array([packed.address for packed, _ in top], np.int32)).tolist() if top else []
        if baked:
            top_bounds.append(bounds_of(positions[: sum(len(mesh.positions) for mesh, _, _ in baked)]))
            top_links.append(tree_link(0))
        return Primitives(positions, faces, group_sizes, np.array(top_links, np.int32), np.array(top_bounds))

    def finish(self) -> None:
        for kind in self.kinds.values():
            kind.finish([packed for packed in self.parts if packed.kind is kind])

    def _rows_of(self, group: list[PackedPart]) -> np.ndarray:
        return (np.array([packed.address for packed in group]) - self._first_address) // world.Part.size

    def _pack(self, row: int, part: Part, to_object: np.ndarray, bounds: np.ndarray) -> PackedPart:
        kind, record = self.kinds[part.shape.kind], self._records[row : row + 1]
        material = self._packing.materials.material(part.material, kind.has_vertex_alpha(part.shape))
        for name, value in ({"kind": kind.number, "material": material} | kind.pack(part.shape, to_object)).items():
            record[name] = value
        return PackedPart(part, kind, self._matrices[row], record, self._first_address + row * world.Part.size, bounds)


def _placed_records(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parts' records with all that their matrices decide, and the inverses in float64: zero where there is none."""
    linear, records = matrices[:, :3, :3], np.zeros(len(matrices), world.Part.dtype)
    determinants, lengths = np.linalg.det(linear), np.linalg.norm(linear, axis=1)
    is_regular = abs(determinants) > np.maximum(FLAT * lengths.prod(axis=1), 1e-100)
    to_objects = np.zeros_like(linear)
    to_objects[is_regular] = np.linalg.inv(linear[is_regular])
    to_objects[abs(to_objects).max(axis=(1, 2)) > 1e36] = 0  # beyond float32
    records["orientation"], records["radius"] = np.where(is_regular & (determinants < 0), -1, 1), lengths[:, 0]
    records["translation"], records["to_object"], records["to_world"] = matrices[:, :3, 3], to_objects, linear
    return records, to_objects


def _worth_sharing(mesh: Mesh, group: list[PackedPart]) -> list[PackedPart]:
    """Those of a mesh's parts that become instances."""
    if len(mesh.faces) * (len(group) - 1) <= BAKED_COPIES and not mesh.has_own_tree:
        return []
    stretches = np.linalg.svd(np.array([packed.matrix for packed in group])[:, :3, :3], compute_uv=False)
    return list(compress(group, stretches[:, 0] < WORST_CONDITION * stretches[:, 2]))


def _concatenate(pieces: list[tuple[Mesh, list[PackedPart], np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """One array of positions and one of faces, from meshes, the parts that show each, and the matrix to apply."""
    positions = np.empty((sum(len(mesh.positions) for mesh, _, _ in pieces), 3), np.float32)
    faces = np.empty((sum(len(mesh.faces) for mesh, _, _ in pieces), 4), np.int32)
    first_vertex = first_face = 0
    for mesh, group, matrix in pieces:
        positions[first_vertex : first_vertex + len(mesh.positions)] = transform(matrix, mesh.positions)
        rows = faces[first_face : first_face + len(mesh.faces)]
        # In every tree, corners run counter-clockwise seen from the front, also where the matrix mirrors them.
        is_mirrored = group[0].record["kind"] != INSTANCE and group[0].record["orientation"] < 0
        np.add(mesh.faces[:, [0, 2, 1]] if is_mirrored else mesh.faces, first_vertex, out=rows[:, :3])
        rows[:, 3] = group[0].address
        for packed in group:
            packed.record["first_vertex"] = first_vertex
        first_vertex, first_face = first_vertex + len(mesh.positions), first_face + len(mesh.faces)
    return positions, faces
