"""How an object's shapes look: which material each gets, and which of a mesh's attributes it keeps."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from renderer.core.medium import Medium
from renderer.core.model import Material, Mesh, Model
from renderer.scene import shapes
from renderer.scene.description.placed import (
    DdfObject,
    MeshObject,
    Placed,
    PointsObject,
    StoreObject,
    VolumeObject,
)
from renderer.scene.materials import reads_second_uvs, textures_of, without_textures
from renderer.scene.shapes import CloudUse, FieldUse, Part, Shape

if TYPE_CHECKING:
    pass

CLAY = Material()
UNDER_VERTEX_COLORS = Material(color=(1.0, 1.0, 1.0))


def shaded(
    model: Model, smooth: bool | None, vertex_colors: bool, is_own: bool, front: str, second_uvs: bool
) -> tuple[tuple[Mesh, np.ndarray], ...]:
    """`is_own` if it shows its own materials. `second_uvs` if the one that replaces them reads those."""

    @functools.cache
    def shade(mesh: Mesh) -> Mesh:
        mesh = shapes.wound_by_normals(mesh) if front == "normals" else mesh
        if smooth and mesh.normals is None:
            mesh = shapes.with_smooth_normals(mesh)
        normals, colors = None if smooth is False else mesh.normals, mesh.colors if vertex_colors else None
        if colors is not None and not is_own:
            colors = np.maximum(colors, np.array([0, 0, 0, 1], np.float32))
        if mesh.second_uvs is not None and not (second_uvs or (mesh.material and reads_second_uvs(mesh.material))):
            mesh = replace(mesh, second_uvs=None)
        if not is_own:  # both belong to the file's material, but a converted mesh has only its sides
            mesh = replace(mesh, tangents=None, is_single_sided=mesh.is_single_sided and not mesh.material)
        return replace(mesh, normals=normals, colors=colors)

    return tuple((shade(mesh), matrix) for mesh, matrix in model.parts)


def material_of(placed: Placed, shape: Shape, materials: dict[str, Material], say: Callable[[str], None]) -> Material:
    if isinstance(shape, Medium):
        return CLAY
    if placed.material is not None:
        material = materials[placed.material]
    elif isinstance(shape, Mesh):
        material = shape.material or (CLAY if shape.colors is None else UNDER_VERTEX_COLORS)
    elif isinstance(shape, CloudUse):
        material = UNDER_VERTEX_COLORS if shape.colors else CLAY
    else:
        material = (shape.field.material if isinstance(shape, FieldUse) else None) or CLAY
    lacks_uvs = isinstance(shape, FieldUse | CloudUse) or (isinstance(shape, Mesh) and shape.uvs is None)
    if isinstance(placed, MeshObject | DdfObject | PointsObject | StoreObject) and lacks_uvs and textures_of(material):
        kind = "mesh" if isinstance(placed, MeshObject) else noun_for(placed)
        cause = f"a {kind} has no texture coordinates, so its material's textures are left out"
        say(f"{placed.file or 'module'}: {cause}")
        material = without_textures(material)
    return (
        material
        if placed.emission is None or isinstance(placed, VolumeObject)
        else replace(material, emission=placed.emission)
    )


def with_scaled_bumps(part: Part, matrix: np.ndarray) -> Part:
    """A model's own bumps are in its file's units, and a material's are in the world's."""
    if not part.material.bump_texture:
        return part
    scale = float(abs(np.linalg.det(matrix)) ** (1 / 3))
    return replace(part, material=replace(part.material, bump_scale=part.material.bump_scale * scale))


def noun_for(placed: Placed) -> str:
    if isinstance(placed, VolumeObject):
        return "volume"
    return "point cloud" if isinstance(placed, PointsObject | StoreObject) else "distance field"
