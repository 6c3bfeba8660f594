"""Halves the largest textures of a scene until all of them fit in the room that there is."""

from collections import defaultdict

import numpy as np

from renderer.core.color import linear_to_srgb
from renderer.core.model import Texture
from renderer.core.texels import decoding_table

STRIP_TEXELS = 2**18
SMALLEST = 2**20
"""In bytes. If halving textures down to this does not help, they are not what is too large."""


def shrink_to_fit(textures: list[Texture], room: int) -> int:
    """`room` is in bytes. Returns how many images were halved, once or more."""
    users: dict[int, list[Texture]] = defaultdict(list)
    for texture in dict.fromkeys(textures):
        users[id(texture.pixels)].append(texture)
    sizes = {key: group[0].pixels.nbytes for key, group in users.items()}
    changed: set[int] = set()
    if sum(min(size, SMALLEST) for size in sizes.values()) > room:
        return 0
    while sum(sizes.values()) > room:
        changed.add(key := max(sizes, key=sizes.__getitem__))
        pixels = halved(users[key][0].pixels, users[key][0].srgb)
        for texture in users[key]:
            texture.pixels, sizes[key] = pixels, pixels.nbytes
    return len(changed)


def halved(pixels: np.ndarray, srgb: bool) -> np.ndarray:
    """The means of 2 x 2 texels, in linear light. An odd side repeats its last texel."""
    height, width = ((side + 1) // 2 for side in pixels.shape[:2])
    result, rows = np.empty((height, width, 4), pixels.dtype), STRIP_TEXELS // width + 1
    is_bytes, table = pixels.dtype == np.uint8, decoding_table(srgb).astype(np.float32)
    for top in range(0, height, rows):
        strip = pixels[2 * top : 2 * (top + rows)]
        strip = np.pad(strip, ((0, len(strip) % 2), (0, strip.shape[1] % 2), (0, 0)), "edge")
        linear = table.take(strip) if is_bytes else strip
        if is_bytes:
            linear[..., 3] = strip[..., 3] / np.float32(255)
        pairs = linear[::2] + linear[1::2]
        means = (pairs[:, ::2] + pairs[:, 1::2]) / 4
        if is_bytes and srgb:
            means[..., :3] = linear_to_srgb(means[..., :3])
        result[top : top + rows] = np.rint(255 * means) if is_bytes else means
    return result
