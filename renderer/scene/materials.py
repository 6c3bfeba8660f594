"""From a material's description to the material, its texture files read."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.model import Material, Texture
from renderer.scene.description.surfaces import Surface, TextureFile
from renderer.scene.media import filling_medium

PixelReader = Callable[[Path], np.ndarray]


def make_material(surface: Surface, read_pixels: PixelReader) -> Material:
    values: dict[str, Any] = dict(surface)
    values["kind"] = values.pop("type")
    for key, wanted in surface:
        if isinstance(wanted, TextureFile) and wanted.file:
            factor = key.removesuffix("_texture")
            values[key] = _make_texture(wanted, factor, read_pixels(wanted.file))
            if factor in values and factor not in surface.model_fields_set:
                values[factor] = (1.0, 1.0, 1.0) if factor in ("color", "emission") else 1.0
    if values.get("medium"):
        values["medium"] = filling_medium(values["medium"])
    values.pop("conductor", None)
    values["is_thin"] = values.pop("thin", False)
    return Material(**values)


def textures_of(material: Material) -> list[str]:
    """The names of the material's fields that hold a texture."""
    return [name for name, value in vars(material).items() if isinstance(value, Texture)]


def without_textures(material: Material) -> Material:
    """For a surface that cannot show them. A factor left alone would make all of it glow, or all of it metal."""
    changes: dict[str, Any] = dict.fromkeys(textures_of(material))
    changes |= {"emission": (0.0, 0.0, 0.0)} if material.emission_texture else {}
    changes |= {"metallic": 0.0} if material.metallic_texture else {}
    return replace(material, **changes)


def has_glass(material: Material) -> bool:
    return material.kind == "glass" or material.transmission > 0


def has_holes(material: Material) -> bool:
    return material.alpha < 1 or material.alpha_texture is not None


def _make_texture(wanted: TextureFile, factor: str, pixels: np.ndarray) -> Texture:
    opaque = 255 if pixels.dtype == np.uint8 else 1
    channel = wanted.channel or ("a" if factor == "alpha" and (pixels[..., 3] < opaque).any() else "r")
    return Texture(
        pixels,
        srgb=factor in ("color", "emission") if wanted.srgb is None else wanted.srgb,
        channel="rgba".index(channel),
        wrap=(wanted.wrap, wanted.wrap),
        nearest=wanted.nearest,
        transform=np.column_stack([np.diag(wanted.scale), wanted.offset]),
    )
