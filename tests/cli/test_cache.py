"""`render cache`."""

import shutil
from pathlib import Path

import pytest
from subjects import ROOT

from renderer import cli
from renderer.core.cache import LIMIT_VARIABLE

FILES = {
    "kernels": f"T{'0' * 64}.tic",
    "fields": f"{'0' * 32}-1.ddf",
    "radiosity": f"{'0' * 64}-3.radiosity",
    "devices": f"cuda-{'0' * 16}.json",
}


@pytest.fixture
def root(tmp_path, monkeypatch):
    """A cache folder with one entry of 1.5 kB in each cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for variable in ("TI_OFFLINE_CACHE_FILE_PATH", LIMIT_VARIABLE):
        monkeypatch.delenv(variable, raising=False)
    for name, file in FILES.items():
        (folder := tmp_path / "fieldtrace" / name).mkdir(parents=True)
        (folder / file).write_bytes(bytes(1500))
    return tmp_path / "fieldtrace"


def left(root):
    return [name for name, file in FILES.items() if (root / name / file).exists()]


def test_it_shows_the_entries_size_limit_and_folder_of_each(root, capsys, monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, "fields=2GB")
    shutil.rmtree(root / "devices")
    assert cli.run(["cache"]) == 0
    assert [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()] == [
        "cache entries size limit folder",
        f"kernels 1 1.5 kB 250 MB {root / 'kernels'}",
        f"fields 1 1.5 kB 2 GB {root / 'fields'}",
        f"radiosity 1 1.5 kB 1 GB {root / 'radiosity'}",
        f"devices 0 0 B 1 MB {root / 'devices'}",
    ]


def test_it_clears_some_or_all_and_says_what_was_freed(root, capsys):
    assert cli.run(["cache", "clear", "fields"]) == 0
    assert capsys.readouterr().out == "fields: removed 1 entry, 1.5 kB\nfreed 1.5 kB\n"
    assert left(root) == ["kernels", "radiosity", "devices"]
    assert cli.run(["cache", "clear"]) == 0
    assert capsys.readouterr().out.endswith("freed 4.5 kB\n") and not left(root)


def test_a_wrong_name_clears_nothing(root, capsys):
    assert cli.run(["cache", "clear", "fields", "kernel"]) == cli.BAD_INPUT
    assert "there is no cache 'kernel'; use any of kernels, fields" in capsys.readouterr().err
    assert left(root) == list(FILES)


def test_a_folder_that_the_user_has_named_keeps_all_else(root, monkeypatch):
    own = shutil.copytree(root / "kernels", root.parent / "own")
    for name in ("ticache.tcb", "thesis.tex", "a.tic"):
        (own / name).touch()
    monkeypatch.setenv("TI_OFFLINE_CACHE_FILE_PATH", str(own))
    assert cli.run(["cache", "clear", "kernels"]) == 0
    assert sorted(path.name for path in own.iterdir()) == ["a.tic", "thesis.tex"] and left(root) == list(FILES)


def test_a_link_out_of_the_cache_is_not_followed(root, capsys):
    (root / "fields").rename(root.parent / "elsewhere")
    (root / "fields").symlink_to(root.parent / "elsewhere")
    assert cli.run(["cache", "clear"]) == 0
    assert left(root) == ["fields"] and "is a link" in capsys.readouterr().err


def test_what_cannot_be_removed_is_an_error_after_the_rest_is_cleared(root, capsys, monkeypatch):
    def unlink(path, missing_ok=False, unlink=Path.unlink):
        if path.suffix == ".ddf":
            raise PermissionError
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", unlink)
    assert cli.run(["cache", "clear"]) == cli.BAD_INPUT
    assert left(root) == ["fields"] and "fields: 1 of its files cannot be removed" in capsys.readouterr().err


def test_a_store_called_cache_is_still_an_input_and_another_folder_is_not(root, capsys):
    Path("cache").mkdir()
    assert cli.run(["cache"]) == 0
    shutil.copytree(ROOT / "tests" / "stored" / "store-1", "cache", dirs_exist_ok=True)
    assert cli.run(["cache", "-o", "cache/a.png"]) == cli.BAD_INPUT
    assert "is within the input cache" in capsys.readouterr().err
    assert cli.run(["cache", "clear"]) == 0 and not left(root)
