"""The caches keep within their limits, and remove nothing but their own old files."""

import errno
import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from renderer.core import cache
from renderer.core.cache import CACHES, LIMIT_VARIABLE, limit_of, note_use
from renderer.io.writing import replacing

HOUR = 3600


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, "350B")
    cache._limits.cache_clear()


def aged(path, hours, size=100):
    path.write_bytes(bytes(size))
    os.utime(path, (0, time.time() - hours * HOUR))
    return path


def fields(folder, *ages):
    return [aged(folder / f"{number:032x}-1.ddf", hours) for number, hours in enumerate(ages)]


def existing(paths):
    return [path.exists() for path in paths]


def test_the_least_recently_used_go_until_the_rest_fit(tmp_path):
    paths = fields(tmp_path, 3, 5, 1, 4, 0)
    note_use("fields", paths[-1])
    assert existing(paths) == [True, False, True, False, True]


def test_a_hit_counts_as_a_use(tmp_path, monkeypatch):
    paths = fields(tmp_path, 9, 5, 4)
    note_use("fields", paths[0])
    monkeypatch.setattr(cache, "IN_USE_SECONDS", 0)
    note_use("fields", aged(tmp_path / f"{'f' * 32}-1.ddf", 0))
    assert existing(paths) == [True, False, True]


def test_what_is_in_use_stays_even_beyond_the_limit_but_not_by_a_wrong_clock(tmp_path, monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, "0")
    paths = fields(tmp_path, 7, 10 / HOUR, 1, -1000)
    note_use("fields", paths[0])
    assert existing(paths) == [True, True, False, False]


def test_only_its_own_regular_files_are_touched(tmp_path, monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, "0")
    (folder := tmp_path / "fields").mkdir()
    outside, foreign = aged(tmp_path / f"{'a' * 32}-1.ddf", 9), aged(folder / "bunny.ddf", 9)
    (link := folder / outside.name).symlink_to(outside)
    (inner := folder / f"{'b' * 32}-1.ddf").mkdir()
    own, before = fields(folder, 9) + fields(inner, 9), outside.stat().st_mtime
    note_use("fields", link)
    assert cache.clear("fields", folder) == []
    assert existing([*own, outside, foreign, link]) == [False, True, True, True, True]
    assert outside.stat().st_mtime == before


def test_the_partial_file_of_a_killed_process_goes_and_that_of_a_live_one_stays(tmp_path):
    (path,) = fields(tmp_path, 0)
    with replacing(path) as killed:
        pass
    aged(killed, 2)
    with replacing(path) as live:
        note_use("fields", path)
        assert existing([killed, live]) == [False, True]


def test_a_missing_or_read_only_folder_is_no_error(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    note_use("fields", tmp_path / "missing" / "a.ddf")
    paths = fields(tmp_path, 1, 2, 3, 4, 5)
    monkeypatch.setattr(os, "utime", refuse)
    monkeypatch.setattr(Path, "unlink", refuse)
    note_use("fields", paths[0])
    assert all(existing(paths))


def test_many_may_prune_at_once_while_files_vanish(tmp_path):
    paths = fields(tmp_path, *range(400))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(note_use, ["fields"] * 4, [paths[0]] * 4))
    assert sorted(tmp_path.iterdir()) == paths[:3]


@pytest.mark.parametrize(
    ("text", "kernels", "fields"),
    [
        ("", 250e6, 500e6),
        ("2GB", 2e9, 2e9),
        (" 1.5 g ", 1.5e9, 1.5e9),
        ("kernels=1MiB", 2**20, 500e6),
        ("fields=unlimited, 0", 0, math.inf),
        ("5kB,Kernels=7B", 7, 5000),
    ],
)
def test_the_variable_sets_all_limits_or_some(text, kernels, fields, monkeypatch, caplog):
    monkeypatch.setenv(LIMIT_VARIABLE, text)
    assert (limit_of("kernels"), limit_of("fields")) == (kernels, fields)
    assert not caplog.messages


@pytest.mark.parametrize("text", ["lots", "500", "-1GB", "1,5GB", "nanGB", "kernel=1GB", "1GB,fields="])
def test_a_bad_limit_gives_one_notice_and_the_defaults(text, monkeypatch, caplog):
    monkeypatch.setenv(LIMIT_VARIABLE, text)
    assert [limit_of(name) for name in CACHES] == [each.limit for each in CACHES.values()]
    (message,) = caplog.messages
    assert message.startswith(f"{LIMIT_VARIABLE}: {text!r} is not understood")
