import pickle
import signal
from pathlib import Path

import numpy as np
import pytest
from gltf_files import SQUARE, Gltf, about_z
from PIL import Image

import renderer
from renderer import cli
from renderer.io.gltf import reading
from renderer.io.images.pictures import read_radiance
from renderer.io.meshes import textures
from renderer.jobs import animation
from renderer.jobs.cluster import moments
from renderer.scene.motion.playback import read_film
from renderer.world import building

CAMERA = ["--set", "camera={position: [3, 0, 12], look_at: [3, 0, 0]}"]


def write_slider(last=6):
    """A textured square moves and grows for 2 s, and stands still for a third."""
    file = Gltf(images=[{"uri": "a.png"}], textures=[{"source": 0}], extensionsUsed=["X_unknown"])
    material = {"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}, "metallicFactor": 0}, "doubleSided": True}
    targets = {"targets": [file.accessors(POSITION=SQUARE)]}
    file.add("nodes", mesh=file.mesh(SQUARE, material, targets, TEXCOORD_0=[corner[:2] for corner in SQUARE]))
    file.clip((0, "translation"), [0, 1, 2, 3], [[0, 0, 0], [3, 0, 0], [last, 0, 0], [last, 0, 0]], name="Slide")
    file.clip((0, "weights"), [0, 2], [0, 0.5])
    file.clip((0, "rotation"), [0, 0.4], [about_z(0), about_z(90)], name="Turn")
    file.write(Path("a.gltf"))


@pytest.fixture(autouse=True)
def slider(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(np.random.default_rng(0).integers(256, size=(128, 128, 3), dtype=np.uint8)).save("a.png")
    write_slider()


def run(*words):
    return cli.run([*map(str, words), "--device", "cpu", "--size", "32x16", "--samples", "4"])


def frames(folder):
    return np.array([read_radiance(path) for path in sorted(Path(folder).glob("*.exr"))])


def test_each_frame_is_the_still_of_its_time_and_files_are_read_once(monkeypatch, caplog):
    calls = []
    for module, name in ((reading, "Document"), (textures, "read_texture_pixels"), (building, "_build")):
        step = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, step=step, name=name: calls.append(name) or step(*given))
    assert run("animate", "a.gltf", "--fps", 1, *CAMERA, "-o", "film/#.exr") == 0
    assert calls == ["Document", "read_texture_pixels", *["_build"] * 3] and caplog.text.count("X_unknown") <= 1
    Path("stills").mkdir()
    for time in range(4):
        assert run("a.gltf", "--time", time, *CAMERA, "-o", f"stills/{time}.exr") == 0
    np.testing.assert_array_equal(frames("film"), frames("stills"))
    assert abs(np.diff(frames("film"), axis=0)).max(axis=(1, 2, 3)).astype(bool).tolist() == [True, True, False]


@pytest.mark.parametrize("flags", [[], ["--turntable"], ["--set", "camera.type=orthographic"]])
def test_an_automatic_camera_sees_the_whole_motion(flags):
    assert run("animate", "a.gltf", "--frames", 5, "--transparent", *flags, "-o", "film/#.png") == 0
    alpha = np.array([np.array(Image.open(f"film/{number}.png"))[..., 3] for number in range(1, 6)])
    assert alpha.any(axis=(1, 2)).all() and alpha[:, [0, -1]].max() < 255 and alpha[:, :, [0, -1]].max() < 255
    if "--turntable" not in flags:
        assert alpha[0, :, 16:].sum() == alpha[-1, :, :12].sum() == 0


@pytest.mark.parametrize(
    ("overrides", "times"),
    [
        ({}, [0, 1, 2, 3]),
        ({"animation.loop": True}, [0, 1, 2]),
        ({"time": 1}, [1, 2, 3]),
        ({"time": 1, "objects.0.repeat": True}, [1, 2, 3, 4]),
        ({"animation.frames": 3}, [0, 1.5, 3]),
        ({"animation.keyframes": [{"time": 1}, {"time": 2, "fov": 9}]}, [1, 2]),
        ({"objects.0.clip": "Turn", "animation.turntable": True, "animation.frames": 3}, [0, 0.8 / 3, 0.4 / 3]),
        ({"animation.play": False}, None),
        ({"objects.0.clip": False}, None),
    ],
)
def test_the_times_of_the_frames(overrides, times):
    _, playback = read_film("a.gltf", {"animation.fps": 1} | overrides)
    assert (playback and playback.times) == pytest.approx(times, abs=1e-6)


def test_a_film_resumes_to_the_same_frames_and_refuses_another_motion(monkeypatch, capsys):
    film, sample = ["animate", "a.gltf", "--frames", 3, *CAMERA, "-o"], animation.sample_frame
    assert run(*film, "whole/#.exr") == 0

    def interrupted(sampling, job, frame, *rest):
        if frame == 1:
            signal.raise_signal(signal.SIGINT)
        return sample(sampling, job, frame, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(animation, "sample_frame", interrupted)
        run(*film, "broken/#.exr", "--checkpoint", "c")
    assert len(frames("broken")) == 1
    write_slider(last=5)
    assert (
        run(*film, "broken/#.exr", "--checkpoint", "c", "--resume") and "another animation" in capsys.readouterr().err
    )
    write_slider()
    assert run(*film, "broken/#.exr", "--checkpoint", "c", "--resume") == 0
    np.testing.assert_array_equal(frames("broken"), frames("whole"))


def test_a_worker_gets_a_frame_without_the_textures_that_it_has():
    first, playback = read_film("a.gltf", {})
    shared = moments.shared_in(first.contents)
    packed, theirs = moments.pack(playback.loader.at(1).contents, shared), pickle.loads(pickle.dumps(shared))
    (part,) = moments.unpack(packed, theirs).parts
    assert len(packed) < 8000 and part.matrix[0, 3] == 3 and part.shape.positions.max() == 1.25
    np.testing.assert_array_equal(part.material.color_texture.pixels[..., :3], Image.open("a.png"))


def test_a_time_for_what_does_not_move_and_a_clip_for_a_scene_are_named(caplog, capsys):
    renderer.load_scene({"time": 1, "objects": [{"radius": 1}]})
    assert "nothing in it moves" in caplog.text
    Path("a.yaml").write_text("objects: [{file: a.gltf}]")
    assert run("a.yaml", "--clip", "Turn") and "--set objects.0.clip=Turn" in capsys.readouterr().err
