"""Where torch trains, and runs stored networks."""

import functools

import torch

from renderer.core.errors import notice
from renderer.device import fallback, hardware, verdicts


def torch_device(name: str | None = None) -> torch.device:
    """For a `device` argument: torch's best GPU, unless the CPU was asked for or `auto` has left that GPU."""
    if name is not None and name != "auto":
        hardware.candidates(name)  # so that a wrong name is not remembered
    meaning = fallback.meaning_of(name)
    if meaning != "cpu" and torch.cuda.is_available() and _may_use("cuda", meaning):
        return torch.device("cuda", 0)  # Taichi's card
    if meaning != "cpu" and torch.backends.mps.is_available() and _may_use("metal", meaning):
        return torch.device("mps")
    if meaning == "cuda":
        _report_lack_of_cuda()
    return torch.device("cpu")


def _may_use(backend: str, meaning: str) -> bool:
    """A driver that has failed its trial by `auto` would fail torch too."""
    gpus = hardware.candidates("auto") if meaning == "auto" else []
    return all(verdicts.is_trusted(found) for found in gpus if found.backend == backend)


@functools.cache
def _report_lack_of_cuda() -> None:
    notice(f"torch {torch.__version__} cannot use CUDA, so its share of the work stays on the CPU")
