"""Taichi's cache of kernels keeps within its limit, and its index stays true to its files."""

import errno
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from renderer.device import kernel_cache
from renderer.device.kernel_cache import INDEX, LOCK, Record, read_index, write_index

SCRIPT = """
import sys
from renderer.device.backend import select_device, ti

select_device("cpu")

@ti.kernel
def same(number: ti.template()) -> int:
    return number

print(*(same(int(number)) for number in sys.argv[1:]))
"""
OLD = 10**9


def run(folder, *numbers, limit="unlimited"):
    """Uses a small kernel for each number."""
    (script := folder.with_name("script.py")).write_text(SCRIPT)
    environment = {"TI_OFFLINE_CACHE_FILE_PATH": str(folder), "FIELDTRACE_CACHE_LIMIT": limit}
    command = [sys.executable, script, *map(str, numbers)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (command[2:], "")
    index = read_index(folder)
    assert {key: record.size for key, record in index.items()} == sizes(folder)
    return index


def sizes(folder):
    return {path.stem: path.stat().st_size for path in folder.glob("T*.tic")}


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    run(folder := tmp_path_factory.mktemp("compiled") / "kernels", 11, 12, 13)
    return folder


@pytest.fixture
def folder(compiled, tmp_path):
    """Three kernels, last used long ago in the order of their keys."""
    shutil.copytree(compiled, folder := tmp_path / "kernels")
    kernels = sorted(sizes(folder).items())
    write_index(folder, {key: Record(size, OLD, OLD + k) for k, (key, size) in enumerate(kernels)})
    return folder


def test_the_index_is_written_as_taichi_writes_it(compiled, tmp_path):
    write_index(tmp_path, read_index(compiled))
    assert (tmp_path / INDEX).read_bytes() == (compiled / INDEX).read_bytes()


def test_a_run_that_only_fetches_a_kernel_keeps_it_and_prunes_the_others(folder):
    (folder / "notes.tic").write_text("mine")
    (record,) = run(folder, 12, limit="0").values()
    assert record.made == OLD and record.last_use > time.time() - 600
    assert (folder / "notes.tic").exists()


def test_a_kernel_that_is_gone_or_cut_off_is_written_again(folder):
    first, second, whole = sorted(folder.glob("*.tic"))
    first.unlink()
    os.truncate(second, 100)
    kernel_cache.prune(folder, 1e9, time.time())
    assert list(read_index(folder)) == [whole.stem]
    assert sorted(record.made == OLD for record in run(folder, 11, 12, 13).values()) == [False, False, True]


def test_the_least_recently_used_go_but_none_that_this_process_has_used(folder):
    keys = sorted(sizes(folder))
    kernel_cache.prune(folder, sum(sizes(folder).values()) - 1, time.time())
    assert sorted(read_index(folder)) == sorted(sizes(folder)) == keys[1:]
    kernel_cache.prune(folder, 0, since=OLD + 2)
    assert sorted(read_index(folder)) == sorted(sizes(folder)) == keys[2:]


def test_nothing_is_touched_under_the_lock_of_another_process(folder, monkeypatch):
    monkeypatch.setattr(kernel_cache, "PATIENCE_SECONDS", 0.1)
    (folder / LOCK).touch()
    kernel_cache.prune(folder, 0, time.time())
    with pytest.raises(FileExistsError):
        kernel_cache.clear(folder)
    assert len(read_index(folder)) == len(sizes(folder)) == 3 and (folder / LOCK).exists()


def test_a_full_disk_is_relieved(folder, monkeypatch):
    write = Path.write_bytes

    def write_if_there_is_room(path, data):
        if len(sizes(folder)) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", write_if_there_is_room)
    kernel_cache.prune(folder, 0, time.time())
    assert [path.name for path in folder.iterdir()] == [INDEX] and not read_index(folder)


def test_an_index_that_cannot_be_read_is_left_for_taichi_to_replace(folder):
    os.truncate(folder / INDEX, 50)
    kernel_cache.prune(folder, 0, time.time())
    assert len(sizes(folder)) == 3
    run(folder, 11, 12, 13)
