"""The materials that a `neural` field keeps of its model. It learns what their textures held."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from kernels.fields.neural.storage import COLOR, EMISSION, METALLIC, ROUGHNESS
from renderer.core.field import FINISH_KINDS, MOST_FINISHES, plain_values
from renderer.core.model import Material, Mesh
from renderer.core.texels import texels_at
from renderer.ddf.source import area_of, meshes_of
from renderer.scene.materials import without_textures
from renderer.scene.shapes import Part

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


def choose_finishes(parts: list[Part]) -> tuple[list[tuple[Material, int]], np.ndarray]:
    """Those with the most area, and the number of each part's. The rest get the most similar one."""
    own = [_finish_of(*placed) for placed in meshes_of(parts)]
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
