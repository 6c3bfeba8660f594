"""Pictures whose values are known exactly."""

import numpy as np
import pytest
from fixtures import facing, picture, screen
from noise import assert_mean, pictures
from subjects import BUNNY, knot, write_ply

from renderer.io.images.pictures import write_image

GREY = {"grey": {"color": 0.5}}


def furnace(albedo, **integrator):
    """From inside a closed box whose walls all emit 1."""
    turns = [[0, 0, 0], [0, 90, 0], [0, 180, 0], [0, 270, 0], [90, 0, 0], [270, 0, 0]]
    return {
        "camera": {"position": [0.1, 0.2, 0.3], "look_at": [1, 1, 1], "fov": 100},
        "materials": {"wall": {"color": albedo}},
        "objects": [screen(-1, material="wall", emission=1, rotate=turn) for turn in turns],
        "integrator": integrator,
    }


def floor_under(*objects, lights=(), **integrator):
    """A narrow view of the origin on a grey floor."""
    return {
        "camera": {"position": [3, 0.4, 0], "look_at": [0, 0, 0], "fov": 0.01},
        "materials": {**GREY, "black": {"color": 0}},
        "objects": [{"type": "quad", "material": "grey"}, *objects],
        "lights": list(lights),
        "integrator": integrator,
    }


@pytest.mark.parametrize("bounces", [0, 1, 2, 5, 200])
def test_a_closed_furnace_sums_the_geometric_series(bounces):
    albedo = np.array([0.8, 0.5, 0.1])
    wanted = (1 - albedo ** (bounces + 1)) / (1 - albedo)
    assert_mean(pictures(furnace(albedo, bounces=bounces)), wanted, rtol=4e-3, axis=(0, 1))


@pytest.mark.parametrize("sky", ["constant", "map"])
@pytest.mark.parametrize(
    ("material", "least"),
    [
        ({"type": "diffuse"}, 0.995),
        ({"type": "metal"}, 0.995),
        ({"type": "glass"}, 0.995),
        ({"type": "principled", "roughness": 0}, 0.995),
        ({"type": "principled", "roughness": 0.5}, 0.98),
        ({"type": "diffuse", "alpha": 0.5}, 0.995),
        # Single-scattering GGX loses what its facets shadow.
        ({"type": "metal", "roughness": 0.3}, 0.97),
        ({"type": "glass", "roughness": 0.2}, 0.95),
    ],
)
def test_white_furnace_conserves_energy(material, least, sky, tmp_path):
    write_image(tmp_path / "even.exr", np.ones((4, 8, 3), np.float32))
    scene = facing(
        {"file": write_ply(tmp_path / "knot.ply", *knot(2000)), "material": "white"},
        {"type": "sphere", "radius": 0.2, "center": [0, 0, 0.6], "material": "white"},
        materials={"white": {**material, "color": 1}},
        integrator={"bounces": 300},
        lights=[{"file": tmp_path / "even.exr"} if sky == "map" else {"color": 1}],
    )
    assert least < picture(scene, size=(32, 32), samples=128).color.mean() < 1.005


@pytest.mark.parametrize("kind", ["diffuse", "metal", "glass"])
def test_smooth_normals_lose_little_in_the_white_furnace(kind):
    bunny = {"file": BUNNY, "material": "white", "smooth": True}
    scene = facing(bunny, materials={"white": {"type": kind, "color": 1}}, integrator={"bounces": 300})
    assert picture(scene, size=(32, 32), samples=32).color.mean() == pytest.approx(1, abs=0.015)


def test_a_point_light_falls_off_with_the_square_and_the_cosine():
    color = picture(floor_under(lights=[{"position": [1, 2, 2], "intensity": [9, 18, 27]}])).color
    np.testing.assert_allclose(color.mean(axis=(0, 1)), 0.5 / np.pi * np.array([1, 2, 3]) * 2 / 3, rtol=1e-4)


@pytest.mark.parametrize("angle", [0, 0.01, 0.53, 40])
def test_a_sun_gives_its_irradiance_times_the_cosine(angle):
    color = picture(floor_under(lights=[{"direction": [0, -4, 3], "irradiance": 2, "angle": angle}])).color
    assert color.mean() == pytest.approx(0.5 / np.pi * 2 * 0.8, rel=2e-3)


@pytest.mark.parametrize("radius", [1e-3, 0.3, 1.9])
def test_a_spherical_lamp_lights_like_a_point(radius):
    lamp = {"center": [0, 2, 0], "radius": radius, "emission": 1 / radius**2, "material": "black"}
    scene = floor_under(lamp) | {"camera": {"position": [3, 0.01, 0], "look_at": [0, 0, 0], "fov": 0.001}}
    assert picture(scene).color.mean() == pytest.approx(0.5 / 4, rel=3e-3)


SQUARE_FORM_FACTOR = 4 / np.pi * np.arctan(0.5**0.5) * 0.5**0.5
"""From a point to a square of side 2 that is centred one unit above it."""


@pytest.mark.parametrize(
    ("placing", "share"),
    [({"rotate": [180, 0, 0]}, 1), ({"scale": [1, -1, 1]}, 1), ({"scale": [-1, 1, 1]}, 0), ({}, 0)],
    ids=["turned down", "mirrored down", "mirrored sideways", "facing up"],
)
def test_a_square_lamp_emits_from_its_front_by_its_form_factor(placing, share):
    lamp = {"type": "quad", "translate": [0, 1, 0], "emission": 1, "material": "black", **placing}
    assert picture(floor_under(lamp)).color.mean() == pytest.approx(0.5 * SQUARE_FORM_FACTOR * share, rel=3e-3)


def test_the_lamp_is_as_bright_when_instanced_textured_and_half_there(tmp_path):
    side = np.linspace(-1, 1, 61)
    positions = np.array([(x, 0, z) for x in side for z in side], np.float32)
    a = np.arange(61 * 61).reshape(61, 61)[:-1, :-1].ravel()
    panel = write_ply(
        tmp_path / "panel.ply", positions, np.column_stack([a, a + 61, a + 62, a, a + 62, a + 1]).reshape(-1, 3)
    )
    copies = [{"file": panel, "translate": [x, y, 0], "emission": 1, "material": "black"} for x, y in ((0, 1), (9, -1))]
    assert picture(floor_under(*copies), samples=256).color.mean() == pytest.approx(0.5 * SQUARE_FORM_FACTOR, rel=4e-3)

    write_image(tmp_path / "stripes.exr", np.float32([[[3, 3, 3], [1, 1, 1]]]))
    scene = floor_under({"type": "quad", "translate": [0, 1, 0], "rotate": [180, 0, 0], "material": "lamp"})
    scene["materials"]["lamp"] = {"color": 0, "alpha": 0.5, "emission_texture": tmp_path / "stripes.exr"}
    assert_mean(pictures(scene, samples=128), 0.5 * SQUARE_FORM_FACTOR, rtol=6e-3, axis=None)


def test_lights_of_all_kinds_add_up():
    lamp = {"center": [0, 2, 0], "radius": 0.5, "emission": 9, "material": "black"}
    lights = [{"position": [1, 2, 2], "intensity": 9}, {"direction": [0, -4, 3], "irradiance": 2}, {"color": 0.25}]
    truth = 0.5 * (9 / 16 + 0.25 * 15 / 16 + (2 / 3 + 1.6) / np.pi)
    assert picture(floor_under(lamp, lights=lights), samples=256).color.mean() == pytest.approx(truth, rel=3e-3)


def test_a_glass_slab_passes_what_its_two_faces_do_not_reflect():
    slab = {"type": "box", "size": [4, 4, 0.1], "material": "glass"}
    scene = facing(slab, screen(-1, emission=1, material="black"), lights=[], integrator={"bounces": 30})
    scene["materials"] = {"glass": {"type": "glass", "ior": 2}, "black": {"color": 0}}
    assert_mean(pictures(scene), (1 - 1 / 9) / (1 + 1 / 9), rtol=3e-3, axis=None)


def test_surfaces_reflect_on_both_sides():
    scene = facing(screen(material="grey", rotate=[0, 180, 0]), materials=GREY)
    np.testing.assert_array_equal(picture(scene).color, 0.5)


def test_clamping_limits_indirect_light_only():
    color = picture(furnace(0.5, bounces=8, clamp=1e-6), samples=256).color
    assert color.mean() == pytest.approx(1.5, rel=4e-3)


@pytest.mark.slow
def test_a_hundred_thousand_samples_of_one_value_average_to_it():
    color = picture({"lights": [{"color": 0.1}]}, size=(1, 1), samples=100_000).color
    np.testing.assert_allclose(color, 0.1, rtol=1e-4)


@pytest.mark.parametrize(
    ("direction", "u", "v"), [([0, 0, -1], 0.5, 0.5), ([1, 0, 0], 0.75, 0.5), ([-1, 2**0.5, 1], 0.125, 0.25)]
)
@pytest.mark.parametrize("turn", [0, 30])
def test_an_environment_map_is_laid_out_as_documented(direction, u, v, turn, tmp_path):
    ramps = np.stack([*np.meshgrid((np.arange(64) + 0.5) / 64, (np.arange(32) + 0.5) / 32), np.ones((32, 64))], -1)
    write_image(tmp_path / "ramps.exr", ramps.astype(np.float32))
    scene = {
        "camera": {"position": [0, 0, 0], "look_at": direction, "fov": 0.01},
        "lights": [{"file": tmp_path / "ramps.exr", "scale": 2, "rotate": turn}],
    }
    np.testing.assert_allclose(picture(scene).color.mean(axis=(0, 1)) / 2, [u + turn / 360, v, 1], atol=1e-4)


def test_a_scene_at_survey_coordinates_looks_as_it_does_at_the_origin():
    def scene(offset):
        return {
            "camera": {"position": np.add(offset, [0, 0.02, 0.05]), "look_at": offset},
            "objects": [{"type": "box", "size": 0.01, "center": offset}, {"type": "quad", "translate": offset}],
            "lights": [{"position": np.add(offset, [0.03, 0.05, 0.01]), "intensity": 0.01}],
        }

    np.testing.assert_allclose(picture(scene([5e6, 300, 4e6])).color, picture(scene([0, 0, 0])).color, atol=0.01)


def test_hundreds_of_lights_of_every_kind_add_up(tmp_path):
    """Those that face away or are below the floor give nothing."""
    rng, wanted = np.random.default_rng(0), 0.0
    places, objects, lights = rng.uniform([-6, -1, -6], [2, 4, 6], (300, 3)), [], []
    places = places[abs(places[:, 1]) > 0.5]
    corners = places[:150, None] + rng.normal(0, 0.02, (150, 3, 3))
    toward = places / np.linalg.norm(places, axis=1, keepdims=True)
    shares = toward[:, 1].clip(min=0) / np.square(places).sum(axis=1)
    facing = -np.einsum("nx,nx->n", np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), toward[:150]) / 2
    lamps = write_ply(tmp_path / "lamps.ply", corners.reshape(-1, 3), np.arange(450).reshape(-1, 3))
    objects.append({"file": lamps, "emission": 2000, "material": "black"})
    wanted += 2000 * facing.clip(min=0) @ shares[:150]
    for k in range(150, len(places)):
        if k % 2:
            objects.append({"center": places[k], "radius": 0.01, "emission": 1 / (np.pi * 1e-4), "material": "black"})
        else:
            lights.append({"position": places[k], "intensity": 1})
    found = picture(floor_under(*objects, lights=lights, bounces=1), samples=512).color.mean()
    assert found == pytest.approx(0.5 / np.pi * (wanted + shares[150:].sum()), rel=0.01)
