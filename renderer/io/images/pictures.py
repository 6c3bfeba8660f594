"""Textures and environment maps in, finished pictures out."""

import io
from pathlib import Path

import numpy as np

from renderer.core.color import srgb_to_linear
from renderer.core.errors import InputError, notice
from renderer.core.limits import check_memory
from renderer.core.problems import FormatError, reading
from renderer.io.files import read_bytes, require_content
from renderer.io.formats import IMAGE_SUFFIXES, Role, code_for
from renderer.io.images.exr import EXR_MAGIC, read_exr
from renderer.io.images.hdr import HDR_MAGIC, decode_hdr
from renderer.io.images.portable_float import PFM_MAGICS, decode_pfm
from renderer.io.images.rasters import decode_with_pillow
from renderer.io.writing import replacing

PNG_EFFORT = 2
"""Of 9. Sampling noise hardly compresses, so the usual 6 takes over half as long again to save 7% of the size."""
JPEG_QUALITY = 95
KTX_MAGIC = b"\xabKTX"


def read_texture_pixels(path: Path, upright: bool = False) -> np.ndarray:
    """(H, W, 4) RGBA, top row first: uint8 as stored, or finite linear float32 from a floating-point image."""
    with reading(path):
        require_content(path)
        magic = read_bytes(path, limit=4)
        if magic == EXR_MAGIC:
            pixels = read_exr(path)
        elif magic.startswith(HDR_MAGIC):
            pixels = decode_hdr(read_bytes(path))
        elif magic.startswith(PFM_MAGICS):
            pixels = decode_pfm(read_bytes(path))
        elif magic == KTX_MAGIC:
            pixels = decode_image(read_bytes(path))
        else:
            with path.open("rb") as file:
                pixels = decode_with_pillow(file, upright)
    if pixels.dtype == np.uint8:
        return pixels
    if not np.isfinite([pixels.min(), pixels.max()]).all():
        notice(f"{path}: NaN is read as black, and infinity as the brightest finite value")
        np.nan_to_num(pixels, copy=False, nan=0, posinf=pixels.max(where=np.isfinite(pixels), initial=0), neginf=0)
    return np.maximum(pixels, 0, out=pixels)


def read_radiance(path: Path) -> np.ndarray:
    """(H, W, 3) float32 linear radiance, finite and non-negative."""
    pixels = (code_for(path, Role.ENVIRONMENT_MAP) or read_texture_pixels)(path)
    with reading(path):
        check_memory(12 * pixels[..., 0].size, f"{pixels.shape[1]:,} x {pixels.shape[0]:,} pixels")
        return radiance_of(pixels)


def radiance_of(pixels: np.ndarray) -> np.ndarray:
    """The same, from pixels such as a texture has."""
    if pixels.dtype != np.uint8:
        return np.maximum(pixels[..., :3], 0, dtype=np.float32, order="C")
    return srgb_to_linear(np.arange(256) / 255).astype(np.float32)[pixels[..., :3]]


def read_picture(path: Path) -> np.ndarray:
    """(H, W, 3) float32 linear RGB, as a picture is shown: turned as its camera noted, and on white."""
    pixels = read_texture_pixels(path, upright=True)
    if pixels.dtype != np.uint8:
        return pixels[..., :3] + (1 - pixels[..., 3:].clip(0, 1))
    alpha = pixels[..., 3:] / np.float32(255)
    return srgb_to_linear(pixels[..., :3] / np.float32(255)) * alpha + (1 - alpha)


def decode_image(data: bytes, upright: bool = False) -> np.ndarray:
    """(H, W, 4) RGBA from the bytes of a PNG, a JPEG, a KTX2 or another image that Pillow reads."""
    if not data:
        raise FormatError("the file is empty")
    if data.startswith(KTX_MAGIC):
        from renderer.io.gltf.ktx2 import decode_ktx2

        return decode_ktx2(data)
    return decode_with_pillow(io.BytesIO(data), upright)


def check_image_type(path: Path) -> None:
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        raise InputError(f"{path}: unknown image type; use one of {', '.join(IMAGE_SUFFIXES)}")


def write_image(path: Path, pixels: np.ndarray) -> None:
    """Write uint8 pixels as PNG or JPEG, or float32 pixels as EXR, as the suffix says."""
    check_image_type(path)
    with replacing(path) as temporary:
        code_for(path, Role.IMAGE_OUTPUT)(temporary, pixels)


def write_png(path: Path, pixels: np.ndarray) -> None:
    _write_with_pillow(path, pixels, "PNG", compress_level=PNG_EFFORT)


def write_jpeg(path: Path, pixels: np.ndarray) -> None:
    _write_with_pillow(path, pixels, "JPEG", quality=JPEG_QUALITY, subsampling="4:4:4")


def _write_with_pillow(path: Path, pixels: np.ndarray, kind: str, **options: int | str) -> None:
    from PIL import Image

    # Given a file, Pillow's JPEG encoder does not notice that the disk is full.
    Image.fromarray(pixels).save(encoded := io.BytesIO(), kind, **options)
    path.write_bytes(encoded.getbuffer())
