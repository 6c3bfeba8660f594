"""An entry in the table of integrators or of AOVs is all that the rest needs to know."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from subjects import ROOT

import renderer
from kernels import aovs
from renderer import cli
from renderer.core.errors import InputError
from renderer.integrators import interface, layers
from renderer.integrators.frame import frame_of
from renderer.integrators.path import PathIntegrator
from renderer.io.images.pictures import read_radiance
from renderer.io.stored.checkpoint import Sums
from renderer.jobs.cluster.worker import Parcel
from renderer.jobs.stills import job_for
from renderer.scene.description import INTEGRATORS, Image, IntegratorSettings
from renderer.scene.loading import read_scene
from renderer.viewer.core import Viewer

BOX = ROOT / "scenes" / "cornell.yaml"
SMALL = {"image.width": 24, "image.height": 16, "image.samples": 2}


class Narrow(PathIntegrator):
    """Clamps hard, which darkens the box."""

    def prepare(self, *arguments, **keys):
        super().prepare(*arguments, **keys)
        self.settings = self.settings.model_copy(update={"clamp": 1e-3})


def test_stills_films_the_viewer_and_workers_all_use_the_class_in_the_table(monkeypatch, tmp_path):
    def picture(**more):
        return renderer.render(renderer.load_scene(BOX, SMALL | more), device="cpu").color

    wanted, plain = picture(**{"integrator.clamp": 1e-3}), picture()
    assert wanted.mean() < 0.9 * plain.mean()
    monkeypatch.setitem(INTEGRATORS, "path", "narrow")
    monkeypatch.setattr(interface, "load", {"narrow": Narrow}.get)
    np.testing.assert_array_equal(picture(), wanted)

    viewer = Viewer(BOX, SMALL, "cpu", (24, 16))
    while not viewer.is_settled:
        viewer.step()
    np.testing.assert_array_equal(viewer.frame().color, wanted)

    scene = read_scene(BOX, SMALL)
    job = job_for(scene, scene.description.image, [scene.description.camera], [], "cpu")
    worker = Parcel("job", pickle.dumps((job, None, [])), b"").build("cpu")
    worker.begin(0, Sums())
    while worker.advance(1, lambda _: None) < 2:
        pass
    np.testing.assert_array_equal(layers.means_of(worker.sums(), 16, 24)["color"], wanted)

    words = ["animate", BOX, "--size", "24x16", "--samples", 2, "--frames", 2, "--device", "cpu"]
    assert cli.run([str(word) for word in (*words, "-o", tmp_path / "#.exr")]) == 0
    assert read_radiance(tmp_path / "1.exr").mean() == pytest.approx(wanted.mean(), rel=0.02)


def test_an_integrator_with_a_kernel_of_its_own_refuses_a_field_that_only_the_path_stages_see():
    world = SimpleNamespace(torch_parts=[object()])
    PathIntegrator(world, IntegratorSettings()).prepare("a.yaml", None)
    with pytest.raises(InputError, match=r"a\.yaml: the path integrator cannot see a distance field"):
        interface.Integrator(world, IntegratorSettings()).prepare("a.yaml", None)


def test_one_more_aov_gets_a_row_of_its_own_and_is_saved(monkeypatch, tmp_path):
    monkeypatch.setitem(aovs.AOVS, "height", aovs.Aov(1, aovs.Meaning.DISTANCE, None))
    monkeypatch.setattr(aovs, "SCALARS", [*aovs.SCALARS, "height"])
    assert [aovs.rows_for(names) for names in ([], ["depth"], ["albedo", "steps"], ["height"])] == [0, 2, 2, 3]

    colors = np.array([[4, 4, 4, 2], [0, 0, 0, 0]], np.float32)  # of four samples, two and none have hit
    features = np.zeros((2, 3, 4), np.float32)
    features[0] = [[0, 2, 0, 6], [1, 1, 2, 8], [0, 0, 0, 10]]
    sums = Sums(4, [colors, features.reshape(-1, 4)])
    frame = frame_of(layers.developed(sums, Image(width=2, height=1), ["depth", "normal", "steps", "height"]))
    found = frame.depth[0], frame.normal[0, 0], frame.steps[0], frame.height[0], frame.albedo
    np.testing.assert_equal(found, ([3, np.inf], [0, 1, 0], [2, 0], [5, np.inf], None))
    frame.save(tmp_path / "a.png")
    assert (tmp_path / "a.height.exr").is_file()
    assert renderer.Frame(color=frame.color).height is None and not hasattr(frame, "width")


def test_the_docs_and_the_help_name_every_integrator_and_aov(capsys):
    assert cli.run(["--help"]) == 0
    for text in (capsys.readouterr().out, (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")):
        assert not [name for name in (*INTEGRATORS, *aovs.AOVS) if name not in text]
