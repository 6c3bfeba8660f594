"""pbrt-v4's materials, as the keys of ours. A value may still be a pattern, and the parts of a mix are keys too."""

from collections.abc import Callable
from typing import Any

import numpy as np

from renderer.core.problems import quote
from renderer.io.scenes.draft import Keys
from renderer.io.scenes.measured_media import coefficients_named
from renderer.io.scenes.pbrt import colorimetry
from renderer.io.scenes.pbrt.entity import Entity
from renderer.io.scenes.pbrt.patterns import Pattern, Value, clamped, combine, mean_of, mixed, scaled
from renderer.io.scenes.pbrt.textures import Textures
from renderer.io.scenes.spectra import WAVELENGTHS

EUMELANIN, PHEOMELANIN = (0.419, 0.697, 1.37), (0.187, 0.4, 1.05)
"""Their absorption at a concentration of 1 (d'Eon et al. 2011)."""
V3_ALPHA = (0.000640711, 0.0171201, 0.1734, 0.819955, 1.62142)
"""pbrt-v3's polynomial in the logarithm of the roughness."""


class Inputs:
    """The parameters of one material."""

    def __init__(self, entity: Entity, textures: Textures, parts: Callable[[str], list[Keys]]) -> None:
        """`parts` converts the materials that a parameter names."""
        self.entity, self._textures, self.parts = entity, textures, parts

    def __contains__(self, name: str) -> bool:
        return name in self.entity.given

    def spectrum(self, name: str, default: Any) -> Value:
        return self._textures.value(self.entity, name, default, is_color=True)

    def albedo(self, name: str, default: Any) -> Value:
        return clamped(self.spectrum(name, default))

    def scalar(self, name: str, default: float) -> Value:
        return self._textures.value(self.entity, name, default, is_color=False)

    def even(self, name: str, value: Value) -> np.ndarray:
        """For what takes no texture here."""
        if isinstance(value, Pattern):
            self.entity.draft.approximate(f"the texture of {quote(name)} as its mean")
        return mean_of(value)

    def number(self, name: str, default: float) -> np.float64:
        return self.even(name, self.scalar(name, default))[0]

    def approximate(self, how: str) -> None:
        self.entity.draft.approximate(f"{self.entity.kind} {how}")

    def roughness(self, prefix: str = "", default: float = 0) -> Keys:
        """Ours is the root of alpha. By default pbrt's alpha is itself the root of what is written."""
        is_remapped, is_v3 = self.entity.flag("remaproughness", True), self.entity.document.is_v3

        def ours(written: np.ndarray) -> np.ndarray:
            alpha = written.clip(0)
            if is_remapped:
                alpha = np.polyval(V3_ALPHA, np.log(alpha.clip(1e-3))) * (alpha > 0) if is_v3 else np.sqrt(alpha)
            return np.sqrt(alpha.clip(0, 1))

        both = self.scalar(f"{prefix}roughness", default)
        u, v = (self.scalar(name, 0) if (name := f"{prefix}{axis}roughness") in self else both for axis in "uv")
        if u is v or not (isinstance(u, Pattern) or isinstance(v, Pattern) or u != v):
            return {"roughness": combine(ours, u)}
        if isinstance(u, Pattern) or isinstance(v, Pattern):
            self.entity.draft.approximate("textured anisotropic roughness as isotropic")
            return {"roughness": combine(lambda a, b: np.sqrt(ours(a) * ours(b)), u, v)}
        return {"roughness": ours(u), "roughness_v": ours(v)}

    def even_roughness(self, prefix: str = "", default: float = 0) -> Value:
        """For a lobe of ours that has no anisotropy."""
        if "roughness_v" in (keys := self.roughness(prefix, default)):
            self.approximate("as isotropic")
            return np.sqrt(keys["roughness"] * keys["roughness_v"])
        return keys["roughness"]

    def refraction(self, name: str, default: float = 1.5) -> tuple[float, float]:
        """The index, and the dispersion as 20 over the Abbe number."""
        if (known := self.entity.spectrum_name(name)) in colorimetry.GLASSES:
            return colorimetry.GLASSES[known][0], 20 / colorimetry.GLASSES[known][1]
        if not (samples := self.entity.samples(name)):
            return float(self.number(name, default)) or 1.0, 0.0
        blue, yellow, red = np.interp(colorimetry.FRAUNHOFER_LINES, *samples).tolist()
        return yellow, max(20 * (blue - red) / (yellow - 1), 0.0) if yellow > 1 else 0.0

    def complex_index(self, prefix: str = "") -> tuple[np.ndarray, np.ndarray]:
        """Eta and k, which are copper's by default."""
        names = f"{prefix}eta", f"{prefix}k"
        if (eta := self.entity.samples(names[0])) and (k := self.entity.samples(names[1])):
            return colorimetry.conductor_to_rgb(np.interp(WAVELENGTHS, *eta), np.interp(WAVELENGTHS, *k))
        first, second = (
            self.even(name, self.spectrum(name, copper))
            for name, copper in zip(names, colorimetry.METALS["Cu"], strict=True)
        )
        return first, second


def diffuse(inputs: Inputs) -> Keys:
    return {"type": "diffuse", "color": inputs.albedo("reflectance", 0.5)}


def conductor(inputs: Inputs) -> Keys:
    if "reflectance" not in inputs:
        eta, k = inputs.complex_index()
    elif isinstance(color := inputs.albedo("reflectance", 1), Pattern):
        return {"type": "metal", "color": color} | inputs.roughness()
    else:
        eta, k = np.ones(1), colorimetry.k_for(np.ones(1), color)
    return {"type": "metal", "eta": eta, "k": k} | inputs.roughness()


def dielectric(inputs: Inputs) -> Keys:
    ior, dispersion = inputs.refraction("eta")
    return {"type": "glass", "ior": ior, "outside_ior": 1, "dispersion": dispersion or None} | inputs.roughness()


def thin_dielectric(inputs: Inputs) -> Keys:
    return {"type": "glass", "thin": True, "ior": inputs.refraction("eta")[0]}


def _coat(inputs: Inputs, name: str) -> tuple[float, float]:
    """Its index and its optical thickness. A coat that scatters is taken as clear."""
    inputs.entity.ignore("maxdepth", "nsamples", "g")
    thickness = max(float(inputs.number("thickness", 0.01)), 0)
    if mean_of(inputs.spectrum("albedo", 0)).any():
        inputs.approximate("with a clear coat")
        thickness = 0
    return max(inputs.refraction(name)[0], 1), thickness


def coated_diffuse(inputs: Inputs) -> Keys:
    (ior, thickness), color = _coat(inputs, "eta"), inputs.albedo("reflectance", 0.5)
    color = scaled(color, darkening(ior, thickness, np.array([0.5]) if isinstance(color, Pattern) else color))
    return {"type": "plastic", "color": color, "ior": ior, "nonlinear": True} | inputs.roughness()


def darkening(ior: float, thickness: float, albedo: np.ndarray) -> np.ndarray:
    """The factor on a base that makes it as dark under a clear coat as it is under one that absorbs."""
    cosines = (np.arange(256) + 0.5) / 256
    outside = np.sqrt((1 - ior**2 * (1 - cosines**2)).clip(0))
    across, along = (
        (ior * cosines - outside) / (ior * cosines + outside),
        (cosines - ior * outside) / (cosines + ior * outside),
    )
    fresnel, weights, passage = (across**2 + along**2) / 2, cosines / cosines.sum(), np.exp(-thickness / cosines)
    returned, leaving = weights @ fresnel, weights * (1 - fresnel)
    # Light crosses the coat once on its way in and once out, and twice for each time that it is reflected back.
    through, loop = (leaving @ passage / max(leaving.sum(), 1e-30)) ** 2, (weights * fresnel) @ passage**2
    return (through / (1 - albedo * (loop - returned * through))).clip(0, 1)


def coated_conductor(inputs: Inputs) -> Keys:
    inputs.approximate("as a metal under a clear coat")
    ior, thickness = _coat(inputs, "interface.eta")
    coat, kept = ((ior - 1) / (ior + 1)) ** 2, np.exp(-2 * thickness)

    def under_the_coat(eta: np.ndarray, k: np.ndarray) -> np.ndarray:
        """With all the reflections between the two."""
        metal = kept * colorimetry.normal_reflectance(eta / ior, k / ior)
        return (1 - coat) * metal / (1 - coat * metal)

    if "reflectance" in inputs:
        one = np.ones(1)
        color = combine(lambda r: under_the_coat(one, colorimetry.k_for(one, r)), inputs.albedo("reflectance", 1))
    else:
        color = under_the_coat(*inputs.complex_index("conductor."))
    top, bottom = inputs.even_roughness("interface."), inputs.even_roughness("conductor.")
    # Refraction widens the metal's lobe by the index, and each passage through a rough coat adds to its variance.
    seen = combine(lambda a, b: ((ior * b**2) ** 2 + ((ior - 1) * a**2) ** 2 / 2).clip(0, 1) ** 0.25, top, bottom)
    keys = {"type": "principled", "color": color, "metallic": 1, "roughness": seen}
    return keys | {"clearcoat": min(coat / 0.04, 1), "clearcoat_roughness": top}


def diffuse_transmission(inputs: Inputs) -> Keys:
    scale = inputs.entity.number("scale", 1)
    return translucent(*(scaled(inputs.spectrum(name, 0.25), scale) for name in ("reflectance", "transmittance")))


def translucent(reflected: Value, transmitted: Value) -> Keys:
    back, through = (mean_of(value).max().clip(1e-6, 1) for value in (reflected, transmitted))
    share = through / (back + through)
    return {"type": "principled", "specular": 0, "roughness": 1, "diffuse_transmission": share} | {
        "color": clamped(scaled(reflected, 1 / (1 - share))),
        "diffuse_transmission_color": clamped(scaled(transmitted, 1 / share)),
    }


def mix(inputs: Inputs) -> Keys:
    return mix_of(inputs, inputs.parts("materials"))


def mix_of(inputs: Inputs, parts: list[Keys]) -> Keys:
    if len(parts) != 2:
        raise inputs.entity.error("a mix needs the names of two materials")
    amount = clamped(inputs.scalar("amount", 0.5))
    opacities = [np.zeros(1) if part["type"] == "boundary" else part.get("alpha", np.ones(1)) for part in parts]
    if solid := [part for part in parts if part["type"] != "boundary"]:
        keys = solid[0] if len(solid) == 1 else {"type": "mix", "materials": parts, "weight": amount}
        is_opaque = len(solid) == 2 and not any("alpha" in part for part in parts)
        return keys if is_opaque else keys | {"alpha": mixed(opacities[0], opacities[1], amount)}
    return parts[0]


def subsurface(inputs: Inputs) -> Keys:
    """The reflectance of a deep body of it, by the dipole (Jensen et al. 2001)."""
    inputs.approximate("as plastic")
    inputs.entity.ignore("scale", "mfp")
    ior, g = max(inputs.refraction("eta", 1.33)[0], 1), inputs.entity.number("g", 0).clip(-0.999, 0.999)
    returned = min(-1.44 / ior**2 + 0.71 / ior + 0.668 + 0.0636 * ior, 0.99)

    def reflectance(scattering: np.ndarray, absorption: np.ndarray) -> np.ndarray:
        albedo = scattering * (1 - g) / (scattering * (1 - g) + absorption).clip(1e-30)
        root = np.sqrt(3 * (1 - albedo).clip(0))
        return albedo / 2 * (1 + np.exp(-4 / 3 * (1 + returned) / (1 - returned) * root)) * np.exp(-root)

    if "reflectance" in inputs or inputs.entity.kind == "kdsubsurface":
        color = inputs.albedo("reflectance" if "reflectance" in inputs else "Kd", 0.5)
    else:
        scattering, absorption = preset(inputs.entity, "name") or coefficients_named("Wholemilk") or (1, 1)
        color = combine(reflectance, inputs.spectrum("sigma_s", scattering), inputs.spectrum("sigma_a", absorption))
    return {"type": "plastic", "color": clamped(color), "ior": ior} | inputs.roughness()


def preset(entity: Entity, name: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The scattering and absorption of the measured medium that a parameter names."""
    if (found := coefficients_named(wanted := entity.text(name))) is None and wanted:
        entity.draft.leave_out(f"the unknown medium {quote(wanted)}")
    return found


def hair(inputs: Inputs) -> Keys:
    """The colour of a mass of fibres follows from their absorption (Chiang et al. 2016)."""
    inputs.approximate("as plastic")
    inputs.entity.ignore("alpha")
    fit = np.polyval((0.245, 5.574, -10.73, 2.532, -0.215, 5.969), inputs.number("beta_n", 0.3).clip(0, 1))
    if name := next((name for name in ("reflectance", "color") if name in inputs and "sigma_a" not in inputs), None):
        color = inputs.albedo(name, 0.5)
    else:
        dark = scaled(np.array(EUMELANIN), inputs.scalar("eumelanin", 0 if "pheomelanin" in inputs else 1.3))
        red = scaled(np.array(PHEOMELANIN), inputs.scalar("pheomelanin", 0))
        absorption = inputs.spectrum("sigma_a", 0) if "sigma_a" in inputs else combine(np.add, dark, red)
        color = combine(lambda sigma: np.exp(-fit * np.sqrt(sigma.clip(0))), absorption)
    roughness = np.sqrt(inputs.number("beta_m", 0.3).clip(0, 1))
    return {"type": "plastic", "color": color, "ior": max(inputs.refraction("eta", 1.55)[0], 1), "roughness": roughness}


def measured(inputs: Inputs) -> Keys:
    inputs.approximate("as grey plastic")
    inputs.entity.ignore("filename", "bsdffile")
    return {"type": "plastic", "color": 0.5, "roughness": 0.4}


def interface(inputs: Inputs) -> Keys:
    return {"type": "boundary"}


MATERIALS: dict[str, Callable[[Inputs], Keys]] = {
    "diffuse": diffuse,
    "conductor": conductor,
    "dielectric": dielectric,
    "thindielectric": thin_dielectric,
    "coateddiffuse": coated_diffuse,
    "coatedconductor": coated_conductor,
    "diffusetransmission": diffuse_transmission,
    "mix": mix,
    "subsurface": subsurface,
    "hair": hair,
    "measured": measured,
    "interface": interface,
    "none": interface,
    "": interface,
}
