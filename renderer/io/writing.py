"""Writing without leaving half a file, and without writing over an input."""

import os
import stat
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from renderer.core.errors import InputError
from renderer.io.files import cause_of, require_regular_file


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made: {error.strerror}") from None


def check_writable(*paths: Path | None) -> None:
    """Fail now, before any long work, if one could not be written afterwards. None is an output not asked for."""
    for path in filter(None, paths):
        with _temporary_beside(path):
            pass


def check_export(path: Path, suffixes: tuple[str, ...]) -> None:
    """The same, for an output that must be of one of some types."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: unknown type of output; use one of {', '.join(suffixes)}")
    check_writable(path)


def check_vacant(path: Path, problem: str, is_folder: bool = False) -> None:
    """For an output that must not replace anything. A folder may take the place of an empty one."""
    if path.exists() and not (is_folder and path.is_dir() and not any(path.iterdir())):
        raise InputError(f"{path}: {problem}")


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


def check_distinct(wanted: Iterable[Path | None], given: Iterable[Path | None]) -> None:
    """`render chair.obj` would otherwise write over the model's own texture, chair.png."""
    outputs, inputs = list(filter(None, wanted)), list(filter(None, given))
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
