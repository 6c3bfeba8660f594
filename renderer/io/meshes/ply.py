"""PLY meshes and point clouds: what the usual element and property names mean."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.color import decode_mesh_colors
from renderer.core.limits import check_points, check_triangles
from renderer.core.model import Material, Model, Texture
from renderer.core.problems import FormatError, no_faces, quote, report_left_out
from renderer.core.scan import NORMAL, RGB, UV, Scan
from renderer.io.files import MAX_EXPANSION, read_bytes, read_gzipped, wide_encoding
from renderer.io.finding import find_file
from renderer.io.meshes.assembly import Surface, check_indices, first_equal_rows, triangle_rows
from renderer.io.meshes.ply_elements import BYTE_ORDERS, Element, PlyFile, read_header, read_records
from renderer.io.meshes.polygons import unroll_strips
from renderer.io.meshes.textures import TextureFiles
from renderer.io.rows import Rows, line_blocks, narrow, parse_rows

LONGEST_HEADER = CHUNK = 2**20
NORMAL_NAMES = ("nx ny nz", "normal_x normal_y normal_z")
UV_NAMES = ("s t", "u v", "texture_u texture_v", "texture_s texture_t")
SECOND_UV_NAMES = ("s1 t1", "u1 v1", "texture_u1 texture_v1")
SINGLE_SIDED = "single_sided"
"""A comment of our own, for `Mesh.is_single_sided`."""
COLOR_NAMES = ("red green blue alpha", "red green blue", "r g b a", "r g b", "diffuse_red diffuse_green diffuse_blue")


class PlyReader:
    reads_any_vertices = True

    def __init__(self, path: Path) -> None:
        self._path = path
        self._read = read_gzipped if path.suffix.lower() == ".gz" else read_bytes

    @cached_property
    def start(self) -> bytes:
        return self._read(self._path, limit=LONGEST_HEADER)

    @cached_property
    def header(self) -> PlyFile:
        """With as much of the body as `start` has."""
        return read_header(self.start)

    @cached_property
    def lacks_faces(self) -> bool:
        return "vertex" in self.header.elements and not _face_elements(self.header)

    def model(self) -> Model:
        return _read_model(self._path, self.whole(), with_materials=True)

    def geometry(self) -> Model:
        return _read_model(self._path, self.whole(), with_materials=False)

    def cloud(self) -> Cloud:
        return _read_cloud(self.whole())

    def whole(self) -> PlyFile:
        """The counts in the header are checked before a large body is read."""
        try:
            file = self.header
        except FormatError:  # it may be longer
            return read_header(self._read(self._path))
        start, elements = self.start, file.elements
        del self.start, self.header  # the elements are about to be filled with views of the whole file
        most_bytes = self._path.stat().st_size * (MAX_EXPANSION if self._read is read_gzipped else 1)
        if sum(element.count for element in elements.values() if element.properties) < most_bytes:
            check_triangles(elements["face"].count if "face" in elements else 0)
            check_points(elements["vertex"].count if "vertex" in elements else 0)
        if len(start) < LONGEST_HEADER:
            return file
        if wide_encoding(start) or not len(file.body):
            return read_header(self._read(self._path))
        return replace(file, body=memoryview(self._read(self._path))[len(start) - len(file.body) :])


def _read_model(path: Path, file: PlyFile, with_materials: bool) -> Model:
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
    for name, spellings in (("normals", NORMAL_NAMES), ("uvs", UV_NAMES), ("second_uvs", SECOND_UV_NAMES)):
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

    names, choices = _texture_names(path, file, faces)
    if with_materials:
        images = TextureFiles(path)
        model = surface.model([_textured(images, name) if name else None for name in names], choices)
    else:
        are_textured = [surface.has("uvs") and bool(name and find_file(name, path.parent)) for name in names]
        model = surface.model([None] * len(names), choices, are_textured)
    for mesh, _ in model.parts:
        mesh.is_single_sided = SINGLE_SIDED in file.comments
    report_left_out(path, left_out)
    return model


def face_properties(path: Path) -> tuple[bool, set[str]]:
    """Whether the faces have colours, and their single values that a mesh does not keep."""
    faces = PlyReader(path).header.elements.get("face", Element("face", 0))
    colors = next((names for names in map(str.split, COLOR_NAMES) if faces.properties.keys() >= set(names)), [])
    return bool(colors), {name for name, each in faces.properties.items() if not each.length_type} - {
        *colors,
        "texnumber",
    }


def _read_cloud(file: PlyFile) -> Cloud:
    """The vertices, whether or not there are faces."""
    if not (vertices := file.elements.get("vertex")) or not vertices.count:
        raise FormatError("has no points")
    read_records(file)
    cloud, colors = Cloud(_positions(file, vertices, may_narrow=False)), _colors(vertices)
    cloud.colors = None if colors is None else colors[:, :3]
    if names := _find(vertices, NORMAL_NAMES):
        cloud.normals = _table(vertices, names).astype(np.float32)
    return cloud


def vertex_chunks(path: Path, is_kept: bool) -> Iterator[Scan]:
    """With all their properties. The usual cloud, which has nothing but vertices of single values, is streamed."""
    reader = PlyReader(path)
    start, file = reader.start, reader.header
    vertices, *others = [element for element in file.elements.values() if element.count] or [Element("vertex", 0)]
    is_plain = vertices.name == "vertex" and not any(each.length_type for each in vertices.properties.values())
    if (
        others
        or not is_plain
        or wide_encoding(start)
        or not vertices.properties.keys() >= set("xyz")
        or b"\n" not in start
    ):
        yield vertices_in(reader.whole())
        return
    layout = np.dtype([(name, BYTE_ORDERS[file.format] + each.type) for name, each in vertices.properties.items()])
    check_points(min(vertices.count, path.stat().st_size) * is_kept)
    count, offset = 0, len(start) - len(file.body)
    with path.open("rb") as stream:
        stream.seek(offset)
        if file.format == "ascii":
            left, width = np.empty(0), len(vertices.properties)
            for block in line_blocks(stream):
                values = np.concatenate([left, parse_rows(block.replace(b"\r", b"\n")).values])
                table, left = np.split(values, [len(values) // width * width])
                columns = dict(zip(vertices.properties, table.reshape(-1, width).T, strict=True))
                count += len(table) // width
                yield _scan_from(replace(vertices, scalars=columns), is_text=True)
            has_more = count > vertices.count or (count == vertices.count and len(left) > 0)
        else:
            while count < vertices.count and len(
                records := np.fromfile(stream, layout, min(CHUNK, vertices.count - count))
            ):
                count += len(records)
                yield _scan_from(
                    replace(vertices, scalars={name: records[name] for name in vertices.properties}), False
                )
            has_more = count == vertices.count and bool(stream.read(LONGEST_HEADER).strip(b"\0\r\n \t"))
    if has_more:
        raise FormatError("holds more data than its header declares")
    if count < vertices.count:
        raise FormatError(f"is cut off: the header declares {vertices.count:,} vertices, and it holds {count:,}")


def vertices_in(file: PlyFile) -> Scan:
    if not (vertices := file.elements.get("vertex")) or not vertices.count:
        raise FormatError("has no points")
    read_records(file)
    return _scan_from(vertices, file.format == "ascii")


def _scan_from(vertices: Element, is_text: bool) -> Scan:
    """With the usual names for colours, normals and texture coordinates."""
    if not _find(vertices, ("x y z",)):
        raise FormatError("its vertices have no x, y and z")
    usual = ((NORMAL_NAMES, NORMAL), (UV_NAMES, UV), (COLOR_NAMES, (*RGB, "alpha")))
    names = {old: new for spellings, own in usual for old, new in zip(_find(vertices, spellings), own, strict=False)}
    columns = {}
    for name, values in vertices.scalars.items():
        if name not in ("x", "y", "z"):
            columns[names.get(name, name)] = column = values.astype(vertices.properties[name].type)
            if is_text and column.dtype.kind != "f" and (column != values).any():
                raise FormatError(f"the property {quote(name)} has a value that its type cannot hold")
    is_single = not is_text and all(vertices.properties[axis].type == "f" for axis in "xyz")
    return Scan(_table(vertices, list("xyz")).astype(np.float32 if is_single else np.float64, copy=False), columns)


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


def _texture_names(path: Path, file: PlyFile, faces: Element) -> tuple[list[str], np.ndarray | None]:
    """That of each `comment TextureFile`, with "" for no texture, and each face's choice among them."""
    names = [
        comment[len("texturefile") :].strip().replace("<this>", path.stem)
        for comment in file.comments
        if comment.lower().startswith("texturefile")
    ]
    if not names or "texnumber" not in faces.scalars or faces.name != "face":
        return [*names, ""], None
    # A negative number marks a face without a texture.
    numbers = faces.scalars["texnumber"].astype(np.float64)
    check_indices(numbers[~(numbers < 0)], len(names), "textures")
    return ["", *names], np.maximum(numbers + 1, 0).astype(np.int64)


def _textured(images: TextureFiles, name: str) -> Material | None:
    pixels = images.pixels(name)
    return None if pixels is None else Material(color=(1.0, 1.0, 1.0), color_texture=Texture(pixels, srgb=True))
