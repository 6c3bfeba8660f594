"""Writes a scene's keys as YAML that people can read: an entry on one line where it fits, else a key to a line."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

WIDTH = 160
LISTED = ("materials", "objects", "lights")
"""Each of their entries has its own line, however few there are."""
PLAIN_WORD = re.compile(r"(?!(?:y|n|yes|no|on|off|true|false|null)$)[a-z_/][\w./-]*", re.ASCII | re.IGNORECASE)


def yaml_text(keys: Mapping[str, Any], names: Mapping[Path, str], title: str) -> str:
    """`names` has the text for each path among the values."""
    writer = _Writer(names)
    lines = [f"# {''.join(letter if letter.isprintable() else '?' for letter in title)}"]
    for key, value in keys.items():
        lines += (
            ["", *writer.lines(f"{key}:", value, "  ", False)]
            if key in LISTED
            else writer.lines(f"{key}:", value, "  ")
        )
    return "\n".join(lines) + "\n"


class _Writer:
    def __init__(self, names: Mapping[Path, str]) -> None:
        self._names = names

    def lines(self, head: str, value: Any, indent: str, may_be_one: bool = True) -> Iterator[str]:
        """`head` is a key or a dash with its own indent, and `indent` is that of what is within it."""
        if may_be_one and not (isinstance(value, dict) and "instances" in value):
            line = f"{head} {self._flow(value)}"
            is_matrix = head.endswith("-") and isinstance(value, list)
            if len(line) <= WIDTH or is_matrix or not isinstance(value, dict | list):
                yield line
                return
        if isinstance(value, list):
            yield head
            for item in value:
                yield from self.lines(f"{indent}-", item, indent + "  ")
            return
        if not head.endswith("-"):
            yield head
        for number, (key, item) in enumerate(value.items()):
            start = f"{head} " if head.endswith("-") and not number else indent
            yield from self.lines(
                f"{start}{self._flow(key)}:", item, indent + "  ", key != "instances" or not isinstance(item, list)
            )

    def _flow(self, value: Any) -> str:
        if isinstance(value, float):
            text = repr(value).removesuffix(".0")
            return text.replace("e", ".0e") if "." not in text else text  # YAML takes 1e-07 for a word
        if isinstance(value, list):
            return f"[{', '.join(map(self._flow, value))}]"
        if isinstance(value, dict):
            return f"{{{', '.join(f'{self._flow(key)}: {self._flow(item)}' for key, item in value.items())}}}"
        if isinstance(value, Path):
            value = self._names[value]
        if not isinstance(value, str):
            return "null" if value is None else str(value).lower()
        if PLAIN_WORD.fullmatch(value):
            return value
        return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=2**30).strip()
