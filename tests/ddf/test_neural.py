"""The `neural` preset, against exact spheres and its own meshes."""

import numpy as np
import pytest
import torch
import trimesh
from fields import ball_distances, write_mesh
from subjects import ROOT

import renderer
from kernels.fields.neural.storage import SLAB_STEPS, SLAB_UNIT
from renderer.core.arrays import unit
from renderer.ddf.evaluation import compare_rays, rays_from_all_sides
from renderer.ddf.ground_truth import Target
from renderer.ddf.neural.model import NeuralModel
from renderer.ddf.neural.voxels import surface_cells
from renderer.ddf.source import read_source
from renderer.io.stored.ddf import read_ddf, write_ddf
from renderer.world.ray_caster import load_caster

RAYS = rays_from_all_sides(np.array([[-1, -1, -1], [1, 1, 1]]), 50_000, np.random.default_rng(0))


def trained(model, name="a.ddf", **options):
    return renderer.train_ddf(model, model.with_name(name), device="cpu", **{"preset": "neural"} | options).path


def figures_of(field, model):
    return compare_rays(load_caster(field, "cpu"), Target(read_source(model), "m"), 50_000, np.random.default_rng(1))


def pinholes_of(field, model, **keys):
    """The share of the rays that meet the model steeply and go through its surface."""
    origins, directions = rays_from_all_sides(
        (mesh := load_caster(model, "cpu")).bounds, 200_000, np.random.default_rng(2)
    )
    (wanted, normals), found = (
        mesh.intersect(origins, directions),
        load_caster(field, "cpu", **keys).intersect(origins, directions)[0],
    )
    is_steep = np.isfinite(wanted) & (abs((normals * directions).sum(axis=1)) > 0.5)
    return np.mean(found[is_steep] > wanted[is_steep] + 0.05 * np.ptp(mesh.bounds, axis=0).max())


@pytest.mark.parametrize("seed", range(4))
def test_the_cells_hold_every_point_of_the_triangles_and_few_others(seed):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(5, 19, (12, 1, 3)) + rng.uniform(-4, 4, (12, 3, 3)) * rng.random((12, 3, 1)) ** 2
    corners[0, :, 1] = 7  # in a wall between cells
    cells = set(
        map(tuple, surface_cells(corners.reshape(-1, 3), np.arange(36).reshape(-1, 3), np.full(3, 24)).tolist())
    )
    points = (rng.dirichlet((0.5,) * 3, 20_000) @ corners).reshape(-1, 3)
    touched = set(map(tuple, np.unique(points.astype(int), axis=0).tolist()))
    assert touched <= cells and len(cells) < 1.6 * len(touched)


def test_a_ball_is_hit_where_it_is_from_outside_and_inside(ball, neural_ball):
    field = load_caster(neural_ball, "cpu")
    for origins, directions in (RAYS, (0.1 * RAYS[0], unit(RAYS[1][::-1]))):
        wanted, (found, normals) = ball_distances(origins, directions), field.intersect(origins, directions)
        both = np.isfinite(wanted) & np.isfinite(found)
        assert both.sum() > 0.98 * (np.isfinite(wanted) | np.isfinite(found)).sum()
        assert np.median(abs(found[both] - wanted[both])) < 0.01
        points = origins[both] + wanted[both, None] * directions[both]
        assert np.quantile((normals[both] * points).sum(axis=1), 0.05) > 0.99
    assert field.world().bytes < 0.085e6 and pinholes_of(neural_ball, ball) < 1e-4


@pytest.mark.slow
def test_a_lower_safety_factor_takes_more_steps_and_leaves_no_more_pinholes(tmp_path):
    model = ROOT / "assets" / "bunny.ply"
    path = renderer.train_ddf(model, tmp_path / "a.ddf", device="cpu", preset="neural", resolution=60, steps=300).path

    def steps(factor):
        scene = renderer.load_scene({"objects": [{"file": path, "safety_factor": factor}], "lights": [{"type": "sun"}]})
        return renderer.render(scene, size=(32, 32), samples=1, aovs=["steps"]).steps.mean()

    assert steps(1) < steps(0.7) < steps(0.5) < steps(0.2)
    assert pinholes_of(path, model) <= min(3e-4, pinholes_of(path, model, safety_factor=1))


def test_without_the_direction_the_figures_collapse(ball, neural_ball, monkeypatch):
    """The marcher is trained and run with the start of a span and the features there, and nothing else."""
    seen, inputs = torch.zeros(31), NeuralModel.span_inputs
    seen[:8] = seen[24:27] = 1
    monkeypatch.setattr(NeuralModel, "span_inputs", lambda *arguments: inputs(*arguments) * seen)
    field = read_ddf(path := trained(ball, "blind.ddf", size=0.08, steps=500))
    field.layers[0][:, :-1] *= seen.numpy()
    write_ddf(path, field)
    blind, whole = figures_of(path, ball), figures_of(neural_ball, ball)
    assert blind["depth_outliers"] > max(0.2, 10 * whole["depth_outliers"])
    assert 1 - blind["hit_iou"] > 5 * (1 - whole["hit_iou"])


def test_detail_gets_smaller_cells_than_a_plain_floor_within_the_size(tmp_path):
    balls = [trimesh.creation.icosphere(2, 0.08).apply_translation([x, 0.2, 0]) for x in (-0.2, 0, 0.2)]
    floor = trimesh.Trimesh([[-1, 0, -1], [-1, 0, 1], [1, 0, 1], [1, 0, -1]], [[0, 1, 2], [0, 2, 3]])
    path = trained(write_mesh(tmp_path / "m.ply", trimesh.util.concatenate([floor, *balls])), size=0.15, steps=2)
    field = read_ddf(path)
    heights = field.cells[:, 1] * field.matrix[1, 1] + field.matrix[1, 3]
    balls, floor = (
        np.average(each, weights=4.0**each) for each in (field.levels[heights > 0.1], field.levels[heights < 0])
    )
    assert balls + 0.5 < floor
    assert 0.1e6 < load_caster(path, "cpu").world().bytes < 0.155e6


def test_a_short_time_limit_gets_a_smaller_field(tmp_path):
    model = ROOT / "assets" / "bunny.ply"
    paths = [
        renderer.train_ddf(model, tmp_path / f"{limit}.ddf", preset="neural", steps=1, time_limit=limit).path
        for limit in (2, 1000)
    ]
    assert [round(load_caster(path, "cpu").world().bytes / 1e6, 1) for path in paths] == [0.3, 1.3]


def test_slabs_hold_the_whole_surface_and_little_else(neural_ball):
    field, points = read_ddf(neural_ball), unit(np.random.default_rng(0).standard_normal((20_000, 3)))
    points = (points - field.matrix[:3, 3]) / field.matrix[0, 0]
    numbers = np.full(field.size + 8, -1)
    for number, (cell, level) in enumerate(zip(field.cells, field.levels.tolist(), strict=True)):
        numbers[tuple(slice(low, low + 2**level) for low in cell)] = number
    cells = numbers[tuple(points.astype(int).T)]
    points, cells = points[cells >= 0], cells[cells >= 0]
    slabs, within = field.slabs[cells].astype(float), (points - field.cells[cells]) / 2.0 ** field.levels[cells, None]
    heights = ((within - 0.5) * slabs[:, :3]).sum(axis=1) / SLAB_UNIT
    assert len(cells) > 19_900 and ((slabs[:, 3] <= heights) & (heights <= slabs[:, 4])).mean() > 0.9995
    assert np.median(slabs[:, 4] - slabs[:, 3]) * SLAB_UNIT / SLAB_STEPS < 0.4


def test_training_is_repeatable_and_a_resume_goes_on(ball):
    first, second = (read_ddf(trained(ball, name, size=0.05, steps=30)) for name in ("one.ddf", "two.ddf"))
    np.testing.assert_array_equal(first.features, second.features)
    before = figures_of(ball.with_name("two.ddf"), ball)["depth_outliers"]
    path = trained(ball, "two.ddf", steps=300, resume=True)
    assert read_ddf(path).history["steps"] == 300 and figures_of(path, ball)["depth_outliers"] < before / 2


@pytest.mark.slow
def test_it_holds_wires_that_the_grid_of_the_fast_preset_loses_at_the_same_size(tmp_path):
    ends = np.random.default_rng(2).uniform(-1, 1, (20, 2, 3))
    model = write_mesh(
        tmp_path / "m.ply", trimesh.util.concatenate([trimesh.creation.cylinder(0.006, segment=e) for e in ends])
    )
    fast = trained(model, "fast.ddf", preset="fast", resolution=40, steps=100)
    neural = trained(model, size=load_caster(fast, "cpu").world().bytes / 1e6, steps=400)
    assert figures_of(neural, model)["hit_iou"] > figures_of(fast, model)["hit_iou"] + 0.1
