"""Morph targets, and linear blend skinning."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.core.model import Mesh
from renderer.core.problems import FormatError
from renderer.io.gltf.document import Document, Json, normalize
from renderer.io.gltf.primitives import UV_FIELDS, Attributes
from renderer.io.meshes.assembly import check_indices


@dataclass(eq=False)
class Binding:
    """What ties a mesh's vertices to its primitive's morph targets and to the joints of a skin."""

    vertex_count: int
    kept: np.ndarray | slice
    """Which of the primitive's vertices the mesh has."""
    targets: list[Json]
    joints: np.ndarray | None
    weights: np.ndarray | None
    """Both (V, influences). A vertex's weights sum to 1."""


def binding_of(primitive: Json, attributes: Attributes, faces: np.ndarray, mesh: Mesh) -> Binding:
    count = len(attributes.get("POSITION", 3))
    kept = slice(None) if len(mesh.positions) == count else np.unique(faces).astype(np.int64)
    binding = Binding(count, kept, primitive.get("targets", []), None, None)
    if sets := list(itertools.takewhile(lambda number: f"JOINTS_{number}" in attributes, itertools.count())):
        joints = [attributes.get(f"JOINTS_{number}", 4) for number in sets]
        weights = [normalize(attributes.get(f"WEIGHTS_{number}", 4)) for number in sets]
        if any(len(values) != count for values in joints + weights):
            raise FormatError(f"a primitive does not have joints and weights for each of its {count:,} vertices")
        shares = np.hstack(weights)[kept].astype(np.float32).clip(min=0)
        shares[~shares.any(axis=1), 0] = 1
        binding.weights = shares / shares.sum(axis=1, keepdims=True)
        binding.joints = np.where(shares > 0, np.hstack(joints)[kept], 0)  # exporters leave anything in unused slots
    return binding


def morphed(document: Document, mesh: Mesh, binding: Binding, weights: np.ndarray, uv_sets: tuple[int, ...]) -> Mesh:
    """Only the targets with a weight are read."""
    if not binding.targets:
        return mesh
    if len(weights) != len(binding.targets):
        raise FormatError(f"a mesh has {len(weights):,} weights for {len(binding.targets):,} morph targets")
    fields: dict[str, tuple[str, tuple[int, ...], Any]]
    fields = {"POSITION": ("positions", (3,), 1), "NORMAL": ("normals", (3,), 1), "TANGENT": ("tangents", (3,), 1)}
    fields |= {"COLOR_0": ("colors", (3, 4), 1)}
    flip_v = np.array([1, -1], np.float32)
    fields |= {f"TEXCOORD_{number}": (field, (2,), flip_v) for field, number in zip(UV_FIELDS, uv_sets, strict=False)}
    changes: dict[str, Any] = {}
    for (name, (field, widths, sign)), index in itertools.product(fields.items(), np.flatnonzero(weights)):
        if name in binding.targets[index] and getattr(mesh, field) is not None:
            offsets = document.accessor(binding.targets[index][name], *widths)
            if len(offsets) != binding.vertex_count:
                raise FormatError(f"a morph target has {len(offsets):,} values for {binding.vertex_count:,} vertices")
            if field not in changes:
                changes[field] = getattr(mesh, field).copy()
            changes[field][:, : offsets.shape[1]] += np.float32(weights[index]) * sign * offsets[binding.kept]
    if "colors" in changes:
        changes["colors"] = changes["colors"].clip(0, 1)
    return _changed(mesh, changes, "morph target") if changes else mesh


def joint_matrices(document: Document, skin: Json, placed: dict[int, np.ndarray]) -> np.ndarray:
    """(J, 4, 4): from the mesh as it was bound to the scene. `placed` has the matrix of each node."""
    if not skin["joints"] or not placed.keys() >= set(skin["joints"]):
        raise FormatError("a skin has no joints, or one that is not a node")
    matrices = np.array([placed[joint] for joint in skin["joints"]])
    if "inverseBindMatrices" not in skin:
        return matrices
    unbinding = document.accessor(skin["inverseBindMatrices"], 16)[: len(matrices)]
    if len(unbinding) < len(matrices):
        raise FormatError(f"a skin has {len(unbinding):,} inverse bind matrices for {len(matrices):,} joints")
    unbinding = unbinding.reshape(-1, 4, 4).transpose(0, 2, 1).astype(np.float64)
    unbinding[:, 3] = 0, 0, 0, 1
    return matrices @ unbinding


def skinned(mesh: Mesh, binding: Binding, matrices: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """And its matrix, which only translates: float32 would lose the detail of a mesh far from the origin."""
    assert binding.joints is not None and binding.weights is not None
    check_indices(binding.joints, len(matrices), "joints in a skin")
    joints, place = binding.joints.astype(np.intp), np.eye(4)
    place[:3, 3] = matrices[joints[0, binding.weights[0].argmax()], :3, 3]
    table = (matrices[:, :3] - np.pad(place[:3, 3:], ((0, 0), (3, 0)))).astype(np.float32).transpose(2, 1, 0)
    # Each vertex's matrix, as (column, row, vertex): numpy is fastest along a long last axis.
    blended = np.zeros((4, 3, len(joints)), np.float32)
    for column, shares in zip(joints.T, np.ascontiguousarray(binding.weights.T), strict=True):
        if shares.any():
            blended += shares * table.take(column, axis=2)
    changes = {"positions": _applied(blended[:3], mesh.positions) + blended[3].T}

    # The cofactors are the inverse transpose times the determinant, and exist where the inverse does not.
    x, y, z = linear = blended[:3] / np.maximum(np.abs(blended[:3]).max(), 1e-30)
    cofactors = np.array([_cross(y, z), _cross(z, x), _cross(x, y)])
    signs = np.sign((x * cofactors[0]).sum(axis=0))
    if mesh.normals is not None:
        changes["normals"] = unit(_applied(signs * cofactors, mesh.normals))
    if mesh.tangents is not None:
        changes["tangents"] = np.hstack([_applied(linear, vectors) for vectors in np.hsplit(mesh.tangents, 2)])
    if (signs < 0).any():  # a mirrored solid keeps its outside as its front
        changes["faces"] = np.where(signs[mesh.faces].sum(axis=1, keepdims=True) < 0, mesh.faces[:, ::-1], mesh.faces)
    return _changed(mesh, changes, "skin"), place


def _applied(columns: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(V, 3), from (3, 3, V) matrices and (V, 3) vectors."""
    return (columns * np.ascontiguousarray(vectors.T)[:, None]).sum(axis=0).T


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def _changed(mesh: Mesh, changes: dict[str, Any], cause: str) -> Mesh:
    if not all(np.isfinite(values).all() for values in changes.values()):
        raise FormatError(f"a {cause} gives a vertex a NaN or infinite value")
    changes = {name: np.ascontiguousarray(values) for name, values in changes.items()}
    return replace(mesh, **changes)
