"""An object of a scene: its parts, in each of its instances, and what its file brings along."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from renderer.core.model import Lamp, Material, View
from renderer.scene.description.placed import (
    MeshObject,
    Placed,
)
from renderer.scene.shapes import FieldUse, Part
from renderer.scene.values import LARGEST

if TYPE_CHECKING:
    from renderer.scene.store_discs import Store


@dataclass(eq=False)
class SceneObject:
    placed: Placed
    matrix: np.ndarray
    """From the coordinates of its file, or of its description, to the world."""
    unplaced: list[Part]
    views: Sequence[View] = ()
    lamps: Sequence[Lamp] = ()
    store: "Store | None" = None
    """If it is one. Its part is then an overview."""
    duration: float = 0.0
    """In seconds, of the clip that it plays."""

    @property
    def asks_for_field(self) -> bool:
        return isinstance(self.placed, MeshObject) and self.placed.representation != "bvh"

    @property
    def kind(self) -> str:
        """Its name in `renderer.world.kinds`: what it is, or asks to be, where that is not what its shapes are."""
        if self.asks_for_field:
            return FieldUse.kind
        return "store" if self.store else self.unplaced[0].shape.kind

    @property
    def detail(self) -> np.ndarray | None:
        """If it has levels of detail: how much of each of its pieces was read when it was loaded."""
        return self.store.overview_counts if self.store else None

    @functools.cached_property
    def places(self) -> np.ndarray:
        """(N, 4, 4): its `matrix` in each of its instances."""
        return np.array(self.placed.instances) @ self.matrix if self.placed.instances else self.matrix[None]

    @functools.cached_property
    def parts(self) -> list[Part]:
        each = zip(*(self.places @ part.matrix for part in self.unplaced), strict=True)
        parts = [
            Part(part.shape, matrix, part.material)
            for matrices in each
            for part, matrix in zip(self.unplaced, matrices, strict=True)
        ]
        if self.placed.material is None and any(part.material.medium for part in self.unplaced):
            scaled = functools.cache(_with_scaled_medium)
            scales = np.repeat(abs(np.linalg.det(self.places)) ** (1 / 3), len(self.unplaced))
            for part, scale in zip(parts, scales, strict=True):
                part.material = scaled(part.material, float(f"{scale:.6g}"))
        return parts


def _with_scaled_medium(material: Material, scale: float) -> Material:
    """A model's own glass absorbs per unit of its file, so that it has the same tint at any size."""
    if material.medium is None or scale in (0, 1):
        return material
    red, green, blue = np.minimum(np.divide(material.medium.density, scale), LARGEST).tolist()
    return replace(material, medium=replace(material.medium, density=(red, green, blue)))
