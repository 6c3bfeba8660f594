"""Looking up textures on the host."""

from itertools import product

import numpy as np

from renderer.core.color import srgb_to_linear
from renderer.core.model import Texture


def decoding_table(srgb: bool) -> np.ndarray:
    codes = np.arange(256) / 255
    return srgb_to_linear(codes) if srgb else codes


def texels_at(texture: Texture, uvs: np.ndarray, is_single: bool = False) -> np.ndarray:
    """(N, 3) linear colours, looked up as the renderer does. With `is_single`, (N, 1) values of its `channel`."""
    channels = slice(texture.channel, texture.channel + 1) if is_single else slice(3)
    u, v = (uvs @ texture.transform[:, :2].T + texture.transform[:, 2]).T
    taps = []
    for place, size, wrap in zip((1 - v, u), texture.pixels.shape, texture.wrap[::-1], strict=False):
        place = {"repeat": place % 1, "mirror": 1 - abs(place % 2 - 1), "clamp": place.clip(0, 1)}[wrap] * size
        low, share = np.divmod(np.floor(place) if texture.nearest else place - 0.5, 1)
        indices = np.stack([low, low + 1]).astype(int)
        taps.append(
            list(
                zip(indices % size if wrap == "repeat" else indices.clip(0, size - 1), (1 - share, share), strict=True)
            )
        )
    table = (
        decoding_table(texture.srgb and channels.stop < 4).astype(np.float32)
        if texture.pixels.dtype == np.uint8
        else None
    )
    width, flat = texture.pixels.shape[1], texture.pixels.reshape(-1, texture.pixels.shape[2])
    total = np.zeros((len(uvs), 1 if is_single else 3), np.float32)
    for (rows, down), (columns, across) in product(*taps):
        codes = flat.take(rows * width + columns, axis=0)[:, channels]
        total += (down * across).astype(np.float32)[:, None] * (codes if table is None else table.take(codes))
    gain, bias = (np.array([*each, each[0]], np.float32)[channels] for each in (texture.gain, texture.bias))
    return np.maximum(total * gain + bias, 0)
