"""Gives a draft the images of a stage: by their own names where it can, and else from memory."""

import io
import tempfile
from pathlib import Path, PurePosixPath

import numpy as np

from renderer.core.errors import InputError
from renderer.core.problems import reading
from renderer.io.images.exr import EXR_MAGIC
from renderer.io.images.hdr import HDR_MAGIC
from renderer.io.images.pictures import decode_image, radiance_of, read_texture_pixels
from renderer.io.images.rasters import PILLOW_FORMATS
from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.usd.contents import Picture

MEAN_ROWS = 1024


def is_image(head: bytes) -> bool:
    """By the start of a file."""
    from PIL import Image

    try:
        return head.startswith((EXR_MAGIC, HDR_MAGIC)) or bool(Image.open(io.BytesIO(head), formats=PILLOW_FORMATS))
    except Image.UnidentifiedImageError:
        return head.startswith((b"II", b"MM", b"RIFF", b"\xff\xd8", b"\x89PNG"))  # These need more than their start.
    except Exception:  # So may others. If it is damaged, reading it will say so.
        return True


class Images:
    """Those of one file, at all its times."""

    def __init__(self) -> None:
        self.packed: dict[str, bytes] = {}
        self._pixels: dict[Picture, np.ndarray] = {}
        self._means: dict[tuple[Picture, bool], np.ndarray] = {}

    def pixels(self, picture: Picture) -> np.ndarray:
        if picture not in self._pixels:
            plain = Picture(picture.name)
            pixels = self._decoded(picture.name) if picture == plain else self.pixels(plain)
            if picture.channel is not None:
                pixels = pixels.take([picture.channel] * 3 + [3], axis=2)
            if any(picture.border):
                across, up = map(int, picture.border)
                pixels = np.pad(pixels, ((up, up), (across, across), (0, 0)))
            self._pixels[picture] = pixels
        return self._pixels[picture]

    def mean(self, picture: Picture | None, is_dome: bool = False) -> np.ndarray:
        """Linear RGB, over the image or over the sphere."""
        if not picture:
            return np.ones(3)
        if (picture, is_dome) not in self._means:
            pixels = self.pixels(picture) if picture.name in self.packed else self._decoded(picture.name)
            step = len(pixels) // MEAN_ROWS + 1
            rows = radiance_of(pixels[::step, ::step]).mean(axis=1, dtype=np.float64)
            weights = np.sin(np.pi * (np.arange(len(rows)) + 0.5) / len(rows)) if is_dome else None
            self._means[picture, is_dome] = np.average(rows, axis=0, weights=weights)
        return self._means[picture, is_dome]

    def _decoded(self, name: str) -> np.ndarray:
        if name not in self.packed:
            return read_texture_pixels(Path(name))
        if not (data := self.packed[name]).startswith((EXR_MAGIC, HDR_MAGIC)):
            with reading(name):
                return decode_image(data)
        with tempfile.TemporaryDirectory() as folder:  # OpenEXR reads only files.
            (path := Path(folder, "image")).write_bytes(data)
            try:
                return read_texture_pixels(path)
            except InputError as error:
                raise InputError(str(error).replace(str(path), name)) from None


class Shelf:
    """The images of one draft."""

    def __init__(self, draft: Draft, images: Images) -> None:
        self._draft, self.images = draft, images
        self._held: dict[Picture, Path] = {}

    def file(self, picture: Picture) -> Path:
        is_packed = picture.name in self.images.packed
        if picture == Picture(picture.name) and not is_packed:
            return Path(picture.name)
        if picture not in self._held:
            stem = PurePosixPath(picture.name.rstrip("]").replace("[", "/").replace("\\", "/")).stem
            self._held[picture] = self._draft.hold(stem, self.images.pixels(picture))
            self._draft.included += [] if is_packed else [Path(picture.name)]
        return self._held[picture]

    def texture(self, keys: Keys) -> Keys:
        picture = keys["file"]
        keys = keys | {"file": self.file(picture)}
        if any(picture.border):
            size, border = np.array(self.images.pixels(picture).shape[1::-1]), np.array(picture.border)
            matrix = np.array(keys.get("matrix") or np.eye(2, 3)) * (size - 2 * border)[:, None]
            matrix[:, 2] += border
            keys["matrix"] = matrix / size[:, None]
        return keys
