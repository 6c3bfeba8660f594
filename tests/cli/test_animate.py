import signal

import av
import numpy as np
import pytest
from PIL import Image, ImageSequence

import renderer
from renderer import cli
from renderer.jobs import animation
from renderer.scene.camera_path import cameras
from renderer.world import building

SCENE = """
camera: {position: [0, 1, 4], look_at: [0, 0, 0]}
image: {width: 45, height: 31, samples: 16}
integrator: {bounces: 1}
materials: {red: {color: [0.8, 0.1, 0.1]}}
objects: [{type: box, center: [0.8, 0, 0], material: red}]
lights: [{color: [0.3, 0.4, 0.6]}]
"""
SIDES = [[0, 1, 4], [4, 1, 0], [0, 1, -4], [-4, 1, 0]]


@pytest.fixture
def animate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "box.yaml").write_text(SCENE)
    return lambda *words: cli.run(["animate", "box.yaml", "--device", "cpu", *map(str, words)])


def stills():
    scenes = [renderer.load_scene("box.yaml", {"camera.position": position}) for position in SIDES]
    return np.array([renderer.render(scene).to_srgb() for scene in scenes]).astype(int)


def test_a_turntable_goes_round_once_and_builds_once(animate, monkeypatch):
    builds, build = [], building._build
    monkeypatch.setattr(building, "_build", lambda *arguments: builds.append(1) or build(*arguments))
    assert animate("--frames", 4, "-o", "out/f##.png") == 0
    assert len(builds) == 1
    np.testing.assert_allclose([Image.open(f"out/f0{k}.png") for k in (1, 2, 3, 4)], stills(), atol=1)


def test_a_gif_has_the_frames_and_their_time(animate):
    assert animate("--frames", 4, "--fps", 30) == 0
    frames = [(np.array(f.convert("RGB")), f.info["duration"]) for f in ImageSequence.Iterator(Image.open("box.gif"))]
    assert np.abs([pixels for pixels, _ in frames] - stills()).mean() < 1
    assert sum(duration for _, duration in frames) == 130


def test_a_transparent_gif_has_holes(animate):
    assert animate("--frames", 2, "--transparent") == 0
    for frame in ImageSequence.Iterator(Image.open("box.gif")):
        assert 0.05 < np.mean(np.array(frame.convert("RGBA"))[..., 3] > 0) < 0.2


def test_an_mp4_has_the_frames_even_at_an_odd_size(animate):
    assert animate("--frames", 4, "--fps", 12, "-o", "box.mp4") == 0
    with av.open("box.mp4") as film:
        frames = np.array([frame.to_ndarray(format="rgb24") for frame in film.decode(video=0)])
        assert film.streams.video[0].average_rate == 12
    assert frames.shape == (4, 32, 46, 3) and np.abs(frames[:, :31, :45] - stills()).mean() < 4


def test_ctrl_c_keeps_the_finished_frames(animate, monkeypatch):
    calls, render = [], animation.sample_frame

    def interrupted(*arguments, **options):
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        calls.append(1)
        return render(*arguments, **options)

    monkeypatch.setattr(animation, "sample_frame", interrupted)
    assert animate("--frames", 9) == 0
    assert Image.open("box.gif").n_frames == 2


def path_of(camera=None, objects=({"type": "box"},), **animation):
    scene = renderer.load_scene(
        {"camera": camera or {}, "animation": animation, "objects": list(objects), "lights": [{}]}
    )
    return list(
        cameras(scene._loaded.description.animation, scene._loaded.description.camera, scene._loaded.contents.parts, 1)
    )


def test_a_path_passes_through_its_keyframes_which_keep_what_they_leave_out():
    keys = [
        {"time": 1, "position": [0, 0, 5]},
        {"time": 2, "position": [3, 1, 3], "fov": 20},
        {"time": 4, "position": [5, 0, 0]},
    ]
    path = path_of({"look_at": [0, 1, 0], "fov": 60}, keyframes=keys, fps=10)
    assert len(path) == 31
    np.testing.assert_allclose([path[k].position for k in (0, 10, 30)], [key["position"] for key in keys], atol=1e-9)
    np.testing.assert_allclose([camera.look_at for camera in path], [[0, 1, 0]] * 31, atol=1e-9)
    assert (np.diff([camera.fov for camera in path]) < 1e-9).all() and path[-1].fov == pytest.approx(20)
    assert np.abs(np.diff([camera.position for camera in path], 2, axis=0)).max() < 0.15


def test_the_camera_stands_still_between_equal_keyframes():
    keys = [{"time": time, "position": SIDES[side]} for time, side in ((0, 0), (1, 1), (4, 1), (5, 2))]
    np.testing.assert_allclose([camera.position for camera in path_of(keyframes=keys, fps=2)[2:9]], [SIDES[1]] * 7)


def test_a_turntable_seen_from_above_turns_the_picture():
    ups = [camera.up for camera in path_of({"position": [0, 5, 0], "look_at": [0, 0, 0]}, frames=4)]
    np.testing.assert_allclose(ups, [[0, 0, -1], [-1, 0, 0], [0, 0, 1], [1, 0, 0]], atol=1e-9)


def test_a_loop_closes_without_a_jolt_or_a_repeated_frame():
    keys = [{"time": time, "position": position} for time, position in enumerate([*SIDES, SIDES[0]])]
    places = np.array([camera.position for camera in path_of(keyframes=keys, loop=True, frames=40)])
    steps = np.linalg.norm(places - np.roll(places, 1, axis=0), axis=1)
    assert steps.max() < 1.1 * steps.min()


def test_an_automatic_turntable_keeps_a_long_model_in_view():
    for camera in path_of(objects=[{"type": "box", "size": [0.1, 0.1, 6]}], frames=16):
        forward = np.subtract(camera.look_at, camera.position)
        for end in np.array([[0, 0, 3], [0, 0, -3]]) - camera.position:
            assert end @ forward / np.linalg.norm(end) / np.linalg.norm(forward) > np.cos(np.radians(27))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "a.avi"], "use .gif, .mp4, or a name"),
        (["-o", "a.mp4", "--transparent"], "MP4 cannot hold a transparent background"),
        (["-o", "a.mp4", "--size", "20000x2"], "an MP4 can be up to 8192 pixels"),
        (["-o", "~nobody-at-all/a.gif"], "cannot be written"),
        (
            ["--set", "animation.keyframes=[{time: 0}, {time: 1, position: [0, 0, 0]}]"],
            "keyframes[1] has the same `position`",
        ),
        (["--set", "animation.keyframes=[{time: 0}, {time: 1, up: [0, -2, 0]}]"], "turns `up` over"),
        (["--frames", 0], "animation.frames should be greater than or equal to 1"),
        (["--fps", 60], "a GIF can have up to 50 frames a second"),
        (["--set", "animation.keyframes=[{time: 1}, {time: 1}]"], "each with a later `time`"),
        (["--set", "animation.keyframes=[{time: 0}, {time: 1, postion: 1}]"], "did you mean 'position'"),
    ],
)
def test_bad_input_ends_before_any_frame(words, message, animate, capsys, tmp_path):
    assert animate(*words) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["box.yaml"]
