import resource
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from fixtures import command, eventually
from subjects import ROOT, block_error, lit_box

import renderer
from renderer.io.images.pictures import read_radiance
from renderer.io.stored.checkpoint import read_checkpoint, write_checkpoint
from renderer.jobs import resuming, running

STORED = Path(__file__).parents[1] / "stored" / "checkpoint-1"


def test_a_killed_render_goes_on_to_the_bits_of_an_unbroken_one(job, run, tmp_path):
    options = [*job, "--aov", "depth", "--resume", "-o", "a.exr"]
    with subprocess.Popen(command(*options, "--samples", 10**8), stderr=subprocess.DEVNULL) as process:
        try:
            eventually((tmp_path / "a.exr.checkpoint").exists)
        finally:
            process.kill()
    samples = read_checkpoint(tmp_path / "a.exr.checkpoint").sums.samples + 70
    assert (
        run(*options, "--samples", samples)[0]
        == run(*job, "--aov", "depth", "--samples", samples, "-o", "b.exr")[0]
        == 0
    )
    for name in ("exr", "depth.exr"):
        assert Path(f"a.{name}").read_bytes() == Path(f"b.{name}").read_bytes()


@pytest.mark.parametrize("first", [1, 7, 8, 19])
def test_a_render_may_stop_on_either_side_of_a_flush(tmp_path, monkeypatch, first):
    monkeypatch.setattr("renderer.integrators.film.FLUSH_EVERY", 8)
    scene, options = renderer.load_scene(lit_box(size=8)), {"checkpoint": tmp_path / "a", "resume": True}
    renderer.render(scene, samples=first, **options)
    np.testing.assert_array_equal(
        renderer.render(scene, samples=19, **options).color, renderer.render(scene, samples=19).color
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (["--set", "materials.red.color=0.2"], "another scene"),
        (["--set", "camera.fov=20"], "another camera"),
        (["--seed", 3], "another size, seed"),
        (["--set", "integrator.bounces=2"], "another integrator"),
        (["--aov", "normal"], "another choice of --aov"),
        (["--set", "image.samples=2"], "has 4 samples already"),
    ],
)
def test_the_checkpoint_of_another_job_is_refused_and_kept(job, run, change, cause):
    assert run(*job, "--samples", 4, "--checkpoint", "c")[0] == 0
    before = Path("c").read_bytes()
    status, message = run(*job, "--checkpoint", "c", "--resume", *change)
    assert status == 2 and cause in message
    assert "exists already" in run(*job, "--checkpoint", "c")[1]
    assert Path("c").read_bytes() == before


def test_a_checkpoint_follows_what_is_in_the_files_and_not_their_place(job, run):
    for name in ("a", "b"):
        shutil.copy(ROOT / "assets" / "smoke.nrrd", f"{name}.nrrd")
    options = *job[1:], "--checkpoint", "c", "--resume", "--samples"
    assert run("a.nrrd", *options, 1)[0] == run("b.nrrd", *options, 2)[0] == 0
    Path("b.nrrd").write_bytes(Path("b.nrrd").read_bytes().replace(b"(0.01,", b"(0.02,"))
    assert "another scene" in run("b.nrrd", *options, 3)[1]
    Path("c").write_bytes(Path("c").read_bytes()[:-5])
    assert "c: the file is cut off" in run("a.nrrd", *options, 3)[1]


def test_a_stored_checkpoint_is_taken_up(job, run):
    shutil.copy(STORED / "room.checkpoint", "c")
    options = STORED / "room.yaml", "--device", "cpu", "--checkpoint", "c", "--resume", "-o", "a.exr", "--samples"
    assert run(*options, 256)[0] == 0
    np.testing.assert_array_equal(read_radiance(Path("a.exr")), read_radiance(STORED / "expected.exr"))
    assert run(*options, 300)[0] == 0
    assert 0 < block_error(read_radiance(Path("a.exr")), read_radiance(STORED / "expected.exr"), 4) < 0.02


@pytest.mark.parametrize("output", ["a.gif", "a.mp4", "frames/#.exr"])
def test_a_film_that_dies_within_a_frame_goes_on_to_the_same_film(job, run, monkeypatch, output):
    options, save = ["animate", *job, "--frames", 4, "--samples", 3, "-o"], resuming.Checkpoint.save

    def dying(self, sums):
        save(self, sums)
        if (len(self._finished), sums.samples) == (2, 2):
            raise SystemExit

    with monkeypatch.context() as patch:
        for module, name in ((resuming, "LEAST_SECONDS"), (resuming, "PATIENCE"), (running, "PASS_SECONDS")):
            patch.setattr(module, name, 0)
        patch.setattr(resuming.Checkpoint, "save", dying)
        with pytest.raises(SystemExit):
            run(*options, output, "--checkpoint", "c")
    Path("whole").mkdir()
    if output == "a.gif":
        Path("c.frames/000002.png").write_bytes(b"of another job")
    assert run(*options, output, "--checkpoint", "c", "--resume")[0] == run(*options, f"whole/{output}")[0] == 0
    wanted = [path for path in Path("whole").rglob("*") if path.is_file()]
    assert len(wanted) == (4 if "#" in output else 1)
    assert all(path.read_bytes() == path.relative_to("whole").read_bytes() for path in wanted)


@pytest.mark.parametrize("output", ["a.png", "a.jpg", "a.exr", "a.gif", "a.mp4"])
@pytest.mark.parametrize("short_by", [1, 200])
def test_a_full_disk_leaves_the_earlier_output_and_checkpoint(job, run, output, short_by):
    is_film = output.endswith(("gif", "mp4"))
    words = [*["animate", "--frames", 3] * is_film, *job, "-o", output, "--samples", 2, *["--resume"] * (not is_film)]
    assert run(*words)[0] == 0
    before = {path: path.read_bytes() for path in Path().iterdir()}
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before[Path(output)]) - short_by, limits[1]))
    try:
        status, message = run(*words)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert status == 2 and f"{output}: cannot be written" in message
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_checkpoint_that_counted_a_replaced_mtl_material_still_belongs_to_its_scene(job, tmp_path):
    Path("a.mtl").write_text("newmtl m\nKd 0 1 0\n")
    Path("a.obj").write_text("mtllib a.mtl\nv 0 0 0\nv 1 0 0\nv 0 1 0\nusemtl m\nf 1 2 3\n")
    keys = {"materials": {"red": {"color": [1, 0, 0]}}, "objects": [{"file": "a.obj", "material": "red"}]}
    scene, options = renderer.load_scene(keys | {"lights": [{}]}), {"size": (4, 4), "checkpoint": "c", "device": "cpu"}
    renderer.render(scene, samples=1, **options)
    saved = read_checkpoint(tmp_path / "c")
    saved.identity["scene"] = "7066065468b53deafe71538e9b13284d"  # as version 0.1 gives it
    write_checkpoint(tmp_path / "c", saved)
    assert renderer.render(scene, samples=2, resume=True, **options).samples == 2
