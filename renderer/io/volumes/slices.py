"""A print's files: a folder or a zip with a PNG for each layer, the lowest first, and perhaps a `print.yaml`."""

import io
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import numpy as np

from renderer.core.errors import InputError
from renderer.core.grid import Ink, check_shape
from renderer.core.problems import FormatError, listing, quote, reading
from renderer.core.timing import task
from renderer.io.files import decode_text, read_bytes
from renderer.io.images.pictures import decode_image
from renderer.io.writing import check_vacant, check_writable, replacing

FACTS = "print.yaml"
TRANSPARENT = 2**24
"""The code of any pixel whose alpha is zero."""
LARGEST_MEMBER = 2**28


class Stack:
    def __init__(self, path: Path, archive: zipfile.ZipFile | None) -> None:
        self._path, self._archive = path, archive
        names = archive.namelist() if archive else [entry.name for entry in path.iterdir()]
        # macOS puts hidden twins of all files into archives and on foreign disks.
        names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
        self._slices = sorted((name for name in names if name.lower().endswith(".png")), key=_natural)
        self._facts = next((name for name in names if PurePosixPath(name).name.lower() == FACTS), None)

    def _read(self, name: str) -> bytes:
        if self._archive is None:
            return read_bytes(self._path / name)
        if self._archive.getinfo(name).file_size > LARGEST_MEMBER:
            raise FormatError(f"{quote(name)} is larger than the limit of {LARGEST_MEMBER:,} bytes")
        try:
            return self._archive.read(name)
        except Exception as error:  # each method of compression has its own
            raise FormatError(f"{quote(name)} cannot be unpacked: {quote(error)}") from None

    def facts(self) -> str:
        """The text of `print.yaml`; empty if there is none."""
        return decode_text(self._read(self._facts)) if self._facts else ""

    def labels(self, codes: list[int], layers: int | None) -> np.ndarray:
        """(X, Y, Z) uint8: each voxel's place in `codes`. Seen from above, a slice has +X right and +Z down."""
        self._check_sequence(layers)
        order, labels = np.argsort(codes), np.empty(0, np.uint8)
        with task("slices") as progress:
            for layer, name in enumerate(self._slices):
                found = self._codes_in(name)
                if layer == 0:
                    check_shape(shape := (len(found), len(self._slices), found.shape[1]), 2)
                    labels = np.empty(shape, np.uint8)
                if found.shape != labels.shape[::2]:
                    sizes = [" x ".join(map(str, size)) for size in (found.shape, labels.shape[::2])]
                    raise FormatError(f"{quote(name)} is {sizes[0]} pixels, and the first slice is {sizes[1]}")
                labels[:, layer] = order[np.searchsorted(codes, found, sorter=order).clip(max=len(codes) - 1)]
                if (is_unknown := np.take(codes, labels[:, layer]) != found).any():
                    column, row = np.argwhere(is_unknown)[0]
                    where = f"{quote(name)} has the colour #{found[column, row]:06x} at pixel ({column}, {row})"
                    known = listing(f"#{code:06x}" for code in codes if code != TRANSPARENT)
                    raise FormatError(f"{where}, which is no material's label; the `palette` has {known}")
                if progress and labels.size > 2**24:
                    progress(layer + 1, len(self._slices))
        return labels

    def _codes_in(self, name: str) -> np.ndarray:
        try:
            red, green, blue, alpha = decode_image(self._read(name)).T.astype(np.int32)
        except FormatError as error:
            raise FormatError(f"{quote(name)}: {error}") from None
        return np.where(alpha == 0, TRANSPARENT, red << 16 | green << 8 | blue)

    def _check_sequence(self, layers: int | None) -> None:
        if not self._slices:
            raise FormatError("has no PNG slices")
        if layers not in (None, len(self._slices)):
            raise FormatError(f"has {len(self._slices)} slices, and its {FACTS} counts {layers}")
        patterns = [re.sub(r"\d+", "", name.lower()) for name in self._slices]
        usual = max(set(patterns), key=patterns.count)
        if stray := [name for name, pattern in zip(self._slices, patterns, strict=True) if pattern != usual]:
            raise FormatError(f"{quote(stray[0])} is not named like the other slices, which differ only in a number")
        if len(folders := {str(PurePosixPath(name).parent) for name in self._slices}) > 1:
            raise FormatError(f"has slices in several folders: {listing(map(quote, folders))}")
        numbers = [re.findall(r"\d+(?:\.\d+)?", PurePosixPath(name).name) for name in self._slices]
        columns = [np.array(column, float) for column in zip(*numbers, strict=False)]
        steps = np.diff(next((column for column in columns if np.ptp(column)), np.zeros(len(numbers))))
        if (steps == 0).any():
            raise FormatError(f"two slices have the number of {quote(self._slices[abs(steps).argmin()])}")
        # The numbers may be heights, which are rounded.
        if len(steps) and steps.min() > 0 and steps.max() > 1.6 * steps.min():
            raise FormatError(f"a slice is missing after {quote(self._slices[steps.argmax()])}")


def _natural(name: str) -> list[object]:
    return [int(part) if k % 2 else part.lower() for k, part in enumerate(re.split(r"([0-9]+)", name))]


@contextmanager
def open_stack(path: Path) -> Iterator[Stack]:
    with reading(path):
        try:
            if path.is_dir():
                yield Stack(path, None)
                return
            read_bytes(path, limit=1)
            with zipfile.ZipFile(path) as archive:
                yield Stack(path, archive)
        except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError):
            raise FormatError("is not a zip file, or is cut off") from None
        except OSError as error:
            raise FormatError(f"cannot be read: {error.strerror}") from None


def check_stack_output(path: Path) -> None:
    if path.suffix.lower() != ".zip":
        if path.suffix or path.is_file():
            raise InputError(f"{path}: a print is written as a .zip, or as a folder whose name has no suffix")
        check_vacant(path, "the folder is not empty; choose another name", is_folder=True)
    check_writable(path.with_suffix(".zip") if path.name else path / "print.zip")


def write_stack(path: Path, labels: np.ndarray, inks: tuple[Ink, ...], facts: str) -> None:
    check_stack_output(path)
    files = {FACTS: facts.encode()}
    files |= {f"slice_{layer:04}.png": _png(labels[:, layer].T, inks) for layer in range(labels.shape[1])}
    if path.suffix.lower() == ".zip":
        with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            for name, content in files.items():
                archive.writestr(zipfile.ZipInfo(name), content)
        return
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=path.resolve().parent))
    try:
        (scratch / "print").mkdir()
        for name, content in files.items():
            (scratch / "print" / name).write_bytes(content)
        if path.is_dir():
            path.resolve().rmdir()
        (scratch / "print").rename(path.resolve())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _png(labels: np.ndarray, inks: tuple[Ink, ...]) -> bytes:
    from PIL import Image

    image = Image.frombytes("P", labels.shape[::-1], labels.tobytes())
    image.putpalette(b"".join((ink.code % TRANSPARENT).to_bytes(3, "big") for ink in inks))
    image.save(encoded := io.BytesIO(), "PNG", transparency=bytes(255 * (ink.code != TRANSPARENT) for ink in inks))
    return encoded.getvalue()
