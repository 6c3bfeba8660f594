import signal

import numpy as np
import pytest
import torch
import trimesh
from fields import ball_distances, write_mesh
from fixtures import slow
from peers import embree
from subjects import random_directions, read_mesh

import renderer
from renderer.ddf import ray_sampling
from renderer.ddf.fast import resolution
from renderer.ddf.ground_truth import Target
from renderer.ddf.losses import distance_loss, eikonal_loss
from renderer.ddf.settings import make_settings
from renderer.ddf.source import read_source
from renderer.io.stored.ddf import read_ddf
from renderer.world.ray_caster import load_caster

TINY = {"preset": "paper", "width": 16, "depth": 2}


@pytest.fixture
def cube(tmp_path):
    return write_mesh(tmp_path / "cube.ply", trimesh.creation.box())


@pytest.mark.slow
def test_the_paper_preset_learns_a_sphere_from_outside_and_inside(paper_ball):
    field, rng = renderer.load_geometry(paper_ball), np.random.default_rng(0)
    directions, through = random_directions(rng, 2000), rng.uniform(-0.45, 0.45, (2000, 3))
    for origins in (through - 3 * directions, through):
        hits, truths = field.intersect(origins, directions), ball_distances(origins, directions)
        assert np.quantile(np.abs(hits.distance - truths), 0.95) < 0.06
        assert np.median(np.einsum("nk,nk->n", hits.normal, origins + truths[:, None] * directions)) > 0.97
    beside = 1.15 * np.cross(directions, through) / np.linalg.norm(np.cross(directions, through), axis=1)[:, None]
    assert field.occluded(beside - 3 * directions, directions).mean() < 0.02


def test_the_paper_preset_has_the_published_size(cube, tmp_path):
    layers = read_ddf(renderer.train_ddf(cube, tmp_path / "a.ddf", preset="paper", steps=1).path).layers
    assert [len(layer) for layer in layers] == [512] * 8 + [1]
    assert round(sum(layer.size for layer in layers), -4) == 1_840_000


def test_the_clamped_loss_is_one_sided():
    predicted = torch.tensor([0.5, 0.5, 0.05, -0.5, 0.03], requires_grad=True)
    losses = distance_loss("clamp", predicted, torch.tensor([0.02, torch.inf, 3, -2, 0.05]), 0.1)
    losses.sum().backward()
    torch.testing.assert_close(losses, torch.tensor([4.8, 0, 0.5, 0, 0.2]))
    assert predicted.grad.tolist() == [10, 0, -10, 0, -10]


@pytest.mark.parametrize("name", ["tanh", "erf", "sigmoid"])
def test_squashed_losses_are_finite_for_a_miss_and_linear_near_a_hit(name):
    losses = distance_loss(name, torch.tensor([0.0, 5.0, 0.001]), torch.tensor([torch.inf, torch.inf, 0.0]), 0.1)
    torch.testing.assert_close(losses, torch.tensor([1, 0, 0.01]), atol=2e-3, rtol=0)


def test_the_eikonal_term_vanishes_for_true_distances_only():
    here = torch.tensor([1.0, 1.0])
    torch.testing.assert_close(eikonal_loss(here, torch.tensor([0.9, 1.0]), 0.1), torch.tensor([0, 0.5]))


def test_surface_samples_look_back_at_the_surface_from_even_directions(ball):
    target, settings = Target(read_source(ball), "ball"), make_settings({"preset": "paper"})
    origins, directions = ray_sampling.draw(settings, target, np.random.default_rng(0), 240_000, target.bounds, 0.5)
    back, ahead, sideways = np.split(directions, 3)
    # Not the exact sphere: a hundredth of the origins lie between it and the mesh.
    assert np.mean(embree(*read_mesh(ball))(origins[: len(back)], back) <= 0.52) > 0.99
    np.testing.assert_allclose([(back * ahead).sum(axis=1) + 1, (back * sideways).sum(axis=1)], 0, atol=1e-4)
    # On a sphere, even points and directions have even heights (Archimedes).
    for heights in (back[:, 2], target.points(np.random.default_rng(0), 40_000)[:, 1]):
        np.testing.assert_allclose(np.histogram(heights, 8, (-1, 1))[0], len(heights) / 8, rtol=0.1)


def test_point_of_view_samples_come_from_a_fixed_set_of_cameras(ball):
    target, settings = Target(read_source(ball), "ball"), make_settings({"sampler": "pov"})
    origins, directions = ray_sampling.draw(settings, target, np.random.default_rng(0), 5000, target.bounds, 0)
    cameras = origins - directions * ball_distances(origins, -directions, 3)[:, None]
    assert np.sum(np.diff(np.sort(cameras @ [1, 7, 49])) > 1e-3) + 1 == ray_sampling.VIEWS


@pytest.mark.slow
@pytest.mark.parametrize("base", [TINY, {"resolution": 8}], ids=["paper", "fast"])
def test_the_seed_and_every_option_decide_the_weights(base, cube, tmp_path):
    def weights(**options):
        done = renderer.train_ddf(cube, tmp_path / "a.ddf", steps=4, **base, **options)
        return read_ddf(done.path).layers[-1].tobytes()

    state = torch.get_rng_state()
    assert (usual := weights()) == weights()
    assert torch.equal(state, torch.get_rng_state())
    changes = [{"seed": 1}, {"sampler": "random"}, {"loss": "tanh"}, {"eikonal": 1}]
    changes += [{"sampler": "pov"}, {"coarse_to_fine": False}, {"dropout": 0.5}] if base is TINY else [{"tolerance": 0}]
    assert len({usual, *(weights(**change) for change in changes)}) == len(changes) + 1


def test_ctrl_c_saves_and_resume_goes_on_from_there(cube, ball, tmp_path):
    path, seen = tmp_path / "a.ddf", []

    def press(done, _):
        if done == 30:
            signal.raise_signal(signal.SIGINT)

    first = renderer.train_ddf(cube, path, steps=31, progress=press, **TINY)
    assert (first.steps, first.interrupted, first.finished) == (30, True, False)
    before = read_ddf(path).layers[0]
    with pytest.raises(renderer.InputError, match=r"not trained on .*ball"):
        renderer.train_ddf(ball, path, resume=True)
    with pytest.raises(renderer.InputError, match="width 16, which a resume cannot change"):
        renderer.train_ddf(cube, path, resume=True, width=8)
    assert renderer.train_ddf(cube, path, resume=True, progress=lambda done, _: seen.append(done)).finished
    assert seen == [30, 31]
    assert 0 < np.abs(read_ddf(path).layers[0] - before).max() < 1e-3


@pytest.mark.slow
def test_a_time_limit_ends_training_with_a_usable_field(cube, tmp_path):
    done = renderer.train_ddf(cube, tmp_path / "a.ddf", resolution=12, steps=10**8, time_limit=0.01)
    assert not done.finished
    assert renderer.load_geometry(done.path).intersect([[0, 0, 2]], [[0, 0, -1]]).distance == pytest.approx(
        1.5, abs=0.01
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampeler": "pov"}, "did you mean 'sampler'"),
        ({"steps": 0}, "steps should be greater than or equal to 1"),
        ({"preset": "paper", "size": 2}, "size belongs to the fast or neural preset"),
        ({"preset": "neural", "loss": "erf"}, "loss belongs to the fast or paper preset"),
        ({"preset": "neural", "size": 2, "resolution": 20}, "size or resolution, not both"),
        ({"width": 64}, "width belongs to the paper preset"),
        ({"preset": "slow"}, "preset should be 'fast', 'neural' or 'paper'"),
        ({"time_limit": -1}, "the time limit should be a positive"),
        ({"resume": True}, "a.ddf: no such file"),
        ({"resolution": 384}, "cells, over 400,000"),
        ({**TINY, "steps": 50, "learning_rate": 1e12, "depth": 8}, "training diverged"),
    ],
)
def test_bad_options_get_a_message_and_leave_no_file(options, message, cube, tmp_path):
    with pytest.raises(renderer.InputError, match=message):
        renderer.train_ddf(cube, tmp_path / "a.ddf", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["cube.ply"]


@pytest.mark.slow
def test_a_grid_that_had_no_time_to_be_refined_is_refined_on_resuming(tmp_path, monkeypatch):
    monkeypatch.setattr(resolution, "FIRST_CELLS", 100)
    monkeypatch.setattr(resolution, "LEAST_RESOLUTION", 6)
    monkeypatch.setattr(resolution, "MOST_RESOLUTION", 16)
    ring, path = write_mesh(tmp_path / "ring.ply", trimesh.creation.torus(1, 0.2)), tmp_path / "a.ddf"
    assert not renderer.train_ddf(ring, path, steps=1, time_limit=1e-3).finished
    coarse = read_ddf(path).size.max()
    assert renderer.train_ddf(ring, path, resume=True).finished
    assert read_ddf(path).size.max() > coarse


@pytest.mark.slow
def test_a_field_that_has_lost_thin_parts_says_so(tmp_path, caplog):
    needles = [trimesh.creation.cylinder(0.01, segment=[-axis, axis]) for axis in np.eye(3)]
    renderer.train_ddf(write_mesh(tmp_path / "a.ply", sum(needles)), tmp_path / "a.ddf", resolution=8, steps=1)
    assert "hit IoU is only" in caplog.text


@pytest.mark.slow
def test_a_large_floor_does_not_hide_that_the_detail_on_it_is_lost(tmp_path, caplog):
    beads = [trimesh.creation.icosphere(2, 0.02).apply_translation([0.05 * k, 0.1, 0]) for k in range(5)]
    floor = trimesh.creation.box([2, 0.1, 2])
    renderer.train_ddf(write_mesh(tmp_path / "a.ply", floor), tmp_path / "a.ddf", resolution=48, steps=1)
    assert "the field" not in caplog.text
    renderer.train_ddf(write_mesh(tmp_path / "b.ply", sum(beads, floor)), tmp_path / "b.ddf", resolution=48, steps=1)
    assert "of the rays at the model's detail wrong" in caplog.text


@pytest.mark.parametrize("size", [0.15, *slow(0.6)])
def test_a_fast_field_keeps_within_its_size_on_the_device(ball, size, tmp_path):
    path = renderer.train_ddf(ball, tmp_path / "a.ddf", size=size, steps=1).path
    assert 0.6 * size < load_caster(path, "cpu").world().bytes / 1e6 <= size
