import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import renderer
from renderer.scene.framing import pose_camera
from renderer.viewer.rig import Rig

ASPECT = 1.5


def rig_for(camera, *objects):
    scene = renderer.load_scene({"camera": camera, "objects": list(objects or [{"type": "box"}]), "lights": [{}]})
    return Rig(scene._loaded.description.camera, scene._loaded.contents.parts, ASPECT)


def seen_at(rig, point):
    """In heights of the picture from its middle, rightwards and downwards."""
    pose = rig.pose
    x, y, z = np.array([pose.right, -pose.up, pose.forward]) @ (np.array(point) - pose.position)
    return np.array([x, y]) / pose.height / (1 if rig.camera.type == "orthographic" else z)


@pytest.fixture(params=["perspective", "orthographic"])
def rig(request):
    return rig_for({"type": request.param, "position": [0, 0, 4], "look_at": [0, 0, 0]})


def test_the_scene_turns_with_a_drag(rig):
    rig.orbit(0.5, 0)
    np.testing.assert_allclose(rig.pose.position, [-4, 0, 0], atol=1e-12)
    rig.orbit(0, 0.25)
    np.testing.assert_allclose(rig.pose.position, [-(8**0.5), 8**0.5, 0], atol=1e-12)


def test_a_pan_keeps_the_target_under_the_pointer(rig):
    rig.pan(0.3, -0.1)
    np.testing.assert_allclose(seen_at(rig, [0, 0, 0]), [0.3, -0.1])


def test_zooming_by_one_doubles_what_is_at_the_target(rig):
    before = seen_at(rig, [0.2, 0.1, 0])
    rig.zoom(1)
    np.testing.assert_allclose(seen_at(rig, [0.2, 0.1, 0]), 2 * before)


def test_flying_moves_the_target_along(rig):
    rig.fly(0.25, 0.5, 1)
    np.testing.assert_allclose([rig.pose.position, rig.pose.target], [[1, 2, 0], [1, 2, -4]])


def test_framing_all_fills_the_view_and_ignores_an_endless_floor():
    box = {"type": "box", "center": [9, 0.5, 0]}
    rig = rig_for({"position": [0, 1, 4], "look_at": [0, 0, 0]}, box, {"type": "quad", "scale": 100})
    forward = rig.pose.forward
    rig.frame_all()
    places = np.abs([seen_at(rig, np.array([8.5, 0, -0.5]) + corner) for corner in np.ndindex(2, 2, 2)])
    assert 0.4 < (places / [ASPECT, 1]).max() < 0.5
    np.testing.assert_allclose(rig.pose.forward, forward)


moves = st.tuples(st.sampled_from(["orbit", "pan", "zoom", "fly"]), st.tuples(*[st.floats(-2, 2)] * 3))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(moves, max_size=12), st.sampled_from([{}, {"type": "orthographic"}, {"up": [0, 0, 2], "aperture": 0.1}])
)
def test_any_moves_keep_the_horizon_level_and_the_yaml_gives_the_same_view(moves, camera):
    rig = rig_for(camera)
    for name, amounts in moves:
        getattr(rig, name)(*amounts[: {"zoom": 1, "fly": 3}.get(name, 2)])
    assert abs(rig.pose.right @ rig.up) < 1e-9 < rig.pose.up @ rig.up
    pose = pose_camera(
        renderer.load_scene({**yaml.safe_load(rig.as_yaml()), "lights": [{}]})._loaded.description.camera, [], ASPECT
    )
    np.testing.assert_allclose(pose.position, rig.pose.position, atol=1e-4 * rig.distance)
    np.testing.assert_allclose([*pose.forward, pose.height / rig.pose.height], [*rig.pose.forward, 1], atol=1e-3)


def test_an_orthographic_zoom_stays_out_of_the_model_and_its_yaml_keeps_the_height():
    rig = rig_for({"type": "orthographic", "position": [0, 0, 1000], "look_at": [0, 0, 0], "height": 4})
    rig.zoom(10)
    assert yaml.safe_load(rig.as_yaml())["camera"]["height"] == pytest.approx(4 / 1024)
    np.testing.assert_allclose(rig.pose.position, [0, 0, 1000])
