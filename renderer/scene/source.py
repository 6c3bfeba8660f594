"""A scene as it was written, which can say where each of its values came from."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from renderer.errors import InputError
from renderer.formats.files import read_text

MAX_NESTING = 32
TOO_DEEP = "the nesting is too deep"
Location = tuple[str | int, ...]


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """Safe YAML in which numbers are decimal: 010 is not eight, and 1:30 is not ninety."""

    def construct_number(self, node: yaml.ScalarNode) -> Any:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(node.value)
        return node.value


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_number)


def _check_structure(text: str) -> None:
    """Refuse what the YAML library would crash on or misread in silence: deep nesting, and a key given twice."""
    open_collections: list[list[Any] | None] = []  # the keys and values so far of each mapping; None for a list
    for event in yaml.parse(text, _Loader):
        mark: Any = event.start_mark
        if isinstance(event, yaml.CollectionEndEvent):
            open_collections.pop()
        elif isinstance(event, yaml.NodeEvent):
            name = getattr(event, "value", None)
            if open_collections and (entries := open_collections[-1]) is not None:
                if len(entries) % 2 == 0 and name is not None and name in entries[::2]:
                    raise yaml.MarkedYAMLError(problem=f"the key '{name}' is given twice", problem_mark=mark)
                entries.append(name)
            if isinstance(event, yaml.CollectionStartEvent):
                open_collections.append([] if isinstance(event, yaml.MappingStartEvent) else None)
            if len(open_collections) > MAX_NESTING:
                raise yaml.MarkedYAMLError(problem=TOO_DEEP, problem_mark=mark)


def parse_yaml(text: str, name: str) -> tuple[Any, yaml.Node | None]:
    """The value, and the syntax tree that knows its lines."""
    try:
        _check_structure(text)
        loader = _Loader(text)
        tree = loader.get_single_node()
        return loader.construct_document(tree) if tree else None, tree
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark and "\n" in text else ""
        context = f" ({error.context} from line {error.context_mark.line + 1})" if line and error.context_mark else ""
        # Some versions of libyaml read far enough ahead to meet their own limit before we meet ours.
        problem = TOO_DEEP if "nesting depth" in str(error.problem) else f"{error.problem}{context}"
        raise InputError(f"{name}{line}: {problem}") from None
    except (yaml.YAMLError, ValueError, KeyError, RecursionError) as error:
        raise InputError(f"{name}: is not YAML text: {str(error).splitlines()[0]}") from None


def spell(location: Location) -> str:
    """A location as users write it: objects[0].scale."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in location).lstrip(".")


@dataclass
class Source:
    values: Any
    name: str = "scene"
    folder: Path = Path()
    tree: yaml.Node | None = None
    overridden: list[Location] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "Source":
        values, tree = parse_yaml(read_text(path), str(path))
        if values is None:
            raise InputError(f"{path}: the scene is empty")
        return cls(values, str(path), path.parent, tree)

    def override(self, key: str, value: Any) -> None:
        """Replace the value at a key such as `camera.fov` or `objects.0.scale`. The original is left as it is."""
        steps = tuple(int(step) if step.isdecimal() else step for step in re.findall(r"[^.\[\]]+", key))
        if not steps:
            raise InputError(f"cannot set '{key}': it names no key")
        self.values = _replaced(self.values, steps, value, key)
        self.overridden.append(steps)

    def where(self, location: Location) -> str:
        """The file and line of a value, or of the nearest thing around it that was written down."""
        if any(location[: len(steps)] == steps[: len(location)] for steps in self.overridden if location):
            return f"{self.name}, as overridden"
        node, line = self.tree, None
        for step in location:
            if isinstance(node, yaml.MappingNode):
                key, node = next((pair for pair in reversed(node.value) if pair[0].value == str(step)), (None, None))
                line = key.start_mark.line if key else line
            elif isinstance(node, yaml.SequenceNode) and isinstance(step, int) and step < len(node.value):
                node = node.value[step]
                line = node.start_mark.line
        return self.name if line is None else f"{self.name}, line {line + 1}"

    def error(self, location: Location, problem: str) -> InputError:
        return InputError(f"{self.where(location)}: {problem}")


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
