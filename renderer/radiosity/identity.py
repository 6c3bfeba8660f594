"""Whether a solution belongs to a scene: exactly, or only after something has moved."""

import dataclasses
import hashlib
from collections import Counter
from typing import Any

import numpy as np
from pydantic import BaseModel

from renderer.formats.model import Mesh
from renderer.scene.loading import Contents
from renderer.scene.shapes import CloudUse, FieldUse, Shape

PRIMITIVE = 24
"""A mesh with no more vertices may be a quad or a box whose corners were edited."""
UNSEEN = ("name", "history", "medium")


def digest(*values: Any) -> str:
    """Of numbers, arrays and the dataclasses that hold them."""
    hashed, seen = hashlib.sha256(), {}

    def feed(value: Any) -> None:
        if isinstance(value, np.ndarray):
            if id(value) not in seen:  # instances and materials share their arrays
                seen[id(value)] = value, hashlib.sha256(np.ascontiguousarray(value).data).digest()
            hashed.update(seen[id(value)][1] + f"{value.shape}{value.dtype}".encode())
        elif dataclasses.is_dataclass(value) or isinstance(value, BaseModel):
            feed([item for name, item in vars(value).items() if name not in UNSEEN])
        elif isinstance(value, list | tuple):
            hashed.update(f"[{len(value)}".encode())
            for item in value:
                feed(item)
        else:
            hashed.update(f"{value!r},".encode())

    feed(values)
    return hashed.hexdigest()[:32]


def fingerprint(contents: Contents, *settings: Any) -> str:
    return digest(contents.parts, contents.lamps, contents.sky, settings)


def _name_of(shape: Shape) -> str:
    if isinstance(shape, Mesh):
        return ("primitive " if len(shape.positions) <= PRIMITIVE else "") + digest(shape.positions, shape.faces)
    if isinstance(shape, FieldUse):
        return digest(shape.field.outline)
    return digest(shape.cloud.positions) if isinstance(shape, CloudUse) else "sphere"


def shapes_of(contents: Contents) -> list[str]:
    names = {shape: _name_of(shape) for shape in {part.shape for part in contents.parts}}
    return [names[part.shape] for part in contents.parts]


def is_same_scene(first: list[str], second: list[str]) -> bool:
    """The same shapes, wherever they stand. Fewer than half may have been edited, if they are quads or boxes."""
    gone, new = Counter(first) - Counter(second), Counter(second) - Counter(first)
    only_primitives = all(name.startswith("primitive") for name in gone + new)
    return len(first) == len(second) and only_primitives and 2 * gone.total() < len(first)
