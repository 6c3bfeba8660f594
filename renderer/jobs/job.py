"""What is to be sampled, in a form that needs no file and no device."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from renderer.io.stored.checkpoint import Sums
from renderer.scene.description import Image, IntegratorSettings
from renderer.scene.framing import Shot
from renderer.scene.loading import Contents


@dataclass
class Motion:
    """Of a film in which more than the camera moves."""

    states: Sequence[str]
    """For each frame, the digest of its contents."""
    contents_at: Callable[[int], Contents]


@dataclass
class Job:
    name: str
    contents: Contents
    image: Image
    integrator: IntegratorSettings
    feature_rows: int
    """For the AOVs, as `kernels.aovs.rows_for` gives them."""
    shots: Sequence[Shot]
    """One for each frame."""
    solution: Path | None = None
    motion: Motion | None = None
    """With it, `contents` are those of the first frame."""


class Sampling(Protocol):
    """Takes a job's samples, frame by frame."""

    backend: str
    is_cut_short: bool
    """Whether Ctrl-C came while it was made ready."""
    has_whole_sums: bool
    """Whether `sums` may be asked for even after `advance` has failed."""

    def begin(self, frame: int, sums: Sums) -> None:
        """Frames come in order. The sums are those that it has already."""

    def keep_to(self, tiles: np.ndarray, until: int) -> None:
        """For a job with a noise level: only these tiles get the frame's next samples, up to that number."""

    def advance(self, seconds: float, report: Callable[[float], None]) -> int:
        """Work for about this long. Reports and gives the samples so far."""

    def sums(self) -> Sums: ...
