"""A scene as it was written, which can say where each of its values came from."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import yaml

from renderer.core.errors import InputError
from renderer.core.limits import check_count
from renderer.core.problems import quote, reading
from renderer.io.files import decode_text, read_bytes

MAX_BYTES, MAX_NESTING, MAX_REPEATED = 2**25, 32, 5_000_000
BYTES_PER_BYTE = 120
"""Of memory, to load a scene."""
TOO_DEEP = "the nesting is too deep"
SLIPS = {
    r"^ *\t": "YAML is indented with spaces, not tabs",
    "[\u00a0\u202f\u200b]": "there is an invisible or no-break space; type an ordinary one",
    "[\u2018\u2019\u201c\u201d\u2212\u2013]": "there is a curly quote or a long dash; type a plain one",
    r'"[^"]*\\[^"]*"': "within double quotes a backslash is an escape; use single quotes, or /",
    r": *-?\d+,\d+ *($|[,}])": "a number takes a decimal point, not a comma",
}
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


@dataclass
class _Collection:
    anchor: str | None
    first_value: int
    keys: set[str] | None
    """So far. None in a list."""
    entries: int = 0


def _check_structure(text: str) -> None:
    """Refuse what the YAML library would crash on, misread in silence, or blow up: see the messages."""

    def refuse(problem: str) -> NoReturn:
        mark: Any = event.start_mark
        raise yaml.MarkedYAMLError(problem=problem, problem_mark=mark)

    opened: list[_Collection] = []
    sizes: dict[str | None, int] = {}
    written = repeated = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionEndEvent):
            closed = opened.pop()
            sizes[closed.anchor] = written + repeated - closed.first_value
        elif isinstance(event, yaml.NodeEvent):
            if opened and (keys := opened[-1].keys) is not None:
                if opened[-1].entries % 2 == 0 and isinstance(event, yaml.ScalarEvent):
                    if event.value in keys:
                        refuse(f"the key {quote(event.value)} is given twice")
                    keys.add(event.value)
                opened[-1].entries += 1
            if isinstance(event, yaml.AliasEvent):
                if any(around.anchor == event.anchor for around in opened):
                    refuse(f"the alias {quote(event.anchor)} is within what it stands for")
                if (repeated := repeated + sizes.get(event.anchor, 1)) > MAX_REPEATED:
                    refuse(f"its aliases stand for more values than the limit of {MAX_REPEATED:,}")
            elif isinstance(event, yaml.CollectionStartEvent):
                is_mapping = isinstance(event, yaml.MappingStartEvent)
                opened.append(_Collection(event.anchor, written + repeated, set() if is_mapping else None))
                if len(opened) > MAX_NESTING:
                    refuse(TOO_DEEP)
            written += 1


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
        near = text.split("\n")[: error.problem_mark.line + 1][-2:] if error.problem_mark else []
        near = [line[:2000] for line in near]
        raise InputError(f"{name}{line}: {problem}{slip_in(near)}") from None
    except (yaml.YAMLError, ValueError, KeyError, RecursionError) as error:
        raise InputError(f"{name}: is not YAML text: {str(error).splitlines()[0]}") from None


def slip_in(lines: list[str]) -> str:
    """A hint, if the lines have one of the usual slips."""
    return next((f"; {hint}" for slip, hint in SLIPS.items() if any(re.search(slip, line) for line in lines)), "")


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

    @classmethod
    def read(cls, path: Path) -> "Source":
        data = read_bytes(path, limit=MAX_BYTES + 1)
        with reading(path):
            check_count(max(len(data), path.stat().st_size), "bytes", MAX_BYTES, BYTES_PER_BYTE)
        values, tree = parse_yaml(text := decode_text(data), str(path))
        if values is None:
            raise InputError(f"{path}: the scene is empty")
        return cls(values, str(path), path.parent, tree, text)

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

    def error(self, location: Location, problem: str) -> InputError:
        line = re.search(r", line (\d+)$", where := self.where(location))
        hint = slip_in([self.text.split("\n")[int(line[1]) - 1][:2000]]) if line and self.text else ""
        return InputError(f"{where}: {problem}{hint}".replace("\n", "\\n"))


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
