"""Packs a scene's parts: their records, and their triangles in the groups that get a tree each.

A mesh that stands in one place is baked into world space, where all such meshes share one tree and rays need no
transform. A mesh that stands in many gets a tree of its own, and instances of it go into the top tree.
"""

import functools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from kernels import world
from kernels.bvh.layout import part_link
from kernels.shapes.surface_point import ROUNDING
from renderer.core.arrays import unit
from renderer.core.field import CellField
from renderer.core.medium import Medium
from renderer.core.model import Mesh
from renderer.ddf.packing import FieldPacker
from renderer.points.packing import BandPacker
from renderer.scene.shapes import CloudUse, FieldUse, Part, Shape, bounds_of, corners_of, placement, transform
from renderer.world.bvh import Primitives, tree_link
from renderer.world.heap import Heap
from renderer.world.materials import MaterialPacker

BAKED_COPIES = 4096
"""A mesh is baked in all its places if that adds no more triangles than this."""
WORST_CONDITION = 1e4
"""An instance squashed more than this would take rays to its space imprecisely, and is baked."""
_TOP_KINDS = (world.SPHERE, world.CELL_FIELD, world.CLOUD)
_UNIT = np.array([[-1.0, -1.0, -1.0], [1.0, 1.0, 1.0]])


@dataclass
class PackedPart:
    part: Part
    matrix: np.ndarray
    """From the shape's space to the device's."""
    record: np.ndarray
    address: int


def _working_origin(bounds: np.ndarray) -> np.ndarray:
    """Zero, or the centre of a box so far from zero that float32 would blur what is in it."""
    center = bounds.mean(axis=0)
    return center if np.abs(center).max() > 16 * (bounds[1] - bounds[0]).max() else np.zeros(3)


class PartPacker:
    """The device's space is the world's, moved so that `origin` is at zero."""

    def __init__(self, parts: list[Part], heap: Heap, materials: MaterialPacker, fields: FieldPacker) -> None:
        self._heap, self._materials, self._fields, self._bands = heap, materials, fields, BandPacker(heap)
        self._attributes = functools.cache(self._pack_attributes)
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
        top_parts = [packed for packed in self.parts if packed.record["kind"] in _TOP_KINDS]
        shared = {mesh: group for mesh, group in copies.items() if _is_worth_sharing(mesh, group)}
        baked = [(mesh, [p], p.matrix) for mesh, group in copies.items() if mesh not in shared for p in group]
        group_sizes = [sum(len(mesh.faces) for mesh, _, _ in baked)] if baked else []

        own = []
        for mesh, group in shared.items():
            center = _working_origin(bounds_of(corners_of(mesh)))
            for packed in group:
                packed.record["kind"], packed.record["root"] = world.INSTANCE, tree_link(len(group_sizes))
                packed.record["translation"] = transform(packed.matrix, center)
            own.append((mesh, group, placement(translate=-center)))
            group_sizes.append(len(mesh.faces))
            top_parts += group

        positions, faces = _concatenate(baked + own)
        top_bounds = [self._top_bounds(packed) for packed in top_parts]
        top_links = [part_link(packed.address) for packed in top_parts]
        if baked:
            top_bounds.append(bounds_of(positions[: sum(len(mesh.positions) for mesh, _, _ in baked)]))
            top_links.append(tree_link(0))
        return Primitives(positions, faces, group_sizes, np.array(top_links, np.int32), np.array(top_bounds))

    def _top_bounds(self, packed: PackedPart) -> np.ndarray:
        shape = packed.part.shape
        if shape is None:
            bounds = packed.matrix[:3, 3] + _UNIT * packed.record["radius"]
        else:
            corners = corners_of(shape)
            if isinstance(shape, FieldUse):  # its surface may stray from the mesh's by part of a cell
                corners = corners + corners_of(None)
            bounds = bounds_of(transform(packed.matrix, corners))
        return bounds + _UNIT * (2 * ROUNDING * np.abs(bounds).max())

    def _pack_attributes(self, mesh: Shape) -> tuple[dict[str, int], bool]:
        """The addresses of a mesh's vertex arrays, and whether any vertex is see-through."""
        if not isinstance(mesh, Mesh):
            return {}, False
        arrays = {"normals": mesh.normals, "uvs": mesh.uvs, "colors": mesh.colors}
        if mesh.normals is not None:
            arrays["normals"] = unit(mesh.normals)
        addresses = {name: self._heap.add_floats(array) for name, array in arrays.items() if array is not None}
        return addresses, mesh.colors is not None and bool(mesh.colors[:, 3].min() < 1)

    def _root_of(self, shape: Shape, to_object: np.ndarray) -> int:
        if isinstance(shape, CloudUse):
            assert shape.band is not None
            return self._bands.record(shape.band, shape.colors, to_object)
        return self._fields.record(shape, to_object) if isinstance(shape, FieldUse) else 0

    def _pack(self, part: Part) -> PackedPart:
        matrix = self._to_device @ part.matrix
        linear, determinant = matrix[:3, :3], np.linalg.det(matrix[:3, :3])
        to_object = np.linalg.inv(linear) if abs(determinant) > 1e-100 else np.zeros((3, 3))
        addresses, has_vertex_alpha = self._attributes(part.shape)
        record = world.Part.pack(
            kind=_kind_of(part.shape),
            root=self._root_of(part.shape, to_object),
            material=self._materials.material(part.material, has_vertex_alpha),
            orientation=-1 if determinant < 0 else 1,
            radius=np.linalg.norm(linear[:, 0]),
            translation=matrix[:3, 3],
            to_object=to_object,
            to_world=linear,
            **addresses,
        )
        return PackedPart(part, matrix, record, self._heap.add(record))


def _kind_of(shape: Shape) -> int:
    if isinstance(shape, Medium):
        return world.VOLUME
    if isinstance(shape, CloudUse):
        return world.CLOUD
    if isinstance(shape, FieldUse):
        return world.CELL_FIELD if isinstance(shape.field, CellField) else world.TORCH_FIELD
    return world.BAKED if shape else world.SPHERE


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
