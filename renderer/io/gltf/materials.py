"""glTF materials, with their extensions. A layer whose factor is zero leaves no trace in the result."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from renderer.core.medium import ONE_VOXEL, Medium
from renderer.core.model import Material, Rgb
from renderer.io.gltf.document import Document, Json, extension, number, numbers
from renderer.io.gltf.textures import Textures, uv_set_of

Fields = dict[str, Any]
"""Those of a Material, but a texture is still glTF's reference to one, or None."""

DARKEST = 1e-6
USUAL_UV_SETS = (0, 1)
INFINITE_IOR, MAX_IOR = 1000.0, 10.0
"""The first stands in for glTF's 0, at which the Fresnel term is 1. The second bounds a thin film's."""
COLOR, DIRECTION = {"srgb": True}, {"srgb": False}
RED, GREEN, BLUE, ALPHA = ({"channel": channel} for channel in range(4))
USES: dict[str, dict[str, Any]] = {
    "normal_texture": DIRECTION,
    "anisotropy_texture": DIRECTION,
    "clearcoat_normal_texture": DIRECTION,
    "color_texture": COLOR,
    "alpha_texture": ALPHA,
    "emission_texture": COLOR,
    "roughness_texture": GREEN,
    "metallic_texture": BLUE,
    "transmission_texture": RED,
    "specular_texture": ALPHA,
    "specular_color_texture": COLOR,
    "glossiness_texture": ALPHA,
    "clearcoat_texture": RED,
    "clearcoat_roughness_texture": GREEN,
    "sheen_color_texture": COLOR,
    "sheen_roughness_texture": ALPHA,
    "iridescence_texture": RED,
    "iridescence_thickness_texture": GREEN,
    "diffuse_transmission_texture": ALPHA,
    "diffuse_transmission_color_texture": COLOR,
}
"""How each texture is packed. The first that a material has chooses the coordinates that tangents follow."""


@dataclass(eq=False)
class Look:
    """A material, and what it asks of a primitive."""

    material: Material
    uv_sets: tuple[int, ...]
    """The file's numbers for a mesh's `uvs` and `second_uvs`."""
    is_opaque: bool
    is_single_sided: bool


class Materials:
    """Converts a material only if a mesh uses it, and again only if an animation has changed it."""

    def __init__(self, document: Document) -> None:
        self._left_out, self._textures = document.left_out, Textures(document)
        self._looks: dict[int, tuple[Json, Look]] = {}

    def get(self, document: Document, index: int) -> Look:
        source = document.item("materials", index)
        if index not in self._looks or self._looks[index][0] is not source:
            self._looks[index] = source, self._convert(source)
        return self._looks[index][1]

    def _convert(self, source: Json) -> Look:
        fields = _fields_of(source)
        references = {name: reference for name in USES if (reference := fields.pop(name, None))}
        uv_sets = tuple(dict.fromkeys([*map(uv_set_of, references.values()), *USUAL_UV_SETS]))[:2]
        for name, reference in references.items():
            if uv_set_of(reference) in uv_sets:
                fields[name] = self._textures.get(reference, uv_set=uv_sets.index(uv_set_of(reference)), **USES[name])
            else:
                self._left_out.add("textures on a third set of texture coordinates")
        material = Material(**fields).without(name for name in references if not fields.get(name))
        is_solid = material.medium is not None or (material.transmission > 0 and not material.is_thin)
        is_all_glass = material.transmission == 1 and not (material.transmission_texture or material.metallic)
        if is_solid and is_all_glass and not any(layer(source) for layer in LAYERS):
            material = replace(material, kind="glass", transmission=0.0)
        # The boundary of a volume is seen from within too, whatever `doubleSided` says.
        return Look(material, uv_sets, _is_opaque(source), not (source.get("doubleSided") or is_solid))


def _fields_of(source: Json) -> Fields:
    pbr, named = source.get("pbrMetallicRoughness", {}), source.get("extensions", {})
    color, color_map = numbers(pbr, "baseColorFactor", [1, 1, 1, 1]), pbr.get("baseColorTexture")
    if "KHR_materials_unlit" in named:
        fields: Fields = {"kind": "unlit"}
    elif (older := named.get("KHR_materials_pbrSpecularGlossiness")) is not None:
        color, color_map = numbers(older, "diffuseFactor", [1, 1, 1, 1]), older.get("diffuseTexture")
        fields = _specular_glossiness(older) | _emission_and_normals(source)
    else:
        fields = _metallic_roughness(source) | _emission_and_normals(source) | _transmission(source)
        for layer in LAYERS:
            fields |= layer(source)
    color = color.clip(0, 1)
    fields |= {"color": _rgb(color), "color_texture": color_map}
    if not _is_opaque(source):
        cutoff = number(source, "alphaCutoff", 0.5) if source["alphaMode"] == "MASK" else None
        fields |= {"alpha": float(color[3]), "alpha_texture": color_map, "alpha_cutoff": cutoff}
    return fields


def _metallic_roughness(source: Json) -> Fields:
    pbr = source.get("pbrMetallicRoughness", {})
    return {
        "kind": "principled",
        "roughness": _fraction(pbr, "roughnessFactor", 1),
        "metallic": _fraction(pbr, "metallicFactor", 1),
        "roughness_texture": pbr.get("metallicRoughnessTexture"),
        "metallic_texture": pbr.get("metallicRoughnessTexture"),
        "ior": max(number(extension(source, "KHR_materials_ior"), "ior", 1.5) or INFINITE_IOR, 1),
    }


def _specular_glossiness(own: Json) -> Fields:
    return {
        "kind": "specular_glossiness",
        "specular_color": _color(own, "specularFactor", 1),
        "glossiness": _fraction(own, "glossinessFactor", 1),
        "specular_color_texture": own.get("specularGlossinessTexture"),
        "glossiness_texture": own.get("specularGlossinessTexture"),
    }


def _emission_and_normals(source: Json) -> Fields:
    strength = number(extension(source, "KHR_materials_emissive_strength"), "emissiveStrength", 1)
    return {
        "emission": _rgb(np.maximum(numbers(source, "emissiveFactor", [0, 0, 0]) * strength, 0)),
        "emission_texture": source.get("emissiveTexture"),
        "emits_both_sides": bool(source.get("doubleSided")),
        "normal_texture": source.get("normalTexture"),
        "normal_scale": number(source.get("normalTexture", {}), "scale", 1),
    }


def _transmission(source: Json) -> Fields:
    """With the volume behind it. The thickness only says whether there is one: rays find the true distance."""
    own, volume = extension(source, "KHR_materials_transmission"), extension(source, "KHR_materials_volume")
    is_thin, fields = number(volume, "thicknessFactor", 0) <= 0, {}
    if factor := _fraction(own, "transmissionFactor", 0):
        fields = {"transmission": factor, "transmission_texture": own.get("transmissionTexture"), "is_thin": is_thin}
    if not is_thin and (factor or _diffuse_transmission(source)):
        fields["medium"] = _absorber(volume)
    if not is_thin and factor:
        fields["dispersion"] = max(0.0, number(extension(source, "KHR_materials_dispersion"), "dispersion", 0))
    return fields


def _absorber(volume: Json) -> Medium | None:
    color = numbers(volume, "attenuationColor", [1, 1, 1]).clip(DARKEST, 1)
    if (distance := number(volume, "attenuationDistance", 0)) <= 0 or color.min() == 1:
        return None
    return Medium(ONE_VOXEL, _rgb((-np.log(color) / distance).clip(max=1e12)), (0.0, 0.0, 0.0), 0.0)


def _specular(source: Json) -> Fields:
    own = extension(source, "KHR_materials_specular")
    fields = {
        "specular": _fraction(own, "specularFactor", 1),
        "specular_texture": own.get("specularTexture"),
        "specular_color": _rgb(numbers(own, "specularColorFactor", [1, 1, 1]).clip(min=0)),
        "specular_color_texture": own.get("specularColorTexture"),
    }
    return {name: value for name, value in fields.items() if value != getattr(Material, name)}


def _clearcoat(source: Json) -> Fields:
    own = extension(source, "KHR_materials_clearcoat")
    if not (factor := _fraction(own, "clearcoatFactor", 0)):
        return {}
    return {
        "clearcoat": factor,
        "clearcoat_texture": own.get("clearcoatTexture"),
        "clearcoat_roughness": _fraction(own, "clearcoatRoughnessFactor", 0),
        "clearcoat_roughness_texture": own.get("clearcoatRoughnessTexture"),
        "clearcoat_normal_texture": own.get("clearcoatNormalTexture"),
        "clearcoat_normal_scale": number(own.get("clearcoatNormalTexture", {}), "scale", 1),
    }


def _sheen(source: Json) -> Fields:
    own = extension(source, "KHR_materials_sheen")
    if not any(color := _color(own, "sheenColorFactor", 0)):
        return {}
    return {
        "sheen_color": color,
        "sheen_color_texture": own.get("sheenColorTexture"),
        "sheen_roughness": _fraction(own, "sheenRoughnessFactor", 0),
        "sheen_roughness_texture": own.get("sheenRoughnessTexture"),
    }


def _anisotropy(source: Json) -> Fields:
    """glTF's bitangent points up the image, against its own v and along ours. So the angle keeps its sign."""
    own = extension(source, "KHR_materials_anisotropy")
    if not (strength := _fraction(own, "anisotropyStrength", 0)):
        return {}
    return {
        "anisotropy": strength,
        "anisotropy_rotation": math.degrees(number(own, "anisotropyRotation", 0)),
        "anisotropy_texture": own.get("anisotropyTexture"),
    }


def _iridescence(source: Json) -> Fields:
    own = extension(source, "KHR_materials_iridescence")
    if not (factor := _fraction(own, "iridescenceFactor", 0)):
        return {}
    ends = number(own, "iridescenceThicknessMinimum", 100), number(own, "iridescenceThicknessMaximum", 400)
    return {
        "iridescence": factor,
        "iridescence_texture": own.get("iridescenceTexture"),
        "iridescence_ior": min(max(number(own, "iridescenceIor", 1.3), 1.0), MAX_IOR),
        "iridescence_thickness": tuple(max(end, 0.0) for end in ends),
        "iridescence_thickness_texture": own.get("iridescenceThicknessTexture"),
    }


def _diffuse_transmission(source: Json) -> Fields:
    own = extension(source, "KHR_materials_diffuse_transmission")
    if not (factor := _fraction(own, "diffuseTransmissionFactor", 0)):
        return {}
    return {
        "diffuse_transmission": factor,
        "diffuse_transmission_texture": own.get("diffuseTransmissionTexture"),
        "diffuse_transmission_color": _color(own, "diffuseTransmissionColorFactor", 1),
        "diffuse_transmission_color_texture": own.get("diffuseTransmissionColorTexture"),
    }


LAYERS = (_specular, _clearcoat, _sheen, _anisotropy, _iridescence, _diffuse_transmission)
"""What only a principled material can show."""


def _is_opaque(source: Json) -> bool:
    return source.get("alphaMode") not in ("MASK", "BLEND")


def _fraction(source: Json, key: str, default: float) -> float:
    return min(max(number(source, key, default), 0), 1)


def _color(source: Json, key: str, default: float) -> Rgb:
    return _rgb(numbers(source, key, [default] * 3).clip(0, 1))


def _rgb(values: np.ndarray) -> Rgb:
    return float(values[0]), float(values[1]), float(values[2])
