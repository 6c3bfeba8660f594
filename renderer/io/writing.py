"""Writing without leaving half a file, and without writing over an input."""

import os
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from renderer.core.errors import InputError
from renderer.io.files import cause_of, require_regular_file


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made: {error.strerror}") from None


def check_writable(path: Path) -> None:
    """Fail now, before any long work, if `path` could not be written afterwards."""
    with _temporary_beside(path):
        pass


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary name to write to, which becomes `path` only if the block succeeds."""
    with _temporary_beside(path) as (temporary, target):
        usual_mode = stat.S_IMODE(temporary.stat().st_mode)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())  # a disk may report only now that it is full
        # Some libraries put a private file in its place. Some file systems have no permissions at all.
        with suppress(OSError):
            temporary.chmod(usual_mode)
        temporary.replace(target)


@contextmanager
def _temporary_beside(path: Path) -> Iterator[tuple[Path, Path]]:
    """An empty file that lasts as long as the block, and the file that `path` leads to, in the same folder."""
    try:
        with suppress(FileNotFoundError):
            require_regular_file(path)
        target = path.resolve() if path.is_symlink() else path
        if not target.parent.is_dir():
            raise OSError(f"the folder {target.parent} does not exist")
        temporary = target.with_name(f"{_partial_prefix(target)}{os.urandom(4).hex()}{path.suffix}")
        temporary.touch(exist_ok=False)
        try:
            yield temporary, target
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {cause_of(error)}") from None


def _partial_prefix(path: Path) -> str:
    return f".partial-{zlib.crc32(os.fsencode(path.name)):08x}"


def remove_partials(path: Path) -> None:
    """What a process left behind that was killed while it wrote this file."""
    with suppress(OSError):
        for partial in path.resolve().parent.glob(f"{_partial_prefix(path.resolve())}*"):
            partial.unlink()


def check_distinct(outputs: list[Path], inputs: list[Path]) -> None:
    """`render chair.obj` would otherwise write over the model's own texture, chair.png."""
    folders = [read for read in inputs if read.is_dir()]
    for index, output in enumerate(outputs):
        if output.exists() and any(output.samefile(read) for read in inputs if read.exists()):
            raise InputError(f"{output}: this file is an input, so it will not be overwritten; choose another name")
        if folder := next((read for read in folders if read.resolve() in output.resolve().parents), None):
            raise InputError(
                f"{output}: is within the input {folder}, which that would change; choose a name outside it"
            )
        if any(output.resolve() == other.resolve() for other in outputs[:index]):
            raise InputError(f"{output}: two outputs have this name")
