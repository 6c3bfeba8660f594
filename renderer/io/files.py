"""Naming files, and reading them as people save them."""

import codecs
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from renderer.core.errors import InputError
from renderer.core.limits import TEXT_EXPANSION, check_memory
from renderer.core.problems import FormatError, reading

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

MAX_EXPANSION, FREE_EXPANSION = 200, 2**26
"""A gzipped file may unpack to this many times its size, or to this many bytes. Meshes shrink about threefold."""
GZIP_MAGIC = b"\x1f\x8b"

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


def note_reads(*paths: Path) -> None:
    """For `recording_reads`, where a library opens the files."""
    if (recorded := _recording.get()) is not None:
        recorded.extend(paths)


def read_bytes(path: Path, limit: int = -1, is_parsed_text: bool = False) -> bytes:
    """The content of a file, or its first `limit` bytes. Text that is to be parsed needs room for that as well."""
    try:
        note_reads(path)
        require_regular_file(path)
        with path.open("rb") as file:
            if limit < 0:
                size = os.fstat(file.fileno()).st_size * (TEXT_EXPANSION if is_parsed_text else 1)
                with reading(path):
                    check_memory(size, f"a {'text ' * is_parsed_text}file of its size")
            return file.read(limit)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {cause_of(error)}") from None


def read_gzipped(path: Path, limit: int = -1) -> bytes:
    """As `read_bytes`, but unpacked. Browsers unpack some downloads and keep their names, so it may be plain."""
    import gzip
    import io
    import zlib

    if read_bytes(path, limit=2) != GZIP_MAGIC:
        return read_bytes(path, limit)
    most, content = max(MAX_EXPANSION * path.stat().st_size, FREE_EXPANSION), io.BytesIO()
    try:
        with gzip.open(path) as file:
            if limit >= 0:
                return file.read(limit)
            while block := file.read(2**24):
                if content.tell() + len(block) > most:
                    raise FormatError(f"unpacks to more than the limit of {MAX_EXPANSION} times its size")
                check_memory(content.tell(), "what it unpacks to")
                content.write(block)
    except (OSError, EOFError, zlib.error):
        raise FormatError("its gzip data is damaged or cut off") from None
    return content.getvalue()


def require_content(path: Path) -> None:
    if not read_bytes(path, limit=1):
        raise FormatError("the file is empty")


def check_text_size(path: Path) -> None:
    """Before all of it is read and parsed."""
    if read_bytes(path, limit=1):
        check_memory(TEXT_EXPANSION * path.stat().st_size, "a text file of its size")


def read_text(path: Path) -> str:
    """The text of a file in any usual encoding, with "\\n" at the end of each line."""
    return decode_text(read_bytes(path))


def read_utf8(path: Path) -> bytes:
    """The same in UTF-8, for parsing. Most files are that already."""
    data = read_bytes(path, is_parsed_text=True)
    return data if data.isascii() and b"\r" not in data and not wide_encoding(data) else decode_text(data).encode()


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


def require_regular_file(path: Path) -> None:
    """A pipe or a device could block a reader for ever, and a writer must not replace one."""
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        raise OSError("it is a folder" if stat.S_ISDIR(mode) else "it is not a regular file")


def cause_of(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
