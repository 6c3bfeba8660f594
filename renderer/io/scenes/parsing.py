"""Parses YAML, and JSON with it: safely, within limits, and with hints about the usual slips."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

import yaml

from renderer.core.errors import InputError
from renderer.core.problems import quote

MAX_NESTING, MAX_REPEATED = 32, 5_000_000
TOO_DEEP = "the nesting is too deep"
SLIPS = {
    r"^ *\t": "YAML is indented with spaces, not tabs",
    "[\u00a0\u202f\u200b]": "there is an invisible or no-break space; type an ordinary one",
    "[\u2018\u2019\u201c\u201d\u2212\u2013]": "there is a curly quote or a long dash; type a plain one",
    r'"[^"]*\\[^"]*"': "within double quotes a backslash is an escape; use single quotes, or /",
    r": *-?\d+,\d+ *($|[,}])": "a number takes a decimal point, not a comma",
}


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
