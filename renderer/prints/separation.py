"""Plain colour management for a slab: each column gets the even mixture that would have its colour over a wide area.

The mixtures are calibrated as a printer's are, from swatches, which here are path-traced.
"""

import numpy as np
import torch
from torch import Tensor

from renderer.core.arrays import like, on_host
from renderer.core.grid import coefficients_of
from renderer.core.timing import task
from renderer.device.backend import Device, select_device
from renderer.device.fallback import falling_back
from renderer.device.torch_device import torch_device
from renderer.prints.dithering import dither
from renderer.prints.layout import Slab
from renderer.prints.path_traced import GroundTruth

SWATCHES, SWATCH_WIDTH, SWATCH_TILE, SWATCH_SAMPLES = 40, 7.0, 16, 36
"""Their number, their side in millimetres, the columns along a side of what is repeated and measured, and samples."""
DEGREE, STEPS = 4, 150


def color_loss(predicted: Tensor, target: Tensor) -> Tensor:
    """The squared error of each value, plus that of its square root, since the eye sees more of an error in the
    dark."""
    return (predicted - target).square() + ((predicted + 0.02).sqrt() - (target + 0.02).sqrt()).square()


@falling_back
def mixtures_for(device: str, slab: Slab, target: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(X, Z, resins) shares for (X, Z, 3) colours. A colour beyond the gamut gets the nearest."""
    table = torch.from_numpy(coefficients_of(slab.resins) * np.float32(slab.layers * slab.voxel[1]))
    shares, seen = _swatches(select_device(device), slab, rng)
    # Ridge regression of the swatches' colours on their optical depths. Adam then inverts it for each target colour.
    terms = _terms(torch.from_numpy(shares) @ table).flatten(0, 1).double().numpy()
    weights = np.linalg.solve(terms.T @ terms + 1e-5 * np.eye(terms.shape[1]), terms.T @ np.sqrt(seen.ravel()))
    # Colours that are the same in 6 bits are worked out once.
    steps, inverse = np.unique(np.rint(63 * np.sqrt(target.reshape(-1, 3))), axis=0, return_inverse=True)
    table = table.to(torch_device())
    wanted, curve = like(table, steps / 63).float().square(), like(table, weights).float()
    logits = table.new_zeros(len(steps), len(table))
    logits[:, slab.base] = 2
    optimiser = torch.optim.Adam([logits.requires_grad_()], 0.25, betas=(0.8, 0.9), eps=1e-12)
    with torch.enable_grad():
        for step in range(STEPS):
            optimiser.param_groups[0]["lr"] = 0.25 * (1 - step / STEPS)
            optimiser.zero_grad()
            color_loss((_terms(logits.softmax(1) @ table) @ curve).square(), wanted).sum().backward()
            optimiser.step()
    return on_host(logits.softmax(1))[inverse.reshape(target.shape[:2])]


def _terms(depths: Tensor) -> Tensor:
    """(N, 3, terms) of a polynomial, from (N, 6) optical depths of scattering and absorption."""
    scattering, absorption = 1 / (1 + depths[:, :3] / 4), 1 / (1 + (3 * depths[:, 3:] + 1e-3).sqrt())
    return torch.stack([scattering**i * absorption**j for i in range(3) for j in range(DEGREE + 1 - i)], dim=2)


def _swatches(device: Device, slab: Slab, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Mixtures, with each pure resin among them, and their colours."""
    count = len(slab.resins)
    shares = rng.dirichlet(np.full(count, 0.4), SWATCHES)
    tints = rng.random((SWATCHES, 1)) ** 2
    shares = np.vstack([np.eye(count), tints * shares + (1 - tints) * np.eye(count)[slab.base]]).astype(np.float32)
    shape = (SWATCH_TILE, slab.layers, SWATCH_TILE)
    seen: list[np.ndarray] = []
    repeats = np.ceil(SWATCH_WIDTH / SWATCH_TILE / slab.voxel[::2]).astype(int).clip(max=15) | 1
    x, z = (slice(n // 2 * SWATCH_TILE, (n // 2 + 1) * SWATCH_TILE) for n in repeats)
    with task("swatches") as progress:
        for mixture in shares:
            if progress:
                progress(len(seen), len(shares))
            tile = dither(mixture[None], np.indices(shape).reshape(3, -1).T).reshape(shape)
            truth = GroundTruth(device, slab.printed(np.tile(tile, (repeats[0], 1, repeats[1]))))
            seen.append(truth.appearance("top", SWATCH_SAMPLES, patch=(x, z)).mean(axis=(0, 1)))
            if truth.was_interrupted:
                raise KeyboardInterrupt
    return shares, np.array(seen)
