"""The scene of another program works wherever ours do, although its meshes have no files."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from renderer.ddf import orders, training
from renderer.io.images.pictures import read_radiance
from renderer.scene.loading import read_scene
from renderer.viewer import watched_scene
from renderer.viewer.core import Viewer
from renderer.world.preparation import represented

SCENE = """
LookAt 1 2 5  0 0.3 0  0 1 0
Camera "perspective" "float fov" 30
Film "rgb" "integer xresolution" 24 "integer yresolution" 16
Sampler "independent" "integer pixelsamples" 4
WorldBegin
LightSource "infinite" "rgb L" [0.5 0.5 0.5]
LightSource "infinite" "rgb L" [0.5 0.25 0]
MakeNamedMaterial "paint" "string type" "diffuse" "rgb reflectance" [0.1 0.8 0.1]
NamedMaterial "paint"
Include "shape.pbrt"
"""
SHAPE = 'Shape "trianglemesh" "point3 P" [0 1 0  -1 0 1  1 0 1  0 0 -1] "integer indices" [0 1 2  0 2 3  0 3 1  1 3 2]'


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.pbrt").write_text(SCENE)
    Path("shape.pbrt").write_text(SHAPE)
    return ["a.pbrt", "--device", "cpu"]


def picture(name):
    return read_radiance(Path(name))


def test_it_takes_settings_and_renders_as_its_conversion_does(job, run):
    red = ["--set", "materials.paint.color=[0.8, 0, 0]", "--set", "camera.fov=25"]
    assert run(*job, *red, "-o", "a.exr")[0] == run("convert", "a.pbrt", *red)[0] == 0
    assert run("a.yaml", *job[1:], "-o", "b.exr")[0] == 0
    np.testing.assert_allclose(picture("a.exr")[0, 0], [1, 0.75, 0.5], rtol=1e-3)
    assert picture("a.exr")[8, 12, 1] == 0 < picture("a.exr")[8, 12, 0]
    np.testing.assert_allclose(picture("b.exr"), picture("a.exr"), atol=1e-4)


def test_a_checkpoint_knows_its_meshes_by_their_content(job, run):
    assert run(*job, "--samples", 2, "--resume", "-o", "a.exr")[0] == run(*job, "--resume", "-o", "a.exr")[0] == 0
    assert run(*job, "-o", "b.exr")[0] == 0 and (picture("a.exr") == picture("b.exr")).all()
    Path("shape.pbrt").write_text(SHAPE.replace("0 1 0", "0 2 0"))
    assert "another scene" in run(*job, "--resume", "-o", "a.exr")[1]


def test_a_film_begins_at_its_camera(job, run):
    assert run("animate", *job, "--frames", 2, "-o", "#.exr")[0] == run(*job, "-o", "a.exr")[0] == 0
    np.testing.assert_allclose(picture("1.exr"), picture("a.exr"), atol=1e-4)
    assert np.abs(picture("2.exr") - picture("a.exr")).max() > 0.1


def test_an_included_file_is_no_output(job, run):
    assert "is an input" in run(*job, "--stats", "shape.pbrt")[1]


def test_the_viewer_reloads_when_an_included_file_changes(job, monkeypatch):
    monkeypatch.setattr(watched_scene, "POLL_SECONDS", 0)
    stage = watched_scene.Stage(Path("a.pbrt"), {}, "cpu")
    assert stage.can_switch and not (stage.has_changed() or stage.has_changed())
    Path("shape.pbrt").write_text(SHAPE.replace("0 1 0", "0 2.5 0"))
    assert stage.has_changed() or stage.has_changed()
    stage.load(None)
    assert stage.scene.contents.parts[0].shape.positions.max() == 2.5 and not stage.has_changed()


@pytest.mark.parametrize("name", ["a.xml", "a.pbrt", "a.usda"])
def test_a_damaged_scene_as_the_file_of_an_object_gets_one_line(job, run, name):
    Path(name).write_text("<(")
    Path("b.json").write_text(json.dumps({"objects": [{"file": name}]}))
    status, message = run("b.json")
    assert status == 2 and message.count("\n") == 1 and "b.json, line 1: " in message and f"{name}: is " in message
    assert ("is a scene, not a model" in message) == (name != "a.usda")


@pytest.mark.slow
def test_the_viewer_and_radiosity_show_it(job, run, monkeypatch):
    assert Viewer(Path("a.pbrt"), {}, "cpu", (48, 32)).step() is not None
    solved = ["--integrator", "radiosity", "--set", "integrator.cells=16", "--solution", "a.radiosity"]
    assert run(*job, *solved, "-o", "a.exr")[0] == run(*job, "--samples", 64, "-o", "b.exr")[0] == 0
    np.testing.assert_allclose(
        picture("a.exr")[7:10, 11:13].mean((0, 1)), picture("b.exr")[7:10, 11:13].mean((0, 1)), 0.1
    )


@pytest.mark.slow
def test_a_cluster_needs_no_files(job, run):
    assert run(*job, "--cluster", "local", "-o", "a.exr")[0] == run(*job, "-o", "b.exr")[0] == 0
    np.testing.assert_allclose(picture("a.exr"), picture("b.exr"), rtol=1e-5)


@pytest.mark.slow
def test_a_held_mesh_trains_one_field_for_each_content_and_can_be_benched(job, run, tmp_path, monkeypatch):
    monkeypatch.setattr(orders, "cache_folder", lambda name: tmp_path / name)
    calls, train = [], training.train

    def quickly(parts, model, output, settings, *rest, **options):
        calls.append(output)
        return train(parts, model, output, settings.model_copy(update={"steps": 2, "resolution": 24}), *rest, **options)

    monkeypatch.setattr(training, "train", quickly)
    for height in (1, 1, 2):
        Path("shape.pbrt").write_text(SHAPE.replace("0 1 0", f"0 {height} 0"))
        (part,) = represented(read_scene("a.pbrt", {"objects.0.representation": "ddf"}).contents, None, "cpu").parts
        assert part.shape.kind == "field"
    assert run("bench", *job, "--rays", 100, "--max-triangles", 0, "--samples", 1)[0] == 0
    assert len(calls) == len(set(calls)) == 3 and "neural" in calls[2].name and Image.open("a.bench.png").width
