"""Writes a film as H.264 in an MP4, through PyAV."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError, require
from renderer.io.images.video import AddPicture

MOST_SIDE = 8192


def check(path: Path, transparent: bool, size: tuple[int, int], frames: int, fps: float) -> None:
    require("av", f"{path}: MP4", "video")
    if transparent:
        raise InputError(f"{path}: MP4 cannot hold a transparent background; use .gif or .png")
    if max(size) > MOST_SIDE:
        raise InputError(f"{path}: an MP4 can be up to {MOST_SIDE} pixels each way; use numbered pictures")


@contextmanager
def writer(path: Path, fps: float) -> Iterator[AddPicture]:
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
