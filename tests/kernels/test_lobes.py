"""The further lobes, from scene keys to directions: against their own densities, a furnace, Mitsuba and glTF."""

import numpy as np
import pytest
from chi_square import SIGNIFICANCE, spherical_p_value
from fixtures import slow
from lobes import Patch, direction
from peers import mitsuba
from subjects import random_directions

from kernels.materials.bsdf import SPECULAR
from kernels.world import Code

pytestmark = pytest.mark.usefixtures("cpu")

RUST, UP = [0.8, 0.4, 0.2], np.array([0.0, 0.0, 1.0])
TILTED = {"checker": [[0.62, 0.42, 1], [0.62, 0.42, 1]]}
DIRECTIONS = random_directions(np.random.default_rng(1), 300)
ABOVE = DIRECTIONS[DIRECTIONS[:, 2] > 0]


def principled(**keys):
    return {"type": "principled", **keys}


def even(value):
    """A texture of one value."""
    return {"checker": [value, value]}


MATERIALS = {
    "smooth plastic": {"type": "plastic"},
    "rough plastic": {"type": "plastic", "roughness": 0.5, "nonlinear": True},
    "beckmann plastic": {"type": "plastic", "roughness": 0.6, "distribution": "beckmann", "ior": 1.9},
    "gold": {"type": "metal", "conductor": "gold", "roughness": 0.5},
    "beckmann metal": {"type": "metal", "roughness": 0.8, "distribution": "beckmann"},
    "brushed metal": {"type": "metal", "roughness": 0.35, "roughness_v": 0.7},
    "polished beckmann": {"type": "metal", "roughness": 0.4, "distribution": "beckmann"},
    "brushed beckmann": {"type": "metal", "roughness": 0.7, "roughness_v": 0.35, "distribution": "beckmann"},
    "beckmann glass": {"type": "glass", "roughness": 0.7, "roughness_v": 0.55, "distribution": "beckmann"},
    "tinted glass": {"type": "glass", "roughness": 0.55, "specular_color": [1, 0.5, 0.1]},
    "pane": {"type": "glass", "roughness": 0.5, "thin": True},
    "specular": principled(specular=0.6, specular_color=[8, 2, 0.5]),
    "clear coat": principled(clearcoat=0.8, clearcoat_roughness=0.35),
    "smooth coat": principled(clearcoat=1, metallic=0.5),
    "tilted coat": principled(clearcoat=1, clearcoat_roughness=0.4, clearcoat_normal_texture=TILTED),
    "sheen": principled(sheen_color=[1, 0.6, 0.3], sheen_roughness=0.5),
    "smooth sheen": principled(sheen_color=1, sheen_roughness=0.1),
    "anisotropy": principled(anisotropy=0.7, anisotropy_rotation=70, roughness=0.35),
    "iridescence": principled(iridescence=0.8, metallic=0.3),
    "thin transmission": principled(transmission=1, thin=True, iridescence=1, specular=0.7),
    "solid transmission": principled(transmission=1, roughness=0.6, specular_color=[4, 1, 1], anisotropy=0.4),
    "diffuse transmission": principled(diffuse_transmission=0.6, diffuse_transmission_color=[0.3, 1, 0.6]),
    "specular-glossiness": {"type": "specular_glossiness", "specular_color": [0.5, 0.3, 0.1]},
    "all at once": principled(
        clearcoat=1,
        clearcoat_roughness=0.4,
        sheen_color=0.7,
        sheen_roughness=0.6,
        anisotropy=0.5,
        iridescence=0.5,
        specular=0.8,
        diffuse_transmission=0.4,
    ),
}


QUICK = ("beckmann plastic", "gold", "beckmann glass", "pane", "tilted coat", "all at once")
VIEWS = [(name, angle) for name in MATERIALS for angle in (40, 80)]
VIEWS += [("brushed beckmann", 0), ("all at once", 0), ("beckmann glass", 140), ("solid transmission", 140)]


@pytest.mark.parametrize(
    ("name", "angle"),
    [pytest.param(name, angle, marks=[pytest.mark.slow] * (angle != 40 or name not in QUICK)) for name, angle in VIEWS],
)
def test_samples_have_the_density_and_weight_that_evaluation_gives(name, angle):
    patch, outgoing = Patch(MATERIALS[name] | {"color": RUST}), direction(angle)
    incoming, weights, pdfs = patch.sample(outgoing)
    incoming, weights, pdfs = incoming[pdfs > 0], weights[pdfs > 0], pdfs[pdfs > 0]
    assert spherical_p_value(incoming, lambda d: patch.evaluate(outgoing, d)[1]) > SIGNIFICANCE
    values, densities = patch.evaluate(outgoing, incoming)
    assert np.isclose(densities, pdfs, rtol=2e-3).mean() > 0.999
    assert np.isclose(weights * pdfs[:, None], values, rtol=2e-3, atol=1e-7).mean() > 0.999


ANGLES = (0, 50, 70, 80, 87)
KEEPS_LESS = {
    "gold": 0.7,
    "beckmann metal": 0.75,
    "brushed metal": 0.75,
    "brushed beckmann": 0.85,
    "rough plastic": 0.65,
    "beckmann plastic": 0.72,
    "beckmann glass": 0.85,
    "tinted glass": 0.8,
    "pane": 0.8,
    "thin transmission": 0.8,
    "solid transmission": 0.7,
    "iridescence": 0.8,
    "all at once": 0.85,
}
"""Single scattering on rough microfacets loses light, in plastic at every pass as in Mitsuba, and gold absorbs some."""


@pytest.mark.parametrize("name", MATERIALS)
def test_a_white_furnace_shows_no_gain_and_little_loss(name):
    patch, eta = Patch(MATERIALS[name] | {"color": 1}), 1.5 if "glass" in name or "solid" in name else 1
    albedos = np.array([patch.albedo(direction(angle), eta).max() for angle in ANGLES])
    assert albedos.max() < 1.015
    assert albedos.min() > KEEPS_LESS.get(name, 0.88)


@pytest.mark.parametrize("roughness", [0, 0.2, *slow(0.1, 0.4, 0.7, 1)])
@pytest.mark.parametrize(
    "keys",
    [
        {"anisotropy": 1},
        {"anisotropy": 0.4},
        {"specular_color": 12, "ior": 1.8},
        {"iridescence": 1, "iridescence_ior": 2.2},
        {"sheen_color": 1, "sheen_roughness": 0},
        {"sheen_color": 1, "sheen_roughness": 1, "clearcoat": 1, "transmission": 0.7, "thin": True},
    ],
    ids=str,
)
def test_extreme_layers_gain_no_energy(keys, roughness):
    patch = Patch(principled(color=1, roughness=roughness, **keys))
    assert max(patch.albedo(direction(a, around)).max() for a in ANGLES for around in (0, 90)) < 1.02


def test_smooth_layers_keep_all_light_whichever_of_them_is_picked():
    layers = {"clearcoat": 1, "sheen_color": 1, "sheen_roughness": 0.5, "diffuse_transmission": 0.5}
    patch = Patch(principled(color=1, roughness=0, transmission=0.5, **layers))
    for angle in ANGLES:
        np.testing.assert_allclose(patch.albedo(direction(angle), 1.5), 1, atol=0.012)


def rgb(values):
    return {"type": "rgb", "value": values}


GLASS, ROUGH = {"int_ior": 1.5, "ext_ior": 1.0}, {"roughness": 0.5}
LIKE_MITSUBA = [
    ({"type": "plastic", "color": RUST}, {"type": "plastic", "diffuse_reflectance": rgb(RUST), **GLASS}),
    *(
        (
            {"type": "plastic", "color": RUST, "roughness": alpha**0.5, "ior": ior, "specular_color": 0.7, **same},
            {"type": "roughplastic", "diffuse_reflectance": rgb(RUST), "alpha": alpha, "int_ior": ior, "ext_ior": 1.0}
            | {"specular_reflectance": 0.7, **same},
        )
        for alpha, ior in ((0.02, 1.5), (0.15, 1.9), (0.6, 1.3))
        for same in ({"distribution": "ggx", "nonlinear": True}, {"distribution": "beckmann", "nonlinear": False})
    ),
    (
        {"type": "metal", "conductor": "Cu", "color": RUST, **ROUGH},
        {"type": "roughconductor", "material": "Cu", "specular_reflectance": rgb(RUST), "alpha": 0.25}
        | {"distribution": "ggx"},
    ),
    *(
        (
            {"type": "metal", "eta": [0.2, 1, 3], "k": [4, 2, 0], "roughness_v": 0.8, "distribution": name, **ROUGH},
            {"type": "roughconductor", "eta": rgb([0.2, 1, 3]), "k": rgb([4, 2, 0]), "distribution": name}
            | {"alpha_u": 0.25, "alpha_v": 0.64},
        )
        for name in ("ggx", "beckmann")
    ),
    (
        {"type": "glass", "specular_color": RUST, "roughness_v": 0.8, "distribution": "beckmann", **ROUGH},
        {"type": "roughdielectric", "specular_reflectance": rgb(RUST), "alpha_u": 0.25, "alpha_v": 0.64, **GLASS},
    ),
]


def mitsubas_values(keys, outgoing, incoming):
    mi = mitsuba()
    bsdf, place = mi.load_dict(keys), mi.SurfaceInteraction3f()
    place.wi = outgoing.tolist()
    return np.array([bsdf.eval(mi.BSDFContext(), place, each.tolist()) for each in incoming])


@pytest.mark.parametrize(("ours", "theirs"), LIKE_MITSUBA, ids=lambda keys: keys["type"])
def test_values_are_mitsubas(ours, theirs):
    """Its masking term for Beckmann is a fit, and its tables for plastic have errors of their own."""
    for outgoing in map(direction, (10, 50, 78, 130) if ours["type"] == "glass" else (10, 50, 78)):
        truth = mitsubas_values(theirs, outgoing, DIRECTIONS)
        np.testing.assert_allclose(Patch(ours).evaluate(outgoing, DIRECTIONS)[0], truth, rtol=0.008, atol=1e-4)


def test_a_textured_roughness_of_plastic_gives_the_values_of_a_plain_one():
    plain, textured = (
        Patch({"type": "plastic", **keys}).evaluate(direction(60), ABOVE)[0]
        for keys in ({"roughness": 0.4}, {"roughness": 0.8, "roughness_texture": even(0.5)})
    )
    np.testing.assert_allclose(textured, plain, rtol=0.004)


@pytest.mark.parametrize("name", ["Ag", "Au", "Cr", "TiN", "Ni_palik", "Cu_palik", "a-C", "none"])
def test_a_named_conductor_reflects_as_mitsubas_does(name):
    mi, patch = mitsuba(), Patch({"type": "metal", "conductor": name})
    bsdf, place = mi.load_dict({"type": "conductor", "material": name}), mi.SurfaceInteraction3f()
    for outgoing in map(direction, (0, 60, 85)):
        place.wi = outgoing.tolist()
        np.testing.assert_allclose(patch.albedo(outgoing), bsdf.sample(mi.BSDFContext(), place, 0, 0)[1], rtol=1e-3)


@pytest.mark.parametrize(
    ("keys", "passing"),
    [
        ({"type": "glass", "thin": True}, 12 / 13),
        (principled(transmission=1, thin=True, roughness=0, color=1), 0.96),
        (principled(transmission=1, thin=True, roughness=0, color=1, specular=0.5, specular_color=[1, 5, 1]), 0.9),
    ],
)
def test_thin_glass_lets_light_straight_through(keys, passing):
    incoming, weights, pdfs = Patch(keys).sample_evenly(UP)
    assert (pdfs == SPECULAR).all() and np.allclose(abs(incoming), UP)
    assert (weights[:, 0] * (incoming[:, 2] < 0)).mean() == pytest.approx(passing, abs=2e-4)


def mirrored_share(keys, outgoing):
    incoming, weights, pdfs = Patch(keys).sample_evenly(outgoing)
    return (weights * ((pdfs == SPECULAR) & (incoming[:, 2] > 0))[:, None]).mean(axis=0, dtype=np.float64)


def schlick(f0, cosine):
    return f0 + (1 - f0) * (1 - cosine) ** 5


@pytest.mark.parametrize("angle", [0, 70])
def test_specular_scales_and_tints_the_reflection_of_the_dielectric_alone(angle):
    keys, outgoing = principled(roughness=0, color=RUST, specular=0.5, specular_color=[0, 2, 50]), direction(angle)
    wanted = 0.5 * schlick(np.array([0, 0.08, 1]), outgoing[2])
    np.testing.assert_allclose(mirrored_share(keys, outgoing), wanted, atol=3e-4)
    metal = mirrored_share(keys | {"metallic": 1}, outgoing)
    np.testing.assert_allclose(metal, schlick(np.array(RUST), outgoing[2]), atol=3e-4)


def test_specular_glossiness_is_metallic_roughness_in_other_words():
    old = {"type": "specular_glossiness", "glossiness": 0.8, "glossiness_texture": even(0.75)}
    for same, keys in (
        ({"metallic": 1}, {"color": 0, "specular_color": RUST}),
        ({}, {"color": RUST, "specular_color_texture": even(0.04)}),
    ):
        wanted = Patch(principled(color=RUST, roughness=0.4, **same)).evaluate(direction(50), ABOVE)[0]
        np.testing.assert_allclose(Patch(old | keys).evaluate(direction(50), ABOVE)[0], wanted, rtol=1e-4)


def white_ggx(outgoing, incoming, **alphas):
    keys = {"type": "roughconductor", "material": "none", "distribution": "ggx", **alphas}
    return mitsubas_values(keys, outgoing, incoming)


def test_a_clear_coat_is_mixed_in_by_its_fresnel_term():
    outgoing, base = direction(65), principled(color=RUST, metallic=0.4)
    coated = Patch(base | {"clearcoat": 0.7, "clearcoat_roughness": 0.4}).evaluate(outgoing, ABOVE)[0]
    share, under = 0.7 * schlick(0.04, outgoing[2]), Patch(base).evaluate(outgoing, ABOVE)[0]
    np.testing.assert_allclose(coated, (1 - share) * under + share * white_ggx(outgoing, ABOVE, alpha=0.16), rtol=2e-3)


@pytest.mark.parametrize("angle", [20, 84])
def test_a_coat_has_its_own_normal(angle):
    """At the larger angle its reflection lies below the horizon of the base's normal."""
    normal, outgoing = np.array([0.24, -0.16, 1]) / np.linalg.norm([0.24, -0.16, 1]), direction(angle, 0)
    for key, own in (("normal_texture", UP), ("clearcoat_normal_texture", normal))[: 2 if angle < 45 else 1]:
        incoming, weights, pdfs = Patch(principled(clearcoat=1, **{key: TILTED})).sample_evenly(outgoing)
        np.testing.assert_allclose(incoming[pdfs == SPECULAR] - (2 * (outgoing @ own) * own - outgoing), 0, atol=1e-5)
        assert (weights[:, 0] * (pdfs == SPECULAR)).mean() == pytest.approx(schlick(0.04, outgoing @ own), rel=0.015)


def test_anisotropy_widens_the_lobe_along_its_direction():
    """The texture points along +v and the rotation adds 45 degrees."""
    keys = principled(color=1, metallic=1, roughness=0.3, anisotropy=0.8, anisotropy_rotation=45)
    found = Patch(keys | {"anisotropy_texture": even([0.5, 1, 0.75])}).evaluate(direction(40), ABOVE)[0]
    to_lobe = np.array([direction(90, 135), direction(90, 225), UP])
    wanted = white_ggx(to_lobe @ direction(40), ABOVE @ to_lobe.T, alpha_u=0.09 + 0.91 * 0.36, alpha_v=0.09)
    np.testing.assert_allclose(found, wanted, rtol=2e-3)


def test_sheen_is_the_charlie_brdf():
    outgoing, alpha = direction(55), 0.36
    found = Patch(principled(color=0, specular=0, sheen_color=RUST, sheen_roughness=0.6)).evaluate(outgoing, ABOVE)[0]
    rough = [21.5473, 3.82987, 0.19823, -1.9776, -4.32054]
    a, b, c, d, e = rough + (1 - alpha) ** 2 * np.subtract([25.3245, 3.32435, 0.16801, -1.27393, -4.85967], rough)

    def shadowing(x):
        near, far, middle = (a / (1 + b * y**c) + d * y + e for y in (x, 1 - x, 0.5))
        return np.exp(np.where(x < 0.5, near, 2 * middle - far))

    halves = (outgoing + ABOVE) / np.linalg.norm(outgoing + ABOVE, axis=1, keepdims=True)
    density = (2 + 1 / alpha) * (1 - halves[:, 2] ** 2) ** (0.5 / alpha) / (2 * np.pi)
    wanted = density / (4 * outgoing[2] * (1 + shadowing(outgoing[2]) + shadowing(ABOVE[:, 2])))
    np.testing.assert_allclose(found, np.outer(wanted, RUST), rtol=2e-3, atol=1e-7)


@pytest.mark.parametrize(("film", "base", "thickness"), [(1.3, 1.5, 300), (1.8, 1.5, 250), (1.33, 1.0, 420)])
def test_a_film_has_the_colour_of_airys_formula(film, base, thickness):
    """Summed over the spectrum with the CIE's observer, of which the renderer has only a fit."""
    mi, wavelengths = mitsuba(), np.arange(380.0, 781, 4)
    top, bottom = (1 - film) / (1 + film), (film - base) / (film + base)
    delayed = bottom * np.exp(4j * np.pi * film * thickness / wavelengths)
    observer = np.array([mi.cie1931_xyz(float(each)) for each in wavelengths])
    xyz = abs((top + delayed) / (1 + top * delayed)) ** 2 @ observer / observer.sum(axis=0)
    wanted = np.array(mi.xyz_to_srgb(xyz.tolist())) - (np.array(mi.xyz_to_srgb([1, 1, 1])) - 1) * (
        top**2 + bottom**2 * (1 - top**2) ** 2
    )
    keys = {"iridescence_ior": film, "iridescence_thickness": [0, 2 * thickness], "ior": base, "roughness": 0}
    found = mirrored_share(principled(iridescence=1, iridescence_thickness_texture=even(0.5), **keys), UP)
    assert np.ptp(wanted) > 0.015
    np.testing.assert_allclose(found, wanted.clip(0), atol=0.08 * wanted.max())


def test_diffuse_transmission_takes_its_share_from_the_diffuse_reflection():
    keys = principled(color=RUST, specular=0, diffuse_transmission=0.25, diffuse_transmission_color=[0.1, 0.5, 1])
    found = Patch(keys).evaluate(direction(30), [direction(60), direction(120)])[0]
    np.testing.assert_allclose(found * 2 * np.pi, [0.75 * np.array(RUST), [0.025, 0.125, 0.25]], rtol=1e-4)


@pytest.mark.parametrize(
    "key",
    [
        *("specular", "specular_color", "clearcoat", "clearcoat_roughness", "sheen_color", "sheen_roughness"),
        *("iridescence", "diffuse_transmission", "diffuse_transmission_color"),
    ],
)
def test_a_texture_multiplies_its_factor(key):
    plain, textured, other = (
        Patch(MATERIALS["all at once"] | keys).evaluate(direction(50), DIRECTIONS)[0]
        for keys in ({key: 0.4}, {key: 0.8, f"{key}_texture": even(0.5)}, {key: 0.8})
    )
    np.testing.assert_allclose(textured, plain, rtol=1e-5)
    assert not np.allclose(other, plain, rtol=1e-3)


def test_a_mix_of_mixes_has_the_mean_of_their_albedos():
    others = {name: {"color": color} for name, color in zip("rgb", np.eye(3).tolist(), strict=True)}
    others["inner"] = {"type": "mix", "materials": ["G", "b"], "weight_texture": {"checker": [0.25, 1]}}
    for uv, wanted in (((0.3, 0.2), [0.2, 0.6, 0.2]), ((0.7, 0.2), [0.2, 0, 0.8])):
        patch = Patch({"type": "mix", "materials": ["r", "inner"], "weight": 0.8}, others, uv)
        np.testing.assert_allclose(patch.albedo(direction(30)), wanted, atol=0.009)


@pytest.mark.parametrize("wrap", ["repeat", "mirror"])
@pytest.mark.parametrize("uv", [(0.31, 0.22), (0.83, 0.58)])
def test_a_bump_map_tilts_the_normal_as_mitsubas_does(uv, wrap, tmp_path):
    from renderer.io.images.pictures import write_image

    mi, heights = mitsuba(), np.random.default_rng(0).random((5, 7), np.float32)
    write_image(tmp_path / "heights.exr", np.dstack([heights[::-1]] * 3))  # its images have v downwards
    matrix = [[1.5, 0.4, 0.1], [-0.3, 2, 0.2]]
    texture = {"file": tmp_path / "heights.exr", "matrix": matrix, "wrap": wrap}
    found = Patch({"type": "metal", "bump_texture": texture, "bump_scale": 0.03}, uv=uv).sample_evenly(UP)[0][0]
    to_uv = mi.ScalarTransform3f([*matrix, [0, 0, 1]])
    bitmap = mi.Bitmap(heights[..., None])
    theirs = mi.load_dict({"type": "bitmap", "bitmap": bitmap, "raw": True, "wrap_mode": wrap, "to_uv": to_uv})

    def height(u, v):
        place = mi.SurfaceInteraction3f()
        place.uv = [u, v]
        return 0.03 * theirs.eval_1(place)

    slopes = [(height(*(uv + step)) - height(*(uv - step))) / 2e-3 for step in 1e-3 * np.eye(2)]
    normal = np.array([-slopes[0], -slopes[1], 1]) / np.hypot(np.hypot(*slopes), 1)
    assert normal[2] < 0.999
    np.testing.assert_allclose(found, 2 * normal[2] * normal - UP, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "lobes"),
    [
        ("beckmann plastic", Code.PLASTIC | Code.BECKMANN),
        ("gold", Code.CONDUCTOR),
        ("brushed metal", Code.ANISOTROPY),
        ("tinted glass", Code.SPECULAR),
        ("clear coat", Code.CLEARCOAT),
        ("sheen", Code.SHEEN),
        ("iridescence", Code.IRIDESCENCE),
        ("diffuse transmission", Code.TRANSLUCENCY),
    ],
)
def test_a_kernel_with_only_the_lobes_of_one_material_scatters_as_that_with_all(name, lobes):
    alone, shared = Patch(MATERIALS[name], is_alone=True), Patch(MATERIALS[name])
    assert alone.lobes == lobes
    for found, wanted in zip(alone.sample_evenly(direction(50)), shared.sample_evenly(direction(50)), strict=True):
        assert np.isclose(found, wanted, rtol=2e-3, atol=1e-4).mean() > 0.999


def test_the_layered_bsdf_without_layers_is_the_plain_one():
    keys = principled(color=RUST, metallic=0.3, roughness=0.4)
    plain, layered = (Patch(keys, is_alone=each).evaluate(direction(70), ABOVE)[0] for each in (True, False))
    np.testing.assert_allclose(layered, plain, rtol=1e-4)
