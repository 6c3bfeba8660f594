"""Radiance pictures (.hdr): three 8-bit mantissas and a shared exponent to a pixel."""

import re

import numpy as np

from renderer.core.limits import check_count
from renderer.core.problems import FormatError
from renderer.io.images.exr import MAX_PIXELS

HDR_MAGIC = b"#?"
RESOLUTION = re.compile(rb"\n\r?\n([-+])([XY]) +(\d{1,9}) +([-+])([XY]) +(\d{1,9}) *\r?\n")
EXPONENT_BIAS = 128 + 8
RUN_FLAG = 128
CUT_OFF = "the picture is cut off"


def decode_hdr(data: bytes) -> np.ndarray:
    """(H, W, 4) float32 RGBA, top row first."""
    resolution = RESOLUTION.search(data)
    if not resolution or resolution[2] == resolution[5] or not (int(resolution[3]) and int(resolution[6])):
        raise FormatError("the Radiance header gives no picture size")
    if b"FORMAT=32-bit_rle_xyze" in data[: resolution.start()]:
        raise FormatError("Radiance pictures in XYZ colour are not supported; save it as RGB")

    # Run lengths shrink a picture 64 times at the most.
    check_count(min(int(resolution[3]) * int(resolution[6]), 16 * len(data)), "pixels", MAX_PIXELS, 28)
    offset, scanlines = resolution.end(), []
    for _ in range(int(resolution[3])):
        scanline, offset = _read_scanline(data, offset, int(resolution[6]))
        scanlines.append(scanline)
    rgbe = np.stack(scanlines)

    # The usual order is "-Y height +X width"; the others are flips and quarter turns of it.
    directions = {resolution[2]: resolution[1], resolution[5]: resolution[4]}
    if resolution[2] == b"X":
        rgbe = rgbe.swapaxes(0, 1)
    rgbe = rgbe[:: 1 if directions[b"Y"] == b"-" else -1, :: 1 if directions[b"X"] == b"+" else -1]

    scales = np.ldexp(1.0, np.arange(256) - EXPONENT_BIAS).astype(np.float32)
    scales[0] = 0
    pixels = np.multiply(rgbe, scales[rgbe[..., 3:]], order="C")
    pixels[..., 3] = 1
    return pixels


def _read_scanline(data: bytes, offset: int, width: int) -> tuple[np.ndarray, int]:
    """(width, 4) uint8 RGBE, and where the next scanline starts."""
    size = 4 * width
    if data[offset : offset + 4] != bytes([2, 2, width >> 8 & 0x7F, width & 0xFF]):
        if offset + size > len(data):
            raise FormatError(CUT_OFF)
        return np.frombuffer(data, np.uint8, size, offset).reshape(width, 4), offset + size

    # Run-length coded: one channel after another, each as runs and as stretches of literal bytes.
    offset += 4
    planes = bytearray()
    while len(planes) < size:
        if offset >= len(data):
            raise FormatError(CUT_OFF)
        count = data[offset]
        if count > RUN_FLAG:
            planes += data[offset + 1 : offset + 2] * (count - RUN_FLAG)
            offset += 2
        else:
            planes += data[offset + 1 : offset + 1 + count]
            offset += 1 + count
    if len(planes) != size:
        raise FormatError("the picture is damaged: a run passes the end of its scanline")
    return np.frombuffer(planes, np.uint8).reshape(4, width).T, offset
