import copy
import json
import random

import numpy as np
import pytest
from gltf_files import TRIANGLE, Gltf, about_z
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation, Slerp

import renderer
from renderer.io.meshes.reading import read_model
from renderer.scene.shapes import transform


@pytest.fixture
def load(tmp_path):
    def load(file, time=None, **keys):
        scene = {"time": time, "objects": [{"file": file.write(tmp_path / "a.gltf"), **keys}]}
        return renderer.load_scene(scene)._loaded.contents

    return load


def points(contents):
    return np.vstack([transform(part.matrix, part.shape.positions) for part in contents.parts])


def one_node(**keys):
    file = Gltf()
    file.add("nodes", mesh=file.mesh(), **keys)
    return file


@pytest.mark.parametrize(
    ("interpolation", "wanted"), [("STEP", [9, 1, 1, 3, 3, 7, 7]), ("LINEAR", [9, 1, 2, 3, 4, 7, 7])]
)
def test_keys_hold_before_the_first_and_after_the_last(load, interpolation, wanted):
    file = one_node(translation=[9, 0, 0])
    file.clip((0, "translation"), [0.05, 0.1, 0.5], [[1, 0, 0], [3, 0, 0], [7, 0, 0]], interpolation)
    found = [points(load(file, time))[0, 0] for time in (None, 0, 0.075, 0.1, 0.2, 0.5, 60)]
    np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_a_cubic_spline_is_scipys(load):
    file, times, keys = one_node(), [0, 0.5, 3], np.random.default_rng(0).normal(size=(3, 3, 3)).astype(np.float32)
    file.clip((0, "translation"), times, keys.reshape(9, 3), "CUBICSPLINE")
    for time, key in ((0.1, 0), (1, 1), (2.9, 1)):
        spline = CubicHermiteSpline(times[key : key + 2], keys[key : key + 2, 1], [keys[key, 2], keys[key + 1, 0]])
        np.testing.assert_allclose(points(load(file, time))[0], spline(time), atol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_rotations_take_the_short_way_at_an_even_speed(load, sign):
    file, turns = one_node(), Rotation.from_rotvec([[0.3, 0, 0.1], [0, 2.5, 0.4]])
    file.clip((0, "rotation"), [0, 2], (turns.as_quat() * [[1], [sign]]).tolist())
    np.testing.assert_allclose(points(load(file, 0.5)), Slerp([0, 2], turns)(0.5).apply(TRIANGLE), atol=1e-6)


def morphing():
    """Its first vertex is in no face."""
    file = Gltf()
    up = file.accessors(POSITION=[[9, 9, 9], [0, 0, 1], [0, 0, 2], [0, 0, 3]], NORMAL=[[1, 0, 0]] * 4)
    aside = file.accessors(POSITION=[[4, 0, 0]] * 4, TEXCOORD_0=[[0.5, 0.25]] * 4)
    primitive = {"targets": [up, aside], "indices": file.accessor(np.array([1, 2, 3], np.uint8))}
    file.mesh([[5, 5, 5], *TRIANGLE], primitive=primitive, NORMAL=[[0, 0, 1]] * 4, TEXCOORD_0=[[0, 0]] * 4)
    file["meshes"][0]["weights"], file["nodes"] = [0.5, 0], [{"mesh": 0}, {"mesh": 0, "weights": [0, 1]}]
    file.clip((0, "weights"), [0, 1], [0, 0, 2, -1])
    return file


def test_morph_weights_come_from_the_clip_the_node_or_the_mesh(load):
    up, aside = np.outer([1, 2, 3], [0, 0, 1]), np.array([4, 0, 0])
    np.testing.assert_allclose(points(load(morphing())), np.vstack([TRIANGLE + up / 2, TRIANGLE + aside]))
    mesh = load(morphing(), 0.5).parts[0].shape
    np.testing.assert_allclose(mesh.positions, TRIANGLE + up - aside / 2)
    np.testing.assert_allclose(np.hstack([mesh.normals, mesh.uvs]), [[1, 0, 1, -0.25, 1.125]] * 3)


def arm(shoulder=None):
    """It bends at x = 1. The middle vertex is shared through two sets of joints, by weights that sum to 2."""
    file, none = Gltf(), [0, 0, 0, 0]
    file.mesh(
        [[0, 0, 0], [2, 0, 0], [2, 1, 0]],
        NORMAL=[[0.6, 0, 0.8]] * 3,
        JOINTS_0=np.array([[0, 99, 0, 0], none, [1, 0, 0, 0]], np.uint8),
        WEIGHTS_0=[[1, 0, 0, 0]] * 3,
        JOINTS_1=np.array([none, [0, 1, 0, 0], none], np.uint16),
        WEIGHTS_1=[none, [0, 1, 0, 0], none],
    )
    file["nodes"] = [
        {"mesh": 0, "skin": 0, "scale": [0.01] * 3},
        {"children": [2], **(shoulder or {})},
        {"translation": [1, 0, 0]},
    ]
    unbinding = [np.eye(4).ravel().tolist(), [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, -1, 0, 0, 1]]
    file.add("skins", joints=[1, 2], inverseBindMatrices=file.accessor(unbinding))
    file.clip((2, "rotation"), [0, 1], [about_z(0), about_z(90)])
    return file


def test_a_skin_blends_its_joints_and_ignores_its_own_node(load):
    np.testing.assert_allclose(points(load(arm())), [[0, 0, 0], [2, 0, 0], [2, 1, 0]])
    bent = load(arm({"translation": [1e7, 0, 0]}), 1)
    np.testing.assert_allclose(points(bent) - [1e7, 0, 0], [[0, 0, 0], [1.5, 0.5, 0], [0, 1, 0]], atol=1e-6)
    np.testing.assert_allclose(bent.parts[0].shape.normals[[0, 2]], [[0.6, 0, 0.8], [0, 0.6, 0.8]], atol=1e-6)


def test_a_mirrored_and_stretched_skeleton_keeps_fronts_and_normals(load):
    file = arm({"scale": [-3, 1, 1]})
    file["scenes"] = [{"nodes": [0]}]  # without the joints
    mesh = load(file).parts[0].shape
    a, b, c = mesh.positions[mesh.faces[0]]
    assert np.cross(b - a, c - a).tolist() == [0, 0, 6]
    np.testing.assert_allclose(mesh.normals, [np.divide([-0.2, 0, 0.8], np.hypot(0.2, 0.8))] * 3, atol=1e-6)


def test_clips_that_move_other_nodes_play_together_and_alternatives_do_not(load):
    file = one_node()
    file.add("nodes", mesh=0)
    file.clip((0, "translation"), [0, 1], [[0, 0, 0], [1, 0, 0]], name="Walk")
    file.clip((0, "scale"), [0, 1], [[1, 1, 1], [8, 1, 1]], name="Grow")
    file.clip((1, "translation"), [0, 2], [[0, 0, 0], [4, 0, 0]])
    tips = lambda *time, **keys: points(load(file, *time, **keys))[[1, 4], 0].tolist()  # noqa: E731
    assert [tips(1), tips(1, clip="grow"), tips(1, clip=2), tips(1, clip=False)] == [[2, 3], [8, 1], [1, 3], [1, 1]]
    assert [tips(2.5), tips(2.5, repeat=True), tips(1, fit=2)] == [[2, 5], [1.5, 2], [3, 5]]
    with pytest.raises(renderer.InputError, match=r"has no clip 'Run'; choose from 0 'Walk', 1 'Grow', 2$"):
        load(file, clip="Run")
    with pytest.raises(renderer.InputError, match="has no clip 'Run'; it has none"):
        load(one_node(), clip="Run")


def pointing():
    file = Gltf(cameras=[{"type": "perspective", "perspective": {"yfov": 1}}])
    file.add("nodes", mesh=file.mesh(material={"pbrMetallicRoughness": {}}), extensions={"KHR_node_visibility": {}})
    file.add("nodes", camera=0, children=[file.lamp(type="point")])
    file.clip((2, "translation"), [0, 2], [[0, 0, 2], [0, 0, 6]])
    file.clip("/cameras/0/perspective/yfov", [0, 2], [np.pi / 6, np.pi / 2])
    file.clip("/extensions/KHR_lights_punctual/lights/0/intensity", [0, 2], [0, 10])
    file.clip("/materials/0/pbrMetallicRoughness/baseColorFactor", [0, 2], [[1, 0, 0, 1], [0, 0, 1, 1]])
    file.clip("/nodes/0/extensions/KHR_node_visibility/visible", [0, 2], np.array([1, 0], np.uint8), "STEP")
    return file


def test_cameras_lamps_materials_and_visibility_change_with_time(tmp_path, load):
    scene = renderer.load_scene(pointing().write(tmp_path / "a.gltf"), {"time": 1})._loaded
    camera, (lamp,), (part,) = scene.description.camera, scene.contents.lamps, scene.contents.parts
    assert (camera.position, round(camera.fov), lamp.position, lamp.intensity) == ((0, 0, 4), 60, (0, 0, 4), (5, 5, 5))
    assert part.material.color == (0.5, 0, 0.5)
    assert not np.ptp(points(load(pointing(), 2)))


@pytest.mark.parametrize(
    ("cause", "times", "values", "interpolation"),
    [
        ("should be finite and rise", [1, 0], [[0, 0, 0]] * 2, "LINEAR"),
        ("2 values for 2 keys", [0, 1], [[0, 0, 0]] * 2, "CUBICSPLINE"),
        ("unknown interpolation 'BEZIER'", [0, 1], [[0, 0, 0]] * 2, "BEZIER"),
        ("not a valid translation", [0, 1], [[0, 0]] * 2, "STEP"),
    ],
)
def test_a_bad_clip_is_refused_only_when_it_is_played(load, cause, times, values, interpolation):
    file = one_node()
    file.clip((0, "translation"), times, values, interpolation)
    load(file)
    with pytest.raises(renderer.InputError, match=f"a.gltf: .*{cause}"):
        load(file, 0.5)


@pytest.mark.parametrize("make", [arm, morphing, pointing])
def test_an_animation_with_any_value_replaced_is_posed_or_refused(write, check_model, make):
    chance, original, seen = random.Random(0), json.loads(json.dumps(make())), set()
    for _ in range(200):
        root = value = copy.deepcopy(original)
        while isinstance(value, dict | list) and value and (value is root or chance.random() < 0.9):
            parent, key = value, chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
            value = parent[key]
        parent[key] = chance.choice([None, -1, 0, 1, 2, 0.5, 10**30, 1e300, float("nan"), "/a\n", [], {}, [0, 0], True])
        try:
            check_model(model := read_model(write("a.gltf", json.dumps(root))))
            check_model(model.rig.posed(model.rig.duration(None) / 2, None, None) if model.rig else model)
            seen.add("posed")
        except renderer.InputError as error:
            seen.add(str(error).isprintable() and "refused")
    assert seen == {"posed", "refused"}
