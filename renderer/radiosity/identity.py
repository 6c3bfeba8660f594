"""Whether a solution belongs to a scene: exactly, or only after something has moved."""

from collections import Counter
from typing import Any

from renderer.core.model import Mesh
from renderer.scene.digest import digest
from renderer.scene.loading import Contents
from renderer.scene.shapes import CloudUse, FieldUse, Shape

PRIMITIVE = 24
"""A mesh with no more vertices may be a quad or a box whose corners were edited."""


def fingerprint(contents: Contents, *settings: Any) -> str:
    """A hash of all that a solution depends on."""
    return digest(contents.parts, contents.lamps, contents.sky, settings)


def _name_of(shape: Shape) -> str:
    if isinstance(shape, Mesh):
        return ("primitive " if len(shape.positions) <= PRIMITIVE else "") + digest(shape.positions, shape.faces)
    if isinstance(shape, FieldUse):
        return digest(shape.field.outline)
    return digest(shape.cloud.positions) if isinstance(shape, CloudUse) else shape.kind


def shapes_of(contents: Contents) -> list[str]:
    """A hash of each part's shape, without its place or material."""
    names = {shape: _name_of(shape) for shape in {part.shape for part in contents.parts}}
    return [names[part.shape] for part in contents.parts]


def is_same_scene(first: list[str], second: list[str]) -> bool:
    """The same shapes, wherever they stand. Fewer than half may have been edited, if they are quads or boxes."""
    gone, new = Counter(first) - Counter(second), Counter(second) - Counter(first)
    only_primitives = all(name.startswith("primitive") for name in gone + new)
    return len(first) == len(second) and only_primitives and 2 * gone.total() < len(first)
