"""Writes a film as a GIF, through Pillow."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image

from renderer.core.errors import InputError
from renderer.io.images.video import AddPicture

MOST_PIXELS = 2**30
"""Pillow needs all of a GIF's frames at once."""


def check(path: Path, transparent: bool, size: tuple[int, int], frames: int, fps: float) -> None:
    if frames * size[0] * size[1] > MOST_PIXELS or fps > 50:
        raise InputError(f"{path}: a GIF can have up to 50 frames a second and {MOST_PIXELS:,} pixels in all; use .mp4")


@contextmanager
def writer(path: Path, fps: float) -> Iterator[AddPicture]:
    frames: list[Image.Image] = []

    def add(pixels: np.ndarray) -> None:
        colors = Image.fromarray(pixels[..., :3])
        frames.append(colors.quantize(palette=colors.quantize(255), dither=Image.Dither.FLOYDSTEINBERG))
        if pixels.shape[2] == 4:
            frames[-1].paste(255, mask=Image.fromarray(pixels[..., 3] < 128))
            frames[-1].info["transparency"] = 255

    yield add
    # A GIF counts hundredths of a second. Rounding each frame's end, not its length, keeps the film's.
    durations = (10 * np.diff(np.rint(np.arange(len(frames) + 1) * 100 / fps))).astype(int).tolist()
    options = {"duration": durations if len(frames) > 1 else durations[0], "loop": 0, "disposal": 2, "optimize": False}
    frames[0].save(encoded := io.BytesIO(), "GIF", save_all=True, append_images=frames[1:], **options)
    path.write_bytes(encoded.getbuffer())
