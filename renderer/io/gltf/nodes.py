"""The tree of a glTF file's nodes, and where each of them stands."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from renderer.core.arrays import unit
from renderer.core.problems import FormatError
from renderer.io.gltf.document import Document, Json, extension, numbers

INSTANCING = "EXT_mesh_gpu_instancing"
MAX_PARTS = 2**21


class Node(NamedTuple):
    number: int
    source: Json
    matrix: np.ndarray
    """To the scene's coordinates."""
    is_visible: bool


def placed_nodes(document: Document) -> Iterator[Node]:
    """Every node of the default scene, depth first."""
    if document.json.get("scenes"):
        return _below(document, document.item("scenes", document.json.get("scene", 0)).get("nodes", []))
    if document.json.get("nodes"):
        return all_nodes(document)
    return (Node(-1, {"mesh": index}, np.eye(4), True) for index in range(len(document.json.get("meshes", []))))


def all_nodes(document: Document) -> Iterator[Node]:
    nodes = document.json["nodes"]
    return _below(document, sorted(set(range(len(nodes))).difference(*(node.get("children", []) for node in nodes))))


def _below(document: Document, roots: Iterable[int]) -> Iterator[Node]:
    pending, seen = [(index, np.eye(4), True) for index in roots][::-1], set()
    while pending:
        index, parent, is_visible = pending.pop()
        source = document.item("nodes", index)
        if index in seen:
            raise FormatError(f"node {index} has several parents, or is its own ancestor")
        seen.add(index)
        matrix = _checked(parent @ _local_matrix(source), index)
        is_visible &= bool(extension(source, "KHR_node_visibility").get("visible", True))
        yield Node(index, source, matrix, is_visible)
        pending += [(child, matrix, is_visible) for child in reversed(source.get("children", []))]


def _checked(matrices: np.ndarray, index: int) -> np.ndarray:
    if not np.isfinite(matrices.astype(np.float32)).all():
        raise FormatError(f"node {index} has a NaN or infinite transform")
    return matrices


def _local_matrix(source: Json) -> np.ndarray:
    matrix = np.eye(4)
    if "matrix" in source:
        matrix[:3] = numbers(source, "matrix", [0] * 16).reshape(4, 4).T[:3]
        return matrix
    x, y, z, w = unit(numbers(source, "rotation", [0, 0, 0, 1]))
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    matrix[:3, :3] = (np.eye(3) + 2 * w * cross + 2 * cross @ cross) * numbers(source, "scale", [1, 1, 1])
    matrix[:3, 3] = numbers(source, "translation", [0, 0, 0])
    return matrix


def places_of(document: Document, node: Node) -> np.ndarray:
    """(N, 4, 4): where its mesh stands, which is in one place unless it has instances."""
    if not (attributes := extension(node.source, INSTANCING).get("attributes")):
        return node.matrix[None]
    count, *others = {document.item("accessors", index)["count"] for index in attributes.values()}
    if others:
        raise FormatError(f"the attributes of node {node.number}'s instances differ in length")
    check_parts(count)
    if "_COLOR_0" in attributes:
        document.left_out.add("the colours of instances")
    matrices = np.tile(np.eye(4), (count, 1, 1))
    if "ROTATION" in attributes:
        quaternions = document.accessor(attributes["ROTATION"], 4).astype(np.float64)
        quaternions /= np.maximum(np.linalg.norm(quaternions, axis=1, keepdims=True), 1e-300)
        cross = np.cross(np.eye(3), quaternions[:, None, :3])
        matrices[:, :3, :3] += 2 * quaternions[:, 3, None, None] * cross + 2 * cross @ cross
    if "SCALE" in attributes:
        matrices[:, :3, :3] *= document.accessor(attributes["SCALE"], 3)[:, None]
    if "TRANSLATION" in attributes:
        matrices[:, :3, 3] = document.accessor(attributes["TRANSLATION"], 3)
    return _checked(node.matrix @ matrices, node.number)


def check_parts(count: int) -> None:
    if count > MAX_PARTS:
        raise FormatError(f"places more primitives than the limit of {MAX_PARTS:,}")
