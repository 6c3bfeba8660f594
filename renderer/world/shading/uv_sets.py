"""Puts each part's sets of texture coordinates in the order that kernels want.

The first set gives the tangents, so it must be that of the normal and bump maps.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from renderer.core.model import Material, Mesh, Texture
from renderer.scene.materials import textures_of
from renderer.scene.shapes import Part

NEED_TANGENTS = ("bump_texture", "normal_texture", "clearcoat_normal_texture", "anisotropy_texture")


def with_ordered_uvs(parts: list[Part]) -> list[Part]:
    """On a shape without a second set, all textures use the first."""

    @functools.cache
    def leading_set(material: Material) -> int | None:
        """None if no texture uses the second."""
        named = list(_textures_in(material))
        if not any(texture.uv_set for _, texture in named):
            return None
        leaders = (texture.uv_set for key in NEED_TANGENTS for name, texture in named if name == key)
        return next(leaders, min(texture.uv_set for _, texture in named))

    @functools.cache
    def renumbered(material: Material, numbers: tuple[int, int]) -> Material:
        changes: dict[str, Any] = {
            name: replace(texture, uv_set=numbers[texture.uv_set])
            for name in textures_of(material)
            if isinstance(texture := getattr(material, name), Texture)
        }
        changes["materials"] = material.materials and tuple(renumbered(each, numbers) for each in material.materials)
        return replace(material, **changes)

    swapped = functools.cache(lambda mesh: replace(mesh, uvs=mesh.second_uvs, second_uvs=mesh.uvs))

    def ordered(part: Part) -> Part:
        if (leader := leading_set(part.material)) is None:
            return part
        if not isinstance(part.shape, Mesh) or part.shape.second_uvs is None:
            return replace(part, material=renumbered(part.material, (0, 0)))
        return replace(part, shape=swapped(part.shape), material=renumbered(part.material, (1, 0))) if leader else part

    return [ordered(part) for part in parts]


def _textures_in(material: Material) -> Iterator[tuple[str, Texture]]:
    yield from ((name, value) for name, value in vars(material).items() if isinstance(value, Texture))
    for each in material.materials or ():
        yield from _textures_in(each)
