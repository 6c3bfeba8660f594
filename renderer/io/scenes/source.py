"""A scene as it was written, which can say where each of its values came from."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from renderer.core.errors import InputError
from renderer.core.limits import check_count
from renderer.core.model import Clipping
from renderer.core.problems import quote, reading
from renderer.io.files import decode_text, read_bytes
from renderer.io.scenes.parsing import MAX_NESTING, TOO_DEEP, parse_yaml, slip_in

MAX_BYTES = 2**25
BYTES_PER_BYTE = 120
"""Of memory, to load a scene."""
Location = tuple[str | int, ...]


def spell(location: Location) -> str:
    """A location as users write it: objects[0].scale."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in location).lstrip(".")


@dataclass
class Source:
    values: Any
    name: str = "scene"
    folder: Path = Path()
    tree: yaml.Node | None = None
    text: str = ""
    overridden: list[Location] = field(default_factory=list)
    places: dict[Location, str] = field(default_factory=dict)
    """For a scene of another program: the file and line that a value, or a section around it, was made from."""
    held: dict[Path, Any] = field(default_factory=dict)
    """The content of files that its values name, but which exist only in memory."""
    included: list[Path] = field(default_factory=list)
    """Other files that were read to make it."""
    clipping: Clipping | None = None
    """Of another program's camera."""
    duration: float = 0.0
    at: "Callable[[float], Source] | None" = None
    """If it moves: for how many seconds, and the scene at a time from its start."""

    def __post_init__(self) -> None:
        self.values = self._in_lower_case(self.values, ())

    def _in_lower_case(self, value: Any, location: Location) -> Any:
        """Its keys, but for the names of materials."""
        if len(location) > MAX_NESTING:
            raise self.error(location[:1], TOO_DEEP)
        if isinstance(value, list | tuple) and any(isinstance(entry, Mapping) for entry in value):
            return [self._in_lower_case(entry, (*location, index)) for index, entry in enumerate(value)]
        if not isinstance(value, Mapping):
            return value
        found = {}
        for written, entry in value.items():
            if (key := _key_at(location, written)) in found:
                raise self.error((*location, key), f"the key {quote(written)} is given twice")
            found[key] = self._in_lower_case(entry, (*location, key))
        return found

    def override(self, key: str, value: Any) -> None:
        """Replace the value at a key such as `camera.fov` or `objects.0.scale`. The original is left as it is."""
        steps = tuple(int(step) if step.isdecimal() else step for step in re.findall(r"[^.\[\]]+", key))
        if not steps:
            raise InputError(f"cannot set '{key}': it names no key")
        for depth, step in enumerate(steps):
            steps = (*steps[:depth], _key_at(steps[:depth], step), *steps[depth + 1 :])
        self.values = _replaced(self.values, steps, self._in_lower_case(value, steps), key)
        self.overridden.append(steps)

    def where(self, location: Location) -> str:
        """The file and line of a value, or of the nearest thing around it that was written down."""
        if any(location[: len(steps)] == steps[: len(location)] for steps in self.overridden if location):
            return f"{self.name}, as overridden"
        for depth in range(len(location), 0, -1):
            if location[:depth] in self.places:
                return self.places[location[:depth]]
        node, line = self.tree, None
        for depth, step in enumerate(location):
            if isinstance(node, yaml.MappingNode):
                pairs = (
                    pair for pair in reversed(node.value) if str(_key_at(location[:depth], pair[0].value)) == str(step)
                )
                key, node = next(pairs, (None, None))
                line = key.start_mark.line if key else line
            elif isinstance(node, yaml.SequenceNode) and isinstance(step, int) and step < len(node.value):
                node = node.value[step]
                line = node.start_mark.line
        return self.name if line is None else f"{self.name}, line {line + 1}"

    @contextmanager
    def blaming(self, location: Location) -> Iterator[None]:
        """Add the place in the scene to an error about something that it names."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(f"{self.name}:"):
                raise
            raise self.error(location, str(error)) from None

    def error(self, location: Location, problem: str) -> InputError:
        line = re.search(r", line (\d+)$", where := self.where(location))
        hint = slip_in([self.text.split("\n")[int(line[1]) - 1][:2000]]) if line and self.text else ""
        return InputError(f"{where}: {problem}{hint}".replace("\n", "\\n"))


def read_source(path: Path) -> Source:
    data = read_bytes(path, limit=MAX_BYTES + 1)
    with reading(path):
        check_count(max(len(data), path.stat().st_size), "bytes", MAX_BYTES, BYTES_PER_BYTE)
    values, tree = parse_yaml(text := decode_text(data), str(path))
    if values is None:
        raise InputError(f"{path}: the scene is empty")
    return Source(values, str(path), path.parent, tree, text)


def _key_at(location: Location, written: Any) -> Any:
    return written.strip().lower() if isinstance(written, str) and location != ("materials",) else written


def _replaced(container: Any, steps: Location, value: Any, key: str) -> Any:
    if not steps:
        return value
    step, rest = steps[0], steps[1:]
    if isinstance(container, Mapping) or (container is None and isinstance(step, str)):
        mapping = {str(name): entry for name, entry in (container or {}).items()}
        return {**mapping, str(step): _replaced(mapping.get(str(step)), rest, value, key)}
    if isinstance(container, list | tuple) and isinstance(step, int) and step < len(container):
        return [*container[:step], _replaced(container[step], rest, value, key), *container[step + 1 :]]
    raise InputError(f"cannot set '{key}': the scene has no '{step}' there")
