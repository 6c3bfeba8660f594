"""Writes GLB files. trimesh would round colours to 8 linear bits, which bands, and lose survey coordinates."""

import io
import json
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.core.model import Material, Texture
from renderer.core.problems import report_left_out
from renderer.core.scan import NORMAL, RGB, UV, Scan, encoded, joined
from renderer.io.gltf.document import COMPONENT_TYPES, WIDTHS, Json
from renderer.io.gltf.draco import DRACO
from renderer.io.gltf.textures import FLIP_V, NEAREST, WRAPS
from renderer.io.writing import replacing

POINTS, TRIANGLES = 0, 4
VERTICES, INDICES = 34962, 34963
UNLIT = {"pbrMetallicRoughness": {"metallicFactor": 0}, "extensions": {"KHR_materials_unlit": {}}}
FINEST_STEP, DRACO_BITS = 0.001, (16, 24)
_COMPONENTS = {np.dtype(kind): number for number, kind in COMPONENT_TYPES.items()}
_SHAPES = {width: name for name, width in WIDTHS.items()}


class _Writer:
    def __init__(self) -> None:
        self._json: Json = {"asset": {"version": "2.0", "generator": "Fieldtrace"}, "scene": 0}
        self._binary, self._images = bytearray(), dict[int, int]()

    def add(self, kind: str, entry: Json) -> int:
        self._json.setdefault(kind, []).append(entry)
        return len(self._json[kind]) - 1

    def uses(self, extension: str, is_required: bool = False) -> None:
        for key in ("extensionsUsed", "extensionsRequired")[: 1 + is_required]:
            self._json[key] = sorted({*self._json.get(key, []), extension})

    def view(self, data: bytes, **keys: int) -> int:
        start = len(self._binary)
        self._binary += data + bytes(-len(data) % 4)
        return self.add("bufferViews", {"buffer": 0, "byteOffset": start, "byteLength": len(data), **keys})

    def accessor(self, name: str, values: np.ndarray, is_stored: bool) -> int:
        entry = {"componentType": _COMPONENTS[values.dtype], "count": len(values), "type": _SHAPES[values.shape[1]]}
        entry |= {"normalized": True} if name == "COLOR_0" else {}
        entry |= {"min": values.min(axis=0).tolist(), "max": values.max(axis=0).tolist()} if name == "POSITION" else {}
        if is_stored:
            entry["bufferView"] = self.view(values.tobytes(), target=INDICES if name == "indices" else VERTICES)
        return self.add("accessors", entry)

    def primitive(self, attributes: dict[str, np.ndarray], faces: np.ndarray | None, is_stored: bool = True) -> Json:
        found: Json = {
            "attributes": {name: self.accessor(name, values, is_stored) for name, values in attributes.items()}
        }
        if faces is None:
            return found | {"mode": POINTS}
        return found | {"indices": self.accessor("indices", faces.astype("<u4").reshape(-1, 1), is_stored)}

    def compressed(self, positions: np.ndarray, colors: np.ndarray | None, faces: np.ndarray | None) -> Json:
        """Positions keep a millimetre, if their unit is the metre, and at least 16 bits."""
        import DracoPy

        bits = int(np.clip(np.ceil(np.log2(np.ptp(positions, axis=0).max() / FINEST_STEP + 1)), *DRACO_BITS))
        colors = None if colors is None else np.rint(255 * colors.clip(0, 1)).astype(np.uint8)
        data = DracoPy.encode(positions, faces, quantization_bits=bits, compression_level=5, colors=colors)
        stored = DracoPy.decode(data)  # it may merge and reorder points, and accessors must tell the truth
        entries = {{0: "POSITION", 2: "COLOR_0"}[entry["attribute_type"]]: entry for entry in stored.attributes}
        found = self.primitive(
            {name: entry["data"] for name, entry in entries.items()}, None if faces is None else stored.faces, False
        )
        self.uses(DRACO, True)
        numbers = {name: entry["unique_id"] for name, entry in entries.items()}
        return found | {"extensions": {DRACO: {"bufferView": self.view(data), "attributes": numbers}}}

    def texture(self, texture: Texture) -> Json:
        from PIL import Image

        if id(texture.pixels) not in self._images:
            pixels = texture.pixels if texture.pixels.dtype == np.uint8 else encoded(texture.pixels)
            Image.fromarray(pixels).save(png := io.BytesIO(), "PNG", compress_level=3)
            self._images[id(texture.pixels)] = self.add(
                "images", {"bufferView": self.view(png.getvalue()), "mimeType": "image/png"}
            )
        codes = {wrap: code for code, wrap in WRAPS.items()}
        sampler = {"wrapS": codes[texture.wrap[0]], "wrapT": codes[texture.wrap[1]]} | (
            {"magFilter": NEAREST} if texture.nearest else {}
        )
        return {
            "index": self.add(
                "textures", {"source": self._images[id(texture.pixels)], "sampler": self.add("samplers", sampler)}
            )
        }

    def material(self, material: Material | None, left_out: set[str]) -> int:
        material = material or Material(color=(1.0, 1.0, 1.0))
        pbr: Json = {"baseColorFactor": [*material.color, material.alpha]}
        pbr |= {"metallicFactor": {"metal": 1, "principled": material.metallic}.get(material.kind, 0)}
        pbr |= {"roughnessFactor": 1 if material.kind == "diffuse" else material.roughness}
        entry: Json = {"pbrMetallicRoughness": pbr, "doubleSided": True}
        entry["emissiveFactor"] = np.minimum(material.emission, 1).tolist()
        if material.alpha < 1 or material.alpha_texture:
            cutoff = material.alpha_cutoff
            entry |= {"alphaMode": "BLEND"} if cutoff is None else {"alphaMode": "MASK", "alphaCutoff": cutoff}
        rough, metal = material.roughness_texture, material.metallic_texture
        is_packed = rough and metal and rough.pixels is metal.pixels and (rough.channel, metal.channel) == (1, 2)
        slots = [(pbr, "baseColorTexture", material.color_texture), (entry, "normalTexture", material.normal_texture)]
        slots += [
            (entry, "emissiveTexture", material.emission_texture),
            (pbr, "metallicRoughnessTexture", rough if is_packed else None),
        ]
        for owner, key, texture in slots:
            owner |= {key: self.texture(texture)} if texture else {}
        left_out |= {"roughness and metallic maps"} if (rough or metal) and not is_packed else set()
        left_out |= {"glass"} if material.kind == "glass" or material.transmission else set()
        return self.add("materials", entry)

    def save(self, path: Path, primitives: list[Json], origin: np.ndarray, turn: list[float] | None = None) -> None:
        root = self.add(
            "nodes", {"mesh": self.add("meshes", {"primitives": primitives}), "translation": origin.tolist()}
        )
        self.add("scenes", {"nodes": [self.add("nodes", {"children": [root], "rotation": turn}) if turn else root]})
        self.add("buffers", {"byteLength": len(self._binary)})
        text = json.dumps(self._json, default=float).encode()
        text += b" " * (-len(text) % 4)
        with replacing(path) as temporary, temporary.open("wb") as file:
            if (size := 28 + len(text) + len(self._binary)) >= 2**32:
                raise OSError("a GLB can have up to 4 GB")
            file.write(struct.pack("<4sIII4s", b"glTF", 2, size, len(text), b"JSON") + text)
            file.writelines([struct.pack("<I4s", len(self._binary), b"BIN\0"), self._binary])


def _color_words(colors: np.ndarray, alpha: Any = 1.0) -> np.ndarray:
    return np.rint(65535 * np.column_stack([colors, np.broadcast_to(alpha, len(colors))]).clip(0, 1)).astype("<u2")


def write_unlit(path: Path, origin: np.ndarray, positions: np.ndarray, faces: np.ndarray, colors: np.ndarray) -> None:
    """`positions` are relative to `origin`, and `colors` linear RGB up to 1. Only the fronts of faces are seen."""
    writer = _Writer()
    writer.uses("KHR_materials_unlit")
    primitive = writer.primitive({"POSITION": positions.astype("<f4"), "COLOR_0": _color_words(colors)}, faces)
    writer.save(path, [primitive | {"material": writer.add("materials", UNLIT)}], origin)


def write_cloud(path: Path, parts: Iterable[Scan], bounds: np.ndarray, sample: Scan) -> None:
    write_scans(path, [joined(list(parts))])


def write_scans(path: Path, scans: list[Scan], draco: bool = False, turn: list[float] | None = None) -> None:
    """Far coordinates go into the node's translation. With `draco`, only positions and colours are kept."""
    writer, primitives = _Writer(), []
    left_out = {name for scan in scans for name in scan.columns} - {*RGB, *(() if draco else (*NORMAL, *UV, "alpha"))}
    ends = np.array([pick(scan.positions, axis=0) for scan in scans for pick in (np.min, np.max)], float)
    is_far = abs(ends).max() > 2 * np.ptp(ends, axis=0).max()
    origin = (ends.min(axis=0) + ends.max(axis=0)) / 2 * is_far
    for scan in scans:
        positions = (scan.positions - origin).astype("<f4")
        if (error := abs(positions - (scan.positions - origin)).max()) > FINEST_STEP:
            left_out.add(f"up to {error:.2g} of its coordinates, in rounding")
        if draco:
            primitive = writer.compressed(positions, scan.colors(), scan.faces)
        else:
            primitive = writer.primitive({"POSITION": positions} | _attributes(scan), scan.faces)
        has_colors = scan.material or "red" in scan.columns
        primitives.append(
            primitive | {"material": writer.material(scan.material if has_colors else Material(), left_out)}
        )
    writer.save(path, primitives, origin, turn)
    report_left_out(path, left_out)


def _attributes(scan: Scan) -> dict[str, np.ndarray]:
    found = {}
    if (normals := scan.table(NORMAL)) is not None and np.linalg.norm(normals, axis=1).min() > 0:
        found["NORMAL"] = unit(normals).astype("<f4")
    if (uvs := scan.table(UV)) is not None:
        texture = scan.material and (scan.material.color_texture or scan.material.normal_texture)
        matrix = FLIP_V @ np.vstack([texture.transform if texture else np.eye(2, 3), [0, 0, 1]])
        found["TEXCOORD_0"] = (uvs @ matrix[:2, :2].T + matrix[:2, 2]).astype("<f4")
    if (colors := Scan(scan.positions, scan.columns, white=scan.white).colors()) is not None:
        alpha = scan.columns.get("alpha", np.zeros(1))
        found["COLOR_0"] = _color_words(
            colors, alpha / (65535 if alpha.max() > 255 else 255 if alpha.max() > 1 else 1) if alpha.any() else 1.0
        )
    return found
