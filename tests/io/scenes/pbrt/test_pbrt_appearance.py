import numpy as np
import OpenEXR
import pytest
from scipy.ndimage import map_coordinates

from renderer.core.color import srgb_to_linear
from renderer.io.images.exr import write_exr
from renderer.io.scenes.pbrt.colorimetry import normal_reflectance
from renderer.io.scenes.pbrt.materials import darkening
from renderer.io.scenes.spectra import LUMINANCE, WAVELENGTHS, spectrum_to_rgb

PIXELS = np.random.default_rng(0).integers(0, 256, (4, 4, 3))
LINEAR = srgb_to_linear(PIXELS / 255)
CENTRES = np.stack(np.meshgrid((np.arange(4) + 0.5) / 4, (3.5 - np.arange(4)) / 4), -1).reshape(-1, 2)
IMAGE = 'Texture "i" "spectrum" "imagemap" "string filename" "i.png" '
CHECKS = '"checkerboard" "float uscale" 2 "float vscale" 2'
IS_ODD = (CENTRES * 2 // 1).sum(axis=1, keepdims=True) % 2


def looked_up(material, key, uvs):
    """What the renderer makes of a key with a texture, as docs/scenes.md says."""
    texture = getattr(material, f"{key}_texture")
    texels = texture.pixels[..., :3] / (255 if texture.pixels.dtype == np.uint8 else 1)
    texels = srgb_to_linear(texels) if texture.srgb and texture.pixels.dtype == np.uint8 else texels
    s, t = texture.transform @ np.vstack([uvs.T, np.ones(len(uvs))])
    places, mode = (
        [(1 - t) * len(texels) - 0.5, s * texels.shape[1] - 0.5],
        {"repeat": "grid-wrap"}.get(texture.wrap[0], "nearest"),
    )
    values = np.column_stack(
        [map_coordinates(texels[..., c], places, order=1 - texture.nearest, mode=mode) for c in range(3)]
    )
    return (values * texture.gain + texture.bias) * getattr(material, key)


@pytest.mark.parametrize(
    ("textures", "expected"),
    [
        ('"scale" "texture tex" "i" "float scale" .5', lambda image: image / 2),
        ('"scale" "texture tex" "i" "float scale" 3', lambda image: (3 * image).clip(0, 1)),
        (
            '"mix" "texture tex1" "i" "rgb tex2" [1 0 .5] "float amount" .25',
            lambda image: 0.75 * image + [0.25, 0, 0.125],
        ),
        ('"imagemap" "string filename" "i.png" "bool invert" true "float scale" .5', lambda image: 1 - image / 2),
        ('"imagemap" "string filename" "i.png" "string encoding" "linear"', lambda _: PIXELS.reshape(-1, 3) / 255),
        (
            '"imagemap" "string filename" "i.png" "string encoding" "gamma 2"',
            lambda _: (PIXELS.reshape(-1, 3) / 255) ** 2,
        ),
        ('"imagemap" "string filename" "i.png" "float udelta" .25', lambda _: np.roll(LINEAR, -1, 1).reshape(-1, 3)),
        (
            '"imagemap" "string filename" "i.png" "float udelta" .5 "string wrap" "black"',
            lambda _: np.hstack([LINEAR[:, 2:], 0 * LINEAR[:, 2:]]).reshape(-1, 3),
        ),
        (f'{CHECKS} "rgb tex1" [1 0 0] "rgb tex2" [0 0 1]', lambda _: np.where(IS_ODD, [0, 0, 1], [1, 0, 0])),
        (f'{CHECKS} "texture tex1" "i"', lambda image: image * (1 - IS_ODD)),
        (
            '"bilerp" "rgb v00" [0 0 0] "rgb v10" [1 0 0] "rgb v01" [0 1 0] "rgb v11" [1 1 0]',
            lambda _: CENTRES @ np.eye(2, 3),
        ),
    ],
    ids=range(11),
)
def test_textures_have_pbrts_values(material, write, textures, expected):
    write("i.png", PIXELS)
    made = material(f'{IMAGE} Texture "t" "spectrum" {textures} Material "diffuse" "texture reflectance" "t"')
    assert looked_up(made, "color", CENTRES) == pytest.approx(expected(LINEAR.reshape(-1, 3)), abs=0.006)


def test_a_float_image_is_its_alpha_or_else_its_mean_and_roughness_is_remapped(material, write):
    write("i.png", PIXELS), write("a.png", np.dstack([PIXELS, PIXELS[..., 0]]))
    textures = "".join(f'Texture "{n}" "float" "imagemap" "string filename" "{n}.png" "float scale" .5 ' for n in "ia")
    made = material(
        f'{textures} Material "conductor" "texture roughness" "i" "texture displacement" "a"', '"texture alpha" "a"'
    )
    assert looked_up(made, "roughness", CENTRES)[:, 0] == pytest.approx(
        (LINEAR.mean(axis=2).ravel() / 2) ** 0.25, abs=0.003
    )
    assert (made.alpha_texture.channel, made.alpha, made.bump_scale) == (3, 0.5, 0.5)


@pytest.mark.parametrize("kind", ['"string mapping" "planar" "vector3 v2" [0 0 1]', '"integer dimension" 3'])
def test_textures_of_positions_are_right_at_points_of_a_mesh(load, kind):
    world = f'Scale 2 2 2 Texture "t" "spectrum" "checkerboard" {kind} Material "diffuse" "texture reflectance" "t" '
    world += 'Identity Translate 1 1 0 Shape "trianglemesh" "point3 P" [0 0 0  5 0 1  0 0 5  5 3 5]'
    (part,) = load(f'{world} "integer indices" [0 1 2 1 3 2]').contents.parts
    weights = np.random.default_rng(0).dirichlet([1, 1, 1], 200)
    points, uvs = (np.vstack(weights @ values[part.shape.faces]) for values in (part.shape.positions, part.shape.uvs))
    cells = (points + [1, 1, 0])[:, [0, 2] if "planar" in kind else [0, 1, 2]] / 2
    is_clear = (np.abs(cells - cells.round()) > 0.02).all(axis=1)
    assert looked_up(part.material, "color", uvs)[is_clear, 0] == pytest.approx(
        1 - (cells // 1).sum(axis=1)[is_clear] % 2
    )


def test_a_directionmix_and_noise_are_baked_on_a_sphere(load):
    world = (
        'Texture "n" "float" "wrinkled" "integer octaves" 1 Texture "t" "spectrum" "directionmix" "rgb tex1" [1 1 1] '
    )
    world += (
        '"rgb tex2" [0 0 0] Material "conductor" "texture reflectance" "t" "texture displacement" "n" Shape "sphere"'
    )
    (part,) = load(world).contents.parts
    assert looked_up(part.material, "color", part.shape.uvs)[:, 0] == pytest.approx(
        abs(part.shape.positions[:, 1]), abs=0.02
    )
    assert 0.05 < part.material.bump_texture.pixels[..., 0].std() < 0.3


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ('"conductor" "float roughness" .0016', {"kind": "metal", "roughness": 0.2}),
        (
            '"conductor" "float uroughness" .04 "float vroughness" .25 "bool remaproughness" false',
            {"roughness": 0.2, "roughness_v": 0.5},
        ),
        (
            '"dielectric" "spectrum eta" "glass-BK7"',
            {"kind": "glass", "ior": 1.5168, "dispersion": 20 / 64.17, "outside_ior": 1},
        ),
        ('"dielectric" "spectrum eta" [486.13 1.52 587.56 1.5 656.27 1.49]', {"ior": 1.5, "dispersion": 1.2}),
        ('"thindielectric" "float eta" 1.3', {"is_thin": True, "ior": 1.3}),
        ('"coateddiffuse" "float thickness" 0', {"kind": "plastic", "nonlinear": True, "color": (0.5, 0.5, 0.5)}),
        ('"diffuse" "spectrum reflectance" [300 .3 900 .3]', {"color": (0.3, 0.3, 0.3)}),
        ('"coatedconductor" "rgb reflectance" [1 1 1] "float thickness" 0', {"color": (1, 1, 1), "clearcoat": 1}),
        ('"hair" "float eumelanin" 0', {"color": (1, 1, 1)}),
        ('"subsurface" "string name" "Spectralon"', {"color": (1, 1, 1)}),
        ('"mix" "string materials" ["a" "nothing"] "float amount" .25', {"kind": "diffuse", "alpha": 0.75}),
        ('"mix" "string materials" ["a" "a"] "float amount" .25', {"kind": "mix", "weight": 0.25}),
        (
            '"uber" "rgb Kd" [.1 .2 .3] "rgb opacity" [.5 .5 .5]',
            {"kind": "plastic", "color": (0.1, 0.2, 0.3), "alpha": 0.5},
        ),
        ('"glass" "float index" 1.33 "rgb Kt" [1 0 0]', {"kind": "glass", "ior": 1.33, "color": (1, 0, 0)}),
        ('"mirror"', {"kind": "metal", "color": (0.9, 0.9, 0.9)}),
        ('"substrate" "bool remaproughness" false "float roughness" .04', {"glossiness": 0.8}),
        ('"disney" "float metallic" 1', {"kind": "principled", "metallic": 1}),
        ('"translucent"', {"diffuse_transmission": 0.5, "color": (0.25, 0.25, 0.25)}),
    ],
    ids=range(18),
)
def test_materials_become_ours(material, written, expected):
    named = 'MakeNamedMaterial "a" "string type" "diffuse" MakeNamedMaterial "nothing" "string type" "interface"'
    made = material(f"{named} Material {written}")
    assert {key: getattr(made, key) for key in expected} == {
        key: pytest.approx(each, abs=1e-3) for key, each in expected.items()
    }


def test_diffuse_transmission_reflects_and_transmits_what_is_written(material):
    made = material('Material "diffusetransmission" "rgb reflectance" [.1 .3 .2] "rgb transmittance" [.6 .1 0]')
    assert np.multiply(made.color, 1 - made.diffuse_transmission) == pytest.approx([0.1, 0.3, 0.2], abs=1e-6)
    assert np.multiply(made.diffuse_transmission_color, made.diffuse_transmission) == pytest.approx(
        [0.6, 0.1, 0], abs=1e-6
    )


def test_a_conductor_has_the_colour_of_its_spectra_or_of_its_reflectance(material, write):
    write("k.spd", "360 1.5\n500 2\n830 6")
    made = material('Material "conductor" "spectrum eta" [360 1.6 500 .9 550 .3 830 .2] "spectrum k" "k.spd"')
    eta, k = (
        np.interp(WAVELENGTHS, [360, 500, 550, 830], [1.6, 0.9, 0.3, 0.2]),
        np.interp(WAVELENGTHS, [360, 500, 830], [1.5, 2, 6]),
    )
    color = spectrum_to_rgb(WAVELENGTHS, abs((eta + 1j * k - 1) / (eta + 1j * k + 1)) ** 2, True)
    assert normal_reflectance(np.array(made.eta), np.array(made.k)) == pytest.approx(color.clip(0, 0.995), abs=1e-4)
    made = material('Material "conductor" "rgb reflectance" [.9 .5 .1]')
    assert normal_reflectance(np.array(made.eta), np.array(made.k)) == pytest.approx([0.9, 0.5, 0.1], abs=1e-5)


def test_a_darker_base_stands_for_an_absorbing_coat_as_a_random_walk_shows():
    def reflectance(albedo, thickness):
        chance = np.random.default_rng(0)

        def fresnel(inner):
            outer = np.sqrt((1 - 2.25 * (1 - inner**2)).clip(0))
            return (
                ((1.5 * inner - outer) / (1.5 * inner + outer)) ** 2
                + ((inner - 1.5 * outer) / (inner + 1.5 * outer)) ** 2
            ) / 2

        cosine = np.sqrt(1 - chance.random(40_000) / 2.25)
        weight, total = 1 - fresnel(cosine), 0
        for _ in range(15):
            weight = (
                weight
                * albedo
                * np.exp(-thickness / cosine - thickness / (cosine := np.sqrt(chance.random(len(cosine)))))
            )
            total, weight = total + (weight * (1 - fresnel(cosine))).mean(), weight * fresnel(cosine)
        return total

    assert reflectance(0.8 * darkening(1.5, 0.1, np.array([0.8]))[0], 0) == pytest.approx(
        reflectance(0.8, 0.1), rel=0.01
    )


def test_lights_are_photometric_and_the_film_scales_them(load):
    world = """LightSource "point" "blackbody I" 3000 "float scale" 5 LightSource "point" "float power" 100
        LightSource "point" "spectrum I" "stdillum-A" LightSource "distant" "rgb L" [1 2 3] "float illuminance" 4
        AreaLightSource "diffuse" "float power" 8 "bool twosided" true Shape "disk" "float radius" 2"""
    scene = load(world, 'Camera "perspective" "float shutterclose" .5 Film "rgb" "float iso" 400')
    warm, bulb, tungsten, sun, _ = scene.contents.lamps
    assert warm.intensity @ LUMINANCE == pytest.approx(10) and warm.intensity[0] > 5 * warm.intensity[2]
    assert bulb.intensity == pytest.approx([200 / (4 * np.pi)] * 3)
    assert tungsten.intensity == pytest.approx([2 * 1.845, 2 * 0.826, 2 * 0.233], abs=0.005)
    assert sun.irradiance == pytest.approx([8, 16, 24]) and sun.direction == (0, 0, 1)
    glow = scene.contents.parts[0].material
    assert glow.emits_both_sides and glow.emission[0] * 2 * np.pi * 4 * np.pi == pytest.approx(16, rel=1e-3)


def test_white_balance_makes_its_daylight_white_and_colour_spaces_convert(load):
    scene = load('LightSource "point" "spectrum I" "stdillum-D50"', 'Film "rgb" "float whitebalance" 5000')
    assert scene.contents.lamps[0].intensity == pytest.approx([1, 1, 1], abs=0.003)
    scene = load('ColorSpace "rec2020" LightSource "point" "rgb I" [0.6274 0.0691 0.0164]')
    assert scene.contents.lamps[0].intensity == pytest.approx([1, 0, 0], abs=0.001)


@pytest.mark.parametrize(("options", "rise"), [("", lambda t: t * t * (3 - 2 * t)), ('Film "image"', lambda t: t**4)])
def test_a_spot_has_pbrts_power(load, options, rise):
    spot = load('LightSource "spot" "float coneangle" 40 "float conedeltaangle" 25', options).contents.lamps[0]

    def across(*angles):
        outer, inner = np.cos(np.radians(angles))
        return ((np.linspace(0, 1, 100_001) - outer) / (inner - outer)).clip(0, 1)

    assert (across(spot.angle / 2, spot.inner_angle / 2) ** 2).sum() == pytest.approx(
        rise(across(40, 15)).sum(), rel=1e-3
    )


@pytest.mark.parametrize("name", ["filename", "mapname"])
@pytest.mark.parametrize("mirror", [1, -1])
def test_a_map_shows_each_direction_where_pbrt_does(load, tmp_path, name, mirror):
    """The colour of a texel is its direction."""
    u, v = np.meshgrid(*[(np.arange(64) + 0.5) / 32 - 1] * 2)
    radius = 1 - abs(signed := 1 - abs(u) - abs(v))
    angle, across = ((abs(v) - abs(u)) / radius + 1) * np.pi / 4, radius * np.sqrt(2 - radius**2)
    texels = [
        np.copysign(across * np.cos(angle), u),
        np.copysign(across * np.sin(angle), v),
        np.copysign(1 - radius**2, signed),
    ]
    if name == "mapname":
        phi, theta = np.pi * (u + 1), np.pi * (v + 1) / 2
        texels = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    write_exr(tmp_path / "sky.exr", np.dstack(texels) + 1)
    world = f'Rotate 90 1 0 0 LightSource "infinite" "string {name}" "sky.exr"'
    sky = load(world, f'Scale {-mirror} 1 1 Camera "perspective"').contents.sky
    (height, width), turn = sky.pixels.shape[:2], np.radians(sky.rotate)
    phi, theta = np.meshgrid(
        (np.arange(width) + 0.5) / width * 2 * np.pi - np.pi - turn, (np.arange(height) + 0.5) / height * np.pi
    )
    x, y, z = np.sin(theta) * np.sin(phi), np.cos(theta), -np.sin(theta) * np.cos(phi)
    assert np.abs(sky.pixels - 1 - np.dstack([mirror * x, z, -y])).max() < 0.06


def test_lights_with_images_keep_their_power(load, write):
    write("half.png", np.tile([[0, 255]], (2, 1)))
    world = """LightSource "projection" "string filename" "half.png" "float power" 3 LightSource "goniometric"
        "string filename" "half.png" LightSource "infinite" "string filename" "half.png" "float illuminance" 1
        AreaLightSource "diffuse" "string filename" "half.png" "float scale" 4 Shape "disk" """
    contents = load(world).contents
    spot, point, _ = contents.lamps
    # A square of 90 degrees is a face of a cube.
    assert 2 * np.pi * (1 - np.cos(np.radians(spot.angle / 2))) == pytest.approx(4 * np.pi / 6)
    assert spot.intensity[0] * 4 * np.pi / 6 == pytest.approx(3) and point.intensity == pytest.approx([0.5] * 3)
    assert looked_up(contents.parts[0].material, "emission", np.array([[0.1, 0.5], [0.9, 0.5]]))[:, 0] == pytest.approx(
        [0, 4]
    )


def test_a_map_gets_twice_its_illuminance_as_in_pbrt(load, tmp_path):
    write_exr(tmp_path / "sky.exr", np.full((64, 64, 3), 7.0))
    sky = load('LightSource "infinite" "string filename" "sky.exr" "float illuminance" 5').contents.sky
    assert np.pi * sky.color * sky.pixels.mean() == pytest.approx([10] * 3, rel=0.01)


def test_marble_is_pale_with_dark_veins(material):
    marble = 'Texture "t" "spectrum" "marble" "float variation" 0 Material "diffuse" "texture reflectance" "t"'
    patch = 'Shape "bilinearmesh" "point3 P" [0 0 0  1 0 0  0 7 0  1 7 0]'
    red = material(f"{marble} {patch}").color_texture.pixels[..., 0]
    assert srgb_to_linear(np.array([red.min(), np.median(red)]) / 255) == pytest.approx([0.3, 0.85], abs=0.03)


def test_a_map_in_aces_is_converted(load, tmp_path):
    header = {
        "type": OpenEXR.scanlineimage,
        "chromaticities": (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767),
    }
    # D65 in XYZ, through the matrix of the ACES standard.
    white = np.array([[1.04981, 0, -0.0001], [-0.4959, 1.37331, 0.09824], [0, 0, 0.99125]]) @ [0.95046, 1, 1.08906]
    OpenEXR.File(header, {"RGB": np.full((2, 2, 3), white, np.float32)}).write(str(tmp_path / "sky.exr"))
    assert load('LightSource "infinite" "string filename" "sky.exr"').contents.sky.pixels == pytest.approx(1, abs=0.002)


FOG = 'MakeNamedMedium "fog" "string type" "homogeneous" "rgb sigma_s" [1 2 3] "rgb sigma_a" [3 2 1] "float scale" 2 '


@pytest.mark.parametrize(
    ("camera", "sides", "is_everywhere", "is_filled", "is_flipped"),
    [
        ("", '"fog" ""', False, True, False),
        ("fog", '"fog" ""', False, True, False),
        ("fog", '"" "fog"', True, False, False),
        ("", '"" "fog"', False, True, True),
    ],
)
def test_a_medium_fills_its_shape_or_else_the_space_of_the_camera(
    load, camera, sides, is_everywhere, is_filled, is_flipped
):
    world = f'MediumInterface {sides} Material "interface" Shape "sphere"'
    scene = load(world, f'{FOG} MediumInterface "{camera}" Camera "perspective"').description
    (surface,), (sphere,) = scene.materials.values(), scene.objects
    assert (bool(scene.medium), bool(surface.medium), sphere.flip) == (is_everywhere, is_filled, is_flipped)
    medium = scene.medium or surface.medium
    assert (surface.type, medium.density, medium.albedo) == ("boundary", (8, 8, 8), (0.25, 0.5, 0.75))


@pytest.mark.parametrize("radius", [9, 1])
def test_a_grid_is_a_volume_in_which_x_runs_fastest(load, caplog, radius):
    grid = '"string preset" "Skin1" "string type" "uniformgrid" "integer nx" 3 "integer ny" 2 '
    grid += '"float density" [0 1 2 3 4 5] "point3 p1" [3 2 1]'
    world = f'Translate 0 0 1 MakeNamedMedium "g" {grid} MediumInterface "g" "" Material "interface"'
    (part,) = load(f'{world} Shape "sphere" "float radius" {radius}').contents.parts
    assert part.shape.values[:, :, 0, 0].tolist() == [[0, 3], [1, 4], [2, 5]]
    assert part.matrix @ [1, 1, 1, 1] == pytest.approx([3, 2, 2, 1]) and part.shape.density[0] == pytest.approx(0.772)
    assert ("whole box" in caplog.text) == (radius == 1)


def test_an_rgb_grid_has_its_extinction_and_albedo(load):
    grid = '"string type" "rgbgrid" "rgb sigma_s" [1 2 3] "rgb sigma_a" [1 0 1] "rgb Le" [1 1 1] "float Lescale" .01'
    scene = load("", f'MakeNamedMedium "g" {grid} MediumInterface "g" Camera "perspective"')
    medium = scene.contents.parts[0].shape
    assert (medium.values.ravel().tolist(), medium.albedos.ravel().tolist()) == ([2, 2, 4], [0.5, 1, 0.75])
    assert scene.description.objects[0].emission_file


def test_a_scene_of_pbrt_v3_has_its_own_meanings(load, caplog):
    world = """LightSource "point" "blackbody I" [5200 10] "rgb scale" [1 1 1]
        Material "metal" "float roughness" 1e-3 Shape "sphere"
        Material "matte" Shape "sphere" "color Kd" [1 0 0] WorldEnd"""
    scene = load(world, 'Film "image" Sampler "stratified" "integer xsamples" 2')
    metal, matte = (part.material for part in scene.contents.parts)
    assert scene.contents.lamps[0].intensity @ LUMINANCE == pytest.approx(9.87, abs=0.05)
    assert metal.roughness**2 == pytest.approx(0.0473, abs=2e-4) and matte.color == (1, 0, 0)
    assert (scene.description.image.filter, scene.description.image.samples, caplog.text) == ("box", 8, "")
