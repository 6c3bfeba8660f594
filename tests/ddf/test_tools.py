"""Curvature and `render ddf`."""

import json
from pathlib import Path

import numpy as np
import pytest
import trimesh
from fields import Ball, write_mesh
from PIL import Image
from subjects import BUNNY

import renderer
from renderer.cli import run
from renderer.ddf.meshing import closest_points
from renderer.io.stored.ddf import read_ddf
from renderer.world.ray_caster import load_caster


def command(*arguments):
    return run([str(argument) for argument in (*arguments, "--device", "cpu")])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("degrees", [0, 45, 80])
def test_a_spheres_curvature_does_not_depend_on_the_angle_of_view(degrees, ball):
    for field, radius, error in ((Ball(0.5), 0.5, 0.01), (ball.with_suffix(".ddf"), 1, 0.1)):
        origins = [[radius * np.sin(np.radians(degrees)), 0, 3], [2, 2, 2]]
        found = renderer.load_geometry(field).curvature(
            origins, [[0, 0, -3]] * 2, radius=0.15 * radius if radius < 1 else 0.25
        )
        np.testing.assert_allclose(found, [[1 / radius] * 2, [np.nan] * 2], rtol=error)


def test_a_torus_has_two_curvatures_and_is_a_saddle_inside(tmp_path):
    ring = renderer.load_geometry(write_mesh(tmp_path / "ring.ply", trimesh.creation.torus(2, 0.5, 512, 256)))
    found = ring.curvature([[5, 0, 0], [0, 0, 0]], [[-1, 0, 0], [1, 1, 0]], radius=0.1)
    np.testing.assert_allclose(found, [[2, 1 / 2.5], [2, -1 / 1.5]], rtol=0.03)


def test_the_unsigned_distance_of_a_ball_is_that_to_its_sphere():
    points = np.random.default_rng(0).uniform(-0.55, 0.55, (500, 3))
    found = closest_points(load_caster(Ball(0.7)), points, np.inf, count=48)
    np.testing.assert_allclose(found.distances, np.abs(np.linalg.norm(points, axis=1) - 0.7), atol=0.03)


def test_nothing_beyond_the_reach_counts_as_nearest(ball):
    found = closest_points(load_caster(ball.with_suffix(".ddf")), np.array([[0.5, 0, 0], [0.9, 0, 0]]), 0.2)
    np.testing.assert_allclose(found.distances, [np.inf, 0.1], atol=0.01)


def test_the_mesh_of_a_ball_is_one_closed_sphere_that_faces_out(ball):
    assert command("ddf", "mesh", ball.with_suffix(".ddf"), "--resolution", 32) == 0
    mesh = trimesh.load_mesh("ball.mesh.ply", process=False)
    assert mesh.is_watertight and mesh.euler_number == 2
    assert (mesh.volume, mesh.area) == pytest.approx((4 / 3 * np.pi, 4 * np.pi), rel=0.015)


@pytest.mark.slow
def test_eval_measures_a_known_offset(ball, tmp_path):
    """Against a sphere 10% larger, the field is 1/11 of a radius inside, and covers 1/1.21 of the outline."""
    larger = write_mesh(tmp_path / "larger.ply", trimesh.creation.icosphere(5, 1.1))
    assert command("ddf", "eval", ball.with_suffix(".ddf"), larger, "--json", "e.json", "--resolution", 32) == 0
    figures = json.loads((tmp_path / "e.json").read_text())
    assert figures["sided_to_mesh"] == pytest.approx(1 / 121, rel=0.08)
    assert figures["chamfer"] == pytest.approx(2 / 121, rel=0.08)
    # Between N random points on an area A, the mean squared gap is A / (pi N).
    assert figures["chamfer_floor"] == pytest.approx(2 * 4 / 30_000, rel=0.05)
    assert (figures["f_score"], figures["depth_outliers"]) == (0, 1)
    assert 1 / 1.21 < figures["hit_iou"] < 0.9


@pytest.mark.slow
def test_the_bunny_asset_meets_the_chamfer_target(tmp_path):
    assert (
        command("ddf", "eval", BUNNY, BUNNY.with_suffix(".ddf"), "--json", "e.json", "--resolution", 64, "--rays", 1000)
        == 0
    )
    figures = json.loads((tmp_path / "e.json").read_text())
    assert figures["chamfer"] < 0.15e-3 and figures["f_score"] > 0.99
    assert figures["psnr_whole"] > 30 and figures["psnr_worst"] < figures["psnr_near"]


@pytest.mark.slow
def test_a_large_plain_floor_flatters_the_figures_of_rays_but_not_those_of_views(tmp_path):
    balls = [
        trimesh.creation.icosphere(2, 0.03).apply_translation([x, 0.35, z]) for x in (-0.07, 0, 0.07) for z in (0, 0.07)
    ]
    model = write_mesh(tmp_path / "m.ply", trimesh.util.concatenate([trimesh.creation.box([4, 0.6, 4]), *balls]))
    assert command("ddf", "train", model, "--resolution", 40, "--steps", 20) == 0
    assert command("ddf", "eval", "m.ddf", model, "--json", "e.json", "--resolution", 16, "--rays", 20_000) == 0
    figures = json.loads((tmp_path / "e.json").read_text())
    assert figures["hit_iou"] > 0.95 and figures["psnr_worst"] < min(22, figures["psnr_whole"] - 5)


@pytest.mark.slow
def test_slices_show_each_direction(ball):
    assert command("ddf", "slice", ball.with_suffix(".ddf"), "--resolution", 24, "--axis", "y") == 0
    pixels = np.array(Image.open("ball.slice.png").convert("RGB")).astype(int)
    assert 0.3 < np.mean(np.ptp(pixels, axis=2) > 40) < 0.7


def test_train_writes_beside_the_user_and_passes_its_flags_on(ball, capsys):
    assert command("ddf", "train", ball, "--resolution", 8, "--steps", 2, "--flat", "--loss", "erf") == 0
    assert "ball.ddf: " in capsys.readouterr().out
    history = read_ddf(Path("ball.ddf")).history
    assert (history["smooth"], history["settings"]["loss"], history["settings"]["resolution"]) == (False, "erf", 8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ddf", "train", BUNNY, "-o", "a.ply"], "should end in .ddf"),
        (["ddf", "train", BUNNY, "-o", "gone/a.ddf"], "cannot be written"),
        (["ddf", "mesh", BUNNY], "should be a .ddf file"),
        (["ddf", "mesh", BUNNY.with_suffix(".ddf"), "-o", "a.png"], "unknown type of output"),
        (["ddf", "eval", BUNNY.with_suffix(".ddf"), BUNNY, "--safety-factor", 2], "less than or equal to 1"),
    ],
)
def test_bad_input_ends_with_one_line(arguments, message, capsys):
    assert command(*arguments) == 2
    assert message in (error := capsys.readouterr().err) and error.count("\n") == 1
