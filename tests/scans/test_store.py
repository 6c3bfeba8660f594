import json
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import DracoPy
import laspy
import numpy as np
import pytest
import scans
from scipy.spatial import KDTree

import renderer
from renderer import cli
from renderer.io.gltf.document import Document
from renderer.io.meshes.reading import read_model
from renderer.io.points import store as stores
from renderer.io.points.reading import read_cloud
from renderer.io.points.scan_reading import read_scan
from renderer.scans import indexing
from renderer.scans.store_kind import BYTES_PER_POINT
from renderer.scene import store_discs
from renderer.scene.framing import pose_camera
from renderer.world import preparation

CORNER = [637_010, 5_849_020, 0, 637_030, 5_849_035, 999]


def index_in_small_pieces(patch):
    """Points are then dealt on disk twice over, into small segments."""
    limits = {"SEGMENT_POINTS": 400, "BYTES_IN_MEMORY": 40_000, "BYTES_AT_ONCE": 9000, "MOST_DEPTH": 2, "SAMPLE": 500}
    for name, value in limits.items():
        patch.setattr(indexing, name, value)


@pytest.fixture(scope="module")
def first_store(first_survey, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        index_in_small_pieces(patch)
        patch.chdir(folder := tmp_path_factory.mktemp("store"))
        assert cli.run(["scan", "index", str(first_survey)]) == 0
    return folder / "hill.store"


@pytest.fixture
def store(run, first_store, monkeypatch):
    """A copy of it, in the folder where `run` works."""
    index_in_small_pieces(monkeypatch)
    return shutil.copytree(first_store, Path("hill.store"))


def files_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_every_point_comes_back_with_all_its_fields_and_levels_have_their_shares(run, store, survey):
    found = {}
    for level in (1, 10, 50, 100):
        run("export", store, "--level", level, "-o", "a.laz")
        found[level] = laspy.read("a.laz")
        assert len(found[level]) == pytest.approx(60 * level, abs=25)
    assert set(found[1].gps_time) < set(found[10].gps_time) < set(found[50].gps_time)
    assert np.sort(found[100].points.array, order="gps_time").tobytes() == laspy.read(survey).points.array.tobytes()
    assert KDTree(found[10].xyz).query(found[100].xyz)[0].max() < 9


@pytest.mark.parametrize("kind", ["ply", "laz"])
def test_scans_of_other_kinds_join_a_store_also_a_heap_of_equal_points(run, store, kind):
    points = np.vstack([scans.sphere(2000).points, np.ones((3000, 3))]).astype(np.float32)
    scans.write_cloud(Path("ball.ply"), points, colors=np.full((5000, 3), 51))
    run("index", "ball.ply", "-o", store, "--site", "yard", "--format", kind)
    assert "in the store already" in run("index", "ball.ply", "-o", store)
    run("export", store, "-o", "all.ply")
    (cloud,) = read_scan(Path("all.ply"))
    is_ball = cloud.positions[:, 0] < 9
    assert (len(is_ball), is_ball.sum()) == (11_000, 5000)
    assert KDTree(cloud.positions[is_ball]).query(points)[0].max() <= 1e-6 * (kind == "laz")
    np.testing.assert_allclose(cloud.colors()[is_ball], 0.0331, atol=1e-4)
    with closing(sqlite3.connect(store / "catalogue.sqlite")) as database:
        database.executescript("PRAGMA foreign_keys = ON; DELETE FROM sites WHERE name = 'yard'")
        assert database.execute("SELECT sum(points) FROM levels").fetchone() == (6000,)


def test_info_reads_no_segment_and_a_crop_only_those_that_it_touches(run, store, survey, monkeypatch):
    read, whole, original = [], laspy.read(survey), stores.read_bytes
    monkeypatch.setattr(stores, "read_bytes", lambda path, **more: read.append(path) or original(path, **more))
    run("annotate", store, "the door", "--box", *CORNER, "--note", "oak")
    said = run("info", store, "--json", "a.json")
    facts = json.loads(Path("a.json").read_text())
    assert ".laz" not in {path.suffix for path in read} and "6,000 points" in said and "the door" in said
    np.testing.assert_allclose(facts["bounds"], [whole.header.mins, whole.header.maxs], rtol=0, atol=1e-6)
    run("crop", store, "--annotation", "the door", "-o", "a.las")
    assert set(laspy.read("a.las").gps_time) == set(
        whole.gps_time[((whole.xyz >= CORNER[:3]) & (whole.xyz <= CORNER[3:])).all(axis=1)]
    )
    segments = stores.segments_in(store)
    touched = [s for s in segments if (s.bounds[0] <= CORNER[3:]).all() and (s.bounds[1] >= CORNER[:3]).all()]
    assert len(touched) <= len(segments) / 4
    assert {path for path in read if path.suffix == ".laz"} == {file[1] for s in touched for file in s.files}
    assert "the crop is empty" in run("crop", store, "--box", *CORNER[:3], *CORNER[:2], 999, status=2)
    assert "within the input" in run("crop", store, "--box", *CORNER, "-o", store / "a.ply", status=2)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, OSError(28, "No space left on device")])
@pytest.mark.parametrize("name", ["hill.store", "new.store"])
def test_an_index_that_is_stopped_changes_nothing(run, store, monkeypatch, stop, name):
    files = [scans.write_cloud(Path(f"{count}.ply"), scans.sphere(count).points) for count in (100, 900)]
    before, write = files_of("."), indexing._write_segment

    def stopping(scan, folder, number, kind):
        if number == 2:
            raise stop
        return write(scan, folder, number, kind)

    monkeypatch.setattr(indexing, "_write_segment", stopping)
    run("index", *files, "-o", name, status=130 if stop is KeyboardInterrupt else 2)
    assert files_of(".") == before and not Path("new.store").exists()


def test_what_a_killed_index_left_is_not_seen_and_is_cleared(run, store):
    (left := store / "segments" / ("0" * 16)).mkdir()
    (left / "spool").write_text("half")
    assert "6,000 points" in run("info", store)
    run("index", scans.write_cloud(Path("a.ply"), scans.sphere(9).points), "-o", store)
    assert not left.exists()


@pytest.mark.parametrize("harm", ["changed", "missing", "catalogue", "newer"])
def test_damage_is_named(run, store, harm):
    segment = next(store.rglob("*-001.laz"))
    if harm == "changed":
        segment.write_bytes(segment.read_bytes()[:-1] + b"?")
    elif harm == "missing":
        segment.unlink()
    elif harm == "catalogue":
        (store / "catalogue.sqlite").write_bytes((store / "catalogue.sqlite").read_bytes()[:5000])
    else:
        with closing(sqlite3.connect(store / "catalogue.sqlite")) as database:
            database.execute("PRAGMA user_version = 2")
    cause = {
        "changed": f"{segment}: this segment of the store is damaged",
        "missing": "is missing",
        "newer": "version 2",
    }
    assert cause.get(harm, "its catalogue") in run("export", store, "-o", "a.ply", status=2)
    assert not Path("a.ply").exists()
    with pytest.raises(renderer.InputError, match=r"hill\.store"):
        renderer.load_scene(store)


def test_a_draco_glb_keeps_millimetres_and_colours(run, store, survey):
    run("export", store)
    document, whole = Document(Path("hill.glb")), read_cloud(survey)
    points = DracoPy.decode(bytes(document.buffer_view(0))).points + np.array(document.json["nodes"][0]["translation"])
    distances, numbers = KDTree(whole.positions).query(points)
    assert len(set(numbers)) == 6000 and distances.max() < 1e-3 and Path("hill.glb").stat().st_size < 60_000
    np.testing.assert_allclose(read_cloud(Path("hill.glb")).colors, whole.colors[numbers], atol=0.003)
    run("export", store, "--level", 10, "--discs", "--up", "z")
    ((mesh, matrix),) = read_model(Path("hill.glb")).parts
    assert len(mesh.faces) == pytest.approx(1200, abs=50) and matrix[1, 3] == pytest.approx(400, abs=3)


def view_of(store, height, at=(50, 50), **keys):
    x, y = 637_000 + at[0], 5_849_000 + at[1]
    camera = {"position": [x, y, 400 + height], "look_at": [x, y, 400], "fov": 30}
    return {"camera": camera, "objects": [{"file": store, **keys}], "lights": [{}], "image": {"transparent": True}}


def counts_for(described, side):
    scene = renderer.load_scene(described)
    shot = (
        scene._loaded.description.camera,
        pose_camera(scene._loaded.description.camera, scene._loaded.contents.parts, 1),
    )
    return preparation.detail_for(scene._loaded.contents, [shot], side, side)[0], scene._loaded.contents.objects[
        0
    ].store


@pytest.mark.slow
def test_detail_follows_the_projected_size_within_the_budget(store):
    far, near = (counts_for(view_of(store, height), 100)[0].sum() for height in (800, 400))
    assert near == pytest.approx(4 * far, rel=0.25) and near < 6000
    assert counts_for(view_of(store, 200), 1000)[0].sum() == 6000
    assert 0.9e6 < counts_for(view_of(store, 200, memory=1), 1000)[0].sum() * BYTES_PER_POINT <= 1e6
    counts, opened = counts_for(view_of(store, 30, (10, 10)), 24)
    order = np.argsort([segment.bounds[0, :2].sum() for segment in opened.segments])
    assert counts[order[0]] > 10 * counts[order[-1]]


def test_detail_follows_the_instance_that_is_seen(store):
    away = np.eye(4)
    away[0, 3] = 1e5
    alone, both = (counts_for(view_of(store, 400, **keys), 100)[0] for keys in ({}, {"instances": [away, np.eye(4)]}))
    np.testing.assert_array_equal(alone, both)
    assert counts_for(view_of(store, 400, instances=[away]), 100)[0].sum() < alone.sum() / 2


def test_a_store_renders_as_a_closed_surface_with_its_shape_and_colours(store):
    frame = renderer.render(
        renderer.load_scene(view_of(store, 150)), size=(128, 128), samples=4, aovs=["albedo", "depth"]
    )
    assert frame.alpha.mean() > 0.99
    np.testing.assert_allclose([frame.albedo[:, :58, 0].mean(), frame.albedo[:, 70:, 1].mean()], 0.543, atol=0.02)
    assert frame.depth[63:65, 63:65].mean() == pytest.approx(150 - 8 * np.sin(50 / 15) * np.cos(50 / 22), abs=0.3)


@pytest.mark.slow
def test_the_viewer_begins_coarse_and_refines(store, monkeypatch):
    from renderer.viewer.core import Viewer

    monkeypatch.setattr(store_discs, "OVERVIEW_POINTS", 500)
    viewer, deadline = Viewer(store, {"image.samples": 2}, "cpu", (160, 120)), time.monotonic() + 60
    assert viewer.step() is not None
    coarse = viewer.exposure.setup.world.bytes
    while not viewer.is_settled and time.monotonic() < deadline:
        viewer.step()
    assert viewer.is_settled and viewer.exposure.setup.world.bytes > 2 * coarse


def test_a_stored_store_opens_whole(run):
    shutil.copytree(Path(__file__).parents[1] / "stored" / "store-1", "old")
    assert "the top" in run("info", "old")
    run("export", "old", "-o", "a.ply")
    wanted = np.vstack([scans.sphere(120).points, scans.sphere(130).points + 5])
    assert KDTree(read_cloud(Path("a.ply")).positions).query(wanted)[0].max() < 2e-6


def test_surveys_of_other_formats_and_grids_come_out_whole(run, store, survey):
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales, header.offsets = np.full(3, 0.01), np.array([637_000.0005, 5_849_000, 0])
    other = laspy.LasData(header)
    other.xyz = other.header.offsets + np.eye(3)
    other.return_number, other.classification = np.array([9, 1, 2]), np.array([200, 1, 2])
    other.write("other.las")
    run("index", "other.las", "-o", store)
    assert "rounded" not in run("export", store, "-o", "a.las")
    found = laspy.read("a.las")
    assert KDTree(found.xyz).query(np.vstack([other.xyz, laspy.read(survey).xyz]))[0].max() < 1e-7
    assert (max(found.return_number), max(found.classification)) == (9, 200) and "a hill" in found.vlrs[0].string
    assert "within the input" in run("compare", "a.las", store, "--json", store / "catalogue.sqlite", status=2)
