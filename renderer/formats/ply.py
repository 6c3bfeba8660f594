"""PLY meshes and point clouds: what the usual element and property names mean."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from renderer.formats.cloud import Cloud
from renderer.formats.color import decode_mesh_colors
from renderer.formats.files import read_bytes
from renderer.formats.limits import check_points, check_triangles
from renderer.formats.model import Material, Model, Texture
from renderer.formats.ply_elements import Element, PlyFile, read_header, read_records
from renderer.formats.polygons import unroll_strips
from renderer.formats.problems import FormatError, no_faces, report_left_out
from renderer.formats.rows import Rows, narrow
from renderer.formats.surface import Surface, check_indices, first_equal_rows, triangle_rows
from renderer.formats.textures import TextureFiles

LONGEST_HEADER = 2**20
NORMAL_NAMES = ("nx ny nz", "normal_x normal_y normal_z")
UV_NAMES = ("s t", "u v", "texture_u texture_v", "texture_s texture_t")
COLOR_NAMES = ("red green blue alpha", "red green blue", "r g b a", "r g b", "diffuse_red diffuse_green diffuse_blue")


def _open(path: Path) -> PlyFile:
    """The counts in the header are checked before a large body is read."""
    elements = {}
    with suppress(FormatError):
        elements = read_header(read_bytes(path, limit=LONGEST_HEADER)).elements
    if sum(element.count for element in elements.values() if element.properties) < path.stat().st_size:
        check_triangles(elements["face"].count if "face" in elements else 0)
        check_points(elements["vertex"].count if "vertex" in elements else 0)
    return read_header(read_bytes(path))


def read(path: Path) -> Model:
    file = _open(path)
    vertices = file.elements.get("vertex", Element("vertex", 0))
    face_elements = _face_elements(file)
    if not face_elements or not vertices.count:
        raise no_faces(vertices.count)
    faces = face_elements[0]
    read_records(file)

    left_out = {"triangle strips beside the faces"} if len(face_elements) > 1 else set()
    if any(name in file.elements and file.elements[name].count for name in ("edge", "material")):
        left_out.add("edge and material elements")
    polygons = _polygons(faces)
    surface = Surface(_positions(file, vertices), polygons, left_out)
    for name, spellings in (("normals", NORMAL_NAMES), ("uvs", UV_NAMES)):
        if names := _find(vertices, spellings):
            surface.set_by_vertex(name, _table(vertices, names))

    vertex_colors, face_colors = _colors(vertices), _colors(faces) if faces.name == "face" else None
    # MeshLab can write both kinds, with one of them a constant filler.
    if face_colors is not None and (vertex_colors is None or (vertex_colors == vertex_colors[0]).all()):
        surface.set_face_colors(face_colors)
    elif vertex_colors is not None:
        surface.set_by_vertex("colors", vertex_colors)
    if "texcoord" in faces.lists and len(faces.lists["texcoord"].values):
        uvs = _corner_uvs(faces.lists["texcoord"], polygons)
        surface.set_by_corner("uvs", uvs, first_equal_rows(uvs, np.float32))

    model = surface.model(*_materials(path, file, faces))
    report_left_out(path, left_out)
    return model


def lacks_faces(path: Path) -> bool:
    file = read_header(read_bytes(path, limit=LONGEST_HEADER))
    return "vertex" in file.elements and not _face_elements(file)


def read_cloud(path: Path) -> Cloud:
    """The vertices, whether or not there are faces."""
    file = _open(path)
    if not (vertices := file.elements.get("vertex")) or not vertices.count:
        raise FormatError("has no points")
    read_records(file)
    cloud, colors = Cloud(_positions(file, vertices, may_narrow=False)), _colors(vertices)
    cloud.colors = None if colors is None else colors[:, :3]
    if names := _find(vertices, NORMAL_NAMES):
        cloud.normals = _table(vertices, names).astype(np.float32)
    return cloud


def _face_elements(file: PlyFile) -> list[Element]:
    return [element for element in map(file.elements.get, ("face", "tristrips")) if element and element.count]


def _find(element: Element, spellings: tuple[str, ...]) -> list[str]:
    """The first set of property names that the element has in full."""
    return next((names for names in map(str.split, spellings) if element.scalars.keys() >= set(names)), [])


def _table(element: Element, names: list[str]) -> np.ndarray:
    return np.stack([element.scalars[name] for name in names], axis=1)


def _positions(file: PlyFile, vertices: Element, may_narrow: bool = True) -> np.ndarray:
    """A cloud is not narrowed, since one stray would make it seem large enough for that."""
    names = _find(vertices, ("x y z",))
    if not names:
        raise FormatError("its vertices have no x, y and z")
    positions = _table(vertices, names)
    if vertices.properties["x"].type == "d":
        return positions.astype(np.float64, copy=False)
    if file.format != "ascii" and vertices.properties["x"].type == "f":
        return positions.astype(np.float32, copy=False)
    positions = positions.astype(np.float64, copy=False)
    return narrow(positions) if may_narrow else positions


def _polygons(faces: Element) -> Rows:
    indices = faces.lists.get("vertex_indices", faces.lists.get("vertex_index"))
    if indices is None:
        raise FormatError("its faces have no vertex_indices")
    return triangle_rows(unroll_strips(indices.values)) if faces.name == "tristrips" else indices


def _colors(element: Element) -> np.ndarray | None:
    names = _find(element, COLOR_NAMES)
    if not names:
        return None
    stored, kind = _table(element, names), element.properties[names[0]].type
    if kind in "efd":
        return decode_mesh_colors(stored)
    return decode_mesh_colors(stored, white=65535 if stored.max() > 255 else 255)


def _corner_uvs(texcoords: Rows, polygons: Rows) -> np.ndarray:
    """(corners, 2), with zeros on the faces whose list is empty."""
    given = texcoords.sizes > 0
    if len(texcoords) != len(polygons) or (texcoords.sizes != 2 * polygons.sizes)[given].any():
        raise FormatError("a face's texcoord list does not have two numbers for each corner")
    uvs = np.zeros((len(polygons.values), 2), np.float32)
    uvs[np.repeat(given, polygons.sizes)] = texcoords.values.reshape(-1, 2)
    return uvs


def _materials(path: Path, file: PlyFile, faces: Element) -> tuple[list[Material | None], np.ndarray | None]:
    """A material for each `comment TextureFile`, and each face's choice among them."""
    materials: list[Material | None] = []
    images = TextureFiles(path)
    for comment in file.comments:
        if comment.lower().startswith("texturefile"):
            pixels = images.pixels(comment[len("texturefile") :].strip().replace("<this>", path.stem))
            texture = None if pixels is None else Texture(pixels, srgb=True)
            materials.append(Material(color=(1.0, 1.0, 1.0), color_texture=texture) if texture else None)
    if not materials or "texnumber" not in faces.scalars or faces.name != "face":
        return [*materials, None], None
    # A negative number marks a face without a texture.
    numbers = faces.scalars["texnumber"].astype(np.float64)
    check_indices(numbers[~(numbers < 0)], len(materials), "textures")
    return [None, *materials], np.maximum(numbers + 1, 0).astype(np.int64)
