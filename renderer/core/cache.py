"""Where things that can be made again are kept, and how much of them.

A cache is a flat folder, and a file's modification time is its last use. Only regular files with the names that we
give are counted or removed. No lock is needed: files appear whole, and one that vanishes is a miss.
"""

import functools
import math
import os
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from renderer.core.errors import notice


class Cache(NamedTuple):
    stem: str
    """A regular expression for the names of its files, without their suffix."""
    suffix: str
    limit: float
    """In bytes, unless the variable says otherwise."""


class Entry(NamedTuple):
    path: Path
    size: int
    last_use: float


CACHES = {
    "kernels": Cache("T[0-9a-f]{64}", ".tic", 250e6),
    "fields": Cache(r"[0-9a-f]{32}-\d+", ".ddf", 500e6),
    "radiosity": Cache(r"[0-9a-f]+-\d+", ".radiosity", 1e9),
    "devices": Cache("[a-z]+-[0-9a-f]{16}", ".json", 1e6),
}
LIMIT_VARIABLE = "FIELDTRACE_CACHE_LIMIT"
UNITS = {"B": 1, "kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}
IN_USE_SECONDS = 60
"""What was written or read so lately may be in use by another process, and is not pruned."""
STALE_SECONDS = 3600
"""After which a half-written file is taken to be that of a killed process."""


def cache_folder(name: str) -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fieldtrace" / name


def kernel_cache_folder() -> Path:
    return Path(os.environ.get("TI_OFFLINE_CACHE_FILE_PATH") or cache_folder("kernels"))


def limit_of(name: str) -> float:
    """In bytes. It may be infinite."""
    return _limits(os.environ.get(LIMIT_VARIABLE, "")).get(name, CACHES[name].limit)


@functools.cache
def _limits(text: str) -> dict[str, float]:
    """From such as "2GB" or "1GB,kernels=100MB". A bad value gives one notice, since it need not stop a render."""
    limits: dict[str, float] = {}
    for item in filter(None, "".join(text.lower().split()).split(",")):
        name, _, size = item.rpartition("=")
        if (limit := _bytes_in(size)) is None or name not in ("", *CACHES):
            notice(
                f"{LIMIT_VARIABLE}: {text!r} is not understood, so the default limits hold; give a size such as 2GB or "
                f"unlimited, or a list such as kernels=200MB,fields=1GB for any of {', '.join(CACHES)}"
            )
            return {}
        limits = limits | {name: limit} if name else dict.fromkeys(CACHES, limit) | limits
    return limits


def _bytes_in(size: str) -> float | None:
    if match := re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)(?:b|([kmgt])(i?)b?)", size):
        return float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    return {"0": 0.0, "unlimited": math.inf}.get(size)


def spell_size(size: float) -> str:
    if size == math.inf:
        return "unlimited"
    unit = next((unit for unit, factor in UNITS.items() if size < 999.5 * factor), "TB")
    return f"{size / UNITS[unit]:.3g} {unit}"


def files_in(folder: Path, pattern: str) -> list[Entry]:
    """The regular files whose names match. Links are not followed, and a folder that cannot be read has none."""
    found = []
    with suppress(OSError), os.scandir(folder) as listing:
        for file in listing:
            with suppress(OSError):
                if re.fullmatch(pattern, file.name) and file.is_file(follow_symlinks=False):
                    status = file.stat(follow_symlinks=False)
                    found.append(Entry(Path(file.path), status.st_size, status.st_mtime))
    return found


def entries_of(name: str, folder: Path) -> list[Entry]:
    return files_in(folder, CACHES[name].stem + re.escape(CACHES[name].suffix))


def partials_in(folder: Path, suffix: str, seconds: float = STALE_SECONDS) -> list[Entry]:
    """The temporary files of `renderer.io.writing.replacing` that nothing has been written to for so long."""
    partials = files_in(folder, r"\.partial-[0-9a-f]{16}" + re.escape(suffix))
    return [partial for partial in partials if time.time() - partial.last_use > seconds]


def surplus(entries: list[Entry], limit: float, since: float = math.inf) -> list[Entry]:
    """The least recently used, which must go for the rest to fit. Those in use, or used `since` a time, stay."""
    now, excess, found = time.time(), sum(entry.size for entry in entries) - limit, []
    for entry in sorted(entries, key=lambda entry: entry.last_use):
        # A time far in the future comes from a wrong clock, and must not keep a file for ever.
        if excess > 0 and not min(since, now - IN_USE_SECONDS) <= entry.last_use <= now + IN_USE_SECONDS:
            found.append(entry)
            excess -= entry.size
    return found


def remove(entries: Iterable[Entry]) -> list[Entry]:
    """Gives those that this call has removed."""
    removed = []
    for entry in entries:
        with suppress(OSError):
            entry.path.unlink()
            removed.append(entry)
    return removed


def note_use(name: str, path: Path) -> None:
    """When a file of a cache is read, or has been written: make it the last to go, and prune the others."""
    with suppress(OSError):
        if not path.is_symlink():
            os.utime(path)
    excess = [entry for entry in surplus(entries_of(name, path.parent), limit_of(name)) if entry.path != path]
    remove([*excess, *partials_in(path.parent, CACHES[name].suffix)])


def clear(name: str, folder: Path) -> list[Entry]:
    """Gives the entries that were removed."""
    remove(partials_in(folder, CACHES[name].suffix, IN_USE_SECONDS))
    return remove(entries_of(name, folder))
