import json
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from subjects import lit_box

import renderer
from renderer.cli import terminal
from renderer.integrators.noise import FEWEST_SAMPLES
from renderer.io.images.pictures import read_radiance
from renderer.io.stored.checkpoint import Sums, read_checkpoint, write_checkpoint
from renderer.jobs import running
from renderer.jobs.adaptive import Adaptive
from renderer.scene.description import Image

SIZE = (52, 29)
"""Wider than the box, which leaves a black background, and with cut tiles at two edges."""


class MadeUp:
    """Takes samples of a known mean and relative variance, from skewed distributions as those of paths are."""

    def __init__(self, mean, variance):
        self.mean, self.shape, self.random = mean, 1 / variance, np.random.default_rng()
        self.total, self.samples = np.zeros((*mean.shape, 4)), 0

    def keep_to(self, tiles, until):
        grid = np.zeros(np.array(self.mean.shape) // 8, bool)
        grid.flat[tiles] = True
        self.mask, self.until = np.kron(grid, np.ones((8, 8))), until

    def advance(self, seconds, report):
        report(self.samples)
        added = self.random.gamma((self.until - self.samples) * self.shape, self.mean / self.shape)
        self.total += (self.mask * added)[..., None]
        self.samples = self.until
        return self.samples

    def sums(self):
        return Sums(self.samples, [self.total.reshape(-1, 4)])


def made_up(mean, variance, **keys):
    """The picture, each pixel's samples, and the forecasts."""
    image, forecasts = Image(width=mean.shape[1], height=mean.shape[0], **keys), []
    work = Adaptive(sampling := MadeUp(mean, variance), image, Sums(), lambda _, total: forecasts.append(total))
    while not work.is_finished:
        work.advance(1)
    tally = work.sums().tally
    counts = tally.for_pixels(tally.counts)[..., 0]
    return sampling.total[..., 0] / counts, counts, [total for total in forecasts if total]


def error_of(picture, truth):
    return np.sqrt(np.mean((picture - truth) ** 2 / (truth**2 + 0.01)))


def test_the_level_is_reached_with_nearly_the_fewest_samples_and_little_bias():
    truth, variance = np.ones((256, 256)), np.full((256, 256), 0.04)
    variance[:, :64] = 9
    picture, counts, forecasts = made_up(truth, variance, noise=0.03)
    assert 0.028 < error_of(picture, truth) < 0.031
    fewest, uniform = np.sqrt(variance).mean() ** 2 / 0.03**2, variance.mean() / 0.03**2
    assert counts.mean() < 1.3 * fewest < uniform / 2
    assert abs(picture.mean() - 1) < 0.001
    assert 0.7 * counts.mean() < min(forecasts) <= max(forecasts) < 2 * counts.mean()


def test_a_tile_that_has_seen_no_bright_path_yet_goes_on():
    """One path in 2,000 carries nearly all the light, so at first most tiles look black and clean."""
    truth = np.ones((128, 128))
    picture, _, _ = made_up(truth, np.full(truth.shape, 2000.0), noise=0.3)
    assert abs(picture.mean() - 1) < 0.02 and error_of(picture, truth) < 0.33


def test_a_plain_background_does_not_make_a_small_subject_noisier():
    truth, variance = np.ones((256, 256)), np.full((256, 256), 1e-9)
    variance[:64, :64] = 1
    picture, counts, _ = made_up(truth, variance, noise=0.05)
    assert 0.04 < error_of(picture[:64, :64], 1) < 0.054
    assert (counts[80:] == FEWEST_SAMPLES).all()


def test_dark_pixels_count_as_they_are_exposed():
    truth, variance = np.full((128, 128), 2.0**-10), np.ones((128, 128))
    assert made_up(truth, variance, noise=0.05)[1].max() == FEWEST_SAMPLES
    assert 0.04 < error_of(2**10 * made_up(truth, variance, noise=0.05, exposure=10)[0], 1) < 0.053


@pytest.fixture(scope="module")
def box():
    return renderer.load_scene(lit_box(), {"image.width": SIZE[0], "image.height": SIZE[1], "image.transparent": True})


def test_the_true_error_of_a_render_is_a_little_below_the_level(box):
    truth = renderer.render(box, samples=1024, seed=99).color[:, 16:40]
    frames = [renderer.render(box, noise=0.05, seed=seed) for seed in range(4)]
    assert all(0.04 < frame.noise <= 0.05 for frame in frames)
    assert 0.025 < error_of(np.array([frame.color[:, 16:40] for frame in frames]), truth) < 0.055


def test_each_layer_of_a_tile_is_that_of_a_plain_render_with_as_many_samples(box, tmp_path):
    options = {"aovs": ["depth", "normal", "albedo"], "size": (84, 29)}
    frame = renderer.render(box, noise=0.02, samples=64, checkpoint=tmp_path / "c", **options)
    sums = read_checkpoint(tmp_path / "c").sums
    counts = sums.tally.for_pixels(sums.tally.counts)[..., 0]
    assert counts.min() == FEWEST_SAMPLES and counts.max() == 64 and frame.samples == round(counts.mean())
    for samples in (counts.min(), counts.max()):
        plain, where = renderer.render(box, samples=int(samples), **options), counts == samples
        for name in ("color", "alpha", *options["aovs"]):
            np.testing.assert_array_equal(getattr(frame, name)[where], getattr(plain, name)[where])
    assert frame.alpha.max() == 1 and np.median(frame.alpha[:, 32:52]) == 1


def test_stops_and_short_passes_change_no_bit(box, tmp_path, monkeypatch):
    monkeypatch.setattr("renderer.integrators.film.FLUSH_EVERY", 20)
    unbroken, options = renderer.render(box, noise=0.05), {"noise": 0.05, "checkpoint": tmp_path / "c", "resume": True}
    monkeypatch.setattr(running, "PASS_SECONDS", 0)
    for samples in (1, 4, 5, 16, 20, 27):
        assert renderer.render(box, samples=samples, **options).samples <= samples
    assert renderer.render(box, time_limit=1e-9, **options).noise > 0.05
    with pytest.raises(renderer.Interrupted) as stop:
        renderer.render(box, progress=lambda done, _: done and signal.raise_signal(signal.SIGINT), **options)
    assert stop.value.frame.noise > 0.05
    for _ in range(2):  # the second finds nothing left to do
        np.testing.assert_array_equal(renderer.render(box, **options).color, unbroken.color)
    assert 0.03 < renderer.render(box, **options | {"noise": 0.04}).noise <= 0.04


def test_progress_rises_to_a_total_that_was_forecast(box):
    calls = []
    frame = renderer.render(box, noise=0.04, progress=lambda *call: calls.append(call))
    done, totals = np.array(calls).T
    assert calls[0] == (0, 0) and (np.diff(done) > -1e-9).all() and done[-1] == totals[-1]
    assert abs(done[-1] - frame.samples) <= 1
    assert (abs(np.log(totals[done > 12] / frame.samples)) < np.log(2.5)).all()


def test_lines_of_progress_tell_the_time_left(monkeypatch, capsys):
    times = iter([0, 1, 11])
    monkeypatch.setattr(terminal, "time", SimpleNamespace(monotonic=lambda: next(times)))
    report = terminal._log_lines("samples")
    for call in ((0, 0), (500, 0), (520, 1000)):
        report(*call)
    assert capsys.readouterr().err.splitlines() == ["0 samples", "520/1000 samples (52%, 0:04:00 left)"]


def test_only_samples_given_with_the_level_limit_it(job, run):
    def facts(*flags):
        status, message = run(*flags, "--stats", "s.json")
        assert status == 0
        return json.loads(Path("s.json").read_text()) | {"is_told": "too few for noise" in message}

    Path("a.json").write_text(json.dumps(lit_box() | {"image": {"samples": 2}}))
    Path("b.json").write_text(json.dumps(lit_box() | {"image": {"noise": 0.03}}))
    free, limited = (facts("a.json", *job[1:], "--noise", 0.03, *more) for more in ([], ["--samples", 10]))
    assert free["samples"] > 16 and free["noise"] <= 0.03 and not free["is_told"]
    assert limited["samples"] == 10 and limited["noise"] > 0.03 and limited["is_told"]
    assert facts("b.json", *job[1:])["noise"] == free["noise"]
    assert "noise" not in facts("b.json", *job[1:], "--set", "image.noise=null", "--samples", 1)


@pytest.mark.parametrize("level", ["0", "-1", "2", "nan"])
def test_a_level_out_of_range_is_refused(job, run, level):
    status, message = run(*job, f"--noise={level}")
    assert status == 2 and "image.noise" in message


def test_checkpoints_with_and_without_a_level_do_not_mix(job, run):
    assert run(*job, "--samples", 2, "--checkpoint", "plain")[0] == run(*job, "--noise", 1, "--checkpoint", "c")[0] == 0
    assert "choice of --noise" in run(*job, "--noise", 1, "--checkpoint", "plain", "--resume")[1]
    assert "choice of --noise" in run(*job, "--checkpoint", "c", "--resume")[1]
    saved = read_checkpoint(Path("c"))
    saved.sums.tally.half_counts[0, 0] = 0
    write_checkpoint(Path("c"), saved)
    assert "damaged" in run(*job, "--noise", 1, "--checkpoint", "c", "--resume")[1]


def test_a_frame_of_a_film_is_the_still(job, run):
    assert run("animate", *job, "--noise", 0.1, "--frames", 2, "-o", "f/#.exr", "--resume")[0] == 0
    assert run(*job, "--noise", 0.1, "-o", "still.exr")[0] == 0
    assert Path("f/2.exr").exists()
    np.testing.assert_allclose(read_radiance(Path("f/1.exr")), read_radiance(Path("still.exr")), atol=0.02)
    assert "of the frames above noise" in run("animate", *job, "--noise", 0.01, "--samples", 6, "--frames", 2)[1]
