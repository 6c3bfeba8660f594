import numpy as np
import pytest
import scans
import subjects
import trimesh
from fixtures import facing, picture
from noise import assert_mean, assert_same_blocks, pictures
from scipy.stats import qmc
from subjects import block_error

import renderer
from renderer.cli import run
from renderer.viewer.core import Viewer


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    """Red where x > 0, and blue elsewhere."""
    points = scans.sphere(6000).points
    colors = np.where(points[:, :1] > 0, [255, 0, 0], [0, 0, 255])
    return scans.write_cloud(tmp_path_factory.mktemp("ball") / "ball.ply", points, colors=colors)


def mesh_from(cloud, folder, *flags):
    assert run(["points", "mesh", str(cloud), "-o", str(folder / "mesh.ply"), "--device", "cpu", *flags]) == 0
    return trimesh.load_mesh(folder / "mesh.ply", process=False)


def test_rays_from_both_sides_meet_the_sphere_and_none_leaks(ball):
    shape, directions = (
        renderer.load_geometry(ball, device="cpu"),
        subjects.random_directions(np.random.default_rng(0), 200_000),
    )
    directions[:3] = np.eye(3)
    for origins, sign, distance in ((0 * directions, 1, 1), (3 * directions, -1, 2)):
        hits = shape.intersect(origins, sign * directions)
        np.testing.assert_allclose(hits.distance, distance, atol=1e-3)
        assert np.einsum("nx,nx->n", hits.normal, directions).min() > 0.99
        assert shape.occluded(origins, sign * directions).all()
        assert not shape.occluded(origins, sign * directions, distance - 0.01).any()


@pytest.mark.slow
@pytest.mark.parametrize("material", ["white", "mirror", "glass"])
def test_a_cloud_lights_and_shadows_a_room_as_its_sphere_does(ball, material):
    placed = {"material": material, "scale": 0.45, "translate": [0.1, 0.6, 0]}
    shapes = ({"file": ball, "vertex_colors": False, "resolution": 48}, {"type": "sphere"})
    cloud, sphere = (pictures(subjects.lit_box(shape | placed), (32, 32), 32) for shape in shapes)
    assert_same_blocks(cloud, sphere, 0.015, 8)


@pytest.mark.parametrize("integrator", ["path", "occupancy"])
def test_a_white_cloud_vanishes_in_a_furnace(ball, integrator):
    cloud = {"file": ball, "material": "white", "vertex_colors": False, "scale": [0.9, 0.5, 0.7], "resolution": 32}
    scene = facing(cloud, materials={"white": {"color": 1}}, integrator={"type": integrator, "bounces": 1})
    assert_mean(pictures(scene), 1, atol=0.01, axis=None)


@pytest.mark.parametrize("sharpness", [3, 20])
def test_occupancy_stops_a_passing_ray_as_often_as_the_sigmoid_says(ball, sharpness):
    from scipy.special import erf

    scene = facing(
        {"file": ball, "smoothing": 2, "resolution": 24}, integrator={"type": "occupancy", "sharpness": sharpness}
    )
    scene["camera"] |= {"position": [1, 0, 5], "look_at": [1, 0, 0], "height": 0.01}
    scene["image"] = {"transparent": True}
    alpha = picture(scene, (32, 1), 4000).alpha[0]
    # The widths are those of 6,000 even points, doubled. The rays pass from 0.16 within the rim to as far beyond.
    field = -0.5 * erf(((np.arange(32) + 0.5) * 0.01 - 0.16) / 0.106)
    expected = (0.5 + 0.5 * np.tanh(sharpness * field / 2) / np.tanh(sharpness * 0.2)).clip(0, 1)
    assert np.abs(alpha - expected).mean() < 0.035
    assert ((alpha > 0.1) & (alpha < 0.9)).sum() == pytest.approx(((expected > 0.1) & (expected < 0.9)).sum(), abs=2)


@pytest.mark.slow
def test_colours_reach_the_picture_and_the_mesh(ball, tmp_path):
    albedo = picture(facing({"file": ball, "resolution": 32}), samples=4, aovs=["albedo"]).albedo
    np.testing.assert_allclose([albedo[8, 12], albedo[8, 3]], [[1, 0, 0], [0, 0, 1]], atol=0.01)
    mesh = mesh_from(ball, tmp_path)
    assert mesh.is_watertight
    assert mesh.volume == pytest.approx(4 / 3 * np.pi, rel=2e-3)
    assert (mesh.visual.vertex_colors[mesh.vertices[:, 0] > 0.3, 0] > 250).all()
    assert (mesh.visual.vertex_colors[mesh.vertices[:, 0] < -0.3, 2] > 250).all()


@pytest.mark.slow
def test_a_noisy_scan_with_holes_and_strays_is_closed(tmp_path):
    points = scans.damaged(scans.sphere(20_000).points, noise=0.006, holes=4, outliers=0.02)
    mesh = mesh_from(scans.write_cloud(tmp_path / "scan.ply", points), tmp_path)
    assert mesh.is_watertight
    assert mesh.volume == pytest.approx(4 / 3 * np.pi, rel=0.01)
    assert np.quantile(np.abs(np.linalg.norm(mesh.vertices, axis=1) - 1), 0.95) < 0.012


def test_an_open_scan_ends_where_its_points_do_unless_it_is_to_be_closed(tmp_path):
    points = scans.sphere(20_000).points
    cap = scans.write_cloud(tmp_path / "cap.ply", points[points[:, 1] > 0.2])
    mesh = mesh_from(cap, tmp_path)
    assert 0.1 < mesh.vertices[:, 1].min() < 0.2
    assert mesh.area == pytest.approx(2 * np.pi * 0.8, rel=0.08)
    assert np.quantile(np.abs(np.linalg.norm(mesh.vertices, axis=1) - 1), 0.95) < 1e-3
    assert mesh_from(cap, tmp_path, "--closed", "--resolution", "40").is_watertight


@pytest.mark.slow
def test_a_flat_survey_keeps_its_millimetres_and_is_seen_from_above(tmp_path):
    places = 20 * qmc.Halton(2, scramble=False).random(3000)
    ground = np.column_stack([places, np.zeros(3000)]) + [665_000, 5_648_000, 241.125]
    np.savetxt(tmp_path / "field.xyz", ground, "%.4f")
    hits = renderer.load_geometry(tmp_path / "field.xyz").intersect(
        ground[:200] + [0, 0, 2], np.tile([0, 0, -1.0], (200, 1))
    )
    np.testing.assert_allclose(hits.distance, 2, atol=1e-3)
    frame = renderer.render(renderer.load_scene(tmp_path / "field.xyz"), size=(32, 32), samples=1, aovs=["normal"])
    assert np.mean(frame.normal[..., 2] > 0.99) > 0.2


def test_the_viewer_shows_a_cloud_with_either_integrator(ball):
    viewer = Viewer(ball, {"image.samples": 2, "objects.0.resolution": 24}, "cpu", (24, 24))
    surface = viewer.frame().color.copy()
    viewer.options.integrator = "occupancy"
    assert 0 < block_error(viewer.frame().color, surface, 24) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["bun000.ply", "bunny_part1.xyz", "bunnyInt32.e57", "points_agisoft.xyz", "simple.laz"]
)
def test_a_real_scans_surface_passes_through_its_points(data, name):
    cloud, shape = renderer.PointCloud.load(data / "points" / name), renderer.load_geometry(data / "points" / name)
    step = 3 * np.sqrt(np.median(cloud.areas))
    points, normals = cloud.points[cloud.areas > 0][::5], cloud.normals[cloud.areas > 0][::5]
    distances = shape.intersect(points + step * normals, -normals).distance
    assert np.median(np.abs(distances - step)) < (0.02 if len(cloud) > 10_000 else 0.3) * step
