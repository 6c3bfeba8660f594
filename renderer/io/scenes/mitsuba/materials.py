"""BSDFs as the keys of materials."""

import functools
from collections.abc import Callable

import numpy as np

from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.mitsuba.blends import BLACK, GREY, NULL, leaves, masked, mixed, with_leaves
from renderer.io.scenes.mitsuba.indices import index_of
from renderer.io.scenes.mitsuba.plugins import Plugin
from renderer.io.scenes.mitsuba.principled import principled_keys
from renderer.io.scenes.mitsuba.textures import Paint, Painter, compact

COAT_SHARE = 0.12
"""Of a coated metal: about the light that the coat reflects, on the way in and on the way out."""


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

    def _amount(self, key: str, bsdf: Plugin, name: str, default: float) -> Keys:
        return self._painter.amount_keys(key, self._painter.paint(bsdf, name, default))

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
        return principled_keys(bsdf, self._painter, self._draft)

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
        return mixed(self._draft, {"type": "diffuse"} | painter.color_keys("color", base), metal, {"weight": weight})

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
        return masked(self._draft, self._inner(bsdf), self._amount("alpha", bsdf, "opacity", 0.5))

    def blend(self, bsdf: Plugin) -> Keys:
        if len(parts := bsdf.children("bsdf")) != 2:
            raise bsdf.element.error(f"{bsdf.label} needs two <bsdf> inside it")
        texture = None if bsdf.has("weight") else bsdf.child("texture")
        weight = self._painter.texture(texture) if texture else self._painter.paint(bsdf, "weight", 0.5)
        return mixed(self._draft, self.of(parts[0]), self.of(parts[1]), self._painter.amount_keys("weight", weight))

    def mixture(self, bsdf: Plugin) -> Keys:
        bsdf.ignore("ensure_energy_conservation")
        parts, weights = [self.of(part) for part in bsdf.children("bsdf")], bsdf.numbers("weights").tolist()
        if not parts or len(parts) != len(weights) or min(weights) < 0:
            raise bsdf.error("weights", "should be one for each <bsdf> inside it, and none below 0")
        if sum(weights) < 1 - 1e-6:
            parts, weights = [*parts, BLACK], [*weights, 1 - sum(weights)]

        def between(start: int, end: int) -> Keys:
            if (middle := (start + end) // 2) == start:
                return parts[start]
            weight = sum(weights[middle:end]) / (sum(weights[start:end]) or 1)
            return mixed(self._draft, between(start, middle), between(middle, end), {"weight": weight})

        return between(0, len(parts))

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
