"""Writes a run of pictures as a GIF or an MP4."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import numpy as np
from PIL import Image

from renderer.core.errors import InputError, require
from renderer.io.writing import check_writable, replacing

FILM_SUFFIXES = (".gif", ".mp4")
AddPicture = Callable[[np.ndarray], None]
"""Takes (H, W, 3) uint8 pixels, or for a GIF (H, W, 4)."""
MOST_MP4_SIDE = 8192
MOST_GIF_PIXELS = 2**30
"""Pillow needs all of a GIF's frames at once."""


def check_film(path: Path, transparent: bool, size: tuple[int, int], frames: int, fps: float) -> None:
    if path.suffix.lower() == ".mp4":
        require("av", f"{path}: MP4", "video")
        if transparent:
            raise InputError(f"{path}: MP4 cannot hold a transparent background; use .gif or .png")
        if max(size) > MOST_MP4_SIDE:
            raise InputError(f"{path}: an MP4 can be up to {MOST_MP4_SIDE} pixels each way; use numbered pictures")
    elif frames * size[0] * size[1] > MOST_GIF_PIXELS or fps > 50:
        raise InputError(
            f"{path}: a GIF can have up to 50 frames a second and {MOST_GIF_PIXELS:,} pixels in all; use .mp4"
        )
    check_writable(path)


@contextmanager
def film_writer(path: Path, fps: float) -> Iterator[AddPicture]:
    with replacing(path) as temporary, (_mp4 if path.suffix.lower() == ".mp4" else _gif)(temporary, fps) as add:
        yield add


@contextmanager
def _gif(path: Path, fps: float) -> Iterator[AddPicture]:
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


@contextmanager
def _mp4(path: Path, fps: float) -> Iterator[AddPicture]:
    import av

    with av.open(str(path), "w", format="mp4", options={"movflags": "faststart"}) as container:
        stream = container.add_stream("h264", Fraction(fps).limit_denominator(1001), options={"crf": "17"})
        # Untagged, players guess the colours from the size. The numbers are BT.601's matrix, and sRGB.
        context = stream.codec_context
        context.pix_fmt, context.colorspace, context.color_primaries, context.color_trc = "yuv420p", 6, 1, 13

        def add(pixels: np.ndarray) -> None:
            even = np.pad(pixels, [(0, side % 2) for side in pixels.shape[:2]] + [(0, 0)], "edge")  # as H.264 needs
            if not context.is_open:
                stream.height, stream.width = even.shape[:2]
            container.mux(stream.encode(av.VideoFrame.from_ndarray(even, format="rgb24")))

        yield add
        container.mux(stream.encode())
