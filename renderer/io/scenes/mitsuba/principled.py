"""Burley's (2012, 2015) parameters in glTF's terms."""

import numpy as np

from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.mitsuba.plugins import Plugin
from renderer.io.scenes.mitsuba.textures import Paint, Painter, compact
from renderer.io.scenes.spectra import LUMINANCE

SAMPLING_RATES = (
    "main_specular",
    "clearcoat",
    "diffuse_reflectance",
    "diffuse_transmittance",
    "specular_reflectance",
    "specular_transmittance",
)
SHEEN_SHARE = 0.25
"""The glTF sheen, at a roughness of 0.5, that reflects about as much as Burley's does at 1."""


def principled_keys(bsdf: Plugin, painter: Painter, draft: Draft) -> Keys:
    draft.approximate(f"{bsdf.label} as glTF's layers")
    bsdf.ignore(*(f"{lobe}_sampling_rate" for lobe in SAMPLING_RATES))
    is_thin = bsdf.type == "principledthin"
    base = painter.paint(bsdf, "base_color", 0.5)
    keys: Keys = (
        {"type": "principled"}
        | painter.color_keys("color", base)
        | painter.amount_keys("roughness", painter.paint(bsdf, "roughness", 0.5))
    )
    if bsdf.has("eta") or is_thin:
        keys["ior"] = painter.amount(bsdf, "eta", 1.5, high=10)
    else:
        keys["ior"] = 2 / (1 - (0.08 * painter.amount(bsdf, "specular", 0.5, high=8)) ** 0.5) - 1
    lobes = [("transmission", "spec_trans", 1.0)]
    if is_thin:
        lobes += [("diffuse_transmission", "diff_trans", 0.5)]
    else:
        lobes += [("metallic", "metallic", 1.0), ("clearcoat", "clearcoat", 0.25)]
    for key, name, factor in lobes:
        keys |= found if (found := painter.amount_keys(key, painter.paint(bsdf, name, 0).times(factor)))[key] else {}
    if is_thin:
        keys |= {"thin": True} if "transmission" in keys else {}
        keys |= painter.color_keys("diffuse_transmission_color", base) if "diffuse_transmission" in keys else {}
    elif "transmission" in keys:
        keys["outside_ior"] = 1.0
        if base.is_even:
            # There, light passes through the base colour once on the way in and out.
            share, color = keys["transmission"] * (1 - keys.get("metallic", 0)), base.color.clip(0, 1)
            keys["color"] = compact(color + share * (np.sqrt(color) - color))
    if painter.amount(bsdf, "flatness", 0):
        draft.leave_out("`flatness`")
    return keys | _finishes(bsdf, painter, keys, base)


def _finishes(bsdf: Plugin, painter: Painter, keys: Keys, base: Paint) -> Keys:
    """The tint, sheen, anisotropy and clear coat of a principled BSDF."""
    names = ("spec_tint", "sheen", "sheen_tint", "anisotropic", "clearcoat_gloss")
    tint, sheen, sheen_tint, anisotropy, gloss = (painter.amount(bsdf, name, 0) for name in names)
    found: Keys = {"clearcoat_roughness": (0.1 - 0.099 * gloss) ** 0.5} if "clearcoat" in keys else {}
    if tint or sheen:
        color = painter.mean(base)
        hue = color / (color @ LUMINANCE) if color.any() else np.ones(3)
        found |= {"specular_color": compact(1 + tint * (hue - 1))} if tint else {}
        sheen_color = SHEEN_SHARE * sheen * (1 - keys.get("metallic", 0)) * (1 + sheen_tint * (hue - 1))
        found |= {"sheen_color": compact(sheen_color.clip(0, 1)), "sheen_roughness": 0.5} if sheen else {}
    if anisotropy:
        aspect = (1 - 0.9 * anisotropy) ** 0.5
        alpha = painter.mean(painter.paint(bsdf, "roughness", 0.5))[0].clip(0, 1) ** 2
        strength = ((min(alpha / aspect, 1) - alpha * aspect) / (1 - alpha * aspect + 1e-12)) ** 0.5
        found |= {"roughness": keys["roughness"] * aspect**0.5, "anisotropy": strength}
    return found
