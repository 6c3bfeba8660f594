"""glTF 2.0 and GLB: the nodes of a scene, and their meshes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from renderer.core.arrays import unit
from renderer.core.cloud import Cloud
from renderer.core.errors import InputError
from renderer.core.limits import check_points, check_triangles
from renderer.core.model import Mesh, Model
from renderer.core.problems import FormatError, listing, no_faces, quote, report_left_out
from renderer.io.gltf import draco
from renderer.io.gltf.cameras_and_lights import lamp_of, view_of
from renderer.io.gltf.document import Document, Json, extension, normalize, numbers
from renderer.io.gltf.materials import Materials, is_opaque
from renderer.io.meshes.assembly import Surface, triangle_rows
from renderer.io.meshes.polygons import unroll_strips

Content = TypeVar("Content", Model, Cloud)

POINTS, TRIANGLES, STRIP, FAN = 0, 4, 5, 6
MAX_PARTS = 2**21
# A file may require these.
SUPPORTED_EXTENSIONS = {
    draco.DRACO,
    "EXT_texture_webp",
    "KHR_lights_punctual",
    "KHR_materials_emissive_strength",
    "KHR_materials_ior",
    "KHR_materials_transmission",
    "KHR_materials_volume",
    "KHR_mesh_quantization",
    "KHR_texture_transform",
}
# Where these are optional, the file looks the same without them.
HARMLESS_EXTENSIONS = {
    "EXT_meshopt_compression",
    "EXT_texture_avif",
    "KHR_animation_pointer",
    "KHR_materials_variants",
    "KHR_texture_basisu",
    "KHR_xmp_json_ld",
    "MSFT_lod",
    "MSFT_texture_dds",
}


class GltfReader:
    reads_any_vertices = False

    def __init__(self, path: Path) -> None:
        self._path = path
        self._parsed: Document | None = None

    @cached_property
    def lacks_faces(self) -> bool:
        with _as_gltf():
            self._parsed = self._document()
            meshes = self._parsed.json.get("meshes", [])
            return {each.get("mode") for mesh in meshes for each in mesh["primitives"]} == {POINTS}

    def model(self) -> Model:
        return self._read(_read_scene)

    def cloud(self) -> Cloud:
        return self._read(_read_points)

    def _read(self, read: Callable[[Document], Content]) -> Content:
        with _as_gltf():
            content = read(document := self._document())
        report_left_out(self._path, document.left_out)
        return content

    def _document(self) -> Document:
        """Lets go of one that is parsed already, since it holds the whole file."""
        document, self._parsed = self._parsed or Document(self._path), None
        _check_extensions(document)
        return document


@contextmanager
def _as_gltf() -> Iterator[None]:
    """The JSON is used as it comes, so a missing key or a value of the wrong type surfaces here."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise FormatError(f"is not valid glTF: {quote(error.args[0])} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError, RecursionError) as error:
        raise FormatError(f"is not valid glTF: {quote(error)}") from None


def _check_extensions(document: Document) -> None:
    if lacking := set(document.json.get("extensionsRequired", [])) - SUPPORTED_EXTENSIONS:
        raise FormatError(f"needs the glTF extension {listing(map(quote, lacking))}, which is not supported")
    ignored = set(document.json.get("extensionsUsed", [])) - SUPPORTED_EXTENSIONS - HARMLESS_EXTENSIONS
    document.left_out.update(f"the extension {quote(name)}" for name in ignored)


def _read_points(document: Document) -> Cloud:
    positions, colors, count = [], [], 0
    for node, matrix in _placed_nodes(document):
        for primitive in document.item("meshes", node["mesh"])["primitives"] if "mesh" in node else ():
            check_points(count := count + document.item("accessors", primitive["attributes"]["POSITION"])["count"])
            values = _values_of(document, primitive)[1]
            positions.append(values("POSITION", 3) @ matrix[:3, :3].T + matrix[:3, 3])
            colors += (
                [normalize(values("COLOR_0", 3, 4))[:, :3].clip(0, 1)] if "COLOR_0" in primitive["attributes"] else []
            )
    is_colored = list(map(len, colors)) == list(map(len, positions))
    return Cloud(np.concatenate(positions), colors=np.nan_to_num(np.concatenate(colors)) if is_colored else None)


def _read_scene(document: Document) -> Model:
    materials = Materials(document)
    meshes: dict[int, list[Mesh]] = {}
    parts: list[tuple[Mesh, np.ndarray]] = []
    views, lamps, nodes = [], [], list(_placed_nodes(document))
    # Many primitives may share one accessor, so a small file can ask for a great deal.
    check_triangles(_triangle_count(document, {node["mesh"] for node, _ in nodes if "mesh" in node}))
    for node, matrix in nodes:
        if light := extension(node, "KHR_lights_punctual"):
            lamps.append(lamp_of(document, light, matrix))
        if "camera" in node:
            views.append(view_of(document, node, matrix))
        if "skin" in node:
            document.left_out.add("skins")
        if "mesh" not in node:
            continue
        source = document.item("meshes", node["mesh"])
        if any(node.get("weights") or source.get("weights", [])):
            document.left_out.add("morph targets")
        if node["mesh"] not in meshes:
            primitives = (_read_primitive(document, materials, primitive) for primitive in source["primitives"])
            meshes[node["mesh"]] = [mesh for mesh in primitives if mesh]
        # A scale of zero hides a node, or presses it flat. No ray could be taken into its coordinates.
        if len(parts) > MAX_PARTS:
            raise FormatError(f"places more primitives than the limit of {MAX_PARTS:,}")
        if np.linalg.det(matrix) != 0:
            parts += [(mesh, matrix) for mesh in meshes[node["mesh"]]]
        elif np.linalg.matrix_rank(matrix[:3, :3]) == 2:
            parts += [(_flattened(mesh, matrix), np.eye(4)) for mesh in meshes[node["mesh"]]]
    if not parts:
        raise no_faces(_point_count(document))
    return Model(parts, views, lamps)


def _placed_nodes(document: Document) -> Iterator[tuple[Json, np.ndarray]]:
    """Every node of the default scene, depth first, with its matrix to the scene's coordinates."""
    nodes = document.json.get("nodes", [])
    if document.json.get("scenes"):
        roots = document.item("scenes", document.json.get("scene", 0)).get("nodes", [])
    elif nodes:
        roots = sorted(set(range(len(nodes))).difference(*(node.get("children", []) for node in nodes)))
    else:
        roots = []
        yield from (({"mesh": index}, np.eye(4)) for index in range(len(document.json.get("meshes", []))))
    pending, seen = [(index, np.eye(4)) for index in reversed(roots)], set()
    while pending:
        index, parent = pending.pop()
        node = document.item("nodes", index)
        if index in seen:
            raise FormatError(f"node {index} has several parents, or is its own ancestor")
        seen.add(index)
        matrix = parent @ _local_matrix(node)
        if not np.isfinite(matrix.astype(np.float32)).all():
            raise FormatError(f"node {index} has a NaN or infinite transform")
        yield node, matrix
        pending += [(child, matrix) for child in reversed(node.get("children", []))]


def _local_matrix(node: Json) -> np.ndarray:
    matrix = np.eye(4)
    if "matrix" in node:
        matrix[:3] = numbers(node, "matrix", [0] * 16).reshape(4, 4).T[:3]
        return matrix
    quaternion = numbers(node, "rotation", [0, 0, 0, 1])
    x, y, z, w = unit(quaternion)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    matrix[:3, :3] = (np.eye(3) + 2 * w * cross + 2 * cross @ cross) * numbers(node, "scale", [1, 1, 1])
    matrix[:3, 3] = numbers(node, "translation", [0, 0, 0])
    return matrix


def _flattened(mesh: Mesh, matrix: np.ndarray) -> Mesh:
    return replace(mesh, positions=mesh.positions @ matrix[:3, :3].T + matrix[:3, 3], normals=None)


def _values_of(document: Document, primitive: Json) -> tuple[np.ndarray | None, Callable[..., np.ndarray]]:
    """Any indices that Draco gives, and a function from an attribute's name and widths to its values."""
    indices, decoded = draco.decode(document, primitive) if extension(primitive, draco.DRACO) else (None, {})

    def values(name: str, *widths: int) -> np.ndarray:
        if name in decoded and decoded[name].shape[1] not in widths:
            raise FormatError(f"a Draco mesh has the wrong type of {name}")
        return decoded[name] if name in decoded else document.accessor(primitive["attributes"][name], *widths)

    return indices, values


def _read_primitive(document: Document, materials: Materials, primitive: Json) -> Mesh | None:
    attributes, mode = primitive["attributes"], primitive.get("mode", TRIANGLES)
    if mode not in (TRIANGLES, STRIP, FAN):
        document.left_out.add("points and lines")
        return None
    if "POSITION" not in attributes:
        return None
    indices, values = _values_of(document, primitive)
    positions = values("POSITION", 3).astype(np.float32, copy=False)
    if indices is not None:
        mode = TRIANGLES
    elif "indices" in primitive:
        indices = document.accessor(primitive["indices"], 1)[:, 0]
    else:
        indices = np.arange(len(positions))
    if len(indices) < 3:
        return None

    surface = Surface(positions, triangle_rows(_faces(indices, mode)), document.left_out)
    material, uv_set = materials.get(primitive["material"]) if "material" in primitive else (None, 0)
    if "NORMAL" in attributes:
        surface.set_by_vertex("normals", values("NORMAL", 3))
    if f"TEXCOORD_{uv_set}" in attributes:
        u, v = values(f"TEXCOORD_{uv_set}", 2).astype(np.float32).T
        surface.set_by_vertex("uvs", np.column_stack([u, 1 - v]))
    if "COLOR_0" in attributes:
        stored = normalize(values("COLOR_0", 3, 4))
        opaque = material is None or is_opaque(document.item("materials", primitive["material"]))
        width = 3 if opaque else stored.shape[1]
        colors = np.ones((len(stored), 4), np.float32)
        colors[:, :width] = stored[:, :width].clip(0, 1)
        surface.set_by_vertex("colors", colors)
    return surface.mesh(material)


def _faces(indices: np.ndarray, mode: int) -> np.ndarray:
    if mode == STRIP:
        return unroll_strips(indices.astype(np.int64))
    if mode == FAN:
        return np.column_stack([np.full(len(indices) - 2, indices[0]), indices[1:-1], indices[2:]])
    if len(indices) % 3:
        raise FormatError(f"a list of triangles has {len(indices):,} indices, which is not a multiple of three")
    return indices


def _triangle_count(document: Document, meshes: set[int]) -> int:
    total = 0
    for primitive in (primitive for mesh in meshes for primitive in document.item("meshes", mesh)["primitives"]):
        index, mode = (
            primitive.get("indices", primitive["attributes"].get("POSITION")),
            primitive.get("mode", TRIANGLES),
        )
        if index is not None and mode >= TRIANGLES:
            total += max(int(document.item("accessors", index)["count"]), 0) // (3 if mode == TRIANGLES else 1)
    return total


def _point_count(document: Document) -> int:
    return sum(
        document.item("accessors", primitive["attributes"]["POSITION"])["count"]
        for mesh in document.json.get("meshes", [])
        for primitive in mesh["primitives"]
        if primitive.get("mode") == POINTS
    )
