"""From a material's description to the material, its texture files read."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.model import Material, Texture
from renderer.io.finding import folded
from renderer.scene.description.materials import Mix, Surface, TextureFile
from renderer.scene.description.metals import INDICES
from renderer.scene.digest import digest
from renderer.scene.media import filling_medium
from renderer.scene.validation import suggestion
from renderer.scene.values import WHITE

PixelReader = Callable[[Path], np.ndarray]
MOST_MIXED = 64
"""The materials that one mix may come down to, counting each every time that it is named."""


def make_material(surface: Surface, read_pixels: PixelReader) -> Material:
    values: dict[str, Any] = dict(surface)
    values["kind"] = values.pop("type")
    for key, wanted in surface:
        if isinstance(wanted, TextureFile):
            factor = key.removesuffix("_texture")
            pixels = read_pixels(wanted.file) if wanted.file else _checker_pixels(wanted)
            values[key] = _make_texture(wanted, factor, pixels)
            if factor in values and factor not in surface.model_fields_set and factor != "iridescence_thickness":
                values[factor] = WHITE if _is_color(factor) else 1.0
    if values.get("medium"):
        values["medium"] = filling_medium(values["medium"])
    if conductor := values.pop("conductor", None):
        values["eta"], values["k"] = INDICES[conductor]
    if values.get("eta") and "color" not in surface.model_fields_set:
        values["color"] = WHITE
    values.pop("materials", None)  # `complete_mix` finds them
    values["is_thin"] = values.pop("thin", False)
    return Material(**values)


def complete_mix(
    name: str, surfaces: Mapping[str, Surface], materials: dict[str, Material], within: tuple[str, ...] = ()
) -> None:
    """Once all `materials` are made: if this one is a mix, give it those that it names, and the inside of its glass."""
    surface, mix = surfaces[name], materials[name]
    if not isinstance(surface, Mix) or mix.materials:
        return
    if name in within:
        raise InputError(f"the mix '{name}' contains itself: {' > '.join((*within[within.index(name) :], name))}")
    if len(within) >= MOST_MIXED:
        raise InputError(f"the mix '{within[0]}' comes down to more than the limit of {MOST_MIXED} materials")
    names = [_spelling_of(wanted, surfaces) for wanted in surface.materials]
    for each in names:
        complete_mix(each, surfaces, materials, (*within, name))
        if materials[each].kind == "boundary":
            raise InputError(f"the mix '{name}' cannot hold the boundary '{each}'; `alpha` lets light through")
        if any(materials[each].emission) or has_holes(materials[each]):
            notice(f"the mix '{name}' has its own emission and alpha, and leaves out those of '{each}'")
    mix.materials = materials[names[0]], materials[names[1]]
    if len(mix.ingredients) > MOST_MIXED:
        raise InputError(f"the mix '{name}' comes down to more than the limit of {MOST_MIXED} materials")
    solids = [each for each in mix.ingredients if each.medium or (has_glass(each) and not each.is_thin)]
    mix.is_thin = not solids
    if solids:
        filled = [each for each in solids if each.medium]
        if len({digest(each.medium) for each in filled}) > 1:
            raise InputError(f"the mix '{name}' has materials with different media, and only one can fill it")
        first = (filled or solids)[0]
        mix.medium, mix.ior, mix.outside_ior = first.medium, first.ior, first.outside_ior


def _spelling_of(wanted: str, names: Mapping[str, Surface]) -> str:
    alike = [wanted] if wanted in names else [name for name in names if folded(name) == folded(wanted)]
    if len(alike) != 1:
        raise InputError(f"unknown material '{wanted}'; {suggestion(wanted, names)}")
    return alike[0]


def textures_of(material: Material) -> list[str]:
    """The names of the material's fields that hold a texture. A mix's `materials` do if either has one."""
    own = [name for name, value in vars(material).items() if isinstance(value, Texture)]
    return own + ["materials"] * any(map(textures_of, material.materials or ()))


def reads_second_uvs(material: Material) -> bool:
    own = any(isinstance(value, Texture) and value.uv_set for value in vars(material).values())
    return own or any(map(reads_second_uvs, material.materials or ()))


def without_textures(material: Material) -> Material:
    """For a surface that cannot show them."""
    if material.materials:
        first, second = map(without_textures, material.materials)
        material = replace(material, materials=(first, second))
    return material.without(name for name, value in vars(material).items() if isinstance(value, Texture))


def has_glass(material: Material) -> bool:
    return any(each.kind == "glass" or each.transmission > 0 for each in material.ingredients)


def is_sheer(material: Material) -> bool:
    """Whether it is a solid glass that bends no light, so that its roughness does not show."""
    return has_glass(material) and not material.is_thin and abs(material.ior / (material.outside_ior or 1) - 1) < 1e-3


def has_holes(material: Material) -> bool:
    return material.alpha < 1 or material.alpha_texture is not None


def _is_color(factor: str) -> bool:
    return factor.endswith(("color", "emission"))


def _checker_pixels(wanted: TextureFile) -> np.ndarray:
    first, second = ((*color, 1) for color in wanted.checker or ())
    return np.array([[second, first], [first, second]], np.float32)


def _make_texture(wanted: TextureFile, factor: str, pixels: np.ndarray) -> Texture:
    opaque = 255 if pixels.dtype == np.uint8 else 1
    channel = wanted.channel or ("a" if factor == "alpha" and (pixels[..., 3] < opaque).any() else "r")
    return Texture(
        pixels,
        srgb=_is_color(factor) if wanted.srgb is None else wanted.srgb,
        channel="rgba".index(channel),
        wrap=(wanted.wrap, wanted.wrap_v or wanted.wrap),
        nearest=wanted.nearest or wanted.checker is not None,
        transform=np.array(wanted.matrix) if wanted.matrix else np.column_stack([np.diag(wanted.scale), wanted.offset]),
        uv_set=wanted.uv_set,
        gain=wanted.gain,
        bias=wanted.bias,
    )
