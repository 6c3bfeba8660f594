from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

import renderer
from renderer.device import pacing
from renderer.device.hardware import Hardware
from renderer.integrators import tracer as path_tracer
from renderer.integrators.path import PathIntegrator
from renderer.scene.framing import pose_camera


def launches(monkeypatch, backend, total, seconds_of, most=2**22, software=False):
    """The slices, and the seconds of each, on a clock that only the work moves."""
    now, found = [0.0], []
    monkeypatch.setattr(pacing, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    hardware = Hardware(backend, "", software=software)
    device = SimpleNamespace(hardware=hardware, is_cpu=backend == "cpu", compile_seconds=0.0, wait=lambda: None)
    for batch in pacing.batches(device, total, most):
        found.append((batch.start, batch.stop, seconds_of(batch, device)))
        now[0] += found[-1][2]
    starts, stops, seconds = np.reshape(found, (-1, 3)).T
    assert [0, *stops] == [*starts, total] and (stops > starts).all() and (stops - starts <= most).all()
    return stops - starts, seconds


@pytest.mark.parametrize("seed", range(20))
def test_launches_stay_far_below_a_watchdog_while_costs_vary_tenfold(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    cost, total = 10 ** rng.uniform(-9, -5.5), int(10 ** rng.uniform(0, 7))
    _, seconds = launches(monkeypatch, "cuda", total, lambda b, _: (b.stop - b.start) * cost * 10 ** rng.random())
    assert seconds.max() < 0.6


def test_a_quick_gpu_soon_gets_large_launches_although_the_first_compiles(monkeypatch):
    def seconds_of(batch, device):
        device.compile_seconds = 9.0
        return 9.0 * (batch.start == 0) + (batch.stop - batch.start) * 1e-9

    assert len(launches(monkeypatch, "cuda", 2**22, seconds_of)[0]) == 5


def test_the_cpu_and_mesas_device_get_batches_of_one_size(monkeypatch):
    assert launches(monkeypatch, "cpu", 2500, lambda *_: 9, most=1000)[0].tolist() == [1000, 1000, 500]
    assert launches(monkeypatch, "vulkan", 2**18, lambda *_: 9, software=True)[0].tolist() == [2**17] * 2
    assert not len(launches(monkeypatch, "cuda", 0, lambda *_: 9)[0])


@pytest.mark.parametrize("path_seconds", [1e-4, 2e-3, 0.04])
@pytest.mark.parametrize("size", [(200, 100), (1920, 1080)])
def test_the_path_tracer_keeps_a_gpu_full_in_short_launches(monkeypatch, path_seconds, size):
    """This GPU runs 65,536 threads at once, and each of them takes so long for a path."""
    now, seconds, scene = [0.0], [], renderer.load_scene({"objects": [{"type": "box"}]})
    monkeypatch.setattr(path_tracer, "time", SimpleNamespace(perf_counter=lambda: now[0]))

    def launch(kernel, count, first, first_sample, samples, *_):
        seconds.append(max(count / 2**16, 1) * samples * path_seconds * (count > 0))
        now[0] += seconds[-1]

    device = Mock(is_cpu=False, hardware=Hardware("cuda", ""), launch=launch, download=lambda *_: [0])
    world, described = (
        Mock(device=device, origin=0, torch_parts=[], enclosures=[], arguments=()),
        scene._loaded.description,
    )
    image = described.image.model_copy(update={"width": size[0], "height": size[1]})
    pose = pose_camera(described.camera, scene._loaded.contents.parts, 1)
    tracer = path_tracer.Tracer(PathIntegrator(world, described.integrator), (described.camera, pose), image)
    for _ in range(25):
        tracer.add_pass(64, 1.0, lambda _: None)
    assert max(seconds) < 0.11
    assert tracer.paths_per_second > 0.75 * min(size[0] * size[1], 2**16) / path_seconds
