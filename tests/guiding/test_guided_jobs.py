"""A guided sample is the same wherever and whenever it is taken, and a guide outlasts the camera's moves."""

import json
import os
import subprocess

import numpy as np
import pytest
from fixtures import arbour, cellar, command, eventually

import renderer
from renderer import cli
from renderer.guiding import device_guide
from renderer.integrators import training
from renderer.io.images.pictures import read_radiance
from renderer.io.stored.checkpoint import Sums
from renderer.jobs import running
from renderer.jobs.local import Local
from renderer.jobs.resuming import Checkpoint
from renderer.jobs.stills import job_for
from renderer.scene.loading import unwrap
from renderer.viewer import core


@pytest.fixture(autouse=True)
def early_photons(monkeypatch):
    monkeypatch.setattr(device_guide, "SURVEYED_PATHS", 2**13)


@pytest.fixture
def room(tmp_path):
    (path := tmp_path / "cellar.json").write_text(json.dumps(cellar()))
    return path


@pytest.mark.parametrize(("stop", "make"), [(3, cellar), (8, cellar), (20, cellar), (7, arbour), (13, arbour)])
def test_a_checkpoint_gives_the_unbroken_picture_whatever_the_passes(
    stop, make, tmp_path, quick_learning, guides, monkeypatch
):
    """The second generation begins at sample 8. The arbour has new photons for every five."""
    monkeypatch.setattr(training, "PATHS_FOR_PHOTONS", 5 * 16**2)
    scene = renderer.load_scene(make(guiding=True))
    whole = renderer.render(scene, samples=24).color
    monkeypatch.setattr(running, "PASS_SECONDS", 0)
    renderer.render(scene, samples=stop, checkpoint=tmp_path / "c")
    np.testing.assert_array_equal(
        renderer.render(scene, samples=24, checkpoint=tmp_path / "c", resume=True).color, whole
    )
    assert guides[-1].has_photons == (make is arbour)


def test_short_runs_with_a_checkpoint_each_get_further_and_save_none_while_they_learn(
    tmp_path, quick_learning, monkeypatch
):
    saved, save = [], Checkpoint.save
    monkeypatch.setattr(Checkpoint, "is_due", True)
    monkeypatch.setattr(Checkpoint, "save", lambda keeper, sums: [saved.append(sums.samples), save(keeper, sums)])
    scene, options = renderer.load_scene(cellar(guiding=True)), {"checkpoint": tmp_path / "c", "resume": True}
    assert [renderer.render(scene, time_limit=1e-6, **options).samples for _ in range(3)] == saved == [1, 2, 3]


@pytest.mark.parametrize("make", [cellar, arbour])
def test_a_worker_may_be_given_its_samples_in_any_order(make, quick_learning):
    loaded = unwrap(renderer.load_scene(make(guiding=True)))
    job = job_for(loaded, loaded.description.image, [loaded.description.camera], [], "cpu")

    def sums(runs):
        worker, found = Local(job, "cpu"), {}
        for first, until in runs:
            worker.begin(0, Sums(first), until)
            while worker.advance(1, lambda _: None) < until:
                pass
            found[first] = worker.sums().recent[0].copy()
        return [found[first] for first in sorted(found)]

    runs = [(0, 5), (5, 12), (12, 20)]
    np.testing.assert_array_equal(sums(runs), sums(runs[::-1]))


@pytest.mark.slow
def test_threads_and_a_cluster_give_the_same_picture(room, tmp_path):
    def picture(threads, *more):
        words = command(room, "--set", "integrator.guiding=true", "--device", "cpu", "-o", tmp_path / "a.exr", *more)
        subprocess.run(words, check=True, env=os.environ | {"TI_CPU_MAX_NUM_THREADS": str(threads)})
        return read_radiance(tmp_path / "a.exr")

    np.testing.assert_array_equal(alone := picture(1), picture(5))
    np.testing.assert_allclose(picture(2, "--cluster", "local"), alone, rtol=1e-3)


def test_a_noise_level_is_reached_with_fewer_samples(quick_learning):
    with_guide, without = (
        renderer.render(renderer.load_scene(cellar(guiding=wish)), noise=0.2) for wish in ("auto", False)
    )
    assert max(with_guide.noise, without.noise) <= 0.2 and with_guide.samples < without.samples / 2


def test_a_film_learns_once_for_all_its_frames(room, tmp_path, quick_learning, guides):
    keys = [{"time": time, "position": [x, 1, 1.9]} for time, x in ((0, 1), (1, -1))]
    room.write_text(json.dumps(cellar() | {"animation": {"keyframes": keys}}))
    assert (
        cli.run(["animate", str(room), "--frames", "4", "--samples", "8", "--device", "cpu", "-o", f"{tmp_path}/#.exr"])
        == 0
    )
    (guide,) = guides
    assert 2**15 <= guide.paths < 2**16 and len(list(tmp_path.glob("*.exr"))) == 4


def test_the_viewer_keeps_its_guide_as_the_camera_moves_and_learns_more_at_rest(
    room, quick_learning, guides, monkeypatch
):
    monkeypatch.setattr(core, "REST_SECONDS", 0)
    viewer = core.Viewer(room, {}, "cpu", (48, 32))

    def settle():
        eventually(lambda: [viewer.step() for _ in range(10)] and viewer.is_settled)
        (guide,) = guides
        return guide.paths

    learned = settle()
    assert viewer.exposure.setup.is_guided
    wanted = renderer.render(renderer.load_scene(cellar(guiding=False)), size=(48, 32), samples=256).color
    assert viewer.frame().color.mean() == pytest.approx(wanted.mean(), rel=0.06)
    viewer.rig.orbit(0.02, 0.01)
    assert viewer.step() is not None and viewer.exposure.setup.is_guided and guides[0].paths == learned
    assert settle() > learned
