"""A torch GPU whose memory kernels cannot share, as MPS is. The pretend one refuses mixed devices and float64."""

import importlib
import logging

import numpy as np
import pytest
import scans
import torch
import trimesh
from fields import Ball, write_mesh
from small_captures import small_capture
from stand_in import gpu_tools
from subjects import rays_from_outside, write_ply

import renderer
from renderer.core.errors import DeviceError
from renderer.device import fallback, hardware, verdicts
from renderer.device.torch_device import torch_device

OFFSET = np.array([4000.3, -250.7, 0.1])
"""Float32 resolves a four-thousandth here, and does not hold this point."""


@pytest.fixture
def gpu(monkeypatch, cpu):
    """The tool. Torch has its GPU, and `auto` leaves the kernels on the CPU."""
    monkeypatch.syspath_prepend(gpu_tools())
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(hardware, "BACKENDS", ("cpu",))
    monkeypatch.setattr(fallback, "_choice", fallback._Choice())
    monkeypatch.setattr("renderer.core.arrays._constants", {})
    return importlib.import_module("pretend_torch_gpu")


def assert_same(gpu, tensor, wanted, tolerance=1e-5):
    assert gpu.on_gpu(tensor)
    np.testing.assert_allclose(tensor.detach().cpu().numpy(), wanted, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("kind", ["mesh", "module"])
def test_ray_queries_answer_on_the_device_of_their_origins(gpu, tmp_path, kind):
    ball, offset = trimesh.creation.icosphere(3), OFFSET * (kind == "mesh")
    source = write_ply(tmp_path / "ball.ply", ball.vertices + offset, ball.faces) if kind == "mesh" else Ball()
    shape, reaches = renderer.load_geometry(source), np.linspace(0, 6, 200)
    origins, directions = rays_from_outside(np.random.default_rng(0), ball.vertices + offset, 200)
    hits, blocked = shape.intersect(origins, directions), shape.occluded(origins, directions, reaches)
    curvatures = shape.curvature(origins, directions)
    with gpu.pretending():
        starts = torch.from_numpy(origins).to(gpu.GPU)
        found = shape.intersect(starts, directions.astype(np.float64))
        assert_same(gpu, found.distance, hits.distance)
        assert_same(gpu, found.normal, hits.normal, 1e-4)
        assert_same(gpu, shape.occluded(starts, directions, reaches), blocked)
        assert_same(gpu, shape.curvature(starts, directions), curvatures)


def test_a_cloud_gives_its_arrays_back_on_their_device(gpu):
    samples = scans.sphere(300)
    with gpu.pretending():
        cloud = renderer.PointCloud(torch.tensor(samples.points).float().to(gpu.GPU), samples.normals, samples.areas)
        for found, wanted in zip((cloud.points, cloud.normals, cloud.areas), samples, strict=True):
            assert_same(gpu, found, wanted)


@pytest.mark.parametrize("learned", ["queries", "dirichlet", "features", "width"])
def test_sums_are_on_the_gpu_whichever_argument_needs_a_gradient(gpu, learned):
    samples, rng = scans.sphere(300), np.random.default_rng(0)
    cloud = renderer.PointCloud(samples.points + OFFSET, *samples[1:])
    arrays = {"dirichlet": rng.random(300), "features": rng.random((300, 9)), "width": np.array(0.2)}
    arrays["queries"] = np.float32(rng.normal(0, 0.7, (50, 3)) + OFFSET)

    def results(device):
        """The other arguments are numpy arrays."""
        tensor = torch.tensor(arrays[learned]).float().to(device).requires_grad_()
        given = arrays | {learned: tensor}
        found = [cloud.dipole_sum(given["queries"], given["dirichlet"], given["width"])] * (learned != "features")
        if learned in ("features", "width"):
            found.append(cloud.interpolate(given["queries"], given["features"], given["width"]))
        sum(result.square().sum() for result in found).backward()
        return *(result.detach() for result in found), tensor.grad

    wanted = results("cpu")
    with gpu.pretending():
        for found, other in zip(results(gpu.GPU), wanted, strict=True):
            assert_same(gpu, found, other, 1e-4)


def test_the_backgrounds_maps_are_read_as_on_the_cpu(gpu):
    from renderer.reconstruction.mlps import _bilinear

    generator = torch.Generator().manual_seed(0)
    maps, places = torch.rand(2, 4, 5, 10, generator=generator), 2 * torch.rand(2, 300, 2, generator=generator) - 1
    wanted = _bilinear(maps, places)
    with gpu.pretending():
        assert_same(gpu, _bilinear(maps.to(gpu.GPU), places.to(gpu.GPU)), wanted)


@pytest.fixture
def few_rays(monkeypatch):
    from renderer.reconstruction import training

    for name, value in {"RAYS": 256, "WARM_UP_STEPS": 2, "ROUND_STEPS": (4, 4), "GROWING_ENDS": 0.6}.items():
        monkeypatch.setattr(training, name, value)


@pytest.mark.slow
@pytest.mark.parametrize("is_lit", [False, True])
def test_a_reconstruction_learns_on_the_gpu_what_it_does_on_the_cpu(gpu, few_rays, tmp_path, is_lit):
    from renderer.io.stored.points import read_points

    capture, options = small_capture(tmp_path, is_lit), {"steps": 8, "holdout": 3, "preview": tmp_path / "egg.png"}
    with gpu.pretending():
        found = renderer.reconstruct(capture, tmp_path / "gpu.points", device="auto", **options)
        assert gpu.N["ops"] > 1000
    with gpu.pretending():
        wanted = renderer.reconstruct(capture, tmp_path / "cpu.points", device="cpu", **options)
        assert not gpu.N
    assert found.psnr == pytest.approx(wanted.psnr, abs=0.05)
    first, second = (read_points(done.path).cloud.levels for done in (found, wanted))
    assert first.std() == pytest.approx(second.std(), rel=0.02)


@pytest.fixture
def smoke(tmp_path):
    np.save(tmp_path / "smoke.npy", np.random.default_rng(0).random((24, 20, 16), np.float32))
    return tmp_path / "smoke.npy"


@pytest.mark.parametrize("encoding", ["grid", "fourier"])
def test_a_volume_is_fitted_and_sampled_on_the_gpu(gpu, smoke, tmp_path, encoding):
    copies, options = [], {"encoding": encoding, "steps": 4, "width": 16}
    with gpu.pretending():
        fitted = renderer.fit_volume(
            smoke, tmp_path / "gpu.volume", progress=lambda *_: copies.append(gpu.N.copy()), **options
        )
    step = copies[3] - copies[2]
    assert (step["up"], step["down"], step["waits"] < 20) == (3, 0, True)  # positions, levels and values
    with gpu.pretending():
        wanted = renderer.fit_volume(smoke, tmp_path / "cpu.volume", device="cpu", **options)
        assert not gpu.N
    np.testing.assert_allclose(fitted.decode(), wanted.decode(), atol=1e-3)

    positions = np.random.default_rng(0).uniform(-1, 25, (100, 3)).astype(np.float32)
    with gpu.pretending():
        tensor = torch.from_numpy(positions).to(gpu.GPU).requires_grad_()
        with torch.inference_mode():  # which must not spoil the weights that it sends for a later backward pass
            fitted.sample(tensor)
        assert_same(gpu, values := fitted.sample(tensor, 0.5), fitted.sample(positions, 0.5))
        values.sum().backward()
        assert gpu.on_gpu(tensor.grad)
        assert gpu.N["down"] <= 2  # the values above, and the frequencies


@pytest.mark.slow
def test_the_predictor_and_a_slab_are_trained_on_the_gpu(gpu, monkeypatch):
    from renderer.device.backend import select_device
    from renderer.prints import layout, optimization, prediction, separation, training, training_patches

    monkeypatch.setattr(training_patches, "PATCHES", 2)
    monkeypatch.setattr(training_patches, "SAMPLES", 3)
    monkeypatch.setattr(separation, "STEPS", 10)
    for name, value in {"SWATCHES": 4, "SWATCH_WIDTH": 0.1, "SWATCH_SAMPLES": 3}.items():
        monkeypatch.setattr(separation, name, value)
    patches, slab = list(training_patches.examples_of(select_device(), 0, 0)), layout.slab_like(None, 0.5, 4)
    target = np.random.default_rng(0).random((10, 12, 3), np.float32)

    def results(device):
        shares = separation.mixtures_for(device, slab, target, rng := np.random.default_rng(0))
        training.learn(weights := training.new_weights(8, rng), patches, rng, 3, None, None)
        trained, copies = prediction.weights_of(None), []
        best, _ = optimization.optimized(trained, slab, target, shares, 4, None, rng, lambda *_: copies.append(+gpu.N))
        return shares, weights, best.values, copies[3] - copies[2]

    with gpu.pretending():
        shares, weights, labels, step = results("auto")
    assert (step["up"], step["down"], step["ops"] > 100) == (0, 0, True)
    wanted = results("cpu")
    np.testing.assert_allclose(shares, wanted[0], atol=1e-4)
    for name, array in weights.items():
        np.testing.assert_allclose(array, wanted[1][name], atol=1e-4)
    assert np.mean(labels == wanted[2]) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"resolution": 6, "tolerance": 0.001}, {"preset": "paper", "width": 16}])
def test_fields_are_trained_on_the_gpu(gpu, tmp_path, options):
    model, copies = write_mesh(tmp_path / "box.ply", trimesh.creation.box()), []
    with gpu.pretending():
        renderer.train_ddf(model, tmp_path / "box.ddf", steps=4, progress=lambda *_: copies.append(+gpu.N), **options)
    step = copies[4] - copies[3]
    assert (step["up"], step["down"], step["ops"] > 50) == (1, 0, True)  # the numbers of the batch


def test_torch_keeps_off_a_gpu_that_auto_does_not_trust(auto_takes, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    auto_takes(card := hardware.Hardware("cuda", "a card"))
    assert torch_device("auto").type == "cuda"
    verdicts.distrust(card, "its picture is wrong")
    assert [torch_device(name).type for name in ("auto", "cuda", "cpu", None)] == ["cpu", "cuda", "cpu", "cpu"]


def test_torch_leaves_its_gpu_when_auto_does(gpu, smoke, tmp_path, monkeypatch, caplog):
    from renderer.volumes import training

    def too_large(arrays, device, to_tensors=training.to_tensors):
        if device.type != "cpu":
            raise RuntimeError("MPS backend out of memory")
        return to_tensors(arrays, device)

    monkeypatch.setattr(training, "to_tensors", too_large)
    assert torch_device("auto") == gpu.GPU
    with caplog.at_level(logging.WARNING, "renderer"):
        renderer.fit_volume(smoke, tmp_path / "smoke.volume", steps=1)
    assert "going on with the CPU" in caplog.text
    assert torch_device("auto").type == "cpu"
    with pytest.raises(renderer.InputError, match="unknown device"):
        renderer.fit_volume(smoke, tmp_path / "smoke.volume", device="tpu")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["reconstruction", "field"])
def test_a_training_whose_gpu_fails_goes_on_from_its_last_save(gpu, few_rays, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr("renderer.core.training_loop.SAVE_SECONDS", 0)
    shares = []

    def fail_once(done, total):
        shares.append(done / total)
        if done / total > 0.55 and not fallback.has_fallen_back():
            raise DeviceError("cuda", "its driver has failed")

    if kind == "field":
        model, options = write_mesh(tmp_path / "box.ply", trimesh.creation.box()), {"preset": "paper", "width": 16}
        done = renderer.train_ddf(model, tmp_path / "box.ddf", steps=6, device="auto", progress=fail_once, **options)
    else:
        capture = small_capture(tmp_path, False)
        done = renderer.reconstruct(capture, tmp_path / "egg.points", steps=6, device="auto", progress=fail_once)
    assert fallback.has_fallen_back()
    assert (done.steps, done.finished) == (6, True)
    assert min(shares[5:]) >= 0.5
