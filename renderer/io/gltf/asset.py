"""A glTF file's scene as a model: at rest, or at a time of its animation, and in any of its variants."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from renderer.core.limits import check_triangles
from renderer.core.model import Mesh, Model
from renderer.core.problems import no_faces, reading, report_left_out
from renderer.io.gltf import deforming, primitives
from renderer.io.gltf.cameras_and_lights import lamp_of, view_of
from renderer.io.gltf.clips import Channel, channels_of, choose
from renderer.io.gltf.document import Document, Json, as_gltf, extension, numbers
from renderer.io.gltf.materials import USUAL_UV_SETS, Look, Materials
from renderer.io.gltf.nodes import Node, all_nodes, check_parts, placed_nodes, places_of

VARIANTS = "KHR_materials_variants"
SPECK = Mesh(np.zeros((3, 3), np.float32), np.array([[0, 1, 2]], np.int32))
"""A model has at least one face. This one has no area, for the moments at which an animation hides all others."""
Placed = tuple[Mesh, np.ndarray]


class Asset:
    """A `renderer.core.model.Rig`. What does not change between two poses is the same object in both."""

    def __init__(self, document: Document) -> None:
        self._document, self._materials = document, Materials(document)
        self._bare: dict[object, tuple[Mesh, deforming.Binding | None] | None] = {}
        self._dressed: dict[Mesh, tuple[Look, Mesh]] = {}
        self._channels = functools.cache(functools.partial(channels_of, document))
        self._variants = extension(document.json, VARIANTS).get("variants", [])
        self._moves = bool(document.json.get("animations"))

    def at_rest(self) -> Model:
        return replace(self._model(self._document, None), rig=self if self._moves or self._variants else None)

    def duration(self, clip: int | str | None) -> float:
        with self._reading():
            return max([0.0, *(float(channel.times[-1]) for channel in self._channels(clip))])

    def posed(self, time: float | None, clip: int | str | None, variant: int | str | None) -> Model:
        with self._reading():
            channels: list[Channel] = [] if time is None else self._channels(clip)
            document = self._document.with_values({channel.pointer: channel.at(time or 0) for channel in channels})
            return self._model(document, None if variant is None else choose("variant", self._variants, variant))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        known = set(self._document.left_out)
        with reading(self._document.path), as_gltf():
            yield
        report_left_out(self._document.path, self._document.left_out - known)

    def _model(self, document: Document, variant: int | None) -> Model:
        model, nodes = Model([]), list(placed_nodes(document))
        holders = [node for node in nodes if "mesh" in node.source]
        _check_size(document, holders)
        matrices = _matrices_of(document, nodes) if any("skin" in node.source for node in holders) else {}
        for node in nodes:
            if node.is_visible and (light := extension(node.source, "KHR_lights_punctual")):
                model.lamps.append(lamp_of(document, light, node.matrix))
            if "camera" in node.source:
                model.views.append(view_of(document, node.source, node.matrix))
            if node.is_visible and "mesh" in node.source:
                meshes, places = list(self._meshes_of(document, node, variant, matrices)), places_of(document, node)
                check_parts(len(model.parts) + len(meshes) * len(places))
                model.parts += [(mesh, matrix) for mesh, matrix in meshes if matrix is not None]
                model.parts += _placed([mesh for mesh, matrix in meshes if matrix is None], places)
        if not model.parts and self._moves and any(map(functools.partial(_triangles_in, document), holders)):
            model.parts = [(SPECK, np.column_stack([np.eye(4, 3), holders[0].matrix[:, 3]]))]
        if not model.parts:
            raise no_faces(_point_count(document))
        return model

    def _meshes_of(
        self, document: Document, node: Node, variant: int | None, matrices: dict[int, np.ndarray]
    ) -> Iterator[tuple[Mesh, np.ndarray | None]]:
        """A skinned one comes with its own matrix, since it ignores its node's."""
        source, joints = document.item("meshes", node.source["mesh"]), None
        owner = node.source if node.source.get("weights") else source
        weights = numbers(owner, "weights", [0] * len(owner.get("weights", [])))
        if "skin" in node.source:
            joints = deforming.joint_matrices(document, document.item("skins", node.source["skin"]), matrices)
            # In the pose that it was bound in, it stands as its node does, and needs no copy.
            joints = None if np.allclose(joints, node.matrix, 1e-5, 1e-6 * np.abs(node.matrix[:3]).max()) else joints
        for number, primitive in enumerate(source["primitives"]):
            index = _material_of(primitive, variant)
            if not primitives.has_triangles(document, primitive):
                continue
            look = None if index is None else self._materials.get(document, index)
            key = node.source["mesh"], number, look and (index, bool(look.material.anisotropy), look.uv_sets)
            if key not in self._bare:
                self._bare[key] = _read_primitive(document, primitive, look)
            if (found := self._bare[key]) is None:
                continue
            mesh, binding = self._in_material(found[0], look), found[1]
            if binding and weights.any():
                mesh = deforming.morphed(document, mesh, binding, weights, look.uv_sets if look else USUAL_UV_SETS)
            if binding and binding.joints is not None and joints is not None:
                yield deforming.skinned(mesh, binding, joints)
            else:
                yield mesh, None

    def _in_material(self, mesh: Mesh, look: Look | None) -> Mesh:
        if look is None:
            return mesh
        if mesh not in self._dressed or self._dressed[mesh][0] is not look:
            self._dressed[mesh] = look, primitives.dressed(mesh, look, self._document.left_out)
        return self._dressed[mesh][1]


def _read_primitive(
    document: Document, primitive: Json, look: Look | None
) -> tuple[Mesh, deforming.Binding | None] | None:
    attributes = primitives.Attributes(document, primitive)
    if (faces := primitives.faces_of(document, primitive, attributes)) is None:
        return None
    mesh = primitives.bare_mesh(attributes, faces, look, document.left_out)
    deforms = primitive.get("targets") or ("JOINTS_0" in attributes and document.json.get("skins"))
    return mesh, deforming.binding_of(primitive, attributes, faces, mesh) if deforms else None


def _material_of(primitive: Json, variant: int | None) -> int | None:
    mappings = extension(primitive, VARIANTS).get("mappings", []) if variant is not None else []
    return next((each["material"] for each in mappings if variant in each["variants"]), primitive.get("material"))


def _matrices_of(document: Document, nodes: list[Node]) -> dict[int, np.ndarray]:
    """Some exporters leave a skeleton out of the scene."""
    matrices = {node.number: node.matrix for node in nodes}
    if all(joint in matrices for skin in document.json.get("skins", []) for joint in skin["joints"]):
        return matrices
    return {node.number: node.matrix for node in all_nodes(document)} | matrices


def _placed(meshes: list[Mesh], places: np.ndarray) -> list[Placed]:
    """A scale of zero hides a node, or presses it flat. No ray could be taken into its coordinates."""
    parts: list[Placed] = []
    for matrix, determinant in zip(places, np.linalg.det(places), strict=True):
        if determinant != 0:
            parts += [(mesh, matrix) for mesh in meshes]
        elif np.linalg.matrix_rank(matrix[:3, :3]) == 2:
            check_triangles((len(parts) + 1) * max((len(mesh.faces) for mesh in meshes), default=0))
            parts += [(_flattened(mesh, matrix), np.eye(4)) for mesh in meshes]
    return parts


def _flattened(mesh: Mesh, matrix: np.ndarray) -> Mesh:
    return replace(mesh, positions=mesh.positions @ matrix[:3, :3].T + matrix[:3, 3], normals=None, tangents=None)


def _check_size(document: Document, holders: list[Node]) -> None:
    """Many primitives may share one accessor, so a small file can ask for a great deal. Deforming makes copies."""
    distinct = {}
    for node in holders:
        deforms = {"skin", "weights"} & node.source.keys() or "weights" in document.item("meshes", node.source["mesh"])
        distinct[node.source["mesh"], node.number if deforms else None] = node
    check_triangles(sum(_triangles_in(document, node) for node in distinct.values()))


def _triangles_in(document: Document, node: Node) -> int:
    listed = document.item("meshes", node.source["mesh"])["primitives"]
    return sum(primitives.triangle_count(document, primitive) for primitive in listed)


def _point_count(document: Document) -> int:
    return sum(
        document.item("accessors", primitive["attributes"]["POSITION"])["count"]
        for mesh in document.json.get("meshes", [])
        for primitive in mesh["primitives"]
        if primitive.get("mode") == primitives.POINTS
    )
