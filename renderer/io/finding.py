"""Finds the files that a model or a scene refers to, whatever system their names were written on."""

import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

Reference = tuple[Path, Path, Path]
"""The folder that a file was looked for from, the name that led to it, and the file."""
_references: ContextVar[list[Reference] | None] = ContextVar("references", default=None)


@contextmanager
def recording_references() -> Iterator[list[Reference]]:
    """Gives a list that collects what `find_file` finds within the block."""
    found: list[Reference] = []
    token = _references.set(found)
    try:
        yield found
    finally:
        _references.reset(token)


def find_file(name: str, folder: Path) -> Path | None:
    """The file that a model in `folder` calls `name`, whatever system the name was written on."""
    name = name.strip().strip('"').replace("\\", "/")
    base_name = name.rpartition("/")[2]
    # Opening //host/share would reach over the network on Windows.
    as_written = [] if name.startswith("//") else [name]
    for candidate in (*as_written, base_name, f"textures/{base_name}", f"../textures/{base_name}"):
        if (found := in_any_case(folder, Path(candidate))) and found.is_file():
            if (recorded := _references.get()) is not None:
                recorded.append((folder, Path(candidate), found))
            return found
    return None


def in_any_case(folder: Path, name: Path) -> Path | None:
    """What exists at a path, whatever its letter case and the way its accents are encoded."""
    with suppress(OSError, ValueError):
        found = folder
        for part in name.parts:
            found = _entry_in_any_case(found, part)
        return found if found.exists() else None
    return None


def _entry_in_any_case(folder: Path, name: str) -> Path:
    if (folder / name).exists():
        return folder / name
    wanted = folded(name)
    return min((entry for entry in folder.iterdir() if folded(entry.name) == wanted), default=folder / name)


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
