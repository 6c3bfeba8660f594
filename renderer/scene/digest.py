"""A digest of what is in a scene, which does not depend on where its files are."""

import dataclasses
import hashlib
from typing import Any

import numpy as np
from pydantic import BaseModel

from renderer.core.arrays import to_numpy
from renderer.core.model import Material
from renderer.scene.shapes import Analytic

UNSEEN = ("name", "history", "is_single_sided")
"""The last comes from model files that old checkpoints were rendered from too."""
VERSION_1 = {
    "Part": "shape matrix material",
    "Mesh": "positions faces normals uvs colors material",
    "Material": "kind color roughness metallic ior emission emits_both_sides alpha alpha_cutoff normal_scale "
    "color_texture roughness_texture metallic_texture normal_texture emission_texture alpha_texture "
    "medium transmission transmission_texture is_thin",
    "Texture": "pixels srgb channel wrap nearest transform",
    "Medium": "values density albedo anisotropy is_nearest table window albedos size is_print",
    "Cloud": "positions normals colors areas widths dirichlet levels sensor up forward",
    "CloudUse": "cloud colors smoothing is_closed resolution band",
    "FieldUse": "field safety adaptive colors",
    "CellField": "matrix outline material layers size cells loose margins signed features detail known normals colors",
    "TorchField": "matrix outline material layers box delta clearance signed module",
    "Sky": "color pixels rotate",
    "PointLight": "type position intensity range",
    "SpotLight": "type position intensity range direction angle inner_angle",
    "SunLight": "type direction irradiance angle",
    "Pose": "position target right up forward height focus_distance",
    "Image": "width height samples seed filter transparent exposure tonemap",
    "IntegratorSettings": "type bounces clamp sharpness display cells rays",
}
"""The fields that stored checkpoints and solutions have in their digests. This table never changes: a field that a
class has gained since counts only where it differs from its default, so old files still belong to their scenes."""
OPTIONAL = ("medium", "transmission", "transmission_texture", "is_thin", "range")
"""Version 1 itself counts these only where they are set."""


def counted(value: Any) -> dict[str, Any]:
    """Of a dataclass or a section of a scene: the fields that its digest depends on."""
    if isinstance(value, BaseModel):
        defaults = {
            name: field.get_default(call_default_factory=True) for name, field in type(value).model_fields.items()
        }
    else:
        fields = dataclasses.fields(value)
        defaults = {f.name: f.default_factory() if callable(f.default_factory) else f.default for f in fields}
    own = {name: getattr(value, name) for name in defaults if name not in UNSEEN}
    if isinstance(value, Material) and _is_one_clear_wall(value):
        own |= {"kind": "glass", "transmission": 0.0}
    first = VERSION_1.get(type(value).__name__, " ".join(own)).split()
    gained = {
        name: (name, item) for name, item in own.items() if name not in first and not _is_same(item, defaults[name])
    }
    return {name: own[name] for name in first if name not in OPTIONAL or own[name]} | gained


def _is_one_clear_wall(material: Material) -> bool:
    """Version 1 has glTF's thin glass as "glass", which now has the two faces of a pane."""
    is_all_glass = material.transmission == 1 and not (material.transmission_texture or material.metallic)
    return material.kind == "principled" and material.is_thin and is_all_glass


def _is_same(value: Any, default: Any) -> bool:
    has_array = isinstance(value, np.ndarray) or isinstance(default, np.ndarray)
    return np.array_equal(value, default) if has_array else value == default


def digest(*values: Any, seen: dict[int, tuple[Any, bytes]] | None = None) -> str:
    """Of numbers, arrays and the dataclasses that hold them. `seen` carries what is hashed to another call."""
    seen = {} if seen is None else seen

    def encoded(value: Any) -> bytes:
        if isinstance(value, list | tuple):
            return f"[{len(value)}".encode() + b"".join(map(encoded, value))
        if id(value) not in seen:  # instances share their meshes and materials, and those their arrays
            seen[id(value)] = value, encoded_anew(value)
        return seen[id(value)][1]

    def encoded_anew(value: Any) -> bytes:
        if isinstance(value, np.ndarray):
            return hashlib.sha256(np.ascontiguousarray(value).data).digest() + f"{value.shape}{value.dtype}".encode()
        if isinstance(value, Analytic):
            return encoded(None if value.kind == "sphere" else value.kind)  # as stored digests have the sphere
        if dataclasses.is_dataclass(value) or isinstance(value, BaseModel):
            return encoded(list(counted(value).values()))
        if hasattr(value, "state_dict"):  # a torch module
            return encoded([repr(value), *(to_numpy(tensor) for tensor in value.state_dict().values())])
        return f"{value!r},".encode()

    return hashlib.sha256(encoded(values)).hexdigest()[:32]
