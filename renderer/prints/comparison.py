"""The appearance of a print from several sources, timed, and measured against the path tracer."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.grid import Volume
from renderer.core.print_views import NO_SURFACE, heights_of
from renderer.core.timing import Stopwatch, task
from renderer.device.fallback import falling_back
from renderer.io.stored.container import Arrays
from renderer.prints.prediction import predict, read_printed
from renderer.scene.print_grids import print_digest
from renderer.volumes.decoding import Fitted

SOURCES = ("box", "gaussian", "network", "traced")


@dataclass
class Appearance:
    colors: np.ndarray
    """(X, Z, 3) of the turned grid."""
    seconds: float
    error: float | None = None
    """The RMSE over the print, less the variance of the path tracer's noise."""
    noise: float | None = None
    """If it is path-traced: its own noise, as an RMSE."""
    interrupted: bool = False
    is_seen: np.ndarray | bool = True
    """If it is path-traced: where the print is."""

    def figures(self) -> dict[str, float]:
        named = {"seconds": self.seconds, "rmse": self.error, "noise": self.noise}
        return {name: value for name, value in named.items() if value is not None}

    def __str__(self) -> str:
        errors = {"RMSE": self.error, "noise": self.noise}
        shown = [f"{name} {value:.4f}" for name, value in errors.items() if value is not None]
        return ", ".join([f"{self.seconds:.3g} s{' before Ctrl-C' * self.interrupted}", *shown])


def checked_sources(listed: str, is_fitted: bool, has_fitted: bool) -> list[str]:
    names = {name.strip().lower() for name in listed.split(",") if name.strip()}
    possible = ("network",) if is_fitted else SOURCES
    names = set(possible) if "all" in names else names or {"network" if is_fitted or has_fitted else "gaussian"}
    if unknown := names - set(SOURCES):
        raise InputError(f"unknown source '{min(unknown)}'; use any of {', '.join(SOURCES)}, or all")
    if other := names - set(possible):
        raise InputError(
            f"the source '{min(other)}' needs the print's slices; name them, and the network with --fitted"
        )
    return [name for name in SOURCES if name in names]


def network_of(printed: Volume | Fitted, path: Path | None) -> Fitted | None:
    if path is None:
        return printed if isinstance(printed, Fitted) else None
    fitted = read_printed(path)
    own = printed.history.get("source") if isinstance(printed, Fitted) else print_digest(printed)
    if not isinstance(fitted, Fitted) or fitted.history.get("source") != own:
        raise InputError(f"{path}: is not a .volume that was fitted to this print")
    return fitted


def appearances_of(
    printed: Volume | Fitted,
    fitted: Fitted | None,
    weights: Arrays,
    view: str,
    names: list[str],
    samples: int,
    device: str,
) -> dict[str, Appearance]:
    """From each of the named sources. After Ctrl-C, from those that are done."""
    import scipy.sparse  # noqa: F401  its import is not part of any source's time

    appearances: dict[str, Appearance] = {}
    for name in names:
        if name == "network" and fitted is None:
            from renderer.volumes.fitting import fit

            assert isinstance(printed, Volume)
            with task("percent of fitting") as progress:
                fitted = falling_back(fit)(printed, progress=progress, device=device)
            if fitted.history["interrupted"]:
                notice("the network is only partly fitted")
        if name == "traced":
            assert isinstance(printed, Volume)
            reference = traced(printed, view, samples, device)
            reference.is_seen = heights_of(printed, view) != NO_SURFACE
            for appearance in appearances.values():
                differences = (appearance.colors - reference.colors)[reference.is_seen]
                appearance.error = _rmse_without_noise(differences, reference)
            appearances[name] = reference
            continue
        began = time.perf_counter()
        colors = predict(
            weights, fitted if name == "network" and fitted else printed, view, "box" if name == "box" else "gaussian"
        )
        appearances[name] = Appearance(colors, time.perf_counter() - began)
    return appearances


@falling_back
def traced(volume: Volume, view: str, samples: int, device: str) -> Appearance:
    """In two halves, whose difference tells the noise."""
    from renderer.device.backend import select_device
    from renderer.prints.path_traced import GroundTruth

    with Stopwatch() as stopwatch:
        reference, halves = GroundTruth(select_device(device), volume), []
        for half in range(2):
            with task(f"samples of half {half + 1}") as progress:
                halves.append(reference.appearance(view, samples // 2, half, progress=progress))
            if reference.was_interrupted:
                # Halves of unequal length do not tell their noise.
                return Appearance(halves[0], stopwatch.report()["render"], interrupted=True)
    noise = _root_mean_square((halves[0] - halves[1])[heights_of(volume, view) != NO_SURFACE] / 2)
    return Appearance((halves[0] + halves[1]) / 2, stopwatch.report()["render"], noise=noise)


def traced_against(slabs: dict[str, Volume], target: np.ndarray, samples: int, device: str) -> dict[str, Appearance]:
    """The top of each slab, path-traced, with its RMSE against the target picture."""
    appearances = {}
    for name, slab in slabs.items():
        appearance = appearances[name] = traced(slab, "top", samples, device)
        appearance.error = _rmse_without_noise(appearance.colors - target, appearance)
        if appearance.interrupted:
            break
    return appearances


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values, dtype=np.float64).sum() / max(values.size, 1)))


def _rmse_without_noise(differences: np.ndarray, reference: Appearance) -> float:
    return max(_root_mean_square(differences) ** 2 - (reference.noise or 0) ** 2, 0) ** 0.5
