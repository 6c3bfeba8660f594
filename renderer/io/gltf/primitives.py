"""From a glTF primitive to a mesh."""

from dataclasses import replace
from typing import Any

import numpy as np

from renderer.core.model import Mesh, Texture
from renderer.core.problems import FormatError
from renderer.io.gltf import draco
from renderer.io.gltf.document import Document, Json, extension, normalize
from renderer.io.gltf.materials import USUAL_UV_SETS, Look
from renderer.io.meshes.assembly import Surface, triangle_rows
from renderer.io.meshes.polygons import unroll_strips

POINTS, TRIANGLES, STRIP, FAN = 0, 4, 5, 6
UV_FIELDS = ("uvs", "second_uvs")


class Attributes:
    """The values of a primitive's vertices, from accessors or from Draco."""

    def __init__(self, document: Document, primitive: Json) -> None:
        self._document, self._accessors = document, primitive["attributes"]
        is_compressed = extension(primitive, draco.DRACO)
        self.draco_indices: np.ndarray | None
        self.draco_indices, self._decoded = draco.decode(document, primitive) if is_compressed else (None, {})

    def __contains__(self, name: str) -> bool:
        return name in self._accessors

    def get(self, name: str, *widths: int) -> np.ndarray:
        if name not in self._decoded:
            return self._document.accessor(self._accessors[name], *widths)
        if self._decoded[name].shape[1] not in widths:
            raise FormatError(f"a Draco mesh has the wrong type of {name}")
        return self._decoded[name]


def has_triangles(document: Document, primitive: Json) -> bool:
    if primitive.get("mode", TRIANGLES) not in (TRIANGLES, STRIP, FAN):
        document.left_out.add("points and lines")
        return False
    return "POSITION" in primitive["attributes"]


def triangle_count(document: Document, primitive: Json) -> int:
    """By what the file declares."""
    index, mode = primitive.get("indices", primitive["attributes"].get("POSITION")), primitive.get("mode", TRIANGLES)
    if index is None or mode < TRIANGLES:
        return 0
    return max(int(document.item("accessors", index)["count"]), 0) // (3 if mode == TRIANGLES else 1)


def faces_of(document: Document, primitive: Json, attributes: Attributes) -> np.ndarray | None:
    if (indices := attributes.draco_indices) is not None:
        mode = TRIANGLES
    elif "indices" in primitive:
        indices, mode = document.accessor(primitive["indices"], 1)[:, 0], primitive.get("mode", TRIANGLES)
    else:
        indices, mode = np.arange(len(attributes.get("POSITION", 3))), primitive.get("mode", TRIANGLES)
    if len(indices) < 3:
        return None
    if mode == STRIP:
        return unroll_strips(indices.astype(np.int64))
    if mode == FAN:
        return np.column_stack([np.full(len(indices) - 2, indices[0]), indices[1:-1], indices[2:]])
    if len(indices) % 3:
        raise FormatError(f"a list of triangles has {len(indices):,} indices, which is not a multiple of three")
    return indices


def bare_mesh(attributes: Attributes, faces: np.ndarray, look: Look | None, left_out: set[str]) -> Mesh:
    """With the attributes that the material needs, but without it. Unused vertices are dropped."""
    surface = Surface(attributes.get("POSITION", 3).astype(np.float32, copy=False), triangle_rows(faces), left_out)
    if "NORMAL" in attributes:
        surface.set_by_vertex("normals", attributes.get("NORMAL", 3))
        if look and look.material.anisotropy and "TANGENT" in attributes:
            normals, (tangents, signs) = attributes.get("NORMAL", 3), np.hsplit(attributes.get("TANGENT", 4), [3])
            surface.set_by_vertex("tangents", np.hstack([tangents, signs * np.cross(normals, tangents)]))
    for field, uv_set in zip(UV_FIELDS, look.uv_sets if look else USUAL_UV_SETS, strict=False):
        if f"TEXCOORD_{uv_set}" in attributes:
            u, v = attributes.get(f"TEXCOORD_{uv_set}", 2).astype(np.float32).T
            surface.set_by_vertex(field, np.column_stack([u, 1 - v]))
    if "COLOR_0" in attributes:
        stored = normalize(attributes.get("COLOR_0", 3, 4))
        width = 3 if look is None or look.is_opaque else stored.shape[1]
        colors = np.ones((len(stored), 4), np.float32)
        colors[:, :width] = stored[:, :width].clip(0, 1)
        surface.set_by_vertex("colors", colors)
    return surface.mesh(None)


def dressed(mesh: Mesh, look: Look, left_out: set[str]) -> Mesh:
    """With its material, less the textures that it has no coordinates for."""
    material, sets = look.material, (mesh.uvs, mesh.second_uvs)
    textures = {name: value for name, value in vars(material).items() if isinstance(value, Texture)}
    if lost := [name for name, texture in textures.items() if sets[texture.uv_set] is None]:
        left_out.add("textures on faces without texture coordinates")
    if mesh.uvs is None and len(lost) < len(textures):
        moved: dict[str, Any] = {name: replace(texture, uv_set=0) for name, texture in textures.items()}
        mesh, material = replace(mesh, uvs=mesh.second_uvs, second_uvs=None), replace(material, **moved)
    material = material.without(lost)
    return replace(mesh, material=material, is_single_sided=look.is_single_sided)
