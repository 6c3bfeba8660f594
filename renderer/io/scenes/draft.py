"""A scene of ours in the making, from the file of another program. Every such reader fills one."""

import itertools
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import notice
from renderer.core.grid import Volume
from renderer.core.model import Clipping, Model
from renderer.core.problems import listing
from renderer.io.files import note_reads
from renderer.io.scenes.source import Location, Source

Keys = dict[str, Any]
"""Those of docs/scenes.md. Numbers may be numpy's, and a file is a Path."""


class Draft:
    """A `place` is where something was written, such as "room.xml, line 12". Errors about it begin with that."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values: Keys = {"materials": {}, "objects": [], "lights": []}
        self.included: list[Path] = []
        self.clipping: Clipping | None = None
        self._places: dict[Location, str] = {}
        self._held: dict[Path, Any] = {}
        self._material_names: dict[tuple[str, str], str] = {}
        self._taken: set[str] = set()
        self._counters: dict[str, itertools.count[int]] = defaultdict(lambda: itertools.count(2))
        self._approximated: set[str] = set()
        self._left_out: set[str] = set()

    def update(self, section: str, keys: Keys, place: str) -> None:
        """Add to the `camera`, `image`, `integrator` or `medium`."""
        self.values.setdefault(section, {}).update(plain(keys))
        self._places |= {(section,): place} | {(section, key): place for key in keys}

    def add_material(self, name: str, keys: Keys, place: str) -> str:
        """The name that it got. The same name with the same keys is added once."""
        keys = plain(keys)
        if (name, text := repr(keys)) not in self._material_names:
            given = self._material_names[name, text] = self._unused(name or keys.get("type", "material"))
            self.values["materials"][given], self._places["materials", given] = keys, place
        return self._material_names[name, text]

    def add_object(self, keys: Keys, place: str) -> None:
        self._append("objects", keys, place)

    def add_light(self, keys: Keys, place: str) -> None:
        self._append("lights", keys, place)

    def hold(self, name: str, content: Model | Volume | np.ndarray) -> Path:
        """A name to use as a `file`, for content that has no file that we can read as it is.

        A model has one mesh, without a material or a transform. An array is (H, W, 4) pixels, as those of a `Texture`.
        """
        if isinstance(content, np.ndarray):
            suffix = ".png" if content.dtype == np.uint8 else ".exr"
        else:
            suffix = ".ply" if isinstance(content, Model) else ".vol"
        path = self.path.absolute() / self._unused(re.sub(r"[^\w-]+", "_", name)[:80].strip("_") or "data", suffix)
        self._held[path] = content
        return path

    def approximate(self, what: str) -> None:
        """A few words for the notice, such as "hair as diffuse"."""
        self._approximated.add(what)

    def leave_out(self, what: str) -> None:
        self._left_out.add(what)

    def finish(self) -> Source:
        """Gives the one notice, if anything has no equal here."""
        note_reads(*self.included)
        kinds = {"approximated": self._approximated, "left out": self._left_out}
        if remarks := [f"{kind}: {listing(items)}" for kind, items in kinds.items() if items]:
            notice(f"{self.path}: {'; '.join(remarks)}")
        return Source(
            self.values,
            str(self.path),
            self.path.parent,
            places=self._places,
            held=self._held,
            included=self.included,
            clipping=self.clipping,
        )

    def _append(self, section: str, keys: Keys, place: str) -> None:
        self._places[section, len(self.values[section])] = place
        self.values[section].append(plain(keys))

    def _unused(self, stem: str, suffix: str = "") -> str:
        """In any letter case, since neither scenes nor all file systems tell those apart."""
        name = stem + suffix
        while name.lower() in self._taken:
            name = f"{stem}_{next(self._counters[stem])}{suffix}"
        self._taken.add(name.lower())
        return name


def plain(value: Any) -> Any:
    """With lists for tuples and arrays, and without the keys whose value is None. Paths become absolute."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return value.absolute()
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
