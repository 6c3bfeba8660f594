"""Sends the contents of a moving scene's frames to workers, without what they have from its first frame."""

import io
import pickle
from dataclasses import replace
from typing import Any

import numpy as np

from renderer.scene.loading import Contents
from renderer.scene.shapes import Part


class _Lister(pickle.Pickler):
    def __init__(self) -> None:
        super().__init__(io.BytesIO(), 5)
        self.found: dict[int, Any] = {}

    def persistent_id(self, value: Any) -> int | None:
        if isinstance(value, np.ndarray | Part):
            self.found[id(value)] = value
        return 0 if isinstance(value, np.ndarray) else None


def shared_in(contents: Contents) -> list[Any]:
    """The parts and the arrays that later frames may refer to by their number in this list."""
    (lister := _Lister()).dump(replace(contents, objects=[]))
    return list(lister.found.values())


def pack(contents: Contents, shared: list[Any]) -> bytes:
    numbers = {id(value): number for number, value in enumerate(shared)}

    class Packer(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            return numbers.get(id(value))

    Packer(file := io.BytesIO(), 5).dump(replace(contents, objects=[]))
    return file.getvalue()


def unpack(data: bytes, shared: list[Any]) -> Contents:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return shared[number]

    return Unpacker(io.BytesIO(data)).load()
