"""The sums of a picture's samples, and the `.checkpoint` file that keeps them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from renderer.io.stored.container import Arrays, Container, insist

SUFFIX, VERSION = ".checkpoint", 1
_CONTAINER = Container("fieldtrace-checkpoint", VERSION, "checkpoint")


@dataclass
class Sums:
    """Each list has an array with a row of four for each pixel and, with features, one with their rows."""

    samples: int = 0
    recent: list[np.ndarray] = field(default_factory=list)
    """float32, as a device has them."""
    earlier: list[np.ndarray] = field(default_factory=list)
    """float64."""

    def total(self, index: int) -> np.ndarray:
        first, *rest = (arrays[index] for arrays in (self.recent, self.earlier) if arrays)
        return first + rest[0] if rest else first

    def add(self, other: "Sums") -> None:
        """Those of the samples that come next."""
        added = [other.total(index).astype(np.float64) for index in range(len(other.recent or other.earlier))]
        self.earlier = [array + self.total(index) for index, array in enumerate(added)] if self.samples else added
        self.samples, self.recent = self.samples + other.samples, []


@dataclass
class Saved:
    identity: dict[str, str]
    """Digests of what the samples depend on, by what a message calls it."""
    finished: list[int]
    """The checksums of a film's finished pictures. The sums are of the next."""
    sums: Sums


def write_checkpoint(path: Path, saved: Saved) -> None:
    sums = saved.sums
    arrays = {f"{name}.{k}": array for name in ("recent", "earlier") for k, array in enumerate(getattr(sums, name))}
    _CONTAINER.write(path, {"identity": saved.identity, "finished": saved.finished, "samples": sums.samples}, arrays)


def read_checkpoint(path: Path) -> Saved:
    def make(facts: dict[str, Any], arrays: Arrays) -> Saved:
        sums = Sums(int(facts["samples"]))
        for name, dtype in (("recent", np.float32), ("earlier", np.float64)):
            setattr(sums, name, [arrays[key].astype(dtype) for k in range(2) if (key := f"{name}.{k}") in arrays])
        insist(sums.samples >= 0 and bool(sums.samples) == bool(arrays), "counts")
        return Saved(dict(facts["identity"]), list(map(int, facts["finished"])), sums)

    return _CONTAINER.read(path, make)
