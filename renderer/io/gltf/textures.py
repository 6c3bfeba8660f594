"""glTF textures: their images, samplers and transforms."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from renderer.core.errors import notice, require
from renderer.core.model import Texture, Wrap
from renderer.core.problems import FormatError, quote
from renderer.io.gltf.document import Document, Json, decode_data_uri, extension, file_name, number, numbers
from renderer.io.images.pictures import decode_image
from renderer.io.meshes.textures import TextureFiles

WRAPS: dict[int, Wrap] = {10497: "repeat", 33071: "clamp", 33648: "mirror"}
NEAREST = 9728
# glTF's v runs down the image and ours runs up. The flip is its own inverse.
FLIP_V = np.array([[1.0, 0, 0], [0, -1, 1], [0, 0, 1]])


class Textures:
    """Decodes each image once, and only if it is used."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._files = TextureFiles(document.path)
        self._images: dict[int, np.ndarray | None] = {}

    def get(self, reference: Json, **use: Any) -> Texture | None:
        """`use` has the fields of a Texture that depend on what it is for."""
        texture = self._document.item("textures", reference["index"])
        if (image := self._image_of(texture)) is None:
            self._document.left_out.add("textures without a PNG, JPEG, WebP or KTX2 image")
            return None
        if image not in self._images:
            self._images[image] = self._read_image(image)
        if (pixels := self._images[image]) is None:
            return None
        sampler = self._document.item("samplers", texture["sampler"]) if "sampler" in texture else {}
        found = Texture(
            pixels,
            wrap=(WRAPS.get(sampler.get("wrapS", 0), "repeat"), WRAPS.get(sampler.get("wrapT", 0), "repeat")),
            nearest=sampler.get("magFilter") == NEAREST,
            transform=_uv_transform(extension(reference, "KHR_texture_transform")),
        )
        return replace(found, **use)

    def _image_of(self, texture: Json) -> int | None:
        """A fallback comes first: it needs no extra, and has lost less to compression."""
        image = texture.get("source", extension(texture, "EXT_texture_webp").get("source"))
        if image is None and (image := extension(texture, "KHR_texture_basisu").get("source")) is not None:
            require("opengl_basisu", f"{self._document.path}: a KTX2 texture", "gltf")
        return image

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


def uv_set_of(reference: Json) -> int:
    found = (reference | extension(reference, "KHR_texture_transform")).get("texCoord", 0)
    if not isinstance(found, int) or found < 0:
        raise FormatError(f"{quote(found)} is not a valid texCoord")
    return found


def _uv_transform(source: Json) -> np.ndarray:
    """(2, 3): scale, rotate and offset in glTF's coordinates, as a map between coordinates with v upwards."""
    angle = number(source, "rotation", 0)
    rotation = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    matrix = np.eye(3)
    matrix[:2, :2] = rotation * numbers(source, "scale", [1, 1])
    matrix[:2, 2] = numbers(source, "offset", [0, 0])
    return (FLIP_V @ matrix @ FLIP_V)[:2]
