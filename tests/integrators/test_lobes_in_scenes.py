"""What the further materials do to whole paths. All these scenes share the one kernel that has every lobe."""

import numpy as np
import pytest
from fixtures import facing, picture, screen
from noise import assert_mean, pictures

import renderer
from renderer.core.model import Mesh, Model
from renderer.io.scenes.source import Source
from renderer.scene import loading

pytestmark = pytest.mark.slow
RED, CHECKER = [0.9, 0.1, 0.05], {"checker": [1, 0]}
MATERIALS = {
    "unlit": {"type": "unlit", "color": RED},
    "white": {"color": 1},
    "black": {"color": 0},
    "mirror": {"type": "metal", "conductor": "mirror"},
    "clear": {"type": "glass", "ior": 1},
}
DARK = [{"type": "environment", "color": 0}]


def scene_of(*objects, lights=DARK, **materials):
    return facing(*objects, materials=MATERIALS | materials, lights=lights, integrator={"bounces": 64})


def test_an_unlit_surface_is_its_colour_in_any_light_also_in_a_mirror_and_through_glass():
    behind = screen(6, material="unlit", scale=[9, 9, 1])
    for objects, lights in (
        ([screen(material="unlit")], [{"type": "environment", "color": 7}]),
        ([screen(material="mirror"), behind], DARK),
        ([screen(material="unlit"), {"type": "sphere", "center": [0, 0, 2], "material": "clear"}], DARK),
    ):
        assert np.allclose(picture(scene_of(*objects, lights=lights), samples=4).color, RED, rtol=2e-3)
    assert np.allclose(picture(scene_of(screen(material="unlit")), samples=1, aovs=["albedo"]).albedo, RED)


def test_an_unlit_surface_lights_nothing_not_even_by_way_of_a_mirror():
    mirror = screen(6, material="mirror", scale=[9, 9, 1])
    for around in ([screen(6, material="unlit", scale=[9, 9, 1])], [mirror, screen(-1, material="unlit", scale=9)]):
        assert not picture(scene_of(screen(material="white"), *around), samples=8).color.any()


@pytest.mark.parametrize(
    "keys",
    [
        {"type": "plastic", "nonlinear": True},
        {"type": "glass", "dispersion": 3},
        {"type": "principled", "roughness": 0, "clearcoat": 1, "sheen_color": 1, "sheen_roughness": 0.4},
        {"type": "principled", "roughness": 0, "metallic": 1, "sheen_color": 1, "sheen_roughness": 0.7},
        {"type": "principled", "roughness": 0, "diffuse_transmission": 0.6},
        {"type": "principled", "roughness": 0, "diffuse_transmission": 0.6, "transmission": 0.5},
    ],
    ids=str,
)
def test_a_white_ball_vanishes_in_a_furnace(keys):
    ball = {"type": "sphere", "radius": 1.3, "material": "it"}
    scene = scene_of(ball, lights=[{"type": "environment"}], it=keys | {"color": 1})
    assert_mean(pictures(scene), 1.0, atol=0.01, axis=(0, 1))


def test_a_leaf_shows_the_sun_behind_it():
    leaf = {"type": "principled", "specular": 0, "diffuse_transmission": 0.5, "diffuse_transmission_color": RED}
    sun = {"type": "sun", "direction": [0, 0.6, 0.8], "irradiance": np.pi}
    found = picture(scene_of(screen(material="it"), lights=[sun], it=leaf), samples=2).color
    assert np.allclose(found, 0.4 * np.array(RED), rtol=1e-4)


def test_dispersion_parts_the_colours_by_the_abbe_number():
    """A ray meets a tilted face and goes on in the glass to a screen that is the brighter the further it was bent."""
    face = screen(material="it", scale=5, rotate=[0, 45, 0])
    ramp = {"checker": [0, 1], "matrix": [[0.5, 0, 0.25], [0, 0, 0.25]]}  # bright where x > 0
    index, abbe = 1.6, 5
    indices = index + (index - 1) / abbe * (523655 / np.array([612, 549, 465]) ** 2 - 1.5168)
    bends = np.pi / 4 - np.arcsin(np.sin(np.pi / 4) / indices)
    glass = {"type": "glass", "ior": index, "dispersion": 20 / abbe}
    wall = screen(material="ramp", scale=20, translate=[-10 * np.tan(bends[1]), 0, -10])
    scene = scene_of(face, wall, it=glass, ramp={"type": "unlit", "color_texture": ramp})
    found = picture(scene, size=(32, 32), samples=64).color.mean(axis=0, dtype=np.float64)
    edges = 1 - 2 * (found / found[-2:].mean(axis=0)).mean(axis=0)
    # A ray from x meets the face at a depth of x, and the wall at x - (10 - x) tan(bend).
    wanted = 10 * (np.tan(bends) - np.tan(bends[1])) / (1 + np.tan(bends))
    assert wanted[2] > 0.15
    np.testing.assert_allclose(edges, wanted, atol=0.035)


def test_a_mix_has_its_own_emission_on_both_sides_and_its_own_holes():
    keys = {"type": "mix", "materials": ["black", "black"], "emission": RED, "alpha_texture": CHECKER}
    for both, turn, wanted in ((False, 0, 1), (False, 180, 0), (True, 180, 1)):
        scene = scene_of(screen(material="it", rotate=[0, turn, 0]), it=keys | {"emits_both_sides": both})
        assert np.allclose(picture(scene, size=(2, 2), samples=4).color.mean(axis=(0, 1)), np.multiply(RED, wanted / 2))


def two_sets(monkeypatch, tmp_path, material, *objects, z=0):
    """A scene with a screen whose second set of coordinates is the first with u turned round."""
    corners, uvs = np.float32(screen(z)["corners"]), np.float32([[0, 0], [1, 0], [1, 1], [0, 1]])
    mesh = Mesh(corners, np.int32([[0, 1, 2], [0, 2, 3]]), uvs=uvs, second_uvs=uvs[[1, 0, 3, 2]])
    values = scene_of({"file": tmp_path / "two.ply", "material": "it"}, *objects, it=material)
    source = Source(values, held={tmp_path / "two.ply": Model([(mesh, np.eye(4))])})
    monkeypatch.setattr(loading, "_source_of", lambda *_: (source, {}))
    return renderer.load_scene(values)


HALVES = {"checker": [1, 0], "scale": [1, 0.4]}
"""White where u < 1/2."""


@pytest.mark.parametrize("key", ["color_texture", "alpha_texture", "emission_texture"])
def test_each_texture_reads_its_own_set_of_coordinates(key, monkeypatch, tmp_path):
    flat = {"normal_texture": {"checker": [[0.5, 0.5, 1]] * 2}}
    for number in (0, 1):
        keys = {"type": "unlit", "color": float(key != "emission_texture"), key: HALVES | {"uv_set": number}}
        scene = two_sets(monkeypatch, tmp_path, keys | flat)
        found = renderer.render(scene, size=(2, 2), samples=4, device="cpu").color
        assert np.allclose(found[..., 0], [1 - number, number])


def test_a_normal_map_has_the_tangents_of_its_own_set(monkeypatch, tmp_path):
    keys = {"type": "plastic", "color_texture": HALVES, "normal_texture": {"checker": [[0.8, 0.5, 0.9]] * 2}}
    keys["normal_texture"]["uv_set"] = 1
    scene = two_sets(monkeypatch, tmp_path, keys)
    frame = renderer.render(scene, size=(2, 2), samples=4, device="cpu", aovs=["normal", "albedo"])
    assert np.allclose(frame.normal, [-0.6, 0, 0.8], atol=1e-4) and np.allclose(frame.albedo[..., 0], [1, 0])


def test_a_lamp_is_sampled_by_its_second_set_too(monkeypatch, tmp_path):
    """The lamp hangs behind the camera, and the half of it that glows lights a wall."""
    lamp = {"type": "unlit", "color": 0, "emits_both_sides": True, "emission": 30, "color_texture": HALVES}
    found = []
    for texture in (HALVES | {"uv_set": 1}, HALVES | {"checker": [0, 1]}):
        wall = screen(4.9, material="white")
        scene = two_sets(monkeypatch, tmp_path, lamp | {"emission_texture": texture}, wall, z=5.5)
        found.append(renderer.render(scene, size=(2, 2), samples=64, device="cpu").color)
    assert (found[0][:, 1] > 2 * found[0][:, 0]).all()
    np.testing.assert_allclose(*found, rtol=1e-3)


@pytest.mark.parametrize(
    ("shape", "lengths"),
    [
        (screen(scale=[3, 2, 1]), (6, 4)),
        (screen(scale=[-3, 2, 1], rotate=[0, 180, 0]), (6, 4)),
        ({"type": "sphere", "radius": 400, "center": [0, 0, -400]}, (800 * np.pi, 400 * np.pi)),
    ],
)
def test_a_bumps_height_is_in_the_worlds_units(shape, lengths, tmp_path):
    from renderer.io.images.pictures import write_image

    write_image(tmp_path / "ramp.exr", np.dstack([np.add.outer([0.5, 0], [0, 0.5])] * 3).astype(np.float32))
    texture = {"file": tmp_path / "ramp.exr", "wrap": "clamp"}  # about its middle, the height is u + v
    scene = scene_of(shape | {"material": "it"}, it={"bump_texture": texture, "bump_scale": lengths[0] / 4})
    found = picture(scene, size=(3, 3), samples=4, aovs=["normal"]).normal[1, 1]
    side = -1 if "rotate" in shape else 1  # seen from behind, a bump is a dent
    np.testing.assert_allclose(found / found[2], [-side / 4, -side * lengths[0] / lengths[1] / 4, 1], atol=3e-3)
