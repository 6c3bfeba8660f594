"""The slab that a picture is to be printed on: its materials, its layers and its columns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError
from renderer.core.grid import Ink, Volume, coefficients_of
from renderer.io.images.pictures import read_picture
from renderer.prints.dithering import diffuse_errors
from renderer.scene.inks import INKS
from renderer.scene.print_grids import make_print, read_print

MOST_SCORES = 2**26
"""Coloured voxels times resins. The optimisation takes about 100 bytes for each."""
MOST_VOXELS = 2**26


@dataclass(frozen=True)
class Slab:
    """Coloured layers on a base."""

    resins: tuple[Ink, ...]
    voxel: np.ndarray
    anisotropy: float
    layers: int
    base_layers: int

    @property
    def base(self) -> int:
        """The index of the whitest resin: that with the highest single-scattering albedo in its worst channel."""
        table = coefficients_of(self.resins)
        return int(((table[:, 3:] + 1e-6) / (table[:, :3] + 1e-9)).max(axis=1).argmin())

    def printed(self, choices: np.ndarray) -> Volume:
        """With these (X, layers, Z) resins on top."""
        labels = np.pad(choices.astype(np.uint8), ((0, 0), (self.base_layers, 0), (0, 0)), constant_values=self.base)
        return make_print(labels, self.resins, self.voxel, self.anisotropy)

    def dithered(self, shares: np.ndarray) -> Volume:
        """With these (X, Z, resins) mixtures in every coloured layer."""
        return self.printed(diffuse_errors(np.repeat(shares[:, None], self.layers, axis=1)))


def slab_like(model: Path | None, thickness: float, layers: int) -> Slab:
    """With the materials that another print uses, or else the usual ones. A thin slab has fewer layers."""
    volume = read_print(model, {}, None) if model else make_print(np.arange(len(INKS)).reshape(-1, 1, 1))
    used = [volume.inks[label] for label in np.unique(volume.values)]
    resins = tuple(ink for ink in used if any(ink.scattering) or any(ink.absorption))
    if len(resins) < 2:
        raise InputError(f"{model}: uses fewer than two materials, so there is nothing to mix")
    total = max(round(thickness / volume.voxel[1]), 1)
    return Slab(resins, volume.voxel, volume.anisotropy, min(layers, total), max(total - layers, 0))


def columns_of(path: Path, slab: Slab, length: float) -> np.ndarray:
    """(X, Z, 3): a picture's colour at each column, where its longer side has this length."""
    from PIL import Image

    pixels = read_picture(path).clip(0, 1)
    sides = np.array(pixels.shape[1::-1]) * length / max(pixels.shape[:2])
    x, z = (max(round(count), 1) for count in sides / slab.voxel[::2])
    layers = slab.layers + slab.base_layers
    if (excess := x * z * max(slab.layers * len(slab.resins) / MOST_SCORES, layers / MOST_VOXELS)) > 1:
        size = f"{x:,} x {layers:,} x {z:,} voxels"
        raise InputError(f"{path}: a slab of {size} is too large; the longest is {0.99 * length / excess**0.5:.3g} mm")
    channels = [Image.fromarray(pixels[..., k]).resize((x, z), Image.Resampling.BICUBIC) for k in range(3)]
    return np.stack([np.asarray(channel).T for channel in channels], axis=2).clip(0, 1)
