import json
import os
import pty
import signal
import subprocess

import numpy as np
import pytest
from fixtures import command
from PIL import Image
from subjects import BUNNY, ROOT

import renderer
from renderer import cli
from renderer.device import hardware
from renderer.io.formats import MODEL_SUFFIXES
from renderer.io.images.pictures import read_radiance, write_image
from renderer.world import building

CORNELL = ROOT / "scenes" / "cornell.yaml"
QUICK = ("--size", "32x24", "--samples", "2", "--device", "cpu")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder, and gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: (cli.run([str(word) for word in words]), *capsys.readouterr())


def test_the_default_output_is_named_after_the_input_and_the_device_is_told(run, tmp_path):
    status, output, messages = run(CORNELL, *QUICK)
    assert status == 0
    assert [path.name for path in tmp_path.iterdir()] == ["cornell.png"]
    assert Image.open(tmp_path / "cornell.png").size == (32, 24)
    assert "cornell.png: 32 x 24, 2 samples" in output
    assert "device: cpu" in messages


def test_flags_give_the_picture_that_the_api_gives(run, tmp_path):
    settings = (
        "--set",
        "camera.fov=30",
        "--set",
        "materials.red.color=[0, 0, 1]",
        "--set",
        "materials.green.color=#fff",
    )
    assert (
        run(CORNELL, *QUICK, *settings, "--seed", 7, "--integrator", "path", "--aov", "depth,albedo", "-o", "a.exr")[0]
        == 0
    )
    scene = renderer.load_scene(
        CORNELL, {"camera.fov": 30, "materials.red.color": [0, 0, 1], "materials.green.color": 1}
    )
    np.testing.assert_array_equal(
        read_radiance(tmp_path / "a.exr"), renderer.render(scene, size=(32, 24), samples=2, seed=7).color
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.albedo.exr", "a.depth.exr", "a.exr"]


def test_stats_add_up_and_tell_the_samples_that_a_time_limit_allowed(run, tmp_path):
    run(CORNELL, *QUICK[:2], "--samples", 10**9, "--device", "cpu", "--time-limit", 0.2, "--stats", "s.json")
    stats = json.loads((tmp_path / "s.json").read_text())
    total = stats["seconds"].pop("total")
    assert stats["device"] == "cpu"
    assert 1 <= stats["samples"] < 10**9
    assert set(stats["seconds"]) == {"load", "build", "compile", "render"}
    assert sum(stats["seconds"].values()) == pytest.approx(total)


@pytest.mark.slow
def test_a_model_needs_no_scene_and_can_be_denoised_over_nothing(run, tmp_path):
    assert run(BUNNY, *QUICK, "--transparent", "--denoise")[0] == 0
    pixels = np.array(Image.open(tmp_path / "bunny.png"))
    assert pixels[0, 0].tolist() == [0, 0, 0, 0]
    assert pixels[14, 16].min() > 100


ABSENT_DEVICE = next(name for name in ("cuda", "metal") if not hardware.find(name))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["gone.yaml"], "gone.yaml: no such file"),
        (["typo.yaml"], "typo.yaml, line 2: unknown key 'fvo' in camera; did you mean 'fov'?"),
        (["nan.obj"], "nan.obj: "),
        (["empty.obj"], "empty.obj: "),
        (["notes.txt"], "notes.txt: unknown kind of file"),
        (["\x1b[2Jgone.ply"], "\\x1b[2Jgone.ply: no such file"),
        ([CORNELL, "--device", ABSENT_DEVICE], f"device '{ABSENT_DEVICE}' is not available"),
        ([CORNELL, "--device", "abacus"], "abacus"),
        ([CORNELL, "-o", "nowhere/a.png"], "a.png: cannot be written"),
        ([CORNELL, "-o", "notes.txt/a.png"], "a.png: cannot be written"),
        ([CORNELL, "-o", "a.tga"], "a.tga: unknown image type"),
        ([CORNELL, "-o", "a.jpg", "--set", "image.transparent=true"], "JPEG cannot hold"),
        ([CORNELL, "--stats", "nowhere/s.json"], "s.json: cannot be written"),
        ([CORNELL, "--stats", "cornell.png"], "two outputs have this name"),
        (["tile.yaml"], "tile.png: this file is an input"),
        (["tile.yaml", "-o", "a.png", "--stats", "tile.yaml"], "tile.yaml: this file is an input"),
        ([CORNELL, "--size", "big"], "--size should be WIDTHxHEIGHT"),
        ([CORNELL, "--samples", "0"], "samples should be greater than or equal to 1"),
        ([CORNELL, "--samples", "many"], "many"),
        ([CORNELL, "--time-limit", "0"], "time limit should be a positive"),
        ([CORNELL, "--aov", "dept"], "did you mean 'depth'?"),
        ([CORNELL, "--integrator", "photon"], "cannot be 'photon'"),
        ([CORNELL, "--set", "camera.fov"], "--set should be KEY=VALUE"),
        ([CORNELL, "--set", "camera.up=[1,"], "--set camera.up: "),
        ([CORNELL, "--sample", "4"], "--sample"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(words, message, run, tmp_path, monkeypatch):
    files = {
        "typo.yaml": b"camera:\n  fvo: 30\n",
        "nan.obj": b"v 0 0 nan\nv 1 0 0\nv 0 1 0\nf 1 2 3\n",
        "empty.obj": b"",
        "notes.txt": b"hello",
        "tile.yaml": b"lights: [{file: tile.png}]",
        "tile.png": (ROOT / "assets" / "checker.png").read_bytes(),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.setattr(building, "_build", lambda *_: pytest.fail("work began"))
    status, output, messages = run(*words)
    assert (status, output, len(messages.splitlines())) == (2, "", 1)
    assert message in messages
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == files


def test_devices_lists_every_back_end_and_marks_one(run):
    status, output, _ = run("devices")
    assert status == 0
    assert {line.split()[0] for line in output.splitlines()} == {"cpu", "cuda", "vulkan", "metal"}
    assert output.count("<- auto") == 1


@pytest.mark.slow
def test_examples_render_where_they_are_copied_and_edits_are_kept(run, tmp_path):
    assert run("examples", "my demo")[0] == run("examples", "my demo")[0] == 0
    scenes = sorted((tmp_path / "my demo" / "scenes").glob("*.yaml"))
    assert [scene.stem for scene in scenes] == sorted(path.stem for path in (ROOT / "scenes").glob("*.yaml"))
    for scene in scenes:
        assert run(scene, *QUICK)[0] == 0
        assert np.array(Image.open(f"{scene.stem}.png")).std() > 20
    scenes[0].write_text("# mine")
    assert run("examples", "my demo")[0] == 2
    assert scenes[0].read_text() == "# mine"


@pytest.mark.slow
def test_every_public_model_renders_with_no_flags(run, data, tmp_path):
    models = [
        p
        for name in ("gltf", "meshes", "scenes")
        for p in (data / name).rglob("*")
        if p.suffix.lower() in MODEL_SUFFIXES
    ]
    assert len(models) > 30
    for model in models:
        status, _, messages = run(model, *QUICK, "--transparent", "-o", "out.png")
        assert status == 0, messages
        pixels = np.array(Image.open(tmp_path / "out.png"))
        assert pixels[pixels[..., 3] > 0, :3].max() > 60, model


def test_a_map_alone_is_seen_behind_the_balls_that_it_lights(run, tmp_path):
    write_image(tmp_path / "sky.exr", np.full((4, 8, 3), [1, 2, 3], np.float32))
    assert run("sky.exr", "--size", "32x18", "--samples", 32, "-o", "a.exr")[0] == 0
    np.testing.assert_allclose(
        read_radiance(tmp_path / "a.exr")[[0, 9], [0, 7]], [[1, 2, 3], [0.6, 1.2, 1.8]], rtol=0.15
    )


@pytest.mark.slow
def test_a_terminal_shows_a_bar_and_ctrl_c_saves_the_samples_so_far(tmp_path):
    screen, terminal = pty.openpty()
    process = subprocess.Popen(
        command(CORNELL, "--size", "32x32", "--samples", 10**9, "--device", "cpu", "--stats", "s.json"),
        cwd=tmp_path,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "100"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    try:
        shown = b""
        while b"/1000000000 samples" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 0
    finally:
        process.kill()
        os.close(screen)
    stats = json.loads((tmp_path / "s.json").read_text())
    assert stats["interrupted"]
    expected = renderer.render(renderer.load_scene(CORNELL), size=(32, 32), samples=stats["samples"], device="cpu")
    np.testing.assert_array_equal(np.array(Image.open(tmp_path / "cornell.png")), expected.to_srgb())
