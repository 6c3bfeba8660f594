"""Fits a scene's textures into the heap, beside what else will be there."""

import numpy as np

from renderer.core.errors import notice
from renderer.core.model import Material, Texture
from renderer.io.images.shrinking import shrink_to_fit
from renderer.scene.objects import SceneObject
from renderer.scene.sky.own_lights import Sky

TEXTURE_ROOM = 2**32 - 2**27
"""In bytes: the heap, less a reserve for records and the tables of lights."""
IN_THE_HEAP = ("normals", "uvs", "second_uvs", "colors", "values", "albedos", "glow")
"""The large arrays of meshes and media."""


def fit_textures(objects: list[SceneObject], sky: Sky | None, name: str) -> None:
    parts = [part for item in objects for part in item.unplaced]
    layers = [layer for material in dict.fromkeys(part.material for part in parts) for layer in _layers_of(material)]
    textures = [value for layer in layers for value in vars(layer).values() if isinstance(value, Texture)]
    shapes = {part.shape for part in parts}
    arrays = [getattr(shape, key, None) for shape in shapes for key in IN_THE_HEAP]
    arrays += [sky.pixels] * 2 if sky else []  # with its tables for sampling
    if count := shrink_to_fit(
        textures, TEXTURE_ROOM - sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))
    ):
        notice(f"{name}: its textures exceed the limit of 4 GB, so the largest {count} have a lower resolution")


def _layers_of(material: Material) -> list[Material]:
    return [material, *(layer for inner in material.materials or () for layer in _layers_of(inner))]
