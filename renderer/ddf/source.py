"""What a field takes over from its source meshes, and the hash that ties it to them. Needs no device."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.model import Material, Mesh
from renderer.io.formats import MODELS, has_role
from renderer.io.geometry import GeometryFile
from renderer.scene.description.placed import MeshObject
from renderer.scene.making.files import ObjectFiles
from renderer.scene.making.maker import PartMaker
from renderer.scene.materials import textures_of, without_textures
from renderer.scene.shapes import Part, transform

LEARNED = ("color_texture", "roughness_texture", "metallic_texture", "emission_texture", "normal_texture")
GROWTH, TEXTURE_BYTES, MOST_FOR_TEXTURES = 0.57, 2.2e6, 16
"""A field grows as this power of the triangles; and by one for so many bytes of textures, up to that in all."""


def read_source(path: Path, smooth: bool | None = None) -> list[Part]:
    """A model's meshes in the file's coordinates, with their own materials."""
    if (file := GeometryFile(path)).is_cloud:
        raise InputError(f"{path}: is a point cloud, and a field needs a mesh; make one with `render points mesh`")
    known = {path: file.model()} if has_role(path, *MODELS) else {}
    return (
        PartMaker({}, ObjectFiles(known))
        .make(MeshObject.model_construct(type="mesh", file=path, smooth=smooth))
        .unplaced
    )


def meshes_of(parts: list[Part]) -> list[tuple[Part, Mesh]]:
    return [(part, part.shape) for part in parts if isinstance(part.shape, Mesh)]


def has_colors(parts: list[Part]) -> bool:
    """Whether the colour varies over the surface."""
    return len({part.material.color for part in parts}) > 1 or any(
        mesh.colors is not None or part.material.color_texture for part, mesh in meshes_of(parts)
    )


def area_of(placed: tuple[Part, Mesh]) -> float:
    """Roughly, from a thousand of its triangles."""
    part, mesh = placed
    corners = transform(part.matrix, mesh.positions[mesh.faces[:: len(mesh.faces) // 1000 + 1]])
    crosses = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    return float(np.linalg.norm(crosses, axis=1).mean() * len(mesh.faces) / 2)


def main_material(parts: list[Part]) -> Material:
    """The material of about the largest part, without textures, and white if the colour is learned."""
    found = without_textures(max(meshes_of(parts), key=area_of)[0].material)
    return replace(found, color=(1.0, 1.0, 1.0)) if has_colors(parts) else found


def fingerprint(parts: list[Part]) -> str:
    """A hash of all that a field learns. Of normals it takes only whether there are any, since rounding varies."""
    digest, colored = hashlib.sha256(), has_colors(parts)
    for part, mesh in meshes_of(parts):
        arrays = [mesh.positions, mesh.faces, part.matrix + 0.0, np.array(mesh.normals is None)]
        if colored:
            texture = part.material.color_texture
            arrays += [np.array(part.material.color), np.zeros(0) if mesh.colors is None else mesh.colors[:, :3]]
            arrays += [np.asarray(mesh.uvs), texture.pixels, texture.transform] if texture else []
            if texture and (texture.gain != (1, 1, 1) or any(texture.bias) or texture.uv_set):
                arrays.append(np.array([*texture.gain, *texture.bias, texture.uv_set]))
        for array in arrays:
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def usual_growth(parts: list[Part]) -> float:
    """How many times the memory of a plain model of 70,000 triangles its field should have."""
    materials = {part.material for part in parts}
    images = {id(each.pixels): each.pixels.size for m in materials for name in LEARNED if (each := getattr(m, name))}
    for_shape = (sum(len(mesh.faces) for _, mesh in meshes_of(parts)) / 7e4) ** GROWTH
    return max(for_shape, min(for_shape + sum(images.values()) / TEXTURE_BYTES, MOST_FOR_TEXTURES))


def report_losses(path: Path, parts: list[Part], preset: str = "fast") -> None:
    """Give a notice if the model has materials or textures that a field cannot keep."""
    materials = [part.material for part in parts]
    if preset == "paper":
        if len(set(materials)) > 1 or has_colors(parts) or any(map(textures_of, materials)):
            notice(f"{path}: as a distance field of the paper preset it has one plain material")
        return
    lost = {name for material in materials for name in textures_of(material)} - {*LEARNED, "alpha_texture"}
    lost = {name.removesuffix("_texture").replace("materials", "mix") for name in lost}
    if len(set(materials)) > 1 or preset == "neural":
        lost |= {"alpha" for each in materials if each.alpha < 1} | {"medium" for each in materials if each.medium}
    if lost:
        notice(f"{path}: as a distance field it loses or averages these: {', '.join(sorted(lost))}")
