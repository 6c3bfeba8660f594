"""The materials of pbrt-v3 that pbrt-v4 no longer has."""

from collections.abc import Callable

import numpy as np

from renderer.io.scenes.draft import Keys
from renderer.io.scenes.pbrt import materials
from renderer.io.scenes.pbrt.materials import Inputs
from renderer.io.scenes.pbrt.patterns import Pattern, clamped, combine, mean_of, mixed, scaled


def matte(inputs: Inputs) -> Keys:
    if mean_of(inputs.scalar("sigma", 0)).any():
        inputs.approximate("as Lambertian")
    return {"type": "diffuse", "color": inputs.albedo("Kd", 0.5)}


def plastic(inputs: Inputs, ior: float = 1.5) -> Keys:
    color, specular = inputs.albedo("Kd", 0.25), inputs.albedo("Ks", 0.25)
    roughness = inputs.roughness(default=0.1)
    if not isinstance(specular, Pattern) and not specular.any():
        return {"type": "diffuse", "color": color}
    inputs.approximate("of pbrt-v3 as our plastic")
    return {"type": "plastic", "color": color, "specular_color": specular, "ior": max(ior, 1)} | roughness


def metal(inputs: Inputs) -> Keys:
    eta, k = inputs.complex_index()
    return {"type": "metal", "eta": eta, "k": k} | inputs.roughness(default=0.01)


def mirror(inputs: Inputs) -> Keys:
    return {"type": "metal", "conductor": "mirror", "color": inputs.albedo("Kr", 0.9)}


def _index(inputs: Inputs) -> float:
    return inputs.refraction("eta" if "eta" in inputs else "index")[0]


def glass(inputs: Inputs) -> Keys:
    keys = {"type": "glass", "ior": _index(inputs), "outside_ior": 1} | inputs.roughness()
    return keys | {key: inputs.albedo(name, 1) for key, name in (("color", "Kt"), ("specular_color", "Kr"))}


def substrate(inputs: Inputs) -> Keys:
    inputs.approximate("as specular and glossiness")
    keys = {
        "type": "specular_glossiness",
        "color": inputs.albedo("Kd", 0.5),
        "specular_color": inputs.albedo("Ks", 0.5),
    }
    return keys | {"glossiness": mixed(np.ones(1), np.zeros(1), inputs.even_roughness(default=0.1))}


def uber(inputs: Inputs) -> Keys:
    """It is the sum of its lobes. The strongest kind stands for it."""
    ior, reflected, transmitted = _index(inputs), inputs.albedo("Kr", 0), inputs.albedo("Kt", 0)
    keys = plastic(inputs, ior)
    if mean_of(transmitted).max() > mean_of(keys["color"]).max():
        inputs.approximate("as glass")
        keys = {"type": "glass", "ior": ior, "outside_ior": 1, "color": transmitted, "specular_color": reflected}
    elif mean_of(reflected).max() > mean_of(keys.get("specular_color", np.zeros(1))).max():
        inputs.approximate("of pbrt-v3 as our plastic")
        keys = {"type": "plastic", "ior": max(ior, 1), "color": keys["color"], "specular_color": reflected}
    elif mean_of(reflected).any() or mean_of(transmitted).any():
        inputs.approximate("without its weaker lobes")
    opacity = clamped(inputs.scalar("opacity", 1))
    return keys | ({"alpha": opacity} if isinstance(opacity, Pattern) or opacity < 1 else {})


def translucent(inputs: Inputs) -> Keys:
    if mean_of(inputs.spectrum("Ks", 0.25)).any():
        inputs.approximate("without gloss")
    inputs.roughness()
    color = inputs.albedo("Kd", 0.25)
    return materials.translucent(*(scaled(color, inputs.albedo(name, 0.5)) for name in ("reflect", "transmit")))


def disney(inputs: Inputs) -> Keys:
    inputs.approximate("as principled")
    names = {"metallic": "metallic", "clearcoat": "clearcoat", "transmission": "spectrans", "anisotropy": "anisotropic"}
    keys: Keys = {key: clamped(inputs.scalar(name, 0)) for key, name in names.items() if name in inputs}
    keys["anisotropy"] = inputs.even("anisotropic", keys.get("anisotropy", np.zeros(1)))
    keys["clearcoat_roughness"] = combine(
        lambda gloss: np.sqrt(0.1 - 0.099 * gloss), clamped(inputs.scalar("clearcoatgloss", 1))
    )
    return keys | {
        "type": "principled",
        "color": inputs.albedo("color", 0.5),
        "roughness": clamped(inputs.scalar("roughness", 0.5)),
        "ior": max(inputs.refraction("eta")[0], 1),
        "thin": inputs.entity.flag("thin", False),
    }


def mix(inputs: Inputs) -> Keys:
    """Its amount is the share of the first."""
    return materials.mix_of(inputs, inputs.parts("namedmaterial2") + inputs.parts("namedmaterial1"))


MATERIALS: dict[str, Callable[[Inputs], Keys]] = {
    "matte": matte,
    "plastic": plastic,
    "metal": metal,
    "mirror": mirror,
    "glass": glass,
    "substrate": substrate,
    "uber": uber,
    "translucent": translucent,
    "disney": disney,
    "fourier": materials.measured,
    "kdsubsurface": materials.subsurface,
}
