"""The fields of a material's record that only kernels with further lobes read."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kernels.world import Code
from renderer.core.model import Material, Texture
from renderer.scene.values import WHITE
from renderer.world.shading import albedos
from renderer.world.shading.lobes import largest_roughness

MOST_DISPERSION = 50.0
"""Beyond this the index of red light would fall below 1."""
FLAT_NORMAL, ALONG_U = (0.5, 0.5, 1.0), (1.0, 0.5, 1.0)
"""The texels that stand for a missing normal map and anisotropy texture."""

Fields = dict[str, Any]


def layer_fields(material: Material, lobes: Code, add_table: Callable[[np.ndarray], int]) -> Fields:
    """Every material gets the neutral values, since it may share a kernel with any other."""
    roughness = largest_roughness(material)
    sides = np.array([material.roughness, material.roughness if material.roughness_v is None else material.roughness_v])
    shares = (sides / roughness) ** 2 if roughness else np.ones(2)
    turn = np.radians(material.anisotropy_rotation)
    fields: Fields = {"tint": WHITE, "specular": 1, "f0_tint": WHITE, "is_beckmann": Code.BECKMANN in lobes}
    fields |= {
        "alpha_shares": shares,
        "anisotropy_turn": [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]],
        "anisotropy_texel": WHITE if material.anisotropy_texture and Code.ANISOTROPY in lobes else ALONG_U,
    }
    if material.kind == "principled":
        fields |= _principled_fields(material)
    elif material.kind in ("glass", "plastic"):
        fields["tint"] = material.specular_color
    if Code.CONDUCTOR in lobes:
        fields |= {"index": material.eta, "extinction": material.k or 0, "conductor_f0": material.conductor_f0}
    if Code.SHEEN in lobes:
        fields["table"] = add_table(albedos.sheen_albedos())
    if Code.PLASTIC in lobes:
        # An anisotropic coat is taken to let through as much as one with the mean of its alphas.
        rows = np.linspace(0, 1, albedos.TEXTURED_ROWS) if material.roughness_texture else [roughness]
        table = [albedos.plastic_row(row**2 * shares.mean(), material.ior, Code.BECKMANN in lobes) for row in rows]
        fields |= {"table": add_table(np.array(table)), "table_rows": len(rows), "is_nonlinear": material.nonlinear}
    if Code.DISPERSION in lobes:
        fields["dispersion"] = max(1 - 1 / material.ior, 0) * min(material.dispersion, MOST_DISPERSION) / 20
    if Code.BUMP in lobes:
        fields["bump_scale"] = material.bump_scale
    return fields


def layer_maps(material: Material) -> dict[str, Texture | None]:
    """By the names of `kernels.materials.parameters.TEXTURED`."""
    if material.kind != "principled":
        return {"tint": material.specular_color_texture} if material.kind in ("glass", "plastic") else {}
    return {
        "specular": material.specular_texture,
        "f0_tint": material.specular_color_texture,
        "clearcoat": material.clearcoat_texture,
        "clearcoat_roughness": material.clearcoat_roughness_texture,
        "clearcoat_texel": material.clearcoat_normal_texture,
        "sheen_color": material.sheen_color_texture,
        "sheen_roughness": material.sheen_roughness_texture,
        "anisotropy_texel": material.anisotropy_texture,
        "iridescence": material.iridescence_texture,
        "film_share": material.iridescence_thickness_texture,
        "translucency": material.diffuse_transmission_texture,
        "translucent_color": material.diffuse_transmission_color_texture,
    }


def _principled_fields(material: Material) -> Fields:
    return {
        "specular": material.specular,
        "f0_tint": material.specular_color,
        "anisotropy": material.anisotropy,
        "clearcoat": material.clearcoat,
        "clearcoat_roughness": material.clearcoat_roughness,
        "clearcoat_texel": WHITE if material.clearcoat_normal_texture else FLAT_NORMAL,
        "clearcoat_normal_scale": material.clearcoat_normal_scale,
        "sheen_color": material.sheen_color,
        "sheen_roughness": material.sheen_roughness,
        "iridescence": material.iridescence,
        "film_ior": material.iridescence_ior,
        "film_thickness": material.iridescence_thickness,
        "film_share": 1,
        "translucency": material.diffuse_transmission,
        "translucent_color": material.diffuse_transmission_color,
    }
