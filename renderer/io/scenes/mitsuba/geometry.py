"""The geometry of shapes, with Mitsuba's texture coordinates and its idea of their front."""

import functools
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from renderer.core.color import linear_to_srgb
from renderer.core.errors import InputError
from renderer.core.model import Mesh, Model
from renderer.core.problems import quote, reading
from renderer.io.files import read_bytes, read_text, read_utf8
from renderer.io.meshes.ply import PlyReader
from renderer.io.meshes.ply_elements import read_records
from renderer.io.meshes.reading import read_model
from renderer.io.meshes.vertex_normals import with_vertex_normals
from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.mitsuba.cube_and_disk import cube_mesh, disk_mesh
from renderer.io.scenes.mitsuba.literals import affine, perpendiculars
from renderer.io.scenes.mitsuba.plugins import Plugin
from renderer.io.scenes.mitsuba.serialized import read_serialized

FILES = ("obj", "ply", "serialized")
KINDS = (*FILES, "rectangle", "cube", "sphere", "disk", "cylinder")
POLE_ALONG_Z = affine([[0, 0, -1], [-1, 0, 0], [0, 1, 0]])
"""Our sphere, disc and cylinder stand on +Y, and Mitsuba's on +Z. Their seam comes to +X."""


@dataclass(frozen=True)
class Needs:
    """What a material asks of its shape."""

    uvs: bool = False
    front: bool = False
    attribute: str = ""
    handedness: bool = False
    library: bool = False
    """Whether the materials are those of the OBJ's own MTL file."""


@dataclass(frozen=True)
class Piece:
    keys: Keys
    """Of an object, without its transform."""
    matrix: np.ndarray = field(default_factory=lambda: np.eye(4))
    has_flipped_v: bool = False
    """Whether its v is 1 minus Mitsuba's."""
    is_inverted: bool = False
    """Whether Mitsuba's front is our back."""
    is_left_handed: bool = False
    """Whether its v lies clockwise of its u, seen from our front."""


class Geometry:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._bytes = functools.lru_cache(4)(read_bytes)
        self._include = functools.cache(draft.included.append)
        self._meshes = functools.cache(self._read_meshes)
        self._has_normals = functools.cache(_has_normals)
        self._held_file = functools.cache(self._hold_file)
        self._held_primitive = functools.cache(lambda make: self._hold(make.__name__.removesuffix("_mesh"), make()))

    def piece(self, shape: Plugin, needs: Needs, part: int | None = None) -> Piece:
        """`part` is the number of one of the `material_names` of an OBJ."""
        matrix = shape.transform()
        if shape.type in FILES:
            try:
                return self._file(shape, matrix, needs, part)
            except InputError as error:
                raise (
                    error if str(error).startswith(f"{shape.element.file}, ") else shape.element.error(str(error))
                ) from None
        shape.ignore("face_normals")
        if shape.type == "rectangle":
            return Piece({"type": "quad", "corners": [[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]}, matrix)
        if shape.type == "cube":
            keys = self._held_primitive(cube_mesh) if needs.uvs else {"type": "box", "size": 2}
            return Piece(keys, matrix, is_left_handed=True)
        if shape.type == "disk":
            return (
                Piece(self._held_primitive(disk_mesh), matrix)
                if needs.uvs
                else Piece({"type": "disc"}, matrix @ POLE_ALONG_Z)
            )
        return self._sphere(shape, matrix, needs) if shape.type == "sphere" else self._cylinder(shape, matrix, needs)

    def material_names(self, shape: Plugin) -> list[str]:
        """Those after `usemtl` in an OBJ, in the order of the meshes that we read from it."""
        _, *rest = sections = re.split(r"(?m)^[ \t]*usemtl\b(.*)$", read_text(shape.file()))
        names, bodies = ["", *map(str.strip, rest[::2])], [sections[0], *rest[1::2]]
        used = {name for name, body in zip(names, bodies, strict=True) if re.search(r"(?m)^[ \t]*f\s", body)}
        return [name for name in dict.fromkeys(names) if name in used]

    def _sphere(self, shape: Plugin, matrix: np.ndarray, needs: Needs) -> Piece:
        center, radius = shape.vector("center", (0, 0, 0)), shape.number("radius", 1.0)
        matrix = matrix @ affine(radius, center)
        # From version 2 on, a mirrored sphere faces inwards.
        is_inverted = np.linalg.det(matrix) < 0 and not shape.is_old
        if not needs.uvs and is_similarity(matrix):
            keys = {"type": "sphere", "center": matrix[:3, 3], "radius": np.linalg.norm(matrix[:3, 0])}
            return Piece(keys, is_inverted=is_inverted)
        if not is_similarity(matrix):
            self._draft.approximate("a stretched sphere as an ellipsoid")
        return Piece({"type": "sphere"}, matrix @ POLE_ALONG_Z, True, is_inverted)

    def _cylinder(self, shape: Plugin, matrix: np.ndarray, needs: Needs) -> Piece:
        start, end, radius = shape.vector("p0", (0, 0, 0)), shape.vector("p1", (0, 0, 1)), shape.positive("radius", 1.0)
        if not (length := np.linalg.norm(end - start)):
            raise shape.error("p1", "should differ from `p0`")
        if not needs.uvs:
            return Piece({"type": "cylinder", "start": start, "end": end, "radius": radius, "caps": False}, matrix)
        first, second = perpendiculars((end - start) / length)
        own = affine(np.column_stack([radius * first, radius * second, end - start]), start)
        return Piece({"type": "cylinder", "caps": False}, matrix @ own @ POLE_ALONG_Z)

    def _file(self, shape: Plugin, matrix: np.ndarray, needs: Needs, part: int | None) -> Piece:
        path, index = shape.file(), shape.integer("shape_index", 0, low=0) if shape.type == "serialized" else part
        shape.ignore("collapse", "srgb", "load_materials")
        is_flat = shape.flag("face_normals")
        if shape.has("max_smooth_angle"):
            is_flat = is_flat or shape.number("max_smooth_angle") < 90
            self._draft.approximate("`max_smooth_angle` as flat below 90 degrees, and else as smooth")
        meshes = functools.partial(self._meshes, path, index, shape.type == "serialized")
        if shape.type == "serialized":
            has_normals = not is_flat and meshes()[0].normals is not None
        else:
            has_normals = not is_flat and self._has_normals(path, shape.type)
        is_readable = index is None and path.suffix.lower() == f".{shape.type}"
        if is_readable and (is_flat or has_normals or needs.library) and not needs.attribute:
            keys: Keys = {"type": "mesh", "file": path, "vertex_colors": False}
            keys |= {} if has_normals else {"smooth": not is_flat}
        else:
            keys = self._held_file(path, shape.type, index, is_flat, needs.attribute)
        if has_normals and needs.front:
            keys = keys | {"front": "normals"}
        # Without normals the front is that of the corners once they are in the world, so a mirror turns it.
        is_inverted = not has_normals and np.linalg.det(matrix) < 0
        is_left_handed = needs.handedness and _is_left_handed(_joined(meshes()), has_normals)
        return Piece(keys, matrix, shape.flag("flip_tex_coords", shape.type == "obj"), is_inverted, is_left_handed)

    def _read_meshes(self, path: Path, index: int | None, is_serialized: bool) -> list[Mesh]:
        self._include(path)
        if not is_serialized:
            meshes = [mesh for mesh, _ in read_model(path, with_materials=False).parts]
            return meshes if index is None else meshes[index : index + 1] or meshes
        left_out: set[str] = set()
        with reading(path):
            mesh = read_serialized(self._bytes(path), index or 0, left_out)
        for what in left_out:
            self._draft.leave_out(what)
        return [mesh]

    def _hold_file(self, path: Path, kind: str, index: int | None, is_flat: bool, attribute: str) -> Keys:
        mesh = _joined(self._meshes(path, index, kind == "serialized"))
        colors = _attribute_of(path, mesh, attribute) if attribute and kind == "ply" else mesh.colors
        if attribute and colors is None:
            self._draft.leave_out(f"the mesh attribute {quote(attribute)}")
        mesh = replace(
            mesh, material=None, colors=colors if attribute else None, normals=None if is_flat else mesh.normals
        )
        name = path.stem if index is None else f"{path.stem}_{index}"
        return self._hold(name, with_vertex_normals(mesh) if mesh.normals is None and not is_flat else mesh)

    def _hold(self, name: str, mesh: Mesh) -> Keys:
        return {"type": "mesh", "file": self._draft.hold(name, Model([(mesh, np.eye(4))]))}


def is_similarity(matrix: np.ndarray) -> bool:
    products = matrix[:3, :3].T @ matrix[:3, :3]
    return bool(abs(products - products[0, 0] * np.eye(3)).max() <= 1e-4 * products[0, 0])


def _has_normals(path: Path, kind: str) -> bool:
    if kind == "ply":
        return bool(re.search(rb"property\s+\w+\s+nx\s", read_bytes(path, limit=2**16).partition(b"end_header")[0]))
    with reading(path):
        text = read_utf8(path)
    return b"\nvn " in text or (b"vn" in text and bool(re.search(rb"(?m)^[ \t]*vn[ \t]", text)))


def has_library(shape: Plugin) -> bool:
    """Whether it is an OBJ that brings its materials along, as in version 0.6."""
    is_wanted = shape.is_old and shape.type == "obj" and shape.flag("load_materials", True)
    return is_wanted and b"mtllib" in read_bytes(shape.file(), limit=2**16)


def _is_left_handed(mesh: Mesh, by_normals: bool) -> bool:
    """By most of its faces."""
    if mesh.uvs is None:
        return False
    faces = mesh.faces[:: len(mesh.faces) // 10_000 + 1]
    (u1, v1), (u2, v2) = (mesh.uvs[faces[:, 1:]] - mesh.uvs[faces[:, :1]]).transpose(1, 2, 0)
    turns = np.sign(u1 * v2 - u2 * v1)
    if by_normals and mesh.normals is not None:
        first, second, third = mesh.positions[faces.T]
        turns *= np.sign(np.einsum("fx,fx->f", np.cross(second - first, third - first), mesh.normals[faces[:, 0]]))
    return bool(turns.sum() < 0)


def _joined(meshes: list[Mesh]) -> Mesh:
    if len(meshes) == 1:
        return meshes[0]
    firsts = np.cumsum([0, *(len(mesh.positions) for mesh in meshes)], dtype=np.int32)
    faces = np.concatenate([mesh.faces + first for mesh, first in zip(meshes, firsts, strict=False)])
    arrays = {name: [getattr(mesh, name) for mesh in meshes] for name in ("positions", "normals", "uvs", "colors")}
    shared = {name: np.concatenate(each) for name, each in arrays.items() if all(one is not None for one in each)}
    return Mesh(faces=faces, **shared)  # type: ignore[arg-type]


def _attribute_of(path: Path, mesh: Mesh, attribute: str) -> np.ndarray | None:
    """(V, 4) colours from a PLY. Mitsuba takes floating-point ones as linear, and our reader as sRGB."""
    owner, _, name = attribute.lower().partition("_")
    with reading(path):
        read_records(file := PlyReader(path).whole())
    element = file.elements.get(owner)
    spellings: list[tuple[str, ...]] = [("r", "g", "b"), ("red", "green", "blue")] if name == "color" else []
    spellings += [tuple(f"{name}_{end}" for end in ends) for ends in ("012", "123", "rgb", "xyz")]
    spellings += [(each,) * 3 for each in (f"{name}_0", f"{name}_x", name)]
    names = element and next((each for each in spellings if element.scalars.keys() >= set(each)), None)
    if not (element and names):
        return None
    if names[0] in ("r", "red") and mesh.colors is not None:
        is_linear = element.properties[names[0]].type in "efd"
        colors = linear_to_srgb(mesh.colors[:, :3]) if is_linear else mesh.colors[:, :3]
    elif owner == "vertex" and element.count == len(mesh.positions):
        colors = np.nan_to_num(np.column_stack([element.scalars[each] for each in names])).clip(0, 1)
    else:
        return None
    return np.column_stack([colors, np.ones(len(colors))]).astype(np.float32)
