import json
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from scipy.ndimage import gaussian_filter

import renderer
from renderer import cli
from renderer.core.grid import coefficients_of
from renderer.core.print_views import AXES, heights_of, turned, unturned
from renderer.io.stored.predictor import read_predictor
from renderer.prints import (
    appearance_network,
    dithering,
    prediction,
    slabs,
    stencil_sources,
    training,
    training_patches,
)
from renderer.prints.path_traced import GroundTruth
from renderer.prints.stencils import plan_for
from renderer.scene.media import read_volume
from renderer.scene.print_grids import make_print, write_print

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: cli.run(["volume", *map(str, words)])


@pytest.mark.parametrize("view", AXES)
def test_a_view_and_its_path_traced_picture_agree_on_where_things_are(cpu, view):
    labels = np.zeros((5, 4, 3), np.uint8)
    labels[1, 3, 0] = slabs.BLACK
    volume = make_print(labels, voxel=(1, 2, 3))
    (place,) = np.argwhere(turned(labels, view))
    assert unturned(place[None] + 0.5, labels.shape, view).tolist() == [[1.5, 3.5, 0.5]]
    assert heights_of(volume, view)[place[0], place[2]] == place[1]
    assert np.argwhere(GroundTruth(cpu, volume).appearance(view, 12).mean(axis=2) < 0.5).tolist() == [
        place[::2].tolist()
    ]


@pytest.mark.parametrize("diffused", [False, True])
def test_dithering_keeps_the_shares_in_every_layer(diffused):
    shares, shape = np.array([0.05, 0.2, 0.0, 0.15, 0.6]), (30, 8, 30)
    if diffused:
        choices = dithering.diffuse_errors(np.tile(shares, (*shape, 1)))
    else:
        choices = dithering.dither(shares[None], np.indices(shape).reshape(3, -1).T).reshape(shape)
    found = (choices[..., None] == np.arange(5)).mean(axis=(0, 2))
    np.testing.assert_allclose(found.mean(axis=0), shares, atol=0.025)
    np.testing.assert_allclose(found, np.tile(shares, (8, 1)), atol=0.1)


def test_stencils_read_the_blurred_grid_around_each_surface_voxel(rng):
    volume = make_print(rng.integers(6, size=(11, 9, 7)))
    grid, heights = coefficients_of(volume.inks)[volume.values[..., 0]].swapaxes(0, 1), heights_of(volume, "top")
    plan = plan_for(grid.shape[:3], heights)
    sharp, first, *_ = stencil_sources.from_labels(volume, "top", plan, "gaussian")
    y = heights[4, 5]
    wanted = np.pad(grid, ((3, 1), (0, 0), (0, 0), (0, 0)))[y : y + 5, 3:6, 4:7]
    np.testing.assert_array_equal(sharp[plan.levels[0].stencils[4 * 7 + 5]], wanted.reshape(45, 6))
    numbers, cells = plan.inside(1)
    smooth = gaussian_filter(grid, [np.hypot(1, 12**-0.5)] * 3 + [0], mode="constant")
    np.testing.assert_allclose(first[numbers], smooth[tuple(2 * cells)], atol=0.03)


def test_gradients_reach_the_voxels_as_finite_differences_say(rng):
    grid, weights = rng.uniform(0.1, 5, (8, 6, 5, 6)).astype(np.float32), prediction.weights_of(None)
    plan, voxel = plan_for(grid.shape[:3], np.full((6, 5), 7)), np.array([0.04, 0.03, 0.08])

    def total(weights, grid):
        coefficients = stencil_sources.PlannedBlur(plan, "box", grid.shape[:3], grid).from_coefficients(grid)
        return appearance_network.colors(weights, plan.levels, coefficients, voxel, 0.4).sum()

    leaf, step = torch.tensor(grid, requires_grad=True), 0.01 * grid * [0, 0, 0, 1, 1, 1]
    total({name: torch.from_numpy(array) for name, array in weights.items()}, leaf).backward()
    ahead, behind = (total(weights, (grid + sign * step).astype(np.float32)) for sign in (1, -1))
    assert ahead < behind
    assert (leaf.grad.numpy() * step).sum() == pytest.approx((ahead - behind) / 2, rel=0.03)


def test_tiles_do_not_show(tiles, monkeypatch):
    whole = renderer.predict_appearance(tiles, "front")
    monkeypatch.setattr(prediction, "TILE", 16)
    np.testing.assert_allclose(renderer.predict_appearance(tiles, "front"), whole, atol=1e-5)


@pytest.mark.slow
def test_every_source_is_near_the_path_tracer(run, tiles, fitted_tiles):
    options = "--source", "all", "--fitted", fitted_tiles.path, "--json", "a.json", "--device", "cpu"
    assert run("predict", tiles, *options) == 0
    figures = json.loads(Path("a.json").read_text())
    assert figures.pop("traced")["noise"] < 0.03
    assert list(figures) == ["box", "gaussian", "network"]
    for source in figures.values():
        assert 0 < source["rmse"] < 0.05
    assert Image.open("tiles.top.png").width > 1000


@pytest.mark.slow
def test_the_dithered_ball_is_predicted_from_the_side(cpu):
    ball, patch = slabs.ball(), (slice(70, 100), slice(50, 80))
    found = prediction.predict(prediction.weights_of(None), ball, "front")[patch]
    assert np.sqrt(np.mean(np.square(found - GroundTruth(cpu, ball).appearance("front", 288, patch=patch)))) < 0.05


def test_a_made_print_is_predicted_in_its_true_shape(run):
    assert run("make", "edge", "-o", "edge") == run("predict", "edge") == 0
    pixels = np.array(Image.open("edge.top.png"))
    assert pixels.shape[1] / pixels.shape[0] == pytest.approx(136 / 118, rel=0.01)
    assert pixels[200, 100].max() < 110 and pixels[200, -100].min() > 220
    assert run("make", "edge", "-o", "edge") == run("predict", "edge", "--source", "oracle") == 2


def test_the_network_of_another_print_is_refused(run, barely_fitted_tiles):
    write_print(Path("white.zip"), make_print(np.full(barely_fitted_tiles.shape[:3], slabs.WHITE)))
    assert run("predict", "white.zip", "--fitted", barely_fitted_tiles.path) == 2


@pytest.mark.slow
def test_training_lowers_the_error_and_its_weights_can_be_used(cpu, run, tiles, rng):
    def share_left(seed):
        assert run("train", "--prints", 1, "--steps", 240, "--width", 16, "--seed", seed, "--device", "cpu") == 0
        *arguments, wanted = training_patches.batch_of(list(training_patches.examples_of(cpu, seed, 0)), rng)
        untrained = [training.new_weights(16, rng) for _ in range(15)]
        after, *before = (
            np.mean(np.square(appearance_network.reflectance(weights, *arguments) - wanted))
            for weights in (read_predictor(Path("appearance.predictor")), *untrained)
        )
        return after / np.median(before)

    assert np.mean([share_left(seed) for seed in range(3)]) < 0.6  # one is about 0.25, with a deviation of 0.1
    assert run("predict", tiles, "--predictor", "appearance.predictor") == 0


def test_a_stored_print_and_predictor_give_what_they_gave():
    found = renderer.predict_appearance(
        STORED / "print-1" / "print.zip", predictor=STORED / "predictor-1" / "small.predictor"
    )
    np.testing.assert_allclose(found, np.load(STORED / "predictor-1" / "expected.npy"), atol=1e-4)


@pytest.mark.slow
def test_the_optimised_slab_is_printable_and_nearer_its_target_than_dithering(run, monkeypatch):
    monkeypatch.setattr("renderer.prints.separation.SWATCHES", 12)
    monkeypatch.setattr("renderer.prints.separation.SWATCH_WIDTH", 2.0)
    colors = [[(230, 225, 215), (170, 90, 70), (225, 215, 150)], [(80, 120, 170), (235, 235, 235), (90, 90, 90)]]
    Image.fromarray(np.uint8(colors)).resize((48, 32), Image.Resampling.NEAREST).save("flag.png")
    options = "--length", 2.5, "--thickness", 1, "--steps", 40, "--samples", 96, "--json", "a.json", "--device", "cpu"
    assert run("optimize", "flag.png", *options) == 0
    figures, slab = json.loads(Path("a.json").read_text()), read_volume(Path("flag.zip"))
    assert figures["optimised"]["rmse"] < 0.8 * figures["dithered"]["rmse"]
    assert slab.values.shape == (59, 37, 20, 1) and (heights_of(slab, "top") == 36).all()
    assert Path("flag.check.png").exists()
