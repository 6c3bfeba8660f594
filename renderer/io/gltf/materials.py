"""glTF materials and textures."""

import math
from dataclasses import replace

import numpy as np

from renderer.core.errors import notice
from renderer.core.medium import ONE_VOXEL, Medium
from renderer.core.model import Material, Rgb, Texture, Wrap
from renderer.core.problems import FormatError, quote
from renderer.io.gltf.document import Document, Json, decode_data_uri, extension, file_name, number, numbers
from renderer.io.images.pictures import decode_image
from renderer.io.meshes.textures import TextureFiles

WRAPS: dict[int, Wrap] = {10497: "repeat", 33071: "clamp", 33648: "mirror"}
NEAREST = 9728
GREEN, BLUE, ALPHA = 1, 2, 3
DARKEST = 1e-6
# glTF's v runs down the image and ours runs up. The flip is its own inverse.
FLIP_V = np.array([[1.0, 0, 0], [0, -1, 1], [0, 0, 1]])


class Materials:
    """Converts each material, and decodes each image, once and only if a mesh uses it."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._files = TextureFiles(document.path)
        self._images: dict[int, np.ndarray | None] = {}
        self._materials: dict[int, tuple[Material, int]] = {}

    def get(self, index: int) -> tuple[Material, int]:
        """A material, and the set of texture coordinates that it reads."""
        if index not in self._materials:
            self._materials[index] = self._convert(self._document.item("materials", index))
        return self._materials[index]

    def _convert(self, source: Json) -> tuple[Material, int]:
        pbr = source.get("pbrMetallicRoughness", {})
        color = numbers(pbr, "baseColorFactor", [1, 1, 1, 1]).clip(0, 1)
        strength = number(extension(source, "KHR_materials_emissive_strength"), "emissiveStrength", 1)
        transmission = extension(source, "KHR_materials_transmission")
        volume = extension(source, "KHR_materials_volume")
        material = Material(
            kind="principled",
            transmission=min(max(number(transmission, "transmissionFactor", 0), 0), 1),
            color=_rgb(color),
            roughness=min(max(number(pbr, "roughnessFactor", 1), 0), 1),
            metallic=min(max(number(pbr, "metallicFactor", 1), 0), 1),
            ior=max(number(extension(source, "KHR_materials_ior"), "ior", 1.5) or 1.5, 1),
            emission=_rgb(np.maximum(numbers(source, "emissiveFactor", [0, 0, 0]) * strength, 0)),
            emits_both_sides=bool(source.get("doubleSided")),
            normal_scale=number(source.get("normalTexture", {}), "scale", 1),
        )

        # A mesh has one set of texture coordinates, so the first of these textures chooses it.
        references = [
            pbr.get("baseColorTexture"),
            source.get("emissiveTexture"),
            source.get("normalTexture"),
            pbr.get("metallicRoughnessTexture"),
            transmission.get("transmissionTexture"),
        ]
        uv_set = next((_uv_set(reference) for reference in references if reference), 0)
        base, emissive, material.normal_texture, packed, clear = (self._texture(ref, uv_set) for ref in references)
        material.color_texture = base and replace(base, srgb=True)
        material.emission_texture = emissive and replace(emissive, srgb=True)
        material.roughness_texture = packed and replace(packed, channel=GREEN)
        material.metallic_texture = packed and replace(packed, channel=BLUE)
        # Without the map that says where, the whole surface would glow.
        if source.get("emissiveTexture") and not emissive:
            material.emission = (0.0, 0.0, 0.0)

        if material.transmission:
            material.transmission_texture, material.is_thin = clear, number(volume, "thicknessFactor", 0) <= 0
            material.medium = None if material.is_thin else _absorber(volume)
            if material.transmission == 1 and not (clear or material.metallic):
                material.kind, material.transmission = "glass", 0.0
        if not is_opaque(source):
            material.alpha = float(color[ALPHA])
            material.alpha_texture = base and replace(base, channel=ALPHA)
            material.alpha_cutoff = number(source, "alphaCutoff", 0.5) if source["alphaMode"] == "MASK" else None
        return material, uv_set

    def _texture(self, reference: Json | None, uv_set: int) -> Texture | None:
        if not reference:
            return None
        if _uv_set(reference) != uv_set:
            self._document.left_out.add("textures on a second set of texture coordinates")
            return None
        texture = self._document.item("textures", reference["index"])
        image = texture.get("source", extension(texture, "EXT_texture_webp").get("source"))
        if image is None:
            self._document.left_out.add("textures without a PNG, JPEG or WebP image")
            return None
        if image not in self._images:
            self._images[image] = self._read_image(image)
        pixels = self._images[image]
        if pixels is None:
            return None
        sampler = self._document.item("samplers", texture["sampler"]) if "sampler" in texture else {}
        return Texture(
            pixels,
            wrap=(WRAPS.get(sampler.get("wrapS", 0), "repeat"), WRAPS.get(sampler.get("wrapT", 0), "repeat")),
            nearest=sampler.get("magFilter") == NEAREST,
            transform=_uv_transform(extension(reference, "KHR_texture_transform")),
        )

    def _read_image(self, index: int) -> np.ndarray | None:
        document = self._document
        image = document.item("images", index)
        uri = image.get("uri")
        if uri and not uri.startswith("data:"):
            return self._files.pixels(file_name(uri, document.path.parent))
        data = decode_data_uri(uri) if uri else bytes(document.buffer_view(image["bufferView"]))
        try:
            return decode_image(data)
        except FormatError as error:
            notice(f"{document.path}: the texture {quote(image.get('name', index))} is left out: {error}")
            return None


def _absorber(volume: Json) -> Medium | None:
    color = numbers(volume, "attenuationColor", [1, 1, 1]).clip(DARKEST, 1)
    if (distance := number(volume, "attenuationDistance", 0)) <= 0 or color.min() == 1:
        return None
    return Medium(ONE_VOXEL, _rgb((-np.log(color) / distance).clip(max=1e12)), (0.0, 0.0, 0.0), 0.0)


def is_opaque(material: Json) -> bool:
    return material.get("alphaMode") not in ("MASK", "BLEND")


def _rgb(values: np.ndarray) -> Rgb:
    return float(values[0]), float(values[1]), float(values[2])


def _uv_set(reference: Json) -> int:
    return (reference | extension(reference, "KHR_texture_transform")).get("texCoord", 0)


def _uv_transform(source: Json) -> np.ndarray:
    """(2, 3): scale, rotate and offset in glTF's coordinates, as a map between coordinates with v upwards."""
    angle = number(source, "rotation", 0)
    rotation = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    matrix = np.eye(3)
    matrix[:2, :2] = rotation * numbers(source, "scale", [1, 1])
    matrix[:2, 2] = numbers(source, "offset", [0, 0])
    return (FLIP_V @ matrix @ FLIP_V)[:2]
