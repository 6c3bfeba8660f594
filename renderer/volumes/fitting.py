"""`fit_volume` and `FittedVolume`: from a volume or a picture to a `.volume` file, and back."""

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.arrays import Array, constant, floats, is_finite, is_tensor, lasting_like, zeros
from renderer.core.color import linear_to_srgb
from renderer.core.errors import InputError, require
from renderer.core.grid import Volume
from renderer.core.interruption import check_time_limit
from renderer.core.problems import reading
from renderer.core.timing import Progress
from renderer.device.fallback import falling_back
from renderer.io.files import user_path
from renderer.io.images.pictures import read_picture
from renderer.io.stored.fitted import SUFFIX
from renderer.io.volumes.reading import is_volume
from renderer.io.writing import check_distinct, check_writable
from renderer.scene.media import read_volume
from renderer.scene.print_grids import print_digest
from renderer.volumes.decoding import Fitted, as_stored, read_fitted, write_fitted
from renderer.volumes.network import SIGMAS, Network
from renderer.volumes.targets import Targets

ENCODINGS = ("fourier", "grid")
PARAMETERS_PER_STEP, MOST_STEPS = 450, 5000
LIMITS = {"steps": (1, 10**8), "width": (8, 1024), "depth": (1, 16), "seed": (0, 2**63 - 1)}


class FittedVolume:
    """A volume or a picture as a network, from a `.volume` file."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = user_path(path)
        self._fitted = read_fitted(self.path)
        self._in_torch: dict[Any, Fitted] = {}
        """By torch device."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(X, Y, Z, channels), or (height, width, 3) of a picture."""
        return (*self._fitted.network.shape, self._fitted.ranges.shape[1])

    @property
    def parameters(self) -> int:
        return self._fitted.network.parameters

    @property
    def errors(self) -> np.ndarray:
        """(9,): the RMSE of each level, as a share of the range of the values."""
        return np.array(self._fitted.history.get("errors", [np.nan] * len(SIGMAS)), float)

    def sample(self, positions: Array, level: float = 0) -> Array:
        """(N, channels) at (N, 3) positions, or (N, 2) in a picture, in voxels from the corner.

        Positions that are a tensor get gradients.
        """
        (whole, rest), plain, dimensions = divmod(_checked_level(level), 1), floats(positions), len(self.shape) - 1
        if plain.ndim != 2 or plain.shape[1] != dimensions:
            raise InputError(f"positions should have the shape (any, {dimensions}), not {tuple(plain.shape)}")
        if not is_finite(plain):
            raise InputError("positions should be finite")
        positions = positions.float() if is_tensor(positions) else plain.astype(np.float32)
        if not len(plain):
            return zeros(positions, (0, self.shape[-1]))
        fitted = self._fitted_like(positions)
        inside = positions.clip(*constant(positions, np.outer([0, 1], self.shape[:-1]).astype(np.float32)))
        values = fitted.values(inside, np.full(len(plain), int(whole)))
        return values + rest * (fitted.values(inside, np.full(len(plain), int(whole) + 1)) - values) if rest else values

    def _fitted_like(self, positions: Array) -> Fitted:
        if not is_tensor(positions):
            return self._fitted
        if positions.device not in self._in_torch:
            network = self._fitted.network
            arrays = {name: lasting_like(positions, array) for name, array in network.arrays.items()}
            self._in_torch[positions.device] = Fitted(Network(network.shape, arrays), self._fitted.ranges)
        return self._in_torch[positions.device]

    def decode(self, level: float = 0) -> np.ndarray:
        """The values at the centres of all voxels."""
        with reading(self.path):
            return self._fitted.decode(_checked_level(level))


def _checked_level(level: float) -> float:
    if not 0 <= level <= len(SIGMAS) - 1:
        raise InputError(f"the level should be from 0 to {len(SIGMAS) - 1}, not {level}")
    return float(level)


@falling_back
def fit_volume(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    supersample: bool | None = None,
    time_limit: float | None = None,
    steps: int | None = None,
    width: int | None = None,
    depth: int | None = None,
    seed: int = 0,
    grid: str | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> FittedVolume:
    """Fit a network to a volume, a print or a picture, and save it. docs/volumes.md describes the options.

    Ctrl-C saves what has been learned, and returns.
    """
    source, output = user_path(source), user_path(output)
    if output.suffix.lower() != SUFFIX:
        raise InputError(f"{output}: a fitted volume's name should end in {SUFFIX}")
    check_distinct([output], [source] if source.is_file() else [])
    if encoding not in (None, *ENCODINGS):
        raise InputError(f"the encoding should be {' or '.join(ENCODINGS)}, not {encoding!r}")
    sizes = {"steps": steps, "width": width, "depth": depth}
    for name, value in (sizes | {"seed": seed}).items():
        least, most = LIMITS[name]
        if value is not None and not (isinstance(value, int | np.integer) and least <= value <= most):
            raise InputError(f"the {name} should be a whole number from {least} to {most:,}, not {value}")
    check_writable(output)
    check_time_limit(time_limit)
    subject = _read_subject(source, grid)
    write_fitted(output, fit(subject, encoding, supersample, time_limit, seed, progress, device, **sizes))
    return FittedVolume(output)


def _read_subject(path: Path, grid: str | None) -> Volume | np.ndarray:
    if is_volume(path) or path.is_dir() or grid is not None:
        return read_volume(path, grid=grid)
    return linear_to_srgb(read_picture(path)).astype(np.float32)


def fit(
    subject: Volume | np.ndarray,
    encoding: str | None = None,
    supersample: bool | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    device: str | None = None,
    **sizes: int | None,
) -> Fitted:
    require("torch", "fitting a volume", "train")
    from renderer.device.torch_device import torch_device
    from renderer.volumes.training import fit_network, hyperparameters_for, new_network

    began, rng, training_device = time.perf_counter(), np.random.default_rng(seed), torch_device(device)
    targets = Targets(subject, rng)
    encoding = encoding or ("fourier" if targets.is_picture else "grid")
    supersample = bool(targets.heights) if supersample is None else supersample
    hyperparameters = hyperparameters_for(encoding, len(targets.shape), **sizes)
    network = new_network(targets, encoding, hyperparameters, supersample, rng)
    if not sizes.get("steps"):  # a large table takes longer to fill
        hyperparameters = replace(
            hyperparameters,
            steps=min(max(hyperparameters.steps, network.parameters // PARAMETERS_PER_STEP), MOST_STEPS),
        )
    seconds = time_limit and max(time_limit - (time.perf_counter() - began), time_limit / 4)
    done = fit_network(network, targets, hyperparameters, supersample, training_device, seconds, progress)
    facts: dict[str, Any] = {}
    if isinstance(subject, Volume):
        facts = {name: getattr(subject, name) for name in ("matrix", "anisotropy", "is_scan", "front")}
    fitted = Fitted(as_stored(network), targets.ranges, heights=targets.heights, **facts)
    fitted.history = {"encoding": encoding, "supersample": supersample, "seed": int(seed), "steps": done.steps}
    fitted.history |= {"source": print_digest(subject)} if isinstance(subject, Volume) and subject.is_print else {}
    fitted.history |= {"interrupted": done.interrupted, "errors": targets.errors(fitted.shares).tolist()}
    return fitted
