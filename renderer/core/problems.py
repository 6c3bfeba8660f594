"""How readers word their errors and notices. A parser states the cause, and `reading` adds the file's name."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from renderer.core.errors import InputError, notice

MAX_QUOTED_LENGTH = 120
MAX_LISTED_NAMES = 8


class FormatError(Exception):
    """What is wrong with the file being read, without its name."""


@contextmanager
def reading(name: Path | str) -> Iterator[None]:
    """Turn the failures of a parser into an InputError that names the file."""
    import numpy as np  # only now, so that `render --help` does not wait for it

    try:
        # Damaged numbers overflow on the way; the checks on the result report them.
        with np.errstate(all="ignore"):
            yield
    except FormatError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: not enough memory to load it") from None


@contextmanager
def in_library() -> Iterator[None]:
    """Around another library's parser. They raise many types on damaged data, and a panic in Rust is no Exception."""
    try:
        yield
    except (FormatError, InputError, MemoryError, KeyboardInterrupt, GeneratorExit, SystemExit):
        raise
    except BaseException as error:
        raise FormatError(f"is cut off or damaged, or not of its type: {quote(str(error).strip())}") from None


def quote(text: object) -> str:
    """Text from a file, made short and printable for a one-line message."""
    text = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
    shown = "".join(letter if letter.isprintable() else "?" for letter in text[:MAX_QUOTED_LENGTH])
    return f"'{shown}...'" if len(text) > MAX_QUOTED_LENGTH else f"'{shown}'"


def listing(items: Iterable[str]) -> str:
    """The first few of some distinct items, and how many more there are."""
    names = sorted(set(items))
    shown = ", ".join(names[:MAX_LISTED_NAMES])
    return shown if len(names) <= MAX_LISTED_NAMES else f"{shown} and {len(names) - MAX_LISTED_NAMES} more"


def report_left_out(path: Path, features: set[str]) -> None:
    """One notice for all that a file holds and the picture will lack."""
    if features:
        notice(f"{path}: left out: {listing(features)}")


def no_faces(point_count: int) -> FormatError:
    return FormatError(f"has {point_count:,} points but no faces" if point_count else "has no faces")
