"""What a statement declares, such as a shape or a material, with typed access to its parameters."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError
from renderer.core.problems import quote
from renderer.io.finding import find_file
from renderer.io.scenes import spectra
from renderer.io.scenes.draft import Draft
from renderer.io.scenes.pbrt import colorimetry
from renderer.io.scenes.pbrt.syntax import Parameter


@dataclass(eq=False)
class Document:
    """What all the statements of a scene share."""

    draft: Draft
    is_v3: bool = False
    """Known only at the end, so nothing is converted before."""
    spectrum_files: dict[Path, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def find(self, name: str, place: str) -> Path:
        """Names are relative to the main file, also in the files that it includes."""
        if found := find_file(name, self.draft.path.parent):
            return found
        raise InputError(f"{place}: {quote(name)}: no such file")


@dataclass(eq=False)
class Reference:
    """A name, which may be used before it is defined."""

    what: str
    name: str
    place: str
    target: Any = None

    def resolve(self) -> Any:
        if self.target is None:
            raise InputError(f"{self.place}: the {self.what} {quote(self.name)} is not defined")
        return self.target


@dataclass(eq=False)
class Entity:
    document: Document
    directive: str
    kind: str
    given: dict[str, Parameter]
    place: str
    matrix: np.ndarray
    color_space: colorimetry.ColorSpace
    references: dict[str, list[Reference]] = field(default_factory=dict)
    """For the parameters that name textures or materials."""
    used: set[str] = field(default_factory=set)
    name: str = ""

    @property
    def draft(self) -> Draft:
        return self.document.draft

    def error(self, problem: str, name: str = "") -> InputError:
        return InputError(f"{self.given[name].place if name in self.given else self.place}: {problem}")

    def unknown(self) -> None:
        self.draft.leave_out(f"{self.directive} {quote(self.kind)}")
        self.ignore(*self.given)

    def ignore(self, *names: str) -> None:
        """Parameters that do not change the converged picture."""
        self.used.update(names)

    def report_unused(self) -> None:
        for name in self.given.keys() - self.used:
            self.draft.leave_out(f"{quote(name)} of {self.directive} {quote(self.kind)}")

    def type_of(self, name: str) -> str | None:
        return self.given[name].type if name in self.given else None

    def values(self, name: str, *types: str) -> Any:
        """None if it is not given."""
        if name not in self.given:
            return None
        self.used.add(name)
        if (found := self.given[name]).type not in types:
            raise self.error(f"{quote(name)} should have the type {types[0]}, not {found.type}", name)
        return found.values

    def _exactly(self, count: int, name: str, *types: str) -> Any:
        if (values := self.values(name, *types)) is not None and len(values) != count:
            raise self.error(f"{quote(name)} should have {count} value{'s' * (count > 1)}, not {len(values)}", name)
        return values

    def number(self, name: str, default: float) -> np.float64:
        """One of numpy's, so that a zero or a huge one ends as a value that validation refuses."""
        values = self._exactly(1, name, "float", "integer")
        return np.float64(default if values is None else values[0])

    def integer(self, name: str, default: int, least: int = 0) -> int:
        values = self._exactly(1, name, "integer")
        if values is not None and values[0] < least:
            raise self.error(f"{quote(name)} should be at least {least}", name)
        return default if values is None else int(values[0])

    def flag(self, name: str, default: bool) -> bool:
        return (self._exactly(1, name, "bool") or [default])[0]

    def text(self, name: str, default: str = "") -> str:
        return (self._exactly(1, name, "string") or [default])[0]

    def choice(self, name: str, *choices: str) -> str:
        """The first is the default."""
        if (chosen := self.text(name, choices[0])) not in choices:
            raise self.error(f"{quote(name)} cannot be {quote(chosen)}; choose from {', '.join(choices)}", name)
        return chosen

    def file(self, name: str) -> Path:
        if not self.text(name):
            raise self.error(f'{self.directive} {quote(self.kind)} needs a "string {name}"')
        return self.document.find(self.text(name), self.given[name].place)

    def vector(self, name: str, default: tuple[float, ...]) -> np.ndarray:
        values = self._exactly(len(default), name, "point3", "vector3", "normal", "float", "integer")
        return np.array(default if values is None else values, float)

    def rows(self, name: str, width: int) -> np.ndarray | None:
        values = self.values(name, "float", "point3", "vector3", "normal", "point2", "vector2", "rgb")
        if values is not None and len(values) % width:
            raise self.error(f"{quote(name)} has {len(values):,} numbers, which is no multiple of {width}", name)
        return None if values is None or not len(values) else values.reshape(-1, width)

    def samples(self, name: str) -> tuple[np.ndarray, np.ndarray] | None:
        """The wavelengths and values of a spectrum that is written out, here or in a file."""
        if self.type_of(name) != "spectrum" or self.spectrum_name(name):
            return None
        if isinstance(values := self.values(name, "spectrum"), list):
            path = self.document.find(self._exactly(1, name, "spectrum")[0], self.given[name].place)
            if path not in (files := self.document.spectrum_files):
                try:
                    files[path] = spectra.read_spd(path)
                except InputError as error:
                    raise self.error(str(error), name) from None
                self.draft.included.append(path)
            return files[path]
        if not len(values) or len(values) % 2 or (np.diff(values[::2]) < 0).any():
            raise self.error(f"{quote(name)} should be pairs of a rising wavelength and a value", name)
        return values[::2], values[1::2]

    def spectrum_name(self, name: str) -> str:
        """If it is one of those that are built in."""
        if self.type_of(name) == "spectrum" and isinstance(values := self.values(name, "spectrum"), list):
            written = self._exactly(1, name, "spectrum") and values[0]
            if written in colorimetry.ILLUMINANTS or written in colorimetry.GLASSES or written in _METAL_SPECTRA:
                return written
        return ""

    def color(self, name: str, default: Any, is_light: bool = False) -> np.ndarray:
        """(3,) linear sRGB. In pbrt-v4, the spectrum of a light gives only its hue: its luminance is 1."""
        kind, space = self.type_of(name), self.color_space.light if is_light else self.color_space.surface
        if kind is None:
            return (space @ np.full(3, default, float) if is_light else np.full(3, default, float)).clip(0)
        if kind in ("float", "integer"):
            return np.full(3, max(float(self.number(name, 0)), 0))
        if kind in ("rgb", "xyz"):
            return ((space if kind == "rgb" else spectra.XYZ_TO_RGB) @ self._exactly(3, name, kind)).clip(0)
        self.values(name, "rgb", "spectrum", "blackbody")
        color, factor = self._spectrum_color(name, is_light)
        if is_light and not self.document.is_v3 and color @ spectra.LUMINANCE > 0:
            color = color / (color @ spectra.LUMINANCE)
        return (color * factor).clip(0)

    def _spectrum_color(self, name: str, is_light: bool) -> tuple[np.ndarray, float]:
        if self.type_of(name) == "blackbody":
            values = self.given[name].values
            if len(values) not in (1, 2):
                raise self.error(f"{quote(name)} should be one temperature", name)
            return spectra.blackbody(values[0], "peak"), values[1] if len(values) == 2 else 1
        if samples := self.samples(name):
            extend = self.document.is_v3 or len(samples[0]) == 1
            return spectra.spectrum_to_rgb(*samples, is_reflectance=not is_light, extend=extend), 1
        if (known := self.spectrum_name(name)) in colorimetry.ILLUMINANTS:
            return spectra.XYZ_TO_RGB @ colorimetry.xyz_of(colorimetry.ILLUMINANTS[known]), 1
        return np.full(3, _METAL_SPECTRA.get(known) or colorimetry.GLASSES[known][0]), 1


_METAL_SPECTRA = {
    f"metal-{symbol}-{part}": values
    for symbol, both in colorimetry.METALS.items()
    for part, values in zip(("eta", "k"), both, strict=True)
}
