import errno
import os

import pytest

from renderer.core.errors import InputError
from renderer.io.files import read_bytes, read_text
from renderer.io.finding import find_file
from renderer.io.writing import check_writable, replacing

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions, links and pipes")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_is_the_same_in_every_encoding(write, encoding, newline):
    assert read_text(write("a.txt", f"café{newline}b".encode(encoding))) == "café\nb"


@pytest.mark.parametrize(("name", "cause"), [("absent", "no such file"), (".", "folder"), ("a\0b", "cannot be read")])
def test_unreadable_path_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path / name)


@posix_only
@pytest.mark.parametrize("use", [read_bytes, check_writable])
def test_pipe_is_neither_waited_for_nor_replaced(tmp_path, use):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"):
        use(tmp_path / "pipe")


@pytest.mark.parametrize(
    "name", ["../textures/Oak é.png", "..\\TEXTURES\\oak É.PNG", "C:\\Users\\me\\Oak é.png", "Oak e\u0301.png"]
)
def test_file_is_found_however_it_is_spelled(write, name):
    wanted = write("textures/Oak é.png", "")
    assert find_file(name, write("model/a.obj", "").parent).samefile(wanted)


@pytest.mark.parametrize(
    ("name", "cause"), [("absent/a.png", "does not exist"), (".", "folder"), ("x" * 300, "written")]
)
def test_unwritable_path_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name)


def test_checking_a_path_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / "a.png")
    assert not list(tmp_path.iterdir())


def test_failed_write_keeps_the_earlier_file(write, tmp_path):
    path = write("a.png", "earlier")
    with pytest.raises(InputError, match=r"a\.png.*disk full"), replacing(path) as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "disk full")
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@posix_only
def test_written_file_has_the_usual_permissions(write, tmp_path):
    with replacing(tmp_path / "a.png") as temporary:
        temporary.chmod(0o600)
    assert (tmp_path / "a.png").stat().st_mode == write("plain", "").stat().st_mode


@posix_only
def test_writing_to_a_link_replaces_its_target(write, tmp_path):
    target = write("store/a.png", "old")
    (tmp_path / "link.png").symlink_to(target)
    with replacing(tmp_path / "link.png") as temporary:
        temporary.write_text("new")
    assert target.read_text() == "new"
