import gc
import shutil
import tracemalloc
import weakref

import numpy as np
import pytest
from fields import Ball
from fixtures import eventually, roughness
from PIL import Image
from subjects import ROOT

import renderer
from renderer.ddf.orders import Order, preset_of
from renderer.io.stored.ddf import read_ddf
from renderer.viewer import core, panel, watched_scene
from renderer.viewer.core import Viewer

SIZE = (96, 64)


@pytest.fixture
def viewer(room, monkeypatch):
    monkeypatch.setattr(watched_scene, "POLL_SECONDS", 0)
    monkeypatch.setattr(core, "REST_SECONDS", 0)
    return Viewer(room, {}, "cpu", SIZE)


def settled(viewer):
    """The last picture, and those before it."""
    pictures = [viewer.step() for _ in range(3)]
    eventually(lambda: [pictures.append(viewer.step()) for _ in range(10)] and viewer.is_settled)
    *earlier, last = [None, *(picture for picture in pictures if picture is not None)]
    return last, earlier[1:]


def command_line(path, overrides=None, **options):
    return renderer.render(renderer.load_scene(path, overrides), size=SIZE, device="cpu", **options)


def turn(viewer, label, value):
    next(control for control in panel.controls(viewer) if control.label == label).set(value)


def test_the_settled_picture_is_the_command_lines(viewer, room):
    last, earlier = settled(viewer)
    assert earlier[0].shape < last.shape
    np.testing.assert_array_equal(last, command_line(room).to_srgb())
    assert viewer.step() is None


def test_so_it_is_after_moving_and_changing_every_control(viewer, room):
    settled(viewer)
    viewer.rig.orbit(0.1, 0.05)
    for label, value in {"exposure": 1.5, "bounces": 1, "samples": 16, "lens blur": 0.5}.items():
        turn(viewer, label, value)
        viewer.step()
    overrides = {"camera": dict(viewer.rig.camera), "image.exposure": 1.5, "integrator.bounces": 1}
    np.testing.assert_array_equal(settled(viewer)[0], command_line(room, overrides, samples=16).to_srgb())
    assert viewer.rig.camera.aperture > 0


def test_exposure_and_layers_keep_the_samples(viewer, room):
    settled(viewer)
    exposure, frame = viewer.exposure, command_line(room, aovs=["normal"])
    turn(viewer, "show", "normal")
    np.testing.assert_allclose(viewer.step(), 127.5 + 127.5 * frame.normal, atol=0.51)
    for layer in panel.LAYERS[::-1]:
        turn(viewer, "show", layer)
        assert viewer.step().shape == (64, 96, 3)
    turn(viewer, "exposure", -20.0)
    assert viewer.step().max() == 0 and viewer.exposure is exposure


def test_denoising_settles_on_the_command_lines_picture(viewer, room):
    turn(viewer, "denoise", True)
    picture = settled(viewer)[0]
    np.testing.assert_allclose(picture, command_line(room, denoise=True).to_srgb(), atol=1)
    assert roughness(picture[-8:]) < roughness(command_line(room).to_srgb()[-8:]) / 3


@pytest.mark.parametrize("pixel_seconds", [1e-9, 1e-5, 1e-4])
def test_the_resolution_fits_the_frame_time(viewer, pixel_seconds):
    viewer.step()
    viewer._pixel_seconds = pixel_seconds
    viewer.rig.orbit(0.1, 0)
    assert viewer.step().size / 3 == pytest.approx(min(core.FRAME_SECONDS / pixel_seconds, 96 * 64), rel=0.2)


@pytest.mark.slow
def test_moving_and_sliding_compile_nothing(cpu):
    viewer = Viewer(ROOT / "scenes" / "bunny_ddf.yaml", {}, "cpu", SIZE)
    viewer.step()
    compiled, cpu._compiled = (
        cpu._compiled,
        {key for key in cpu._compiled if key[0].__name__ in ("add_samples", "develop")},
    )
    try:
        before, world = set(cpu._compiled), viewer.exposure.setup.world
        viewer.focus(0.5, 0.5)
        for control in panel.controls(viewer):
            if not control.choices and not isinstance(control.value, bool):
                control.set(control.high)
                viewer.rig.orbit(0.1, 0)
                viewer.step()
        assert cpu._compiled == before and viewer.exposure.setup.world is world
    finally:
        cpu._compiled = compiled


def test_a_click_focuses_at_the_depth_of_what_is_under_it(room):
    viewer = Viewer(room, {"camera.position": [0, 0.5, 4], "camera.aperture": 0.2}, "cpu", SIZE)
    forward = viewer.rig.pose.forward
    viewer.focus(0.62, 0.4)
    assert viewer.rig.pose.focus_distance == pytest.approx(3.5, rel=1e-5)
    viewer.focus(0.5, 0.01)  # the sky
    assert viewer.rig.pose.focus_distance == pytest.approx(3.5, rel=1e-5)
    np.testing.assert_allclose(viewer.rig.pose.forward, forward)


def test_the_panel_counts_rays(room):
    """Each camera ray meets the floor, and sends one ray to the sun and one to the sky."""
    above = {
        "camera": {"position": [9, 1, 9], "look_at": [9, 0, 9]},
        "lights": [{"type": "sun"}],
        "integrator.bounces": 1,
    }
    viewer = Viewer(room, above, "cpu", SIZE)
    settled(viewer)
    assert viewer.exposure.tracer.rays_per_path == 3
    assert panel.figures(viewer)[0] == "6/6 samples at 96 x 64"


def test_saving_reloads_and_keeps_the_camera_and_a_broken_edit_keeps_the_scene(viewer, room):
    viewer.rig.orbit(0.2, 0)
    red, camera, text = settled(viewer)[0], viewer.rig.camera, room.read_text()
    room.write_text(text.replace("color", "colour"))
    assert settled(viewer)[0] is None
    assert "line 5: unknown key 'colour'" in viewer.error
    room.write_text(text.replace("0.8, 0.1, 0.1", "0.1, 0.1, 0.8").replace("fov: 35", "fov: 50").replace("6}", "4}"))
    blue = settled(viewer)[0]
    assert (red[32, 52].argmax(), blue[32, 52].argmax()) == (0, 2)
    assert (viewer.error, viewer.rig.camera, viewer.exposure.samples) == ("", camera, 4)
    panel.COMMANDS["r"][1](viewer)
    assert viewer.rig.camera.fov == 50


def test_a_model_that_was_missing_is_loaded_when_it_appears(viewer, room):
    room.write_text("objects: [{file: late.obj}]\nlights: [{}]")
    settled(viewer)
    assert "late.obj: no such file" in viewer.error
    room.with_name("late.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    settled(viewer)
    assert not viewer.error and len(viewer.stage.scene.contents.parts) == 1


@pytest.mark.slow
def test_memory_is_flat_over_frames_and_reloads(viewer, room):
    def use(frames, reloads):
        worlds = []
        for _ in range(frames):
            viewer.rig.orbit(0.01, 0)
            viewer.step()
        for _ in range(reloads):
            worlds.append(weakref.ref(viewer.exposure.setup.world))
            room.write_text(room.read_text() + "\n")
            eventually(lambda: [viewer.step() for _ in range(3)] and viewer.exposure.setup.world is not worlds[-1]())
        gc.collect()
        assert not any(world() for world in worlds)
        return tracemalloc.get_traced_memory()[0]

    viewer.size = (24, 16)
    tracemalloc.start()
    try:
        assert -use(10, 2) + use(200, 8) < 200_000
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bunny.yaml", "bunny_ddf.yaml"])
def test_the_switch_shows_the_other_scene_and_times_both(name, monkeypatch):
    monkeypatch.setattr(core, "REST_SECONDS", 0)
    viewer = Viewer(ROOT / "scenes" / name, {"image.samples": 2}, "cpu", SIZE)
    viewer.step()
    panel.COMMANDS["b"][1](viewer)
    other = ROOT / "scenes" / ({"bunny.yaml", "bunny_ddf.yaml"} - {name}).pop()
    assert np.isclose(settled(viewer)[0], command_line(other, samples=2).to_srgb(), atol=1).mean() > 0.99
    assert "BVH" in panel.figures(viewer)[2] and "DDF" in panel.figures(viewer)[2]


@pytest.mark.slow
def test_the_neural_preset_joins_the_switch_once_it_is_chosen(monkeypatch):
    monkeypatch.setattr(core, "REST_SECONDS", 0)
    stored = read_ddf(ROOT / "tests" / "stored" / "ddf-2" / "neural.ddf")
    monkeypatch.setattr(Order, "_trained", lambda _: stored)
    viewer, shown = Viewer(ROOT / "scenes" / "bunny.yaml", {"image.samples": 1}, "cpu", SIZE), []
    turn(viewer, "geometry", "neural")
    for _ in range(4):
        settled(viewer)
        shown.append([preset_of(use.field) for use in viewer.stage.uses(viewer.options.representation)])
        panel.COMMANDS["b"][1](viewer)
    assert shown == [["neural"], [], ["fast"], ["neural"]]
    assert list(viewer.paths_per_second) == ["BVH", "neural", "DDF"]


@pytest.mark.slow
@pytest.mark.parametrize("placed", [{"file": ROOT / "assets" / "bunny.ddf"}, {"module": Ball()}], ids=["fast", "torch"])
def test_the_safety_slider_is_the_scenes_key(placed, room):
    overrides = {"objects": [placed], "image.samples": 1, "integrator.bounces": 0}
    viewer = Viewer(room, overrides, "cpu", SIZE)
    turn(viewer, "show", "steps")
    turn(viewer, "safety", 0.3)
    settled(viewer)
    expected, usual = (
        command_line(room, overrides | {"objects.0.safety_factor": s}, aovs=["steps"]) for s in (0.3, 0.9)
    )
    np.testing.assert_array_equal(viewer.frame().steps, expected.steps)
    assert expected.steps.sum() > usual.steps.sum()


def test_saving_a_picture_overwrites_nothing_and_has_full_size(viewer, room, monkeypatch):
    monkeypatch.chdir(room.parent)
    room.with_name("room-001.png").write_text("mine")
    viewer.step()
    panel.COMMANDS["p"][1](viewer)
    assert room.with_name("room-001.png").read_text() == "mine"
    assert Image.open("room-002.png").size == SIZE


def test_a_picture_taken_just_after_a_move_shows_the_new_view(viewer):
    settled(viewer)
    viewer.rig.fly(0, 100, 0)
    assert viewer.frame().color[32, 52].argmax() == 2  # the sky, not the red box


@pytest.mark.slow
def test_showing_the_bvh_trains_nothing_and_a_lone_field_has_no_switch(viewer, room, monkeypatch):
    monkeypatch.setattr(Order, "_trained", lambda *_: pytest.fail("trained"))
    shutil.copy(ROOT / "assets" / "bunny.ddf", room.parent)
    room.with_name("a.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    text = room.read_text().replace("type: box, center: [0.3, 0.5, 0]", "file: bunny.ddf")
    room.write_text(text)
    settled(viewer)
    assert "geometry" not in [control.label for control in panel.controls(viewer)]
    room.write_text(text.replace("type: quad", "file: a.obj, material: red"))
    settled(viewer)
    turn(viewer, "geometry", "BVH")
    settled(viewer)
    assert "stays a field" in viewer.message and len(panel.figures(viewer)) == 2


def test_an_edit_overrules_the_panel_only_where_it_changes_something(viewer, room):
    text = room.read_text().replace("type: box, center: [0.3, 0.5, 0]", f"file: {ROOT / 'assets' / 'bunny.ddf'}")
    room.write_text(text)
    settled(viewer)
    for label, value in {"safety": 0.5, "lens blur": 0.3, "bounces": 1}.items():
        turn(viewer, label, value)
    room.write_text(text.replace("material: red", "material: red, safety_factor: 0.2").replace("fov: 35", "fov: 20"))
    settled(viewer)
    values = {control.label: control.value for control in panel.controls(viewer)}
    assert (values["safety"], values["bounces"], viewer.rig.camera.fov) == (0.2, 1, 20)
