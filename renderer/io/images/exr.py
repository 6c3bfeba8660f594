"""OpenEXR images, through the format's own library."""

import io
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.limits import check_memory
from renderer.core.problems import FormatError, listing, quote

EXR_MAGIC = b"\x76\x2f\x31\x01"
STDERR = 2
WINDOWS = ("dataWindow", "displayWindow")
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
    """(H, W, 4) float32 RGBA: the display window of the first part, which is clear where that has no data."""
    import OpenEXR

    try:
        # OpenEXR 3.3 lists no parts until it has read their pixels, so only later versions get this check.
        headers = [part.header for part in OpenEXR.File(str(path), header_only=True).parts]
        pixels = sum(max(math.prod(_size(header[window])) for window in WINDOWS) for header in headers)
        if pixels > MAX_PIXELS:
            raise FormatError("the image has too many pixels")
        check_memory(24 * pixels, f"{pixels:,} pixels")
        file = OpenEXR.File(str(path), separate_channels=True)
        data, display = (np.array(file.header()[window], np.int64) for window in WINDOWS)
        planes = {name: channel.pixels for name, channel in file.channels().items()}
    except (RuntimeError, ValueError, LookupError, TypeError, OpenEXR.error):
        raise FormatError("the EXR image is damaged or cut off") from None

    first, last = np.maximum(data[0], display[0]), np.minimum(data[1], display[1])
    if (first > last).any():
        raise FormatError("the EXR image has no pixels within its display window")

    def overlap(window: np.ndarray) -> tuple[slice, slice]:
        (left, top), (right, bottom) = first - window[0], last - window[0] + 1
        return slice(top, bottom), slice(left, right)

    rgba = np.zeros((*_size(display), 4), np.float32)
    shown = rgba[overlap(display)]
    shown[..., 3] = 1
    for index, name in enumerate(_color_channels(sorted(planes, key=len))):
        if planes[name].shape != _size(data) or planes[name].dtype == object:
            raise FormatError("deep and subsampled EXR images are not supported")
        shown[..., index] = planes[name][overlap(data)]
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


def _size(window: Any) -> tuple[int, ...]:
    """Height and width, from the first and the last (x, y)."""
    return tuple(int(last) - int(first) + 1 for first, last in zip(*window, strict=True))[::-1]


def _color_channels(names: list[str]) -> list[str]:
    """The channels that hold red, green, blue and perhaps alpha: those of the first colour layer, else grey."""
    for layer in (name[:-1] for name in names if name.rpartition(".")[2] == "R"):
        if f"{layer}G" in names and f"{layer}B" in names:
            return [layer + letter for letter in "RGBA" if layer + letter in names]
    is_luminance = "Y" in names and not {"X", "RY", "BY"} & set(names)
    grey = ["Y"] if is_luminance else [name for name in names if name != "A"] or names
    if len(grey) != 1:
        raise FormatError(f"the image is neither RGB nor grey; its channels are {listing(map(quote, names))}")
    return grey * 3 + (["A"] if "A" in names else [])
