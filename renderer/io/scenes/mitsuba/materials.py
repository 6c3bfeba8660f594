"""BSDFs as the keys of materials. Here a mix holds the keys of its two materials, and a texture is a `Lookup`."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from renderer.core.problems import listing, quote
from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.mitsuba.plugins import Plugin
from renderer.io.scenes.mitsuba.textures import Paint, Painter, compact
from renderer.io.scenes.spectra import LUMINANCE

# fmt: off
INDICES = {
    "vacuum": 1.0, "helium": 1.000036, "hydrogen": 1.000132, "air": 1.000277, "carbon dioxide": 1.00045,
    "water": 1.333, "acetone": 1.36, "ethanol": 1.361, "carbon tetrachloride": 1.461, "glycerol": 1.4729,
    "benzene": 1.501, "silicone oil": 1.52045, "bromine": 1.661, "water ice": 1.31, "fused quartz": 1.458,
    "pyrex": 1.47, "acrylic glass": 1.49, "polypropylene": 1.49, "bk7": 1.5046, "sodium chloride": 1.544,
    "amber": 1.55, "pet": 1.575, "diamond": 2.419,
}
# fmt: on
"""Of refraction, by the names that Mitsuba knows."""
BLACK: Keys = {"type": "diffuse", "color": 0.0}
GREY: Keys = {"type": "diffuse", "color": 0.5}
NULL: Keys = {"type": "boundary"}
SAMPLING_RATES = (
    "main_specular",
    "clearcoat",
    "diffuse_reflectance",
    "diffuse_transmittance",
    "specular_reflectance",
    "specular_transmittance",
)
COAT_SHARE = 0.12
"""Of a coated metal: about the light that the coat reflects, on the way in and on the way out."""
SHEEN_SHARE = 0.25
"""The glTF sheen, at a roughness of 0.5, that reflects about as much as Burley's does at 1."""


def index_of(plugin: Plugin, name: str, default: str) -> float:
    if plugin.has(name) and not isinstance(plugin.get(name), str):
        return plugin.positive(name)
    if (written := plugin.text(name, default).strip().lower()) in INDICES:
        return INDICES[written]
    try:
        if 0 < float(written) < 100:
            return float(written)
    except ValueError:
        pass
    raise plugin.error(name, f"is {quote(written)}, and should be a number or one of {listing(INDICES)}")


def leaves(keys: Keys) -> Iterator[Keys]:
    if keys["type"] != "mix":
        yield keys
    for inner in keys.get("materials", ()):
        yield from leaves(inner)


def with_leaves(keys: Keys, change: Callable[[Keys], Keys]) -> Keys:
    if keys["type"] != "mix":
        return change(keys)
    return keys | {"materials": [with_leaves(inner, change) for inner in keys["materials"]]}


def is_glass(keys: Keys) -> bool:
    """Whether light passes into a solid."""
    return (keys["type"] == "glass" or bool(keys.get("transmission"))) and not keys.get("thin")


class Materials:
    def __init__(self, draft: Draft, painter: Painter) -> None:
        self._draft, self._painter = draft, painter
        self.of = functools.cache(self._translate)

    def _translate(self, bsdf: Plugin) -> Keys:
        bsdf.ignore()
        if bsdf.type in TRANSLATIONS:
            return TRANSLATIONS[bsdf.type](self, bsdf)
        self._draft.approximate(f"{bsdf.label} as diffuse")
        bsdf.ignore_rest()
        return GREY

    def _color(self, key: str, bsdf: Plugin, name: str, default: float) -> Keys:
        """Nothing for a white that is also our default."""
        keys = self._painter.color_keys(key, self._painter.paint(bsdf, name, default))
        return {} if default == 1 and not bsdf.has(name) else keys

    def _amount(self, key: str, bsdf: Plugin, name: str, default: float, factor: float = 1.0) -> Keys:
        return self._painter.amount_keys(key, self._painter.paint(bsdf, name, default).times(factor))

    def _inner(self, bsdf: Plugin) -> Keys:
        if not (inner := bsdf.child("bsdf")):
            raise bsdf.element.error(f"{bsdf.label} needs a <bsdf> inside it")
        return self.of(inner)

    def _facets(self, bsdf: Plugin) -> Keys:
        """Nothing for a smooth plugin."""
        if not bsdf.type.startswith(("rough", "pplastic", "ward")):
            return {}
        bsdf.ignore("sample_visible")
        if (distribution := bsdf.choice("distribution", "beckmann", "ggx", "phong", "as")) in ("phong", "as"):
            self._draft.approximate("Phong's distribution as Beckmann's")
        keys: Keys = {"distribution": "ggx" if distribution == "ggx" else "beckmann"}
        if not (bsdf.has("alpha_u") or bsdf.has("alpha_v")):
            return keys | self._painter.amount_keys("roughness", self._painter.paint(bsdf, "alpha", 0.1), is_root=True)
        u, v = (self._painter.paint(bsdf, name, 0.1) for name in ("alpha_u", "alpha_v"))
        if u.lookup is not v.lookup:
            u, v = (Paint(self._painter.color(bsdf, name, 0.1)) for name in ("alpha_u", "alpha_v"))
        keys |= self._painter.amount_keys("roughness", u, is_root=True)
        along_v = self._painter.amount_keys("roughness", v, is_root=True)["roughness"]
        return keys | ({"roughness_v": along_v} if along_v != keys["roughness"] else {})

    def diffuse(self, bsdf: Plugin) -> Keys:
        if bsdf.type == "roughdiffuse":
            self._draft.approximate(f"{bsdf.label} as Lambertian")
            bsdf.ignore_rest()
        name = "diffuse_reflectance" if bsdf.has("diffuse_reflectance") else "reflectance"
        return {"type": "diffuse"} | self._color("color", bsdf, name, 0.5)

    def conductor(self, bsdf: Plugin) -> Keys:
        keys = {"type": "metal"} | self._color("color", bsdf, "specular_reflectance", 1) | self._facets(bsdf)
        outside = index_of(bsdf, "ext_eta", "air" if bsdf.is_old else "vacuum")
        name = bsdf.text("material", "Cu" if bsdf.is_old else "none").strip()
        if bsdf.has("eta") or bsdf.has("k"):
            eta, k = self._painter.color(bsdf, "eta", 0), self._painter.color(bsdf, "k", 1)
            return keys | {"eta": compact(eta / outside), "k": compact(k / outside)}
        if abs(outside - 1) > 0.01:
            self._draft.leave_out("`ext_eta` of a named conductor")
        return keys | {"conductor": "mirror" if name.lower() == "none" else name}

    def dielectric(self, bsdf: Plugin) -> Keys:
        inside, outside = index_of(bsdf, "int_ior", "bk7"), index_of(bsdf, "ext_ior", "air")
        keys = {"type": "glass"} | self._facets(bsdf) | self._color("color", bsdf, "specular_transmittance", 1)
        keys |= self._color("specular_color", bsdf, "specular_reflectance", 1)
        if bsdf.type == "thindielectric":
            return keys | {"thin": True, "ior": inside / outside}
        return keys | {"ior": inside, "outside_ior": outside}

    def plastic(self, bsdf: Plugin) -> Keys:
        if bsdf.type == "pplastic":
            self._draft.approximate(f"{bsdf.label} as rough plastic")
        keys = {"type": "plastic", "ior": index_of(bsdf, "int_ior", "polypropylene") / index_of(bsdf, "ext_ior", "air")}
        keys |= self._color("color", bsdf, "diffuse_reflectance", 0.5) | self._facets(bsdf)
        keys |= self._color("specular_color", bsdf, "specular_reflectance", 1)
        return keys | ({"nonlinear": True} if bsdf.flag("nonlinear") else {})

    def principled(self, bsdf: Plugin) -> Keys:
        """Burley's (2012, 2015) parameters in glTF's terms."""
        self._draft.approximate(f"{bsdf.label} as glTF's layers")
        bsdf.ignore(*(f"{lobe}_sampling_rate" for lobe in SAMPLING_RATES))
        painter, is_thin = self._painter, bsdf.type == "principledthin"
        base = painter.paint(bsdf, "base_color", 0.5)
        keys: Keys = (
            {"type": "principled"}
            | painter.color_keys("color", base)
            | self._amount("roughness", bsdf, "roughness", 0.5)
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
            keys |= found if (found := self._amount(key, bsdf, name, 0, factor))[key] else {}
        if is_thin:
            keys |= {"thin": True} if "transmission" in keys else {}
            keys |= painter.color_keys("diffuse_transmission_color", base) if "diffuse_transmission" in keys else {}
        elif "transmission" in keys:
            keys["outside_ior"] = 1.0
            if base.is_even:
                # There, light passes through the base colour once on the way in and out.
                share, color = keys["transmission"] * (1 - keys.get("metallic", 0)), base.color.clip(0, 1)
                keys["color"] = compact(color + share * (np.sqrt(color) - color))
        return keys | self._finishes(bsdf, keys, base)

    def _finishes(self, bsdf: Plugin, keys: Keys, base: Paint) -> Keys:
        """The tint, sheen, anisotropy and clear coat of a principled BSDF."""
        names = ("spec_tint", "sheen", "sheen_tint", "anisotropic", "clearcoat_gloss", "flatness")
        tint, sheen, sheen_tint, anisotropy, gloss, flatness = (self._painter.amount(bsdf, name, 0) for name in names)
        found: Keys = {"clearcoat_roughness": (0.1 - 0.099 * gloss) ** 0.5} if "clearcoat" in keys else {}
        if tint or sheen:
            color = self._painter.mean(base)
            hue = color / (color @ LUMINANCE) if color.any() else np.ones(3)
            found |= {"specular_color": compact(1 + tint * (hue - 1))} if tint else {}
            sheen_color = SHEEN_SHARE * sheen * (1 - keys.get("metallic", 0)) * (1 + sheen_tint * (hue - 1))
            found |= {"sheen_color": compact(sheen_color.clip(0, 1)), "sheen_roughness": 0.5} if sheen else {}
        if anisotropy:
            aspect = (1 - 0.9 * anisotropy) ** 0.5
            alpha = self._painter.mean(self._painter.paint(bsdf, "roughness", 0.5))[0].clip(0, 1) ** 2
            strength = ((min(alpha / aspect, 1) - alpha * aspect) / (1 - alpha * aspect + 1e-12)) ** 0.5
            found |= {"roughness": keys["roughness"] * aspect**0.5, "anisotropy": strength}
        if flatness:
            self._draft.leave_out("`flatness`")
        return found

    def glossy_sum(self, bsdf: Plugin) -> Keys:
        """Phong's and Ward's models add a lobe to a diffuse base. A mix does so if each part is brightened."""
        self._draft.approximate(f"{bsdf.label} as a mix of diffuse and metal")
        bsdf.ignore("variant", "ensure_energy_conservation")
        painter, facets = self._painter, self._facets(bsdf)
        if bsdf.type == "phong":
            # The exponent is of the angle to the mirror direction, which is twice that of the half vector.
            alpha = (2 / (4 * painter.amount(bsdf, "exponent", 30, high=1e9) + 2)) ** 0.5
            facets = {"distribution": "beckmann", "roughness": alpha**0.5}
        base, lobe = painter.paint(bsdf, "diffuse_reflectance", 0.5), painter.paint(bsdf, "specular_reflectance", 0.2)
        matte, shine = (float(painter.mean(paint).max()) for paint in (base, lobe))
        weight, total = shine / (matte + shine or 1), max(matte + shine, 1)
        base, lobe = base.times(1 / (total * (1 - weight) or 1)), lobe.times(1 / (total * weight or 1))
        metal = {"type": "metal", "conductor": "mirror"} | facets | painter.color_keys("color", lobe)
        return self._mix({"type": "diffuse"} | painter.color_keys("color", base), metal, {"weight": weight})

    def coating(self, bsdf: Plugin) -> Keys:
        inner, facets = self._inner(bsdf), self._facets(bsdf)
        ior = index_of(bsdf, "int_ior", "bk7") / index_of(bsdf, "ext_ior", "air")
        # Down and up again, at a slant.
        tint = np.exp(-2.4 * bsdf.number("thickness", 1.0, low=0) * self._painter.color(bsdf, "sigma_a", 0))
        shine = self._color("specular_color", bsdf, "specular_reflectance", 1)
        self._draft.approximate(f"{bsdf.label} as plastic, or as a mix over metal")

        def coated(keys: Keys) -> Keys:
            if "color_texture" not in keys and keys["type"] != "boundary":
                keys = keys | {"color": compact(keys.get("color", 1.0) * tint)}
            if keys["type"] == "diffuse":
                return keys | {"type": "plastic", "ior": ior, "nonlinear": True} | facets | shine
            if keys["type"] != "metal":
                return keys
            coat = {"type": "metal", "color": min(((ior - 1) / (ior + 1)) ** 2 / COAT_SHARE, 1)} | facets
            return {"type": "mix", "materials": [keys, coat], "weight": COAT_SHARE}

        return with_leaves(inner, coated)

    def translucent(self, bsdf: Plugin) -> Keys:
        keys = {"type": "principled", "color": 0.0, "specular": 0.0, "diffuse_transmission": 1.0}
        name = "diffuse_transmittance" if bsdf.has("diffuse_transmittance") else "transmittance"
        return keys | self._color("diffuse_transmission_color", bsdf, name, 0.5)

    def null(self, bsdf: Plugin) -> Keys:
        return NULL

    def optical_element(self, bsdf: Plugin) -> Keys:
        """What it does to unpolarised light."""
        self._draft.approximate(f"{bsdf.label} without polarisation")
        share = self._painter.amount(bsdf, "transmittance", 1) * (1 if bsdf.type == "retarder" else 0.5)
        bsdf.ignore_rest()
        return BLACK | {"alpha": 1 - share}

    def two_sided(self, bsdf: Plugin) -> Keys:
        if len(sides := bsdf.children("bsdf")) not in (1, 2):
            raise bsdf.element.error(f"{bsdf.label} needs one or two <bsdf> inside it")
        if sides[0] is not sides[-1]:
            self._draft.approximate("two different sides as the front")
        return self.of(sides[0])

    def mask(self, bsdf: Plugin) -> Keys:
        return self._masked(self._inner(bsdf), self._amount("alpha", bsdf, "opacity", 0.5))

    def _masked(self, keys: Keys, mask: Keys) -> Keys:
        if "alpha_texture" in keys and "alpha_texture" in mask:
            self._draft.approximate("a mask within a mask as the outer one")
        return keys if keys is NULL else keys | mask | {"alpha": keys.get("alpha", 1) * mask["alpha"]}

    def blend(self, bsdf: Plugin) -> Keys:
        if len(parts := bsdf.children("bsdf")) != 2:
            raise bsdf.element.error(f"{bsdf.label} needs two <bsdf> inside it")
        texture = None if bsdf.has("weight") else bsdf.child("texture")
        weight = self._painter.texture(texture) if texture else self._painter.paint(bsdf, "weight", 0.5)
        return self._mix(self.of(parts[0]), self.of(parts[1]), self._painter.amount_keys("weight", weight))

    def mixture(self, bsdf: Plugin) -> Keys:
        bsdf.ignore("ensure_energy_conservation")
        parts, weights = [self.of(part) for part in bsdf.children("bsdf")], bsdf.numbers("weights").tolist()
        if not parts or len(parts) != len(weights) or min(weights) < 0:
            raise bsdf.error("weights", "should be one for each <bsdf> inside it, and none below 0")
        if sum(weights) < 1 - 1e-6:
            parts, weights = [*parts, BLACK], [*weights, 1 - sum(weights)]

        def mixed(start: int, end: int) -> Keys:
            if (middle := (start + end) // 2) == start:
                return parts[start]
            weight = sum(weights[middle:end]) / (sum(weights[start:end]) or 1)
            return self._mix(mixed(start, middle), mixed(middle, end), {"weight": weight})

        return mixed(0, len(parts))

    def _mix(self, first: Keys, second: Keys, share: Keys) -> Keys:
        """A mix has its own alpha, so that of its parts moves out to it."""
        weight, texture = share["weight"], share.get("weight_texture")
        if not texture and weight in (0, 1):
            return second if weight else first
        if first is NULL:
            return self._masked(second, {"alpha": weight} | ({"alpha_texture": texture} if texture else {}))
        if second is NULL and texture:
            gain = weight * texture.keys.get("gain", 1)
            return self._masked(first, {"alpha": 1.0, "alpha_texture": texture.changed(gain=-gain, bias=1.0)})
        if second is NULL:
            return self._masked(first, {"alpha": 1 - weight})
        keys = {"type": "mix", "materials": [_opaque(first), _opaque(second)]} | share
        if "alpha" not in first and "alpha" not in second:
            return keys
        mask = next((part["alpha_texture"] for part in (first, second) if "alpha_texture" in part), None)
        if texture or first.get("alpha_texture") is not second.get("alpha_texture"):
            self._draft.approximate("masks within a blend as one mask")
        alpha = (1 - weight) * first.get("alpha", 1) + weight * second.get("alpha", 1)
        keys |= {} if texture else {"weight": weight * second.get("alpha", 1) / (alpha or 1)}
        return keys | {"alpha": min(alpha, 1.0)} | ({"alpha_texture": mask} if mask else {})

    def perturbed(self, bsdf: Plugin) -> Keys:
        """A bump map or a normal map."""
        bsdf.ignore("flip_invalid_normals", "use_shadowing_function")
        inner, texture = self._inner(bsdf), bsdf.child("texture")
        if not texture:
            raise bsdf.element.error(f"{bsdf.label} needs a <texture> inside it")
        paint, scale = self._painter.texture(texture), bsdf.number("scale", 1.0)
        if not paint.lookup:
            return inner
        if bsdf.type == "normalmap":
            keys = self._painter.color_keys("normal", paint)
        else:
            keys = {"bump_texture": self._painter.grey_lookup(paint.lookup), "bump_scale": scale * paint.color.mean()}
        if any(leaf.keys() & keys.keys() for leaf in leaves(inner)):
            self._draft.approximate(f"{bsdf.label} within another as the outer one")
        return with_leaves(inner, lambda leaf: leaf if leaf is NULL else leaf | keys)


def _opaque(keys: Keys) -> Keys:
    return {key: value for key, value in keys.items() if key not in ("alpha", "alpha_texture")}


TRANSLATIONS: dict[str, Callable[[Materials, Plugin], Keys]] = {
    name: translate
    for names, translate in {
        "diffuse roughdiffuse lambertian": Materials.diffuse,
        "conductor roughconductor": Materials.conductor,
        "dielectric roughdielectric thindielectric": Materials.dielectric,
        "plastic roughplastic pplastic": Materials.plastic,
        "principled principledthin": Materials.principled,
        "phong ward": Materials.glossy_sum,
        "coating roughcoating": Materials.coating,
        "difftrans": Materials.translucent,
        "null": Materials.null,
        "polarizer retarder circular": Materials.optical_element,
        "twosided": Materials.two_sided,
        "mask": Materials.mask,
        "blendbsdf": Materials.blend,
        "mixturebsdf": Materials.mixture,
        "bumpmap bump normalmap": Materials.perturbed,
    }.items()
    for name in names.split()
}
