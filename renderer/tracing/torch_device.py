"""Where torch trains, and runs stored networks. Needs no Taichi."""

import functools

import torch

from renderer.errors import notice
from renderer.tracing import fallback, hardware


def torch_device(name: str | None = None) -> torch.device:
    """For a `device` argument: torch's best GPU, unless the CPU was asked for or `auto` has fallen back to it."""
    if name is not None and name != "auto":
        hardware.candidates(name)  # so that a wrong name is not remembered
    meaning = fallback.meaning_of(name)
    if meaning != "cpu" and torch.cuda.is_available():
        return torch.device("cuda", 0)  # Taichi's card
    if meaning != "cpu" and torch.backends.mps.is_available():
        return torch.device("mps")
    if meaning == "cuda":
        _report_lack_of_cuda()
    return torch.device("cpu")


@functools.cache
def _report_lack_of_cuda() -> None:
    notice(f"torch {torch.__version__} cannot use CUDA, so its share of the work stays on the CPU")
