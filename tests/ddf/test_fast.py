from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
import torch
import trimesh
from fields import ball_distances, write_mesh
from fixtures import slow
from subjects import BUNNY, random_directions, rays_from_outside, rays_from_within, read_mesh, write_ply

import renderer
from kernels.fields import layout
from kernels.fields.march import SEAM
from renderer.core.field import CellField
from renderer.ddf.fast.network import CellMLP
from renderer.ddf.field_packing import grid_words, overlap_for
from renderer.io.stored.ddf import read_ddf, write_ddf

BUNNY_DDF = BUNNY.with_suffix(".ddf")


@cache
def truth(mesh, rays, count):
    """A batch of rays, their hits on a mesh file, and the longest side of its box."""
    positions = read_mesh(mesh)[0]
    batch = rays(np.random.default_rng(1), positions, count)
    return batch, renderer.load_geometry(mesh).intersect(*batch), np.ptp(positions, axis=0).max()


def agreement(field, mesh, count=60_000, rays=rays_from_outside, **keys):
    """Hit IoU, the share of depths off by over 1% of the box, and the median error of normals in degrees."""
    batch, true, side = truth(mesh, rays, count)
    found = renderer.load_geometry(field, **keys).intersect(*batch)
    both, either = (
        op(np.isfinite(found.distance), np.isfinite(true.distance)) for op in (np.logical_and, np.logical_or)
    )
    errors = np.abs(found.distance[both] - true.distance[both]) / side
    cosines = (found.normal[both] * true.normal[both]).sum(axis=1).clip(-1, 1)
    return both.sum() / either.sum(), np.mean(errors > 0.01), np.degrees(np.median(np.arccos(cosines)))


@pytest.mark.parametrize("rays", [rays_from_outside, rays_from_within])
@pytest.mark.parametrize("keys", [{}, *slow({"safety_factor": 0.3}, {"safety_factor": 1}, {"adaptive": True})], ids=str)
def test_the_bunny_asset_matches_its_mesh(rays, keys):
    iou, outliers, degrees = agreement(BUNNY_DDF, BUNNY, rays=rays, **keys)
    assert iou > 0.995 and outliers < 0.01 and degrees < 5


def test_a_ball_has_the_distances_and_normals_of_a_sphere(ball):
    rng = np.random.default_rng(0)
    origins = random_directions(rng, 5000) * 3
    directions = rng.uniform(-0.5, 0.5, (5000, 3)) - origins
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    hits = renderer.load_geometry(ball.with_suffix(".ddf")).intersect(origins, directions)
    np.testing.assert_allclose(hits.distance, ball_distances(origins, directions), atol=0.01)
    assert np.einsum("nk,nk->n", hits.normal, origins + hits.distance[:, None] * directions).min() > 0.98


def test_no_ray_leaks_out_of_a_closed_field(ball):
    field, rng = renderer.load_geometry(ball.with_suffix(".ddf")), np.random.default_rng(0)
    grid = read_ddf(ball.with_suffix(".ddf")).matrix
    # Also along the walls and edges of cells, where rounding decides which cell a ray is in.
    corners = rng.integers(9, 16, (100_000, 3)) @ grid[:3, :3] + grid[:3, 3]
    slants = rng.integers(-1, 2, (100_000, 3)) + np.array([0, 0, 1e-12])
    for rays in (rng.uniform(-0.5, 0.5, (400_000, 3)), random_directions(rng, 400_000)), (corners, slants):
        assert np.isfinite(field.intersect(*rays).distance).all()
        assert field.occluded(*rays).all()


def test_occlusion_agrees_with_the_first_hit():
    field = renderer.load_geometry(BUNNY_DDF)
    rays = rays_from_outside(np.random.default_rng(0), read_mesh(BUNNY)[0], 50_000)
    distances = field.intersect(*rays).distance
    np.testing.assert_array_equal(field.occluded(*rays), np.isfinite(distances))
    assert field.occluded(*rays, np.minimum(distances, 99) - 0.05).mean() < 0.002


def test_rays_from_far_away_hit_or_miss_but_never_hang(ball):
    field = renderer.load_geometry(ball.with_suffix(".ddf"))
    directions = random_directions(np.random.default_rng(0), 2000)
    np.testing.assert_allclose(field.intersect(-3000 * directions, directions).distance, 2999, atol=0.02)
    for far in (1e5, 1e8, 1e14):
        distances = field.intersect(-far * directions, directions).distance
        assert (np.isinf(distances) | np.isclose(distances, far, rtol=1e-4)).all()


def test_skips_are_the_largest_empty_cubes():
    rng, size = np.random.default_rng(0), np.array([14, 9, 11])
    cells = np.unique(rng.integers(1, size - 1, (7, 3)), axis=0)
    stub = dict.fromkeys(["matrix", "outline", "loose", "signed", "features"])
    words = grid_words(CellField(size=size, cells=cells, margins=np.arange(len(cells)), **stub), 5)
    np.testing.assert_array_equal(words[tuple(cells.T)] - layout.SURFACE, np.arange(len(cells)) * (2**20 + 1) + 5)
    for cell, (octant, signs) in product(
        np.argwhere(words < layout.SURFACE)[::7], enumerate(product((1, -1), repeat=3))
    ):
        ahead = (cells - cell) * signs[::-1]
        free = ahead[(ahead >= 0).all(axis=1)].max(axis=1).min(initial=999)
        assert layout.SKIPS[words[tuple(cell)] >> 4 * octant & 15] == max(s for s in layout.SKIPS if s <= free)


def test_the_kernel_computes_the_network_that_torch_trains(ball, tmp_path):
    """On one open cell with random numbers, the network alone decides."""
    rng, size = np.random.default_rng(0), np.array([5, 5, 5], np.int32)
    field = replace(
        read_ddf(ball.with_suffix(".ddf")),
        matrix=np.eye(4),
        outline=np.array([[2.0, 2, 2], [3, 3, 3]]),
        size=size,
        cells=np.array([[2, 2, 2]]),
        loose=np.array([False]),
        margins=np.array([layout.OPEN], np.uint8),
        signed=rng.integers(-2000, 3000, 8).astype(np.int16),
        features=rng.integers(-127, 128, (8, 2)).astype(np.int8),
        layers=[rng.normal(0, 0.3, (16, 17)).astype("f4"), (rng.normal(0, 1, (2, 17)) * [[1], [0.02]]).astype("f4")],
        detail=1,
        known=np.ones(8, bool),
        normals=np.ones(8, np.int32),
    )
    directions = random_directions(rng, 4000)
    places = rng.uniform(0.1, 0.9, (4000, 3))
    entries = (((directions < 0) - places) / directions).max(axis=1) - (overlap := SEAM + overlap_for(0.9))
    lengths = (((directions > 0) - places) / directions).min(axis=1) + overlap - entries
    arrays = [torch.tensor(array).float() for array in (places + entries[:, None] * directions, directions, lengths)]
    network = CellMLP(field)
    logits, distances = (out.detach().numpy() for out in network(network.spans(torch.zeros(4000).long(), *arrays)))
    field.layers[1][0, -1] -= (middle := np.median(logits))
    write_ddf(tmp_path / "cell.ddf", field)
    found = renderer.load_geometry(tmp_path / "cell.ddf").intersect(2 + places - 2 * directions, directions).distance
    assert np.mean(np.isfinite(found) == (logits > middle)) > 0.98
    both = np.isfinite(found) & (logits > middle)
    assert np.quantile(np.abs(found - (2 + entries + distances.clip(min=0)))[both], 0.95) < 0.01


def trained(tmp_path, mesh, **options):
    path = write_mesh(tmp_path / "shape.ply", mesh)
    return renderer.train_ddf(path, tmp_path / "shape.ddf", **options).path, path


@pytest.mark.slow
def test_the_network_learns_the_rim_of_an_open_shell(tmp_path):
    bowl = trimesh.creation.icosphere(3)
    bowl.update_faces(bowl.triangles_center[:, 1] < -0.2)
    bowl.remove_unreferenced_vertices()
    before, after = (agreement(*trained(tmp_path, bowl, resolution=16, steps=steps))[0] for steps in (1, 300))
    assert after > 0.985 and 1 - after < (1 - before) / 2


@pytest.mark.slow
def test_a_plate_thinner_than_a_cell_is_whole(tmp_path):
    plate = trimesh.creation.box((1, 1, 0.004), trimesh.transformations.euler_matrix(0.3, 0.5, 0.1))
    # After 300 steps the outliers are 4 to 7% by the seed. After 900 they are about 3%.
    iou, outliers, degrees = agreement(*trained(tmp_path, plate, resolution=24, steps=900))
    assert iou > 0.97 and outliers < 0.05 and degrees < 5


@pytest.mark.slow
def test_faces_turned_at_random_are_turned_back(tmp_path):
    ring = trimesh.creation.torus(1, 0.4)
    turned = np.random.default_rng(0).random(len(ring.faces)) < 0.3
    field, _ = trained(
        tmp_path,
        trimesh.Trimesh(ring.vertices, np.where(turned[:, None], ring.faces[:, ::-1], ring.faces)),
        resolution=32,
        steps=1,
    )
    iou, outliers, degrees = agreement(field, write_mesh(tmp_path / "ring.ply", ring))
    assert iou > 0.99 and outliers < 0.01 and degrees < 6


@pytest.mark.slow
def test_survey_coordinates_keep_their_precision(tmp_path):
    ball, center = trimesh.creation.icosphere(4), np.array([4e6, 5e5, 300])
    path = write_ply(tmp_path / "far.ply", np.array(ball.vertices) + center, np.array(ball.faces))
    field = renderer.load_geometry(renderer.train_ddf(path, tmp_path / "far.ddf", resolution=20, steps=1).path)
    directions = random_directions(np.random.default_rng(0), 500)
    np.testing.assert_allclose(
        field.intersect(center - 3.0 * directions.astype(float), directions).distance, 2, atol=0.01
    )


@pytest.mark.slow
def test_a_public_model_with_overlapping_parts_meets_the_targets(data, tmp_path):
    model = data / "meshes" / "classic" / "teapot.obj"
    field = renderer.train_ddf(model, tmp_path / "teapot.ddf", steps=300).path
    iou, outliers, degrees = agreement(field, model)
    assert iou > 0.995 and outliers < 0.01 and degrees < 5 and field.stat().st_size < 1.5e6
