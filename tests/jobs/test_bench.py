"""`render bench`, which races a field against its mesh."""

import json

import pytest
from PIL import Image
from subjects import ROOT


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_bench_reports_both_sides_consistently(run, tmp_path):
    options = ["--size", "64x48", "--samples", 4, "--rays", 2000, "--max-triangles", 300_000, "--json", "b.json"]
    assert run("bench", ROOT / "scenes" / "bunny_ddf.yaml", *options, "--device", "cpu")[0] == 0
    figures = json.loads((tmp_path / "b.json").read_text())
    assert list(figures["rays"]) == ["camera", "bounce", "shadow", "random"]
    for race in [*figures["rays"].values(), figures["one_at_a_time"], figures["frame"], *figures["scaling"]]:
        assert race["speedup"] == pytest.approx(race["bvh"]["warm"] / race["ddf"]["warm"])
    counts = [entry["triangles"] for entry in figures["scaling"]]
    assert counts == sorted(counts) and counts[-2:] == [69_666, 4 * 69_666]
    assert 30 < figures["image"]["psnr"] < (figures["image"]["psnr_converged"] or 60) <= 70
    assert Image.open("bunny_ddf.bench.png").width > Image.open("bunny_ddf.scaling.png").width > 500


def test_a_scene_without_a_mesh_is_refused_in_one_line(run):
    status, error = run("bench", ROOT / "scenes" / "cornell.yaml", "--device", "cpu")
    assert status == 2 and "no mesh object to compare" in error and error.count("\n") == 1
