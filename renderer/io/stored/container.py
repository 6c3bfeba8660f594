"""The layer under every model that Fieldtrace stores: safetensors with a format's name, a version and a checksum."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from renderer.core.problems import FormatError, quote, reading
from renderer.io.files import read_bytes
from renderer.io.writing import replacing

Arrays = dict[str, np.ndarray]
Model = TypeVar("Model")


@dataclass(frozen=True)
class Container:
    format: str
    version: int
    title: str
    """What messages call such a file."""

    def write(self, path: Path, facts: dict[str, Any], arrays: Arrays, version: int | None = None) -> None:
        """An earlier `version` is for content that it can hold, so that earlier releases still open that."""
        import safetensors.numpy

        arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
        text = json.dumps(facts, default=float)
        number = str(version or self.version)
        metadata = {"format": self.format, "version": number, "facts": text, "sha256": _digest(text, arrays)}
        with replacing(path) as temporary:
            temporary.write_bytes(safetensors.numpy.save(arrays, metadata))

    def read(self, path: Path, make: Callable[[dict[str, Any], Arrays], Model]) -> Model:
        """What `make` raises about the facts and arrays is reported as damage to the file."""
        import safetensors.numpy

        with reading(path):
            metadata = self._metadata(path)
            try:
                arrays = safetensors.numpy.load(read_bytes(path))
            except (safetensors.SafetensorError, KeyError, ValueError):
                raise FormatError("the file is cut off or damaged") from None
            if metadata.get("sha256") != _digest(metadata.get("facts", ""), arrays):
                raise FormatError("the file is damaged: its content does not match its checksum")
            try:
                return make(json.loads(metadata["facts"]), arrays)
            except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
                raise FormatError(f"the file is damaged: {quote(error)}") from None

    def _metadata(self, path: Path) -> dict[str, str]:
        """Read apart from the arrays, so that a foreign or newer file is called that, whatever it holds."""
        start = read_bytes(path, limit=9)
        length = int.from_bytes(start[:8], "little")
        if not start:
            raise FormatError("the file is empty")
        if length > 2**24 or start[8:] not in (b"{", b""):
            raise FormatError(f"is not a Fieldtrace {self.title}: it is not a safetensors file")
        try:
            metadata = dict(json.loads(read_bytes(path, limit=8 + length)[8:]).get("__metadata__") or {})
        except (TypeError, ValueError, RecursionError):
            raise FormatError("the file is cut off or damaged") from None
        if metadata.get("format") != self.format:
            raise FormatError(f"is a safetensors file, but not a Fieldtrace {self.title}")
        if (version := metadata.get("version")) not in [str(number + 1) for number in range(self.version)]:
            raise FormatError(
                f"has format version {quote(version)}, and this Fieldtrace reads up to {self.version}; upgrade it"
            )
        return metadata


def _digest(text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(text.encode(errors="replace"))
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def insist(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"wrong {what}")


def checked(arrays: Arrays, name: str, dtype: type, *shape: int) -> np.ndarray:
    """A finite array of this type and shape, in which -1 is any length but 0."""
    array = arrays[name]
    fits = array.ndim == len(shape) and all(n in (m, -1) and m for n, m in zip(shape, array.shape, strict=True))
    insist(fits and array.dtype == dtype and np.isfinite(array).all(), name)
    return array
