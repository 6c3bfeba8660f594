"""The materials that a field keeps of its model. It learns what their textures held."""

import hashlib
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from kernels.fields.finishes import COLOR, EMISSION, METALLIC, ROUGHNESS, Finish
from renderer.core.field import FINISH_KINDS, MOST_FINISHES, Field, plain_values
from renderer.core.model import Material, Mesh
from renderer.core.texels import texels_at
from renderer.ddf.source import area_of, has_colors, main_material, meshes_of
from renderer.scene.materials import textures_of, without_textures
from renderer.scene.shapes import Part
from renderer.world.shading.lobes import as_principled, lobes_of

TEXTURES = {
    "color_texture": COLOR,
    "roughness_texture": ROUGHNESS,
    "metallic_texture": METALLIC,
    "emission_texture": EMISSION,
}


AVERAGED = (
    "clearcoat",
    "clearcoat_roughness",
    "sheen_color",
    "sheen_roughness",
    "transmission",
    "iridescence",
    "specular",
)
"""Those whose textures are not learned, but become their means."""


def _with_means(material: Material, uvs: np.ndarray) -> Material:
    changes: dict[str, Any] = {}
    for name in AVERAGED:
        if texture := getattr(material, f"{name}_texture"):
            mean = texels_at(texture, uvs, is_single=not name.endswith("color")).mean(axis=0).clip(0, 1)
            value = np.multiply(getattr(material, name), mean if name.endswith("color") else mean[0]).tolist()
            changes |= {name: tuple(value) if isinstance(value, list) else value, f"{name}_texture": None}
    return replace(material, **changes)


def _finish_of(part: Part, mesh: Mesh) -> tuple[Material, int]:
    material = part.material
    learned = sum(flag for name, flag in TEXTURES.items() if getattr(material, name) and mesh.uvs is not None)
    if mesh.uvs is not None:
        material = _with_means(material, mesh.uvs[:: len(mesh.uvs) // 4096 + 1])
    if material.materials or material.kind not in FINISH_KINDS:
        material = material.simplified()
    material = without_textures(replace(material, **dict.fromkeys(TEXTURES), medium=None, alpha=1.0, alpha_cutoff=None))  # type: ignore[arg-type]
    return material, learned | (COLOR if mesh.colors is not None else 0)


def _likeness(material: Material) -> np.ndarray:
    plain = material.simplified()
    is_metal, is_glass = plain.kind == "metal" or plain.metallic, plain.kind == "glass"
    return np.array([*plain.color, plain.roughness, 2 * is_metal, 2 * is_glass, *np.log1p(plain.emission)], float)


def choose_finishes(parts: list[Part], is_white: bool = False) -> tuple[list[tuple[Material, int]], np.ndarray]:
    """Those with the most area, and the number of each part's. The rest get the most similar one."""
    own = [_finish_of(*placed) for placed in meshes_of(parts)]
    if is_white:
        own = [(replace(material, color=(1.0, 1.0, 1.0)), learned & ~COLOR) for material, learned in own]
    keys, areas = [repr((plain_values(material), learned)) for material, learned in own], Counter[str]()
    for key, placed in zip(keys, meshes_of(parts), strict=True):
        areas[key] += area_of(placed)  # type: ignore[assignment]
    kept = [key for key, _ in areas.most_common(MOST_FINISHES)]
    finishes = [own[keys.index(key)] for key in kept]
    looks = np.array([_likeness(material) for material, _ in finishes])
    numbers = [
        kept.index(key) if key in kept else abs(looks - _likeness(material)).sum(axis=1).argmin()
        for key, (material, _) in zip(keys, own, strict=True)
    ]
    return finishes, np.array(numbers)


def finishes_beside_colors(parts: list[Part]) -> tuple[list[tuple[Material, int]], np.ndarray]:
    """For `fast`, which learns whole colours. There are none if one plain material will do."""
    finishes, numbers = choose_finishes(parts, has_colors(parts))
    is_plain = len(finishes) == 1 and not (finishes[0][1] or lobes_of(as_principled(main_material(parts))))
    return [] if is_plain else finishes, numbers


def finish_records(field: Field, colors: bool, materials: list[int]) -> np.ndarray:
    """With the addresses of its own materials, or else for another material, which its colours multiply or not."""
    records = np.zeros(len(field.finishes), Finish.dtype)
    records["learned"] = [learned & ~(0 if colors else COLOR) for _, learned in field.finishes]
    records["color"] = [material.color for material, _ in field.finishes] if colors and not materials else 1
    records["material"] = materials or 0
    return records


def hash_with_finishes(fingerprint: str, parts: list[Part], preset: str) -> str:
    """Of all that a field keeps. It is the fingerprint itself if that covers it all."""
    finishes, numbers = finishes_beside_colors(parts) if preset == "fast" else choose_finishes(parts)
    materials = dict.fromkeys(part.material for part in parts)
    maps = [
        (each, name) for each in materials for name in textures_of(each) if name not in ("color_texture", "materials")
    ]
    if not (finishes or maps):
        return fingerprint
    values = [(plain_values(material), learned) for material, learned in finishes]
    digest = hashlib.sha256(repr((fingerprint, values, numbers.tolist())).encode())
    for material, name in maps:
        texture = getattr(material, name)
        digest.update(repr((name, material.normal_scale, material.alpha_cutoff, replace(texture, pixels=0))).encode())
        digest.update(np.ascontiguousarray(texture.pixels).data)
    for _, mesh in meshes_of(parts) if maps else ():
        digest.update(b"" if mesh.uvs is None else np.ascontiguousarray(mesh.uvs).data)
    return digest.hexdigest()
