"""From an object's description to its parts. Each file is read once, and its meshes are shared by all that use it."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np

from renderer.errors import notice
from renderer.formats.model import Material, Mesh, Model
from renderer.formats.models import read_model
from renderer.scene import shapes
from renderer.scene.description import BoxObject, MeshObject, Placed, QuadObject, SphereObject
from renderer.scene.materials import has_holes, textures_of
from renderer.scene.shapes import Part, placement

CLAY = Material()
UNDER_VERTEX_COLORS = Material(color=(1.0, 1.0, 1.0))


class PartMaker:
    def __init__(self, materials: dict[str, Material]) -> None:
        self._materials = materials
        self._read = functools.cache(read_model)
        self._shaded = functools.cache(self._shade)
        self._unit_fit = functools.cache(_unit_fit)
        self._box = functools.cache(shapes.box_mesh)
        self._sphere = functools.cache(shapes.sphere_mesh)
        self._notice = functools.cache(notice)

    def parts_of(self, placed: Placed) -> list[Part]:
        matrix = placement(placed.scale, placed.rotate, placed.translate)
        parts = [Part(mesh, matrix @ inner, self._material_of(placed, mesh)) for mesh, inner in self._shapes_of(placed)]
        shapes.check_reach(parts, str(getattr(placed, "file", "the object")))
        return parts

    def _shapes_of(self, placed: Placed) -> list[tuple[Mesh | None, np.ndarray]]:
        if isinstance(placed, QuadObject):
            return [(shapes.quad_mesh(np.array(placed.corners, np.float64)), np.eye(4))]
        if isinstance(placed, BoxObject):
            return [(self._box(), placement(placed.size, translate=placed.center))]
        if isinstance(placed, SphereObject):
            # Only meshes can be stretched or have holes cut in them.
            is_exact = len(set(map(abs, placed.scale))) == 1 and not has_holes(self._material_of(placed, None))
            return [(None if is_exact else self._sphere(), placement(placed.radius, translate=placed.center))]
        assert isinstance(placed, MeshObject)
        model = self._shaded(placed.file, placed.smooth, placed.vertex_colors, placed.material is None)
        fitting = placement(placed.fit) @ self._unit_fit(model) if placed.fit else np.eye(4)
        return [(mesh, fitting @ matrix) for mesh, matrix in model.parts]

    def _shade(self, path: Path, smooth: bool | None, vertex_colors: bool, vertex_alpha: bool) -> Model:
        @functools.cache
        def shade(mesh: Mesh) -> Mesh:
            if smooth and mesh.normals is None:
                mesh = shapes.with_smooth_normals(mesh)
            normals, colors = None if smooth is False else mesh.normals, mesh.colors if vertex_colors else None
            if colors is not None and not vertex_alpha:
                colors = np.maximum(colors, np.array([0, 0, 0, 1], np.float32))
            return replace(mesh, normals=normals, colors=colors)

        return Model([(shade(mesh), matrix) for mesh, matrix in self._read(path).parts])

    def _material_of(self, placed: Placed, mesh: Mesh | None) -> Material:
        if placed.material is not None:
            material = self._materials[placed.material]
        else:
            material = (mesh and mesh.material) or (UNDER_VERTEX_COLORS if mesh and mesh.colors is not None else CLAY)
        if isinstance(placed, MeshObject) and mesh and mesh.uvs is None and (maps := textures_of(material)):
            self._notice(f"{placed.file}: a mesh has no texture coordinates, so its material's textures are left out")
            material = replace(material, **dict.fromkeys(maps))  # type: ignore[arg-type]
        return material if placed.emission is None else replace(material, emission=placed.emission)


def _unit_fit(model: Model) -> np.ndarray:
    """The matrix that makes a model's longest side 1, and stands it on the origin."""
    low, high = shapes.bounds_of(shapes.outline([Part(mesh, matrix, CLAY) for mesh, matrix in model.parts]))
    foot = np.array([(low[0] + high[0]) / 2, low[1], (low[2] + high[2]) / 2])
    scale = 1 / ((high - low).max() or 1)
    return placement(scale, translate=-scale * foot)
