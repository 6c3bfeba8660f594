"""Portable float maps (.pfm): a line of text, and then raw floats from the bottom row up."""

import re

import numpy as np

from renderer.core.limits import check_count
from renderer.core.problems import FormatError
from renderer.io.images.exr import MAX_PIXELS

PFM_MAGICS = (b"PF", b"Pf")
HEADER = re.compile(rb"P([Ff])\s+(\d{1,9})\s+(\d{1,9})\s+([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s")


def decode_pfm(data: bytes) -> np.ndarray:
    """(H, W, 4) float32 RGBA, top row first. The scale's sign is the byte order, and its size multiplies the values."""
    if not (header := HEADER.match(data[:200])) or not all(0 < abs(float(word)) < 1e38 for word in header.groups()[1:]):
        raise FormatError("the PFM header gives no size and scale")
    width, height, channels, scale = int(header[2]), int(header[3]), 3 if header[1] == b"F" else 1, float(header[4])
    start = len(data) - 4 * width * height * channels
    if start < header.end():
        raise FormatError("the image is cut off")
    if data[header.end() : start].strip():
        raise FormatError("holds more data than its header declares")
    check_count(width * height, "pixels", MAX_PIXELS, 16)
    # The header's last line may end in CR LF.
    start = min(start, header.end() + header[0].endswith(b"\r"))
    values = np.frombuffer(data, "<f4" if scale < 0 else ">f4", width * height * channels, start)
    pixels = np.ones((height, width, 4), np.float32)
    np.multiply(values.reshape(height, width, channels)[::-1], np.float32(abs(scale)), out=pixels[..., :3])
    return pixels
