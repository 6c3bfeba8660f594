"""`render cache`."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from renderer.cli.terminal import say
from renderer.core import cache
from renderer.core.cache import CACHES, Entry, spell_size
from renderer.core.errors import InputError, notice
from renderer.device import kernel_cache
from renderer.io.files import cause_of, is_store

SUMMARY = "Show the caches of kernels, fields, radiosity solutions and devices' verdicts, or clear them."


def show() -> None:
    """Show each cache's entries, size, limit and folder."""
    rows = [("cache", "entries", "size", "limit", "folder")]
    for name in CACHES:
        limit, folder = spell_size(cache.limit_of(name)), _folder_of(name)
        if _is_link(name):
            rows.append((name, "?", "?", limit, f"{folder} (a link, which is not followed)"))
        else:
            entries = cache.entries_of(name, folder)
            rows.append((name, f"{len(entries):,}", _size_of(entries), limit, str(folder)))
    for row in rows:
        say("{:10}{:>8}{:>10}{:>11}  {}".format(*row), sys.stdout)


def clear(*names: str) -> None:
    """Clear all caches, or some.

    Parameters
    ----------
    names
        Any of kernels, fields, radiosity and devices. By default all.
    """
    if unknown := [name for name in names if name not in CACHES]:
        raise InputError(f"there is no cache '{unknown[0]}'; use any of {', '.join(CACHES)}")
    freed, problems = [], []
    for name in dict.fromkeys(names or CACHES):
        folder = _folder_of(name)
        if _is_link(name):
            notice(f"{folder}: is a link, so it is left as it is")
            continue
        try:
            entries = cache.entries_of(name, folder)
            removed = kernel_cache.clear(folder) if name == "kernels" else cache.clear(name, folder)
        except OSError as error:
            cause = "another process is writing to it; try again" if isinstance(error, FileExistsError) else None
            problems.append(f"{folder}: cannot be cleared: {cause or cause_of(error)}")
            continue
        if left := set(entries) & set(cache.entries_of(name, folder)):
            problems.append(f"{folder}: {len(left):,} of its files cannot be removed")
        count = "1 entry" if len(removed) == 1 else f"{len(removed):,} entries"
        say(f"{name}: removed {count}, {_size_of(removed)}", sys.stdout)
        freed += removed
    say(f"freed {_size_of(freed)}", sys.stdout)
    if problems:
        raise InputError("; ".join(problems))


def is_an_input(arguments: Sequence[str]) -> bool:
    """Whether `cache` in a command line stands for a store or a print in a folder of that name."""
    if "cache" not in arguments or list(arguments[:2]) == ["cache", "clear"]:
        return False
    if not os.path.isdir(folder := Path("cache")):  # noqa: PTH112
        return False
    from renderer.io.volumes.reading import is_stack

    return is_store(folder) or is_stack(folder)


def _folder_of(name: str) -> Path:
    return cache.kernel_cache_folder() if name == "kernels" else cache.cache_folder(name)


def _is_link(name: str) -> bool:
    """A link in the cache folder may lead anywhere. A folder that the user has named is meant, wherever it is."""
    return (folder := _folder_of(name)) == cache.cache_folder(name) and os.path.islink(folder)  # noqa: PTH114


def _size_of(entries: list[Entry]) -> str:
    return spell_size(sum(entry.size for entry in entries))
