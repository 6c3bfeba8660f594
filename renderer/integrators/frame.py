"""A rendered picture, and how it is saved."""

import io
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kernels.aovs import AOVS
from renderer.core.color import linear_to_srgb
from renderer.core.errors import InputError
from renderer.io.files import user_path
from renderer.io.images.pictures import check_image_type, write_image
from renderer.io.writing import check_writable

SHOULDER = 0.7
"""The soft tone curve leaves colours below this alone."""
BLEACH = 0.15
"""How fast colours beyond the shoulder fade to white."""


@dataclass(eq=False, repr=False, kw_only=True)
class Frame:
    """Arrays are float32, top row first. Layers that were not asked for are None."""

    color: np.ndarray
    """(H, W, 3) linear radiance; over a transparent background, premultiplied by `alpha`."""
    alpha: np.ndarray | None = None
    """(H, W) coverage, if the background is transparent."""
    depth: np.ndarray | None = None
    """(H, W) distance along the camera ray to the first hit; inf where there is none."""
    normal: np.ndarray | None = None
    """(H, W, 3) unit shading normal in world space, on the camera's side; zero where nothing is hit."""
    albedo: np.ndarray | None = None
    """(H, W, 3) the material's colour at the first hit; zero where nothing is hit."""
    steps: np.ndarray | None = None
    """(H, W) the mean number of steps that a camera ray marched through distance fields."""
    samples: int = 0
    """For each pixel. Fewer than asked for after a time limit or Ctrl-C. With a noise level, the mean."""
    noise: float | None = None
    """With a noise level: the estimate of what is left, before any denoising. None with fewer than five samples."""
    device: str = ""
    seconds: dict[str, float] = field(default_factory=dict)
    """What `render` spent on "load", "build", "compile" and "render", and their "total"."""
    exposure: float = 0.0
    tonemap: str = "soft"

    if not TYPE_CHECKING:  # which would then accept any name

        def __getattr__(self, name: str) -> None:
            """An AOV that has no field above is set by `frame_of`, or else was not asked for."""
            if name not in AOVS:
                raise AttributeError(f"'Frame' object has no attribute '{name}'")

    def __repr__(self) -> str:
        return f"<Frame {self.color.shape[1]} x {self.color.shape[0]}, {self.samples} samples>"

    def _repr_png_(self) -> bytes:
        """How a frame shows itself in Jupyter."""
        from PIL import Image

        Image.fromarray(self.to_srgb()).save(encoded := io.BytesIO(), "PNG")
        return encoded.getvalue()

    def to_srgb(self) -> np.ndarray:
        """(H, W, 3) uint8 as in a PNG, exposed and tone-mapped; (H, W, 4) with straight alpha if transparent."""
        color = self.color * np.float32(2.0**self.exposure)
        if self.alpha is not None:
            color /= np.maximum(self.alpha, 1e-6)[..., None]
        if self.tonemap == "soft":
            color = soften(color)
        encoded = linear_to_srgb(color.clip(0, 1))
        if self.alpha is not None:
            encoded = np.dstack([encoded, self.alpha])
        return (encoded * 255 + 0.5).astype(np.uint8)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .png, .jpg or .exr, and each AOV beside it as <stem>.<aov>.exr."""
        layers = {name: layer for name in AOVS if (layer := getattr(self, name)) is not None}
        target, *others = checked_outputs(user_path(path), layers, self.alpha is not None)
        if target.suffix.lower() == ".exr":
            write_image(target, self.color if self.alpha is None else np.dstack([self.color, self.alpha]))
        else:
            write_image(target, self.to_srgb())
        for other, layer in zip(others, layers.values(), strict=True):
            write_image(other, layer)


def frame_of(layers: dict[str, np.ndarray], **facts: Any) -> Frame:
    frame = Frame(color=layers["color"], **facts)
    vars(frame).update(layers)
    return frame


def checked_outputs(path: Path, aovs: Iterable[str], transparent: bool) -> list[Path]:
    """The files that saving a frame to `path` writes. Raises InputError unless all of them can be written."""
    check_image_type(path)
    if transparent and path.suffix.lower() in (".jpg", ".jpeg"):
        raise InputError(f"{path}: JPEG cannot hold a transparent background; use .png or .exr")
    paths = [path, *(path.with_name(f"{path.stem}.{name}.exr") for name in aovs)]
    for output in paths:
        check_writable(output)
    return paths


def soften(color: np.ndarray) -> np.ndarray:
    """Roll highlights off towards white and keep their hue, after Khronos's PBR Neutral curve but with no toe."""
    red, green, blue = np.moveaxis(color, -1, 0)
    peak = np.maximum(np.maximum(red, green), np.maximum(blue, SHOULDER))[..., None]
    room = 1 - SHOULDER
    softened = 1 - room * room / (peak - SHOULDER + room)
    kept = 1 / (1 + BLEACH * (peak - softened))
    return softened * (color * (kept / peak) + (1 - kept))
