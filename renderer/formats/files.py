"""Reading files as people save them, finding the files they refer to, and writing without leaving half a file."""

import codecs
import os
import stat
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from renderer.errors import InputError
from renderer.formats.limits import check_memory
from renderer.formats.problems import reading

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

CATALOGUE = "catalogue.sqlite"
"""What makes a folder a store of scans."""

_recording: ContextVar[list[Path] | None] = ContextVar("files read", default=None)


def user_path(name: str | os.PathLike[str]) -> Path:
    """With ~ expanded. A name that only begins with a tilde stays as it is."""
    return Path(os.path.expanduser(name))  # noqa: PTH111


def shipped(name: str) -> Path:
    """The folder of scenes or of assets. A wheel carries them inside the package; in a checkout they lie beside it."""
    package = Path(__file__).resolve().parents[1]
    return package / f"_{name}" if (package / f"_{name}").is_dir() else package.parent / name


def is_store(path: Path) -> bool:
    try:
        return (path / CATALOGUE).is_file() or (path.suffix.lower() == ".store" and not path.is_file())
    except (OSError, ValueError):
        return False


def stem_of(path: Path) -> str:
    """The name for what is made from a file or a folder. `.nii.gz` loses both its suffixes."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem or path.resolve().name


@contextmanager
def recording_reads() -> Iterator[list[Path]]:
    """Gives a list that collects every file which the block reads, or tries to."""
    paths: list[Path] = []
    token = _recording.set(paths)
    try:
        yield paths
    finally:
        _recording.reset(token)


def read_bytes(path: Path, limit: int = -1) -> bytes:
    """The content of a file, or its first `limit` bytes."""
    try:
        if (recorded := _recording.get()) is not None:
            recorded.append(path)
        _require_regular_file(path)
        with path.open("rb") as file:
            if limit < 0:
                with reading(path):
                    check_memory(os.fstat(file.fileno()).st_size, "a file of its size")
            return file.read(limit)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {_cause(error)}") from None


def read_text(path: Path) -> str:
    """The text of a file in any usual encoding, with "\\n" at the end of each line."""
    return decode_text(read_bytes(path))


def decode_text(data: bytes) -> str:
    if encoding := wide_encoding(data):
        text = data.decode(encoding, errors="replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 where a byte-order mark says so, or where every other byte is zero."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    zero_bytes = [byte == 0 for byte in data[:4]]
    if zero_bytes == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zero_bytes == [True, False, True, False] else None


def find_file(name: str, folder: Path) -> Path | None:
    """The file that a model in `folder` calls `name`, whatever system the name was written on."""
    name = name.strip().strip('"').replace("\\", "/")
    base_name = name.rpartition("/")[2]
    # Opening //host/share would reach over the network on Windows.
    as_written = [] if name.startswith("//") else [name]
    for candidate in (*as_written, base_name, f"textures/{base_name}", f"../textures/{base_name}"):
        if (found := in_any_case(folder, Path(candidate))) and found.is_file():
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
            _require_regular_file(path)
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
        raise InputError(f"{path}: cannot be written: {_cause(error)}") from None


def _partial_prefix(path: Path) -> str:
    return f".partial-{zlib.crc32(os.fsencode(path.name)):08x}"


def remove_partials(path: Path) -> None:
    """What a process left behind that was killed while it wrote this file."""
    with suppress(OSError):
        for partial in path.resolve().parent.glob(f"{_partial_prefix(path.resolve())}*"):
            partial.unlink()


def _require_regular_file(path: Path) -> None:
    """A pipe or a device could block a reader for ever, and a writer must not replace one."""
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        raise OSError("it is a folder" if stat.S_ISDIR(mode) else "it is not a regular file")


def _entry_in_any_case(folder: Path, name: str) -> Path:
    if (folder / name).exists():
        return folder / name
    wanted = folded(name)
    return min((entry for entry in folder.iterdir() if folded(entry.name) == wanted), default=folder / name)


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
