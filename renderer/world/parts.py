"""Packs a scene's parts: their records, and their triangles in the groups that get a tree each.

A mesh that stands in one place is baked into world space, where all such meshes share one tree and rays need no
transform. A mesh that stands in many gets a tree of its own, and instances of it go into the top tree.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels import world
from kernels.bvh.layout import part_link
from kernels.shapes.dispatch import INSTANCE
from kernels.shapes.surface_point import ROUNDING
from renderer.core.model import Mesh
from renderer.scene.shapes import Part, bounds_of, corners_of, placement, transform
from renderer.world.bvh import Primitives, tree_link
from renderer.world.heap import Heap
from renderer.world.kinds import Kind, kind_named
from renderer.world.materials import MaterialPacker
from renderer.world.media import MediumPacker

BAKED_COPIES = 4096
"""A mesh is baked in all its places if that adds no more triangles than this."""
WORST_CONDITION = 1e4
"""An instance squashed more than this would take rays to its space imprecisely, and is baked."""
_UNIT = np.array([[-1.0, -1.0, -1.0], [1.0, 1.0, 1.0]])


@dataclass
class PackedPart:
    part: Part
    kind: Kind
    matrix: np.ndarray
    """From the shape's space to the device's."""
    record: np.ndarray
    address: int

    @property
    def bounds(self) -> np.ndarray:
        """The AABB of its shape's own box, in the device's space."""
        return bounds_of(transform(self.matrix, corners_of(self.part.shape)))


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
        self.materials = MaterialPacker(self.heap, self.media)
        self.cells = [np.zeros((0, 4), np.int32)]
        """The rows of that buffer."""
        self.field_records: list[int] = []
        self.torch_parts: list[TorchPart] = []


def _working_origin(bounds: np.ndarray) -> np.ndarray:
    """Zero, or the centre of a box so far from zero that float32 would blur what is in it."""
    center = bounds.mean(axis=0)
    return center if np.abs(center).max() > 16 * (bounds[1] - bounds[0]).max() else np.zeros(3)


class PartPacker:
    """The device's space is the world's, moved so that `origin` is at zero."""

    def __init__(self, parts: list[Part], packing: Packing) -> None:
        self._packing = packing
        self.kinds = {name: kind_named(name)(packing) for name in dict.fromkeys(part.shape.kind for part in parts)}
        corners = [transform(part.matrix, corners_of(part.shape)) for part in parts]
        self.origin = _working_origin(bounds_of(np.concatenate(corners))) if parts else np.zeros(3)
        self._to_device = placement(translate=-self.origin)
        self.parts = [self._pack(part) for part in parts]

    def primitives(self) -> Primitives:
        """Decide how each part is reached, complete its record, and gather what the BVH is built from."""
        copies: dict[Mesh, list[PackedPart]] = defaultdict(list)
        for packed in self.parts:
            if isinstance(packed.part.shape, Mesh):
                copies[packed.part.shape].append(packed)
        top = [(packed, box) for packed in self.parts if (box := packed.kind.top_bounds(packed)) is not None]
        shared = {mesh: group for mesh, group in copies.items() if _is_worth_sharing(mesh, group)}
        baked = [(mesh, [p], p.matrix) for mesh, group in copies.items() if mesh not in shared for p in group]
        group_sizes = [sum(len(mesh.faces) for mesh, _, _ in baked)] if baked else []

        own = []
        for mesh, group in shared.items():
            center = _working_origin(bounds_of(corners_of(mesh)))
            for packed in group:
                packed.record["kind"], packed.record["root"] = INSTANCE, tree_link(len(group_sizes))
                packed.record["translation"] = transform(packed.matrix, center)
            own.append((mesh, group, placement(translate=-center)))
            group_sizes.append(len(mesh.faces))
            top += [(packed, packed.bounds) for packed in group]

        positions, faces = _concatenate(baked + own)
        top_bounds = [box + _UNIT * (2 * ROUNDING * np.abs(box).max()) for _, box in top]
        top_links = [part_link(packed.address) for packed, _ in top]
        if baked:
            top_bounds.append(bounds_of(positions[: sum(len(mesh.positions) for mesh, _, _ in baked)]))
            top_links.append(tree_link(0))
        return Primitives(positions, faces, group_sizes, np.array(top_links, np.int32), np.array(top_bounds))

    def finish(self) -> None:
        for kind in self.kinds.values():
            kind.finish([packed for packed in self.parts if packed.kind is kind])

    def _pack(self, part: Part) -> PackedPart:
        matrix = self._to_device @ part.matrix
        linear, determinant = matrix[:3, :3], np.linalg.det(matrix[:3, :3])
        to_object = np.linalg.inv(linear) if abs(determinant) > 1e-100 else np.zeros((3, 3))
        kind = self.kinds[part.shape.kind]
        own = {"kind": kind.number} | kind.pack(part.shape, to_object)
        record = world.Part.pack(
            material=self._packing.materials.material(part.material, kind.has_vertex_alpha(part.shape)),
            orientation=-1 if determinant < 0 else 1,
            radius=np.linalg.norm(linear[:, 0]),
            translation=matrix[:3, 3],
            to_object=to_object,
            to_world=linear,
            **own,
        )
        return PackedPart(part, kind, matrix, record, self._packing.heap.add(record))


def _is_worth_sharing(mesh: Mesh, group: list[PackedPart]) -> bool:
    if len(mesh.faces) * (len(group) - 1) <= BAKED_COPIES:
        return False
    stretches = np.linalg.svd(np.array([packed.matrix[:3, :3] for packed in group]), compute_uv=False)
    return bool((stretches[:, 0] < WORST_CONDITION * stretches[:, 2]).all())


def _concatenate(pieces: list[tuple[Mesh, list[PackedPart], np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """One array of positions and one of faces, from meshes, the parts that show each, and the matrix to apply."""
    positions = np.empty((sum(len(mesh.positions) for mesh, _, _ in pieces), 3), np.float32)
    faces = np.empty((sum(len(mesh.faces) for mesh, _, _ in pieces), 4), np.int32)
    first_vertex = first_face = 0
    for mesh, group, matrix in pieces:
        positions[first_vertex : first_vertex + len(mesh.positions)] = transform(matrix, mesh.positions)
        rows = faces[first_face : first_face + len(mesh.faces)]
        np.add(mesh.faces, first_vertex, out=rows[:, :3])
        rows[:, 3] = group[0].address
        for packed in group:
            packed.record["first_vertex"] = first_vertex
        first_vertex, first_face = first_vertex + len(mesh.positions), first_face + len(mesh.faces)
    return positions, faces
