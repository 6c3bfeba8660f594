"""A plugin as the scene configures it. It notes which parameters were asked for, so that the rest can be named."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError
from renderer.core.problems import quote
from renderer.io.finding import find_file, in_any_case
from renderer.io.scenes.mitsuba.literals import parse_numbers
from renderer.io.scenes.mitsuba.markup import Element


@dataclass(frozen=True)
class Origin:
    """What the plugins of one file share."""

    version: int
    """The major one: 0, 2 or 3."""
    folders: tuple[Path, ...]
    """Where files are looked for, in this order."""

    def find(self, name: str, element: Element) -> Path:
        written = name.replace("\\", "/")
        # Opening //host/share would reach over the network on Windows.
        exact = (in_any_case(folder, Path(written)) for folder in self.folders if not written.startswith("//"))
        found = next(filter(None, exact), None) or next(filter(None, (find_file(name, f) for f in self.folders)), None)
        if not found or not name.strip():
            raise element.error(f"there is no file {quote(name)}")
        return found


@dataclass(eq=False, slots=True)
class Plugin:
    element: Element
    type: str
    origin: Origin
    values: dict[str, tuple[Any, Element]] = field(default_factory=dict)
    """By their names in snake_case, with the element that gave each."""
    nested: list[tuple[str, "Plugin"]] = field(default_factory=list)
    """With their names, which may be empty."""
    asked: set[object] = field(default_factory=set)
    """Names, and nested plugins."""

    @property
    def tag(self) -> str:
        return self.element.tag

    @property
    def id(self) -> str:
        return self.element.attributes.get("id", "")

    @property
    def place(self) -> str:
        return self.element.place

    @property
    def is_old(self) -> bool:
        """Whether it was written for Mitsuba 0.5 or 0.6, where some defaults differ."""
        return self.origin.version < 2

    @property
    def label(self) -> str:
        """For the notice."""
        return f"the {self.tag} {quote(self.type)}"

    def error(self, name: str, problem: str) -> InputError:
        element = self.values[name][1] if name in self.values else self.element
        return element.error(f"`{name}` of {self.label} {problem}")

    def has(self, name: str) -> bool:
        return name in self.values or any(name == given for given, _ in self.nested)

    def get(self, name: str) -> Any:
        """A value, a plugin or None."""
        self.asked.add(name)
        if name in self.values:
            return self.values[name][0]
        found = next((plugin for given, plugin in self.nested if given == name), None)
        self.asked.add(found)
        return found

    def _typed(self, name: str, default: Any, tags: tuple[str, ...]) -> Any:
        if (value := self.get(name)) is None:
            if default is None:
                raise self.element.error(f"{self.label} needs `{name}`")
            return default
        if name not in self.values or self.values[name][1].tag not in tags:
            raise self.error(name, f"should be given as <{tags[0]}>")
        return value

    def number(self, name: str, default: float | None = None, low: float = -np.inf, high: float = np.inf) -> float:
        if not low <= (value := self._typed(name, default, ("float", "integer"))) <= high:
            raise self.error(name, f"should be at least {low:g}" if value < low else f"should be at most {high:g}")
        return float(value)

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) <= 0:
            raise self.error(name, "should be above 0")
        return value

    def integer(self, name: str, default: int, low: float = -np.inf, high: float = np.inf) -> int:
        if (value := self.number(name, default, low, high)) != int(value):
            raise self.error(name, "should be a whole number")
        return int(value)

    def flag(self, name: str, default: bool = False) -> bool:
        return self._typed(name, default, ("boolean",))

    def text(self, name: str, default: str | None = None) -> str:
        return self._typed(name, default, ("string",))

    def choice(self, name: str, *choices: str) -> str:
        """The first is the default."""
        if (value := self.text(name, choices[0]).strip().lower()) not in choices:
            raise self.error(name, f"is {quote(value)}, and should be one of {', '.join(choices)}")
        return value

    def numbers(self, name: str) -> np.ndarray:
        """Those in a string."""
        text = self.text(name)
        try:
            return np.array(parse_numbers(text.replace(";", " ")))
        except ValueError as error:
            raise self.error(name, f"should be a list of numbers: {error}") from None

    def vector(self, name: str, default: object = None) -> np.ndarray:
        return np.array(self._typed(name, default, ("point", "vector")), float)

    def transform(self, name: str = "to_world") -> np.ndarray:
        return self._typed(name, np.eye(4), ("transform", "animation"))

    def file(self, name: str = "filename") -> Path:
        return self.origin.find(self.text(name), self.values[name][1])

    def children(self, *tags: str) -> list["Plugin"]:
        """Whatever their names."""
        found = [plugin for _, plugin in self.nested if plugin.tag in tags]
        self.asked.update([*found, ""])
        return found

    def child(self, *tags: str) -> "Plugin | None":
        if len(found := self.children(*tags)) > 1:
            raise self.element.error(f"{self.label} can have only one <{tags[0]}>")
        return found[0] if found else None

    def ignore(self, *names: str) -> None:
        """Parameters that do not change the converged picture."""
        self.asked.update(("", *names))

    def ignore_rest(self) -> None:
        """For a plugin that the notice names as a whole."""
        self.asked.update([*self.values, *(plugin for _, plugin in self.nested)])

    def unused(self) -> Iterator[str]:
        """Nothing, for a plugin that was never looked at."""
        if self.asked:
            yield from (f"{quote(name)} of {self.label}" for name in self.values if name not in self.asked)
            yield from (f"{plugin.label} in {self.label}" for _, plugin in self.nested if plugin not in self.asked)
