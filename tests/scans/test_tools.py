import json
from pathlib import Path

import laspy
import numpy as np
import pytest
import scans
import trimesh
from PIL import Image
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist
from scipy.spatial.transform import Rotation
from subjects import BUNNY, read_mesh, write_ply

from renderer.core.scan import RGB, Scan, scan_of
from renderer.io import rows
from renderer.io.meshes import ply
from renderer.io.meshes.reading import read_model
from renderer.io.points.reading import read_cloud
from renderer.io.points.scan_reading import read_scan
from renderer.io.points.scan_writing import write_scan
from renderer.scans import neighbours, thinning
from renderer.scene.shapes import sphere_mesh

UNEVEN = np.random.default_rng(0).random((20_000, 3)) * [1, 1, 0]
UNEVEN[18_000:, 0] += 1


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("method", ["inverse-density", "poisson-disk", "farthest-point", "random"])
def test_thinning_keeps_the_share_with_every_field_of_a_survey(run, survey, method):
    run("thin", survey, "--keep", 0.1, "--method", method)
    whole, thin = laspy.read(survey), laspy.read("hill.thin.laz")
    numbers = np.array(thin.gps_time, int)
    assert len(set(numbers)) == len(numbers) == 600
    assert thin.points.array.tobytes() == whole.points.array[numbers].tobytes()
    assert (thin.header.offsets == whole.header.offsets).all() and "a hill" in thin.header.vlrs[0].string


@pytest.mark.parametrize("suffix", [".ply", ".xyz", ".las", ".glb"])
def test_coordinates_colours_and_attributes_survive_each_output(run, survey, suffix):
    run("thin", survey, "--keep", 1, "--method", "random", "-o", "a.ply")
    run("thin", "a.ply", "--keep", 1, "--method", "random", "-o", f"b{suffix}")
    (found,), (wanted,) = read_scan(Path(f"b{suffix}")), read_scan(survey)
    np.testing.assert_allclose(found.positions, wanted.positions, rtol=0, atol=2e-5)
    np.testing.assert_allclose(found.colors(), wanted.colors(), atol=0.005)
    if suffix != ".glb":
        np.testing.assert_array_equal(found.columns["moisture"].astype(np.float32), wanted.columns["moisture"])
        np.testing.assert_array_equal(found.columns["classification"], wanted.columns["classification"])


@pytest.mark.parametrize("name", ["a.ply", "text.ply", "a.xyz"])
def test_a_cloud_is_the_same_in_small_pieces(tmp_path, monkeypatch, name, rng):
    scan = Scan(UNEVEN[:500], {"heat": np.arange(500.0)}).with_table(
        RGB, rng.integers(256, size=(500, 3), dtype=np.uint8)
    )
    write_scan(path := tmp_path / name.replace("text.ply", "a.xyz"), [scan])
    if name == "text.ply":
        head = [f"property {'uchar' if key in RGB else 'double'} {key}" for key in (*"xyz", *scan.columns)]
        body = path.read_text().partition("\n")[2]
        (path := tmp_path / name).write_text(
            "\n".join(["ply\nformat ascii 1.0\nelement vertex 500", *head, "end_header", body])
        )
    monkeypatch.setattr(rows, "STREAM_BYTES", 1000)
    monkeypatch.setattr(ply, "CHUNK", 37)
    (found,) = read_scan(path)
    np.testing.assert_array_equal(found.positions, scan.positions)
    np.testing.assert_array_equal(found.table([*RGB, "heat"]), scan.table([*RGB, "heat"]))


def test_inverse_density_evens_out_the_density_and_curvature_favours_a_crease(rng):
    assert np.mean(thinning.by_inverse_density(UNEVEN, 1000, 0, rng) < 18_000) == pytest.approx(0.5, abs=0.02)
    roof = UNEVEN[:18_000] + abs(UNEVEN[:18_000, :1] - 0.5) * [0, 0, 1]
    near = [
        np.mean(abs(roof[thinning.by_inverse_density(roof, 1000, weight, rng), 0] - 0.5) < 0.01) for weight in (0, 10)
    ]
    assert near[1] > 3 * near[0] > 0


@pytest.mark.parametrize("seed", range(4))
def test_poisson_disks_are_apart_and_leave_no_gap(seed):
    rng = np.random.default_rng(seed)
    points = np.vstack([rng.normal(size=(3000, 3)) * rng.random(3), np.zeros((50, 3)), [[1e7 * seed, 0, 0]]]) + 5e6
    kept = points[thinning.by_spacing(points, spacing := rng.uniform(0.03, 0.5), seed)]
    assert pdist(kept).min() > spacing * (1 - 1e-5) and KDTree(kept).query(points)[0].max() < spacing * (1 + 1e-5)


@pytest.mark.parametrize("count", [1, 40, 3000, 19_999])
def test_poisson_disks_come_to_any_count(count, rng):
    kept, spacing = thinning.by_poisson_disks(UNEVEN, count, rng)
    assert (
        len(set(kept)) == count and KDTree(UNEVEN[kept]).query(UNEVEN[kept], 2)[0][:, 1].min() >= 0.9999 * spacing > 0
    )


@pytest.mark.parametrize("total", [1, 33, 1500])
def test_each_farthest_point_is_the_farthest(total):
    points = np.random.default_rng(total).normal(size=(total, 3)).round(1)
    kept = thinning.by_farthest_point(points, total)
    gaps = np.minimum.accumulate(cdist(points[kept], points), axis=0)
    assert sorted(kept) == list(range(total))
    np.testing.assert_allclose(gaps[np.arange(total - 1), kept[1:]], gaps[:-1].max(axis=1), atol=1e-5)


def test_cleaning_follows_the_definition(run):
    points = scans.damaged(scans.sphere(1500).points, outliers=0.02).astype(np.float32)
    run("clean", scans.write_cloud(Path("a.ply"), points), "--neighbors", 8, "--deviations", 1.5)
    means = np.sort(cdist(points, points), axis=1)[:, 1:9].mean(axis=1)
    kept = read_cloud(Path("a.clean.ply")).positions
    np.testing.assert_array_equal(kept, points[means <= means.mean() + 1.5 * means.std()])
    assert 1500 <= len(kept) < 1515


@pytest.mark.slow
@pytest.mark.parametrize(("degrees", "is_whole"), [(140, True), (12, False)])
def test_alignment_finds_the_pose_of_a_whole_or_a_partial_scan_far_from_the_origin(run, degrees, is_whole):
    (positions, faces), far = read_mesh(BUNNY), np.array([5e5, 4e6, 100])
    samples, turn = (
        scans.sample_mesh(positions, faces, 8000),
        Rotation.from_rotvec(np.radians(degrees) * np.array([0.6, 0, 0.8])),
    )
    part = np.flatnonzero(is_whole | (samples.points[:, 0] > -0.4))
    moving = Scan(turn.apply(samples.points[part]) + far + [0.1, 0.05, 0]).with_table(
        ["nx", "ny", "nz"], turn.apply(samples.normals[part])
    )
    write_scan(Path("moving.ply"), [moving])
    other = scans.sample_mesh(positions, faces, 30_000, seed=1).points
    write_scan(
        Path("fixed.ply"), [Scan(positions + far, faces=faces) if is_whole else Scan(other[other[:, 0] < 0.3] + far)]
    )
    run("align", "moving.ply", "fixed.ply", "--json", "a.json", *["--no-search"] * (not is_whole))
    found, matrix = read_cloud(Path("moving.aligned.ply")), np.array(json.loads(Path("a.json").read_text())["matrix"])
    assert abs(found.positions - far - samples.points[part]).max() < 0.003
    assert abs(found.normals - samples.normals[part]).max() < 0.005
    np.testing.assert_allclose(moving.moved(matrix).positions, found.positions, rtol=0, atol=1e-6)


@pytest.mark.parametrize("method", ["edge", "vertex", "appearance"])
def test_decimation_keeps_a_ball_closed_round_and_coloured_at_survey_coordinates(run, method):
    ball, far = trimesh.creation.icosphere(4), np.array([5e5, 4e6, 100])
    colors = np.rint(127 + 127 * ball.vertices).astype(np.uint8)
    write_scan(
        Path("a.ply"), [Scan(ball.vertices + far, {"heat": ball.vertices[:, 0]}, ball.faces).with_table(RGB, colors)]
    )
    run("decimate", "a.ply", "--keep", 0.1, "--method", method)
    (found,) = read_scan(Path("a.decimated.ply"))
    places = found.positions - far
    assert len(found.faces) == pytest.approx(512, abs=10) and trimesh.Trimesh(places, found.faces).is_watertight
    assert abs(np.linalg.norm(places, axis=1) - 1).max() < 0.02
    assert (
        abs(found.table(RGB) - 127.0 - 127 * places).max() < 8
        and abs(found.columns["heat"] - places[:, 0]).max() < 0.06
    )


def test_the_appearance_method_spends_its_faces_where_the_colour_changes(run):
    ball, errors = trimesh.creation.icosphere(4), []
    colors = np.repeat(255 * (np.sin(5 * ball.vertices[:, :1]) > 0), 3, axis=1).astype(np.uint8)
    write_scan(Path("a.ply"), [Scan(ball.vertices, faces=ball.faces).with_table(RGB, colors)])
    for method in ("edge", "appearance"):
        run("decimate", "a.ply", "--keep", 800, "--method", method)
        (found,) = read_scan(Path("a.decimated.ply"))
        corners = found.positions[found.faces]
        wrong = abs(
            found.columns["red"][found.faces].mean(axis=1) / 255 - (np.sin(5 * corners[..., 0].mean(axis=1)) > 0)
        )
        errors.append(np.average(wrong, weights=trimesh.triangles.area(corners)))
    assert errors[1] < 0.75 * errors[0]


def test_a_decimated_texture_keeps_its_seam(run, rng):
    from renderer.core.model import Material, Texture

    globe = sphere_mesh(32)
    globe.material = Material(color_texture=Texture(rng.integers(256, size=(4, 8, 4), dtype=np.uint8), srgb=True))
    write_scan(Path("a.glb"), [scan_of(globe)])
    run("decimate", "a.glb", "--keep", 0.2)
    ((mesh, _),) = read_model(Path("a.decimated.glb")).parts
    np.testing.assert_array_equal(mesh.material.color_texture.pixels, globe.material.color_texture.pixels)
    x, y, z = mesh.positions.T
    off = (mesh.uvs[:, 0] - np.arctan2(x, z) / (2 * np.pi)) % 1 - 0.5
    assert abs(off[abs(y) < 0.8]).max() < 0.03 and trimesh.Trimesh(mesh.positions, mesh.faces).is_watertight
    assert np.mean(np.ptp(mesh.uvs[mesh.faces, 0], axis=1) > 0.6) < 0.02


@pytest.mark.slow
def test_distances_follow_their_definitions_and_are_drawn(run, rng):
    first, second = rng.random((300, 3), np.float32), rng.random((200, 3), np.float32)
    run(
        "compare",
        scans.write_cloud(Path("a.ply"), first),
        scans.write_cloud(Path("$b_$.ply"), second),
        "--alpha",
        5,
        "--json",
        "a.json",
    )
    found, both = json.loads(Path("a.json").read_text()), (cdist(first, second), cdist(second, first))
    shared = [(each.argmin(axis=1) == each.argmin(axis=1)[:, None]).sum(axis=1) for each in both]
    aware = [np.mean(1 - np.exp(-5 * each.min(axis=1)) / count) for each, count in zip(both, shared, strict=True)]
    assert found["chamfer"] == pytest.approx(np.mean([each.min(axis=1).mean() for each in both]))
    assert found["density_aware"] == pytest.approx(np.mean(aware))
    assert np.array(Image.open("a.errors.png")).std() > 10
    square = np.array([[-1, -1, 1.25], [2, -1, 1.25], [2, 2, 1.25], [-1, 2, 1.25]])
    run("compare", "a.ply", write_ply(Path("c.ply"), square, np.array([[0, 1, 2], [0, 2, 3]])), "--json", "a.json")
    assert json.loads(Path("a.json").read_text())["first_to_second"] == pytest.approx(
        1.25 - first[:, 2].mean(), rel=1e-4
    )


def test_a_crop_keeps_whole_faces_and_exactly_the_points_in_its_box(run):
    positions, faces = read_mesh(BUNNY)
    inside = ((positions >= [-0.5, -2, 0]) & (positions <= [0.2, 0, 2])).all(axis=1)
    for source in (BUNNY, scans.write_cloud(Path("dots.ply"), positions)):
        run("crop", source, "--box", -0.5, -2, 0, 0.2, 0, 2)
    found, own_faces = read_mesh(Path("bunny.crop.ply"))
    np.testing.assert_array_equal(found[own_faces], positions[faces[inside[faces].any(axis=1)]])
    np.testing.assert_array_equal(read_cloud(Path("dots.crop.ply")).positions, positions[inside])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("crop hill.laz --box 0 0 0 1 1 1", "hill.laz: the crop is empty"),
        ("crop hill.laz --box 0 2 0 1 1 1", "inverted: its y runs from 2 to 1"),
        ("thin hill.laz -o ./hill.laz", "will not be overwritten"),
        ("compare hill.laz hill.laz --json hill.laz", "will not be overwritten"),
        ("index hill.laz -o hill.laz", "exists and is not a store"),
        ("thin hill.laz --keep 0", "--keep should be"),
        ("thin hill.laz -o a.stl", "a cloud is written as"),
        ("decimate hill.laz -o a.ply", "has no faces"),
        ("clean gone.ply", "gone.ply: no such file"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(run, survey, tmp_path, words, cause):
    before = survey.read_bytes()
    assert cause in run(*words.split(), status=2)
    assert list(tmp_path.iterdir()) == [survey] and survey.read_bytes() == before


@pytest.mark.slow
def test_every_public_scan_is_thinned_with_its_values(run, data):
    for path in sorted((data / "points").iterdir()):
        run("thin", path, "--method", "random", "-o", "a.ply")
        (whole,), (thin,) = read_scan(path), read_scan(Path("a.ply"))
        assert len(thin) == round(len(whole) / 10) and list(thin.columns) == [
            name.replace(" ", "_") for name in whole.columns
        ]
        assert KDTree(whole.positions).query(thin.positions)[0].max() == 0


def test_a_box_as_it_is_printed_holds_every_point_and_a_dark_crop_stays_dark(run):
    colors = np.where(UNEVEN[:, :1] < 0.5, 200, 60_000).repeat(3, axis=1).astype(np.uint16)
    write_scan(Path("a.ply"), [Scan(UNEVEN.astype(np.float32)).with_table(RGB, colors)])
    assert "20,000 points" in run("crop", "a.ply", "--box", *run("info", "a.ply").split("box: ")[1].split()[:6])
    run("crop", "a.ply", "--box", 0, 0, 0, 0.4, 1, 1)
    assert read_cloud(Path("a.crop.ply")).colors.max() < 0.001


def test_a_heap_of_equal_points_is_no_leaf_of_the_tree():
    points = np.vstack([np.zeros((5000, 3)), UNEVEN[:100]])
    tree = KDTree(neighbours.jittered(points.copy()))
    assert len(np.unique(tree.data, axis=0)) == 5100 and abs(tree.data - points).max() < 1e-11
