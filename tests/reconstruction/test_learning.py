import shutil
import signal

import captures
import numpy as np
import pytest
from subjects import ROOT

import renderer
from renderer.cli import run
from renderer.io.stored.points import read_points
from renderer.reconstruction import training


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(training, "RAYS", 768)
    monkeypatch.setattr(training, "RAYS_PER_POINT", 30)
    monkeypatch.setattr(training, "ROUND_STEPS", (12, 12))


@pytest.mark.slow
def test_photographs_pull_a_wrong_cloud_onto_the_surface(plain, egg, tmp_path):
    output = tmp_path / "egg.points"
    assert run(["reconstruct", str(plain), "-o", str(output), "--steps", "200", "--device", "cpu"]) == 0
    before, after = (captures.chamfer(captures.surface_of(cloud), egg, 5000) for cloud in (plain / "cloud.ply", output))
    assert after < 0.2 * before  # 0.14 +- 0.01 over seeds
    assert (tmp_path / "egg.preview.png").exists()


@pytest.mark.slow
def test_known_lights_start_from_masks_alone_and_give_the_albedo(lit, egg, tmp_path):
    shutil.copytree(lit, tmp_path / "lit", ignore=shutil.ignore_patterns("*.ply"))
    done = renderer.reconstruct(tmp_path / "lit", tmp_path / "egg.points", steps=120, holdout=6, device="cpu")
    assert done.finished
    assert done.psnr > 23  # 23.4 +- 0.04 over seeds
    camera = {"camera.position": [0, 1, 4], "camera.look_at": [0, 0, 0], "camera.up": [0, 1, 0]}
    found, wanted = (
        renderer.render(renderer.load_scene(path, camera), size=(24, 24), samples=16, aovs=["albedo"]).albedo
        for path in (done.path, lit / "model.obj")
    )
    assert np.abs(found - wanted).sum() < 0.11 * wanted.sum()  # 0.093 +- 0.003


@pytest.mark.slow
def test_ctrl_c_saves_and_resuming_goes_on_with_the_same_options(plain, lit, tmp_path):
    def press(done, total):
        if done > 40:
            signal.raise_signal(signal.SIGINT)

    output = tmp_path / "egg.points"
    first = renderer.reconstruct(plain, output, steps=30, seed=3, progress=press)
    assert (first.interrupted, first.finished, first.steps) == (True, False, 14)
    with pytest.raises(renderer.InputError, match="seed 3, and cannot go on with 4"):
        renderer.reconstruct(plain, output, resume=True, seed=4)
    with pytest.raises(renderer.InputError, match="other masks or lights"):
        renderer.reconstruct(lit, output, resume=True)
    colors = read_points(output).cloud.colors
    second = renderer.reconstruct(plain, output, resume=True, time_limit=0.01)
    assert (second.finished, second.steps) == (True, 15)
    assert np.abs(read_points(output).cloud.colors - colors).mean() < 0.03 < colors.std()


def test_a_stored_reconstruction_of_version_1_still_opens():
    shape = renderer.load_geometry(ROOT / "tests" / "stored" / "points-1" / "egg.points", device="cpu")
    np.testing.assert_allclose(shape.intersect(np.zeros((3, 3)), np.eye(3)).distance, [0.9, 0.6, 0.7], atol=0.04)


@pytest.mark.slow
def test_real_photographs_with_sparse_points_are_learned(data, tmp_path):
    crown = data / "capture" / "colmap_crown"
    done = renderer.reconstruct(crown, tmp_path / "crown.points", steps=80, holdout=12, max_size=120)
    assert done.psnr > 20  # 21.3 +- 0.3 over seeds
