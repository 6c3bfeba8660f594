"""glTF 2.0 and GLB: which extensions a file may use, and whether it is a model or a point cloud."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.limits import check_points
from renderer.core.model import Model
from renderer.core.problems import FormatError, listing, quote, report_left_out
from renderer.io.gltf.asset import VARIANTS, Asset
from renderer.io.gltf.document import Document, as_gltf, normalize
from renderer.io.gltf.draco import DRACO
from renderer.io.gltf.meshopt import MESHOPT
from renderer.io.gltf.nodes import INSTANCING, placed_nodes, places_of
from renderer.io.gltf.primitives import POINTS, Attributes

Content = TypeVar("Content", Model, Cloud)

# A file may require these.
SUPPORTED_EXTENSIONS = {
    DRACO,
    *MESHOPT,
    INSTANCING,
    VARIANTS,
    "EXT_texture_webp",
    "KHR_animation_pointer",
    "KHR_lights_punctual",
    "KHR_materials_anisotropy",
    "KHR_materials_clearcoat",
    "KHR_materials_diffuse_transmission",
    "KHR_materials_dispersion",
    "KHR_materials_emissive_strength",
    "KHR_materials_ior",
    "KHR_materials_iridescence",
    "KHR_materials_pbrSpecularGlossiness",
    "KHR_materials_sheen",
    "KHR_materials_specular",
    "KHR_materials_transmission",
    "KHR_materials_unlit",
    "KHR_materials_volume",
    "KHR_mesh_quantization",
    "KHR_node_visibility",
    "KHR_texture_basisu",
    "KHR_texture_transform",
    "KHR_xmp",
    "KHR_xmp_json_ld",
}
# Where these are optional, the file looks the same without them.
HARMLESS_EXTENSIONS = {
    "EXT_mesh_manifold",
    "EXT_texture_avif",
    "KHR_node_hoverability",
    "KHR_node_selectability",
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
        with as_gltf():
            self._parsed = self._document()
            meshes = self._parsed.json.get("meshes", [])
            return {each.get("mode") for mesh in meshes for each in mesh["primitives"]} == {POINTS}

    def model(self) -> Model:
        return self._read(lambda document: Asset(document).at_rest())

    def cloud(self) -> Cloud:
        return self._read(_read_points)

    def _read(self, read: Callable[[Document], Content]) -> Content:
        with as_gltf():
            content = read(document := self._document())
        report_left_out(self._path, document.left_out)
        return content

    def _document(self) -> Document:
        """Lets go of one that is parsed already, since it holds the whole file."""
        document, self._parsed = self._parsed or Document(self._path), None
        _check_extensions(document)
        return document


def _check_extensions(document: Document) -> None:
    if lacking := set(document.json.get("extensionsRequired", [])) - SUPPORTED_EXTENSIONS:
        raise FormatError(f"needs the glTF extension {listing(map(quote, lacking))}, which is not supported")
    ignored = set(document.json.get("extensionsUsed", [])) - SUPPORTED_EXTENSIONS - HARMLESS_EXTENSIONS
    document.left_out.update(f"the extension {quote(name)}" for name in ignored)


def _read_points(document: Document) -> Cloud:
    positions, colors, count = [], [], 0
    if document.json.get("animations") or document.json.get("skins"):
        document.left_out.add("the animation of points")
    for node in (node for node in placed_nodes(document) if node.is_visible and "mesh" in node.source):
        places = places_of(document, node)
        for primitive in document.item("meshes", node.source["mesh"])["primitives"]:
            count += len(places) * document.item("accessors", primitive["attributes"]["POSITION"])["count"]
            check_points(count)
            attributes = Attributes(document, primitive)
            positions += [attributes.get("POSITION", 3) @ matrix[:3, :3].T + matrix[:3, 3] for matrix in places]
            if "COLOR_0" in attributes:
                colors += [normalize(attributes.get("COLOR_0", 3, 4))[:, :3].clip(0, 1)] * len(places)
    is_colored = list(map(len, colors)) == list(map(len, positions))
    return Cloud(np.concatenate(positions), colors=np.nan_to_num(np.concatenate(colors)) if is_colored else None)
