"""PNG, JPEG and the other images that Pillow reads, decoded with little more memory than the result takes."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from renderer.core.limits import check_memory
from renderer.core.problems import FormatError, quote
from renderer.io.images.exr import MAX_PIXELS

if TYPE_CHECKING:
    from PIL import Image

# Named one by one, because Pillow would hand some other formats to an outside program.
PILLOW_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "PPM", "TIFF", "WEBP", "DDS", "PSD", "TGA")
STRIP_PIXELS = 2**20


class _OwnLimits:
    """Pillow's limit on pixels, which is below 16K x 16K, and its warnings are off while any thread decodes."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def applied(self) -> Iterator[None]:
        from PIL import Image

        with self._lock:
            if not self._users:
                self._undo.callback(setattr, Image, "MAX_IMAGE_PIXELS", Image.MAX_IMAGE_PIXELS)
                self._undo.enter_context(warnings.catch_warnings())
                warnings.filterwarnings("ignore", module="PIL")
                Image.MAX_IMAGE_PIXELS = MAX_PIXELS
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()


_own_limits = _OwnLimits()


def decode_with_pillow(file: BinaryIO, upright: bool = False) -> np.ndarray:
    """(H, W, 4) RGBA: uint8, or float32 from a floating-point TIFF."""
    from PIL import Image, ImageOps

    try:
        with _own_limits.applied():
            image = Image.open(file, formats=PILLOW_FORMATS)
            if image.width * image.height > MAX_PIXELS:
                raise Image.DecompressionBombError
            check_memory(8 * image.width * image.height, f"{image.width:,} x {image.height:,} pixels")
            if upright:
                ImageOps.exif_transpose(image, in_place=True)
            elif (pixels := _decoded_in_place(image)) is not None:
                return pixels
            return _converted(image)
    except (FormatError, MemoryError):
        raise
    except Image.UnidentifiedImageError:
        raise FormatError("not an image of a known format") from None
    except Image.DecompressionBombError:
        raise FormatError(f"the image has more pixels than the limit of {MAX_PIXELS:,}") from None
    except Exception as error:  # Pillow's decoders raise many types on damaged data.
        raise FormatError(f"the image is damaged or cut off: {quote(error)}") from None


def _decoded_in_place(image: "Image.Image") -> np.ndarray | None:
    """Pillow keeps RGB in four bytes to a pixel as we do, so its decoders can write straight into our array."""
    from PIL import Image

    if image.format not in ("PNG", "JPEG", "TGA") or image.mode not in ("RGB", "RGBA") or "transparency" in image.info:
        return None
    pixels = np.zeros((image.height, image.width, 4), np.uint8)
    image.im = shared = Image.frombuffer("RGBA", image.size, pixels, "raw", "RGBA", 0, 1).im  # type: ignore[arg-type]
    image.load()
    if image.im is not shared:  # this version, or this file, wanted memory of its own
        return None
    if image.mode == "RGB":
        pixels[..., 3] = 255
    return pixels


def _converted(image: "Image.Image") -> np.ndarray:
    """A strip at a time, since each step of a conversion makes a copy."""
    image.load()
    pixels = np.empty((image.height, image.width, 4), np.float32 if image.mode == "F" else np.uint8)
    rows = STRIP_PIXELS // image.width + 1
    for top in range(0, image.height, rows):
        strip, target = image.crop((0, top, image.width, min(top + rows, image.height))), pixels[top : top + rows]
        # Pillow's own conversion would clip 16-bit and floating-point grey instead of scaling it.
        if image.mode == "F":
            target[..., :3], target[..., 3] = np.asarray(strip)[..., None], 1
        elif image.mode.startswith("I"):
            grey = np.rint(np.asarray(strip).clip(0, 65535) / np.float32(257))
            target[..., :3], target[..., 3] = grey[..., None], 255
        else:
            target[:] = np.asarray(strip.convert("RGBA"))
    return pixels
