"""`render bench`, which races a field against its mesh."""

import json

import numpy as np
import pytest
from fields import train_by_steps
from PIL import Image
from subjects import ROOT

from renderer.ddf import orders
from renderer.jobs.bench.decimating import triangle_shares
from renderer.jobs.bench.report import verdict


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_bench_reports_both_sides_consistently(run, tmp_path):
    options = ["--size", "64x48", "--samples", 4, "--rays", 2000, "--max-triangles", 300_000, "--json", "b.json"]
    options += ["--budget", 0]
    assert run("bench", ROOT / "scenes" / "bunny_ddf.yaml", *options, "--device", "cpu")[0] == 0
    figures = json.loads((tmp_path / "b.json").read_text())
    assert list(figures["rays"]) == ["camera", "bounce", "shadow", "random"]
    for race in [
        *figures["rays"].values(),
        figures["one_at_a_time"],
        figures["in_waves"],
        figures["frame"],
        *figures["scaling"],
    ]:
        assert race["speedup"] == pytest.approx(race["bvh"]["warm"] / race["ddf"]["warm"])
    counts = [entry["triangles"] for entry in figures["scaling"]]
    assert counts == sorted(counts) and counts[-2:] == [69_666, 4 * 69_666]
    assert 30 < figures["image"]["psnr"] < (figures["image"]["psnr_converged"] or 60) <= 70
    assert Image.open("bunny_ddf.bench.png").width > Image.open("bunny_ddf.scaling.png").width > 500


def test_a_scene_without_a_mesh_is_refused_in_one_line(run):
    status, error = run("bench", ROOT / "scenes" / "cornell.yaml", "--device", "cpu")
    assert status == 2 and "no mesh object to compare" in error and error.count("\n") == 1


@pytest.mark.slow
def test_it_says_what_it_will_do_and_compares_all_four(run, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(orders, "cache_folder", lambda name: tmp_path / name)
    train_by_steps(monkeypatch, steps=400, size=0.7)
    options = ["--size", "96x72", "--rays", 2000, "--max-triangles", 0, "--budget", 10, "--json", "b.json"]
    status, messages = run("bench", ROOT / "scenes" / "bunny.yaml", *options, "--device", "cpu")
    assert status == 0 and "1 of 2 objects become 1 field. Training takes up to 6 s" in messages + caplog.text
    figures = json.loads((tmp_path / "b.json").read_text())
    memory = figures["memory_bytes"]
    assert list(memory) == ["bvh", "ddf", "neural", "decimated"] and memory["neural"] < memory["bvh"] / 5
    assert memory["decimated"] == pytest.approx(memory["neural"], rel=0.2)
    for errors in (figures["images"][key] for key in ("neural", "decimated")):
        assert 25 < errors["psnr_objects"] < errors["psnr_converged"] - 2
    assert [line.split(":")[0] for line in figures["verdict"][:3]] == ["fast", "neural", "decimated"]


@pytest.mark.parametrize(
    ("neural", "decimated", "wanted"),
    [
        ((10, 0.6, 33), (10, 1.0, 29), "Keep the BVH, or use the neural preset if memory is short."),
        ((10, 0.6, 30), (10, 1.3, 35), "Use the decimated mesh."),
        ((10, 0.6, 20), (1.5, 1.0, 40), "Keep the BVH: nothing"),
    ],
)
def test_the_verdict_names_the_best_looking_of_those_that_gain_something(neural, decimated, wanted):
    sides = {"neural": neural, "decimated": decimated}
    figures = {
        "memory_bytes": {"bvh": 1} | {key: 1 / saving for key, (saving, _, _) in sides.items()},
        "frame": {key: {"speedup": speedup} for key, (_, speedup, _) in sides.items()},
        "images": {key: {"psnr_objects": psnr} for key, (_, _, psnr) in sides.items()},
    }
    assert verdict(figures)[-1].startswith(wanted)


def test_decimation_takes_from_the_fine_meshes_and_spares_a_large_coarse_one():
    kept = triangle_shares(np.array([1000, 40_000, 160_000]), np.array([100.0, 1, 1]), 31_000 / 201_000)
    np.testing.assert_allclose(kept, [1000, 10_000, 20_000], atol=1)
