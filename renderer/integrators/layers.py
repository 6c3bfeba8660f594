"""From the sums of a film to the layers of a frame, by the table of AOVs."""

from collections.abc import Iterable

import numpy as np

from kernels.aovs import AOVS, Meaning, row_of
from renderer.core.arrays import unit
from renderer.core.errors import InputError
from renderer.integrators.denoising import GUIDES, denoised
from renderer.io.stored.checkpoint import Sums
from renderer.scene.description import Image
from renderer.scene.validation import suggestion

Layers = dict[str, np.ndarray]
"""(H, W) or (H, W, 3) float32, by name."""


def checked_aovs(names: Iterable[str]) -> list[str]:
    """From a list, or from one string with commas."""
    wanted = [name.strip().lower() for name in (names.split(",") if isinstance(names, str) else names) if name.strip()]
    for name in wanted:
        if name not in AOVS:
            raise InputError(f"unknown AOV '{name}'; {suggestion(name, tuple(AOVS))}")
    return [name for name in AOVS if name in wanted]


def means_of(sums: Sums, height: int, width: int, aovs: Iterable[str] = ()) -> Layers:
    """The colour, the alpha and these AOVs. Directions are not yet normalised, which is how the denoiser wants them."""

    counts = sums.tally.for_pixels(sums.tally.counts.astype(np.float32))[..., None] if sums.tally else sums.samples

    def means(index: int) -> np.ndarray:
        return (sums.total(index).reshape(height, width, -1, 4) / counts).astype(np.float32, copy=False)

    colors = means(0)[:, :, 0]
    layers, features = {"color": colors[..., :3], "alpha": colors[..., 3]}, None
    for name in aovs:
        features = means(1) if features is None else features
        row = features[:, :, row_of(name)]
        layers[name] = row[..., :3] if AOVS[name].channels == 3 else row[..., 3]
        if AOVS[name].meaning == Meaning.DISTANCE:
            nothing = np.full((height, width), np.inf, np.float32)
            layers[name] = np.divide(layers[name], layers["alpha"], out=nothing, where=layers["alpha"] > 0)
    return {name: np.ascontiguousarray(layer) for name, layer in layers.items()}


def with_guides(aovs: list[str], denoise: bool) -> list[str]:
    """The AOVs that a film must keep."""
    return list(dict.fromkeys([*aovs, *GUIDES * denoise]))


def developed(sums: Sums, image: Image, aovs: list[str], denoise: bool = False) -> Layers:
    """The layers as a frame has them."""
    layers = means_of(sums, image.height, image.width, with_guides(aovs, denoise))
    if denoise:
        layers["color"] = denoised(layers["color"], *(layers[name] for name in GUIDES))
        if image.transparent:
            layers["color"][layers["alpha"] == 0] = 0
    layers |= {name: unit(layers[name]) for name in aovs if AOVS[name].meaning == Meaning.DIRECTION}
    return {name: layers[name] for name in ["color", *["alpha"] * image.transparent, *aovs]}
