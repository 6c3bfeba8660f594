"""Prunes and clears Taichi's cache of compiled kernels, without importing Taichi.

Taichi 1.7.4 keeps a file for each kernel and an index of them. Its own cleaning drops a quarter of the kernels,
whatever their size, and before it adds the new ones, so it holds no limit. And it never writes a kernel again that the
index lists, even if the file is gone or cut off. So files and index are changed together here, under Taichi's lock.
"""

import os
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from renderer.core import cache
from renderer.core.cache import Entry

INDEX, LOCK = "ticache.tcb", "ticache.lock"
VERSION = (1, 7, 4)
KEY_LENGTH = 65
_HEAD = struct.Struct("<Q3HQQ")
"""The length of the index, Taichi's version, the size of all kernels, and their number."""
_RECORD = struct.Struct(f"<Q{KEY_LENGTH}sQ{KEY_LENGTH}sQqq")
"""A kernel's key with its length, twice; its size; and the seconds when it was made and last used."""
STALE_LOCK_SECONDS = 30
PATIENCE_SECONDS = 2
"""Of `clear`, with another process's lock."""


class Record(NamedTuple):
    size: int
    made: int
    last_use: int


def free_stale_lock(folder: Path) -> None:
    """A process that is killed as it writes leaves Taichi's lock behind, which would turn the cache off for good."""
    with suppress(OSError):
        if time.time() - (folder / LOCK).lstat().st_mtime > STALE_LOCK_SECONDS:
            (folder / LOCK).unlink()


@contextmanager
def _locked(folder: Path, patience: float = 0) -> Iterator[None]:
    """Raises FileExistsError if another process keeps the lock."""
    free_stale_lock(folder)
    deadline = time.monotonic() + patience
    while True:
        try:
            (folder / LOCK).touch(exist_ok=False)
            break
        except FileExistsError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.05)
    try:
        yield
    finally:
        (folder / LOCK).unlink(missing_ok=True)


def read_index(folder: Path) -> dict[str, Record]:
    """By key. Raises ValueError if it is damaged, or from another version of Taichi."""
    try:
        data = (folder / INDEX).read_bytes()
        length, *version, _, count = _HEAD.unpack_from(data)
        rows = list(_RECORD.iter_unpack(data[_HEAD.size :]))
    except FileNotFoundError:
        return {}
    except struct.error as error:
        raise ValueError(error) from None
    if (length, tuple(version), count) != (len(data), VERSION, len(rows)):
        raise ValueError("not an index of this version")
    return {key.decode(): Record(*facts) for _, key, _, _, *facts in rows}


def write_index(folder: Path, records: dict[str, Record]) -> None:
    """On a full disk the old one stays."""
    rows = b"".join(_RECORD.pack(*(KEY_LENGTH, key.encode()) * 2, *record) for key, record in records.items())
    head = _HEAD.pack(_HEAD.size + len(rows), *VERSION, sum(record.size for record in records.values()), len(records))
    temporary = folder / f".partial-{os.urandom(8).hex()}.tcb"
    try:
        temporary.write_bytes(head + rows)
        temporary.replace(folder / INDEX)
    finally:
        temporary.unlink(missing_ok=True)


def is_filling(folder: Path, limit: float) -> bool:
    """Whether it is half full, so that it begins to matter which kernels are used."""
    return sum(entry.size for entry in cache.entries_of("kernels", folder)) > limit / 2


def prune(folder: Path, limit: float, since: float) -> None:
    """Down to `limit` bytes, but for the kernels used `since` a time. What cannot be done now is left for later."""
    cache.remove(cache.partials_in(folder, ".tcb"))
    with suppress(OSError, ValueError):  # Taichi replaces an index that it cannot read
        # Whoever finds the lock taken for long runs without the cache, so it is taken only if there is work.
        if _plan(folder, limit, since):
            with _locked(folder):
                if plan := _plan(folder, limit, since):
                    kept, doomed = plan
                    try:
                        write_index(folder, kept)
                    except OSError:  # the disk may have room only once the kernels are gone
                        cache.remove(doomed)
                        write_index(folder, kept)
                    cache.remove(doomed)


def _plan(folder: Path, limit: float, since: float) -> tuple[dict[str, Record], list[Entry]] | None:
    """The new index and the files to remove, or None if all is well."""
    index, whole, doomed = read_index(folder), [], []
    for entry in cache.entries_of("kernels", folder):
        if (record := index.get(entry.path.stem)) is None:
            whole.append(entry)
        elif record.size == entry.size:
            whole.append(entry._replace(last_use=record.last_use))
        else:
            doomed.append(entry)
    doomed += cache.surplus(whole, limit, int(since))
    keys = {entry.path.stem for entry in whole} - {entry.path.stem for entry in doomed}
    kept = {key: record for key, record in index.items() if key in keys}
    return (kept, doomed) if doomed or kept != index else None


def clear(folder: Path) -> list[Entry]:
    """Gives the kernels that were removed. Raises OSError if the folder cannot be locked."""
    if not folder.is_dir():
        return []
    with _locked(folder, PATIENCE_SECONDS):
        (folder / INDEX).unlink(missing_ok=True)
        cache.remove(cache.partials_in(folder, ".tcb", 0))
        return cache.remove(cache.entries_of("kernels", folder))
