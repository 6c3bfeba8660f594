import numpy as np
import pytest
from fixtures import facing, picture, screen
from PIL import Image
from subjects import BUNNY

from renderer.io.images.pictures import write_image

QUARTERS = np.uint8([[[255, 0, 0], [0, 255, 0]], [[0, 0, 255], [128, 128, 128]]])
LINEAR = np.float32([[[1, 0, 0], [0, 1, 0]], [[0, 0, 1], [0.21586] * 3]])


@pytest.fixture
def image(tmp_path):
    def save(pixels, name="image.png"):
        Image.fromarray(np.uint8(pixels)).save(tmp_path / name)
        return tmp_path / name

    return save


def on_screen(material, *behind, size=(2, 2), samples=16, **sections):
    scene = facing(screen(material="it"), *behind, materials={"it": material, "black": {"color": 0}}, **sections)
    return picture(scene, size=size, samples=samples, aovs=["normal", "albedo"])


def test_a_colour_texture_is_upright_decoded_from_srgb_and_multiplies_its_factor(image):
    texture = {"file": image(QUARTERS), "nearest": True}
    np.testing.assert_allclose(on_screen({"color_texture": texture}).color, LINEAR, atol=1e-4)
    np.testing.assert_allclose(on_screen({"color_texture": texture, "color": 0.5}).color, LINEAR / 2, atol=1e-4)


def test_an_emission_texture_glows(image):
    material = {"color": 0, "emission": 3, "emission_texture": {"file": image(QUARTERS), "nearest": True}}
    np.testing.assert_allclose(on_screen(material, lights=[]).color, 3 * LINEAR, atol=1e-4)


@pytest.mark.parametrize(("wrap", "mode"), [("repeat", "grid-wrap"), ("clamp", "nearest"), ("mirror", "reflect")])
@pytest.mark.parametrize("order", [0, 1])
def test_lookups_match_scipy(wrap, mode, order, tmp_path):
    from scipy.ndimage import map_coordinates

    texels = np.random.default_rng(0).random((3, 5, 3), np.float32)
    write_image(tmp_path / "texels.exr", texels)
    texture = {
        "file": tmp_path / "texels.exr",
        "wrap": wrap,
        "nearest": not order,
        "scale": [4, 2],
        "offset": [-1.6, -1 / 3],
    }
    found = on_screen({"color_texture": texture}, size=(120, 120), samples=32).albedo[..., 1]
    u, v = np.meshgrid((np.arange(120) + 0.5) / 120 * 4 - 1.6, (119.5 - np.arange(120)) / 120 * 2 - 1 / 3)
    truth = map_coordinates(texels[..., 1], [(1 - v) * 3 - 0.5, u * 5 - 0.5], order=order, mode=mode)
    # Rounding may put one of a pixel's samples beyond its edge, and so into the next texel.
    assert np.isclose(found, truth, atol=4e-3).mean() > 0.9995 and abs(found - truth).max() < 1 / 32


@pytest.mark.parametrize(("kind", "key"), [("metal", "roughness"), ("glass", "roughness"), ("principled", "metallic")])
def test_a_scalar_texture_acts_as_its_value_does(kind, key, image):
    lights = [{"position": [0.3, 0.2, 1]}]
    textured = {"type": kind, f"{key}_texture": {"file": image([[[255, 102, 0]]]), "channel": "g"}}
    plain, other = (on_screen({"type": kind, key: value}, lights=lights).color for value in (0.4, 0.6))
    np.testing.assert_allclose(on_screen(textured, lights=lights).color, plain, rtol=1e-4)
    assert not np.allclose(other, plain, rtol=0.02)


@pytest.mark.parametrize(
    "shape", [screen(), {"type": "sphere", "radius": 100, "center": [0, 0, -100]}], ids=["quad", "sphere"]
)
def test_a_normal_texture_tilts_red_along_u_and_green_along_v(shape, image):
    material = {"color": 1, "normal_texture": image([[[204, 153, 229]]])}
    normal = np.array([204, 153, 229]) / 255 * 2 - 1
    normal /= np.linalg.norm(normal)
    sun = {"direction": [-1, 0, -1], "irradiance": np.pi}
    scene = facing({**shape, "material": "it"}, materials={"it": material}, lights=[sun], integrator={"bounces": 1})
    frame = picture(scene, aovs=["normal"])
    np.testing.assert_allclose(frame.normal.mean(axis=(0, 1)), normal, atol=1e-3)
    assert frame.color.mean() == pytest.approx((normal[0] + normal[2]) / 2**0.5, rel=2e-3)


@pytest.mark.parametrize(("cutoff", "seen"), [(None, [1, 0.8, 0.2, 0]), (0.5, [1, 1, 0, 0])])
def test_alpha_lets_camera_rays_and_shadow_rays_through(cutoff, seen, image):
    holes = {"file": image([[[0, 0, 0, alpha] for alpha in (0, 51, 204, 255)]]), "nearest": True}
    material = {"color": 0, "alpha_texture": holes, "alpha_cutoff": cutoff}
    glow = on_screen(material, size=(4, 4), samples=8192).color
    np.testing.assert_allclose(glow.mean(axis=(0, 2)), seen, atol=0.02)
    sun = {"direction": [0, 0, -1], "irradiance": np.pi / 0.7}
    lit = on_screen(material, screen(-1), size=(4, 4), samples=8192, lights=[sun]).color
    np.testing.assert_allclose(lit.mean(axis=(0, 2)), np.square(seen), atol=0.02)


def test_vertex_colours_are_interpolated_and_can_be_turned_off(tmp_path):
    path = tmp_path / "ramp.obj"
    path.write_text("v -1 -1 0 0 0 1\nv 1 -1 0 1 0 1\nv 1 1 0 1 1 1\nv -1 1 0 0 1 1\nf 1 2 3 4\n")
    truth = [[[0.25, 0.75, 1], [0.75, 0.75, 1]], [[0.25, 0.25, 1], [0.75, 0.25, 1]]]
    np.testing.assert_allclose(picture(facing({"file": path}), (2, 2), 2048).color, truth, atol=2e-3)
    np.testing.assert_allclose(picture(facing({"file": path, "vertex_colors": False})).color, 0.7, atol=1e-5)


@pytest.mark.parametrize("copies", [1, 2], ids=["baked", "instanced"])
def test_smooth_normals_follow_a_stretched_sphere(copies):
    stretched = [{"type": "sphere", "scale": [1, -0.5, 0.25], "translate": [9 * k, 0, 0]} for k in range(copies)]
    frame = picture(facing(*stretched), size=(32, 32), aovs=["normal"])
    x, y = np.meshgrid(np.arange(8.5, 24) / 16 - 1, 1 - np.arange(12.5, 20) / 16)
    gradient = np.stack([x, y * 4, 4 * np.sqrt(1 - x * x - 4 * y * y)], -1)
    np.testing.assert_allclose(
        frame.normal[12:20, 8:24], gradient / np.linalg.norm(gradient, axis=-1, keepdims=True), atol=3e-3
    )


def test_smooth_changes_the_normals_and_not_the_shape():
    flat, smooth = (
        picture(facing({"file": BUNNY, "smooth": s}), samples=1, aovs=["normal", "depth"]) for s in (False, True)
    )
    np.testing.assert_array_equal(flat.depth, smooth.depth)
    assert 0.98 < (flat.normal * smooth.normal).sum(axis=-1)[np.isfinite(flat.depth)].mean() < 0.9999


def test_a_checker_has_its_first_colour_at_the_origin_and_follows_a_matrix():
    checker = {"checker": [[1, 0, 0], [0, 0, 0.5]]}
    first, second = checker["checker"]
    np.testing.assert_allclose(on_screen({"color_texture": checker}).albedo, [[second, first], [first, second]], 1e-5)
    stripes = on_screen({"color_texture": checker | {"matrix": [[0, 1, 0], [0, 0, 0.25]]}}).albedo
    np.testing.assert_allclose(stripes, [[second, second], [first, first]], 1e-5)


def test_v_may_wrap_in_its_own_way(image):
    texture = {"file": image(QUARTERS), "nearest": True, "offset": 1, "wrap": "repeat", "wrap_v": "clamp"}
    np.testing.assert_allclose(on_screen({"color_texture": texture}).albedo, LINEAR[[0, 0]], atol=1e-4)


@pytest.mark.parametrize("suffix", ["png", "exr"])
def test_gain_and_bias_act_on_decoded_texels_and_leave_none_negative(suffix, image, tmp_path):
    write_image(tmp_path / "image.exr", LINEAR), image(QUARTERS)
    texture = {"file": tmp_path / f"image.{suffix}", "nearest": True, "gain": [0.5, -2, 1], "bias": [0.1, 1, 0]}
    wanted = (LINEAR * texture["gain"] + texture["bias"]).clip(0)
    found = on_screen({"color": 1, "color_texture": texture, "emission_texture": {"file": texture["file"]}})
    np.testing.assert_allclose(found.albedo, wanted, atol=2e-4)
