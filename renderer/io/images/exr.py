"""OpenEXR images, through the format's own library."""

import io
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import numpy as np

from renderer.core.limits import check_memory
from renderer.core.problems import FormatError, listing, quote

EXR_MAGIC = b"\x76\x2f\x31\x01"
STDERR = 2
MAX_PIXELS = 1 << 29  # A 32768 x 16384 environment map.


@contextmanager
def _library_silenced() -> Iterator[None]:
    """On a damaged file the library prints a line for each chunk, from C, and has no setting to stop it."""
    saved = os.dup(STDERR)
    try:
        with Path(os.devnull).open("wb") as sink, redirect_stdout(io.StringIO()):
            os.dup2(sink.fileno(), STDERR)
            yield
    finally:
        os.dup2(saved, STDERR)
        os.close(saved)


@_library_silenced()
def read_exr(path: Path) -> np.ndarray:
    """(H, W, 4) float32 RGBA from the data window of the first part."""
    import OpenEXR

    try:
        # OpenEXR 3.3 lists no parts until it has read their pixels, so only later versions get this check.
        headers = OpenEXR.File(str(path), header_only=True)
        if (pixels := sum(math.prod(_size(part.header)) for part in headers.parts)) > MAX_PIXELS:
            raise FormatError("the image has too many pixels")
        check_memory(24 * pixels, f"{pixels:,} pixels")
        file = OpenEXR.File(str(path), separate_channels=True)
        width, height = _size(file.header())
        planes = {name: channel.pixels for name, channel in file.channels().items()}
    except (RuntimeError, ValueError, LookupError, TypeError, OpenEXR.error):
        raise FormatError("the EXR image is damaged or cut off") from None

    names = _color_channels(sorted(planes, key=len))
    rgba = np.ones((height, width, 4), np.float32)
    for index, name in enumerate(names):
        if planes[name].shape != (height, width) or planes[name].dtype == object:
            raise FormatError("deep and subsampled EXR images are not supported")
        rgba[..., index] = planes[name]
    return rgba


def write_exr(path: Path, pixels: np.ndarray) -> None:
    """Write (H, W, 3) as RGB, (H, W, 4) as RGBA, or (H, W) as Z, in full float."""
    import OpenEXR

    name = "Z" if pixels.ndim == 2 else {3: "RGB", 4: "RGBA"}[pixels.shape[2]]
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    try:
        OpenEXR.File(header, {name: np.ascontiguousarray(pixels, np.float32)}).write(str(path))
    except RuntimeError as error:
        raise OSError(quote(error)) from None


def _size(header: dict) -> list[int]:
    """Width and height."""
    return [int(last) - int(first) + 1 for first, last in zip(*header["dataWindow"], strict=True)]


def _color_channels(names: list[str]) -> list[str]:
    """The channels that hold red, green, blue and perhaps alpha: those of the first colour layer, else grey."""
    for layer in (name[:-1] for name in names if name.rpartition(".")[2] == "R"):
        if f"{layer}G" in names and f"{layer}B" in names:
            return [layer + letter for letter in "RGBA" if layer + letter in names]
    grey = [name for name in names if name != "A"] or names
    if len(grey) != 1:
        raise FormatError(f"the image is neither RGB nor grey; its channels are {listing(map(quote, names))}")
    return grey * 3 + (["A"] if "A" in names else [])
