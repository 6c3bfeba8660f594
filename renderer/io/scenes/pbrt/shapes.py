"""pbrt's shapes as meshes, in their own space."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError
from renderer.core.limits import check_triangles
from renderer.core.model import Mesh
from renderer.core.problems import reading
from renderer.io.meshes.ply import UV_NAMES, PlyReader
from renderer.io.meshes.subdivision import edges_of, loop_subdivide, split_faces, sum_by, vertex_normals
from renderer.io.rows import narrow
from renderer.io.scenes.pbrt import quadrics, transforms
from renderer.io.scenes.pbrt.baking import unwelded
from renderer.io.scenes.pbrt.entity import Entity
from renderer.io.scenes.pbrt.patterns import Pattern, Points, Value

MAX_LEVELS = 12
MOST_REFINED = 2**21
"""Triangles, beyond which a displaced mesh or a twisted patch is not split again."""
PATCH_STEPS = 16
_PARAMETERS = (
    "P N S uv st indices faceIndices alpha shadowalpha filename discarddegenerateUVs levels nlevels scheme radius "
    "innerradius height zmin zmax phimax p1 p2 nu nv Pz type basis degree width width0 width1 splitdepth"
)
PARAMETERS = frozenset(_PARAMETERS.split())
"""Those of pbrt-v3's shapes."""


def mesh_of(shape: Entity) -> Mesh | None:
    """None for an unknown kind."""
    shape.ignore("faceIndices")
    if shape.kind in quadrics.KINDS:
        return quadrics.tessellated(shape)
    match shape.kind:
        case "trianglemesh":
            shape.ignore("discarddegenerateUVs")
            return _written_out(shape, 3)
        case "bilinearmesh":
            shape.ignore("emissionfilename")
            return _patches(_written_out(shape, 4))
        case "loopsubdiv":
            return _subdivided(shape)
        case "plymesh":
            return _read_ply(shape)
        case "heightfield":
            return _heightfield(shape)
    return None


def finished(mesh: Mesh, shape: Entity) -> Mesh:
    """With the types that a model promises."""
    if not all(
        np.abs(values).max() < 1e30 for values in (mesh.positions, mesh.normals, mesh.uvs) if values is not None
    ):
        raise shape.error("the shape has no size, or coordinates that are far too large")
    normals, uvs = (None if values is None else np.asarray(values, np.float32) for values in (mesh.normals, mesh.uvs))
    return Mesh(narrow(mesh.positions), np.asarray(mesh.faces, np.int32), normals, uvs)


def with_uvs(mesh: Mesh) -> Mesh:
    """Without its own, each triangle shows the lower right half of a texture."""
    if mesh.uvs is not None:
        return mesh
    return replace(unwelded(mesh), uvs=np.tile(np.array([[0, 0], [1, 0], [1, 1]], np.float32), (len(mesh.faces), 1)))


def ply_has_uvs(path: Path, shape: Entity) -> bool:
    try:
        with reading(path):
            vertices = PlyReader(path).header.elements.get("vertex")
    except InputError as error:
        raise shape.error(str(error)) from None
    return vertices is not None and any(vertices.properties.keys() >= set(names.split()) for names in UV_NAMES)


def _read_ply(shape: Entity) -> Mesh:
    shape.draft.included.append(path := shape.file("filename"))
    try:
        with reading(path):
            return replace(PlyReader(path).geometry().parts[0][0], colors=None)
    except InputError as error:
        raise shape.error(str(error)) from None


def _written_out(shape: Entity, corners: int) -> Mesh:
    """Its faces have so many corners."""
    positions, indices = shape.rows("P", 3), shape.values("indices", "integer")
    if positions is None:
        raise shape.error(f"a {shape.kind} needs the points 'P'")
    if indices is None and len(positions) == corners:
        indices = np.arange(corners)
    if indices is None or not len(indices) or len(indices) % corners:
        raise shape.error(f"a {shape.kind} needs 'indices', {corners} for each face", "indices")
    if not 0 <= indices.min() <= indices.max() < len(positions):
        wrong = indices.min() if indices.min() < 0 else indices.max()
        raise shape.error(f"the index {wrong} is not among the {len(positions):,} points", "indices")
    attributes = {
        name: shape.rows(name, width) for name, width in (("N", 3), ("uv" if "uv" in shape.given else "st", 2))
    }
    for name, values in attributes.items():
        if values is not None and len(values) != len(positions):
            # pbrt says so and goes on too.
            shape.draft.leave_out(f"'{name}' of a mesh, as there is not one for each point")
            attributes[name] = None
    normals, uvs = attributes.values()
    return Mesh(positions, indices.reshape(-1, corners), normals, uvs)


def _subdivided(shape: Entity) -> Mesh:
    shape.ignore("scheme")
    cage, levels = _written_out(shape, 3), shape.integer("nlevels" if "nlevels" in shape.given else "levels", 3)
    if levels > MAX_LEVELS:
        raise shape.error(f"has more levels than the limit of {MAX_LEVELS}")
    check_triangles(len(cage.faces) * 4**levels)
    # pbrt's limit normals point to the side from which the corners run clockwise, and normals decide its front.
    return loop_subdivide(cage.positions, cage.faces[:, ::-1], levels)


def _patches(quads: Mesh) -> Mesh:
    """A parallelogram is two triangles. Other patches are curved, or at least their texture coordinates are."""
    p00, p10, p01, p11 = quads.positions[quads.faces.T]
    twist = np.linalg.norm(p00 - p10 - p01 + p11, axis=1) / np.linalg.norm(p11 - p00, axis=1).clip(1e-300)
    steps = 1 if twist.max() < 1e-4 else int(np.clip(np.sqrt(MOST_REFINED / 16 / len(p00)), 1, PATCH_STEPS))
    u, v = (each.ravel() for each in np.meshgrid(*[np.linspace(0, 1, steps + 1)] * 2))
    weights = np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
    positions, normals, uvs = (
        None if values is None else (weights @ values[quads.faces]).reshape(-1, values.shape[1])
        for values in (quads.positions, quads.normals, quads.uvs)
    )
    assert positions is not None
    if normals is None and steps > 1:
        along_u, along_v = np.column_stack([v - 1, 1 - v, -v, v]), np.column_stack([u - 1, -u, 1 - u, u])
        normals = np.cross(*(slope @ quads.positions[quads.faces] for slope in (along_u, along_v))).reshape(-1, 3)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    uvs = np.tile(np.column_stack([u, v]), (len(p00), 1)) if uvs is None else uvs
    return Mesh(positions, _grid_faces(len(p00), steps + 1, steps + 1), normals, uvs)


def _grid_faces(count: int, rows: int, columns: int) -> np.ndarray:
    number = np.arange(count * rows * columns).reshape(count, rows, columns)
    a, b, c, d = number[:, :-1, :-1], number[:, :-1, 1:], number[:, 1:, 1:], number[:, 1:, :-1]
    return np.stack([a, b, c, a, c, d], -1).reshape(-1, 3)


def _heightfield(shape: Entity) -> Mesh:
    columns, rows, heights = shape.integer("nu", 2, 2), shape.integer("nv", 2, 2), shape.rows("Pz", 1)
    if heights is None or len(heights) != rows * columns:
        raise shape.error("a heightfield needs nu times nv values in 'Pz'", "Pz")
    uvs = np.stack(np.meshgrid(np.linspace(0, 1, columns), np.linspace(0, 1, rows)), -1).reshape(-1, 2)
    return Mesh(np.hstack([uvs, heights]), _grid_faces(1, rows, columns), uvs=uvs)


def displaced(mesh: Mesh, shape: Entity, heights: Value, edge_length: float) -> Mesh:
    """All triangles are split until their mean edge is that short in the world, and then moved along their normals."""
    if mesh.uvs is None:
        raise shape.error("a mesh needs texture coordinates to be displaced")
    normals = vertex_normals(mesh.positions, mesh.faces) if mesh.normals is None else mesh.normals
    table, faces = np.hstack([mesh.positions, normals, mesh.uvs]).astype(np.float64), mesh.faces
    spans = (table[faces[:, [1, 2, 0]], :3] - table[faces, :3]) @ shape.matrix[:3, :3].T
    length = np.sqrt(np.square(spans).sum(axis=2).mean())
    while length > edge_length and 4 * len(faces) <= MOST_REFINED:
        edges = edges_of(faces)
        faces, table = split_faces(faces, edges, len(table)), np.vstack([table, table[edges.ends].mean(axis=1)])
        length /= 2
    if length > edge_length:
        shape.draft.approximate("displacement with longer edges")
    positions, normals, uvs = np.hsplit(table, [3, 6])
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    points = Points(uvs, positions, normals)
    moved = positions + normals * (heights.evaluate(points) if isinstance(heights, Pattern) else heights)
    # The copies of a vertex at a seam move together, so that no crack opens.
    same = np.unique((positions + 0.0).astype(np.float32).view("V12").ravel(), return_inverse=True)[1]
    moved = (sum_by(same, moved, len(same)) / np.bincount(same, minlength=len(same)).clip(1)[:, None])[same]
    return Mesh(moved, faces, vertex_normals(moved, same[faces])[same], uvs)


def area_of(mesh: Mesh, matrix: np.ndarray) -> float:
    a, b, c = transforms.apply(matrix, mesh.positions)[mesh.faces.T]
    return float(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2)
