"""KTX2 images: Basis Universal (ETC1S and UASTC) through opengl_basisu, and uncompressed texels."""

import struct
import zlib

import numpy as np

from renderer.core.errors import require
from renderer.core.limits import check_count
from renderer.core.problems import FormatError, in_library, quote

IDENTIFIER = b"\xabKTX 20\xbb\r\n\x1a\n"
HEADER = struct.Struct("<12s9I4I2Q3Q")
"""Up to the end of the entry for the largest mip level."""
MAX_PIXELS = 2**28
BASIS, NONE, ZSTANDARD, ZLIB = 0, 0, 2, 3
PLAIN_FORMATS = {
    **dict.fromkeys((9, 15), ("u1", "rrr1")),
    **dict.fromkeys((16, 22), ("u1", "rg01")),
    **dict.fromkeys((23, 29), ("u1", "rgb1")),
    **dict.fromkeys((37, 43), ("u1", "rgba")),
    **dict.fromkeys((44, 50), ("u1", "bgra")),
    90: ("<f2", "rgb1"),
    97: ("<f2", "rgba"),
    106: ("<f4", "rgb1"),
    109: ("<f4", "rgba"),
}
"""By Vulkan's number: the type of a channel, and the swizzle that gives RGBA."""
ETC1S, UASTC, ETC1S_GREEN, UASTC_RED_GREEN = 163, 166, 4, 5


def decode_ktx2(data: bytes) -> np.ndarray:
    """(H, W, 4) RGBA of the largest mip level, top row first."""
    if len(data) < HEADER.size or not data.startswith(IDENTIFIER):
        raise FormatError("the image is cut off in its header, or is KTX of another version than 2")
    _, kind, _, width, height, depth, layers, faces, _, scheme, *index = HEADER.unpack_from(data)
    descriptor, pairs, level = (data[start : start + size] for start, size in (index[:2], index[2:4], index[6:8]))
    if depth > 1 or layers > 1 or faces != 1 or not width:
        raise FormatError("a KTX2 texture should be one flat image, not a cube map, an array or a volume")
    check_count(width * (height := height or 1), "pixels", MAX_PIXELS, 8)
    if kind == BASIS:
        pixels, swizzle = _transcoded(data), "ra01" if _has_green_in_alpha(descriptor) else "rgba"
    elif kind in PLAIN_FORMATS:
        dtype, swizzle = PLAIN_FORMATS[kind]
        shape = height, width, len(set(swizzle) - set("01"))
        texels = _inflated(level, scheme, size := int(np.prod(shape)) * np.dtype(dtype).itemsize)
        if len(texels) != size:
            raise FormatError("the image is damaged or cut off")
        pixels = np.frombuffer(texels, dtype).reshape(shape).astype(np.uint8 if dtype == "u1" else np.float32)
        pixels = pixels if dtype == "u1" else np.nan_to_num(pixels, posinf=float(np.finfo(np.float16).max)).clip(min=0)
    else:
        raise FormatError(f"KTX2's Vulkan format {kind} is not supported; use ETC1S, UASTC or uncompressed texels")
    pixels = _swizzled(_swizzled(pixels, swizzle), _value(pairs, b"KTXswizzle") or "rgba")
    orientation = _value(pairs, b"KTXorientation")
    return np.ascontiguousarray(pixels[:: -1 if "u" in orientation else 1, :: -1 if "l" in orientation else 1])


def _transcoded(data: bytes) -> np.ndarray:
    require("opengl_basisu", "a KTX2 texture", "gltf")
    import opengl_basisu

    with in_library():
        return opengl_basisu.Texture(data).transcode(opengl_basisu.Target.RGBA8).data


def _has_green_in_alpha(descriptor: bytes) -> bool:
    """Basis Universal stores two channels as grey and alpha. The data format descriptor names its samples."""
    model, channels = descriptor[12:13], [byte & 15 for byte in descriptor[31::16]]
    return any(
        model == bytes([codec]) and channel in channels
        for codec, channel in ((ETC1S, ETC1S_GREEN), (UASTC, UASTC_RED_GREEN))
    )


def _inflated(data: bytes, scheme: int, size: int) -> bytes:
    """At most one byte more than `size`."""
    if scheme == NONE:
        return data
    if scheme == ZLIB:
        with in_library():
            return zlib.decompressobj().decompress(data, size + 1)
    if scheme != ZSTANDARD:
        raise FormatError(f"KTX2's supercompression scheme {scheme} is not supported")
    require("zstandard", "a KTX2 texture", "gltf")
    import zstandard

    with in_library():
        return zstandard.ZstdDecompressor().stream_reader(data).read(size + 1)


def _value(pairs: bytes, key: bytes) -> str:
    return pairs.partition(key + b"\0")[2].partition(b"\0")[0].decode("latin-1")


def _swizzled(pixels: np.ndarray, swizzle: str) -> np.ndarray:
    if swizzle == "rgba":
        return pixels
    if len(swizzle) != 4 or set(swizzle) - set("rgba01"):
        raise FormatError(f"{quote(swizzle)} is not a valid KTXswizzle")
    found, one = np.empty((*pixels.shape[:2], 4), pixels.dtype), 255 if pixels.dtype == np.uint8 else 1
    for channel, source in enumerate(swizzle):
        found[..., channel] = one * int(source) if source in "01" else pixels[..., "rgba".index(source)]
    return found
