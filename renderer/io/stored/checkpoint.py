"""The sums of a picture's samples, and the `.checkpoint` file that keeps them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from renderer.io.stored.container import Arrays, Container, insist

SUFFIX, VERSION = ".checkpoint", 1
_CONTAINER = Container("fieldtrace-checkpoint", VERSION, "checkpoint")
TILE = 8
"""The side of a tile in pixels, as in the kernels' film."""
FIRST_ROUND = 4
"""The samples that go to a tile's first half. Shorter runs are less evenly spread, and would overstate the error."""


@dataclass
class Tally:
    """Of a render to a noise level, whose tiles differ in their samples. A tile's samples make two halves, of which
    one is growing and the other is at rest."""

    counts: np.ndarray
    """(rows, columns) int32: the samples that each pixel of a tile has."""
    half_counts: np.ndarray
    """Likewise, of the half at rest."""
    half: np.ndarray
    """(H, W, 3) float32: that half's sums of colour."""
    active: np.ndarray
    """(rows, columns) bool: the tiles that get the next sample. None do once the picture is clean enough."""

    @classmethod
    def empty(cls, height: int, width: int) -> "Tally":
        none = np.zeros((-(-height // TILE), -(-width // TILE)), np.int32)
        return cls(none, none.copy(), np.zeros((height, width, 3), np.float32), none == 0)

    def for_pixels(self, of_tiles: np.ndarray) -> np.ndarray:
        """(H, W, 1): each pixel gets the value of its tile."""
        height, width, _ = self.half.shape
        return of_tiles.repeat(TILE, 0).repeat(TILE, 1)[:height, :width, None]


@dataclass
class Sums:
    """Each list has an array with a row of four for each pixel and, with features, one with their rows."""

    samples: int = 0
    recent: list[np.ndarray] = field(default_factory=list)
    """float32, as a device has them."""
    earlier: list[np.ndarray] = field(default_factory=list)
    """float64."""
    tally: Tally | None = None
    """With it, `samples` is only the number of the next sample, and no pixel has more."""

    def is_finished(self, most_samples: int) -> bool:
        return self.samples >= most_samples or (self.tally is not None and not self.tally.active.any())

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
    arrays |= {f"tally.{name}": array for name, array in vars(sums.tally).items()} if sums.tally and arrays else {}
    _CONTAINER.write(path, {"identity": saved.identity, "finished": saved.finished, "samples": sums.samples}, arrays)


def read_checkpoint(path: Path) -> Saved:
    def make(facts: dict[str, Any], arrays: Arrays) -> Saved:
        sums = Sums(int(facts["samples"]))
        for name, dtype in (("recent", np.float32), ("earlier", np.float64)):
            setattr(sums, name, [arrays[key].astype(dtype) for k in range(2) if (key := f"{name}.{k}") in arrays])
        insist(sums.samples >= 0 and bool(sums.samples) == bool(arrays), "counts")
        if "tally.half" in arrays:
            empty = Tally.empty(*arrays["tally.half"].shape[:2])
            sums.tally = tally = Tally(*(arrays[f"tally.{name}"].copy() for name in vars(empty)))
            for name, array in vars(empty).items():
                insist((array.shape, array.dtype) == (getattr(tally, name).shape, getattr(tally, name).dtype), name)
            fewest = np.minimum(tally.half_counts, tally.counts - tally.half_counts).min()
            insist(tally.counts.min() > 0 and fewest >= (sums.samples > FIRST_ROUND), "counts")
        return Saved(dict(facts["identity"]), list(map(int, facts["finished"])), sums)

    return _CONTAINER.read(path, make)
