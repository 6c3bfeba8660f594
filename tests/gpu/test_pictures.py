"""Taichi's real CUDA code, executed by the stand-in driver, gives the CPU's pictures."""

import json

import numpy as np
import pytest
from fixtures import command, unavailable
from stand_in import ROOT

import renderer
from renderer.device import hardware
from renderer.guiding import device_guide
from renderer.integrators import guiding
from renderer.io.images.pictures import read_radiance

pytestmark = pytest.mark.slow
EXAMPLES = sorted((ROOT / "scenes").glob("*.yaml"))


def share_within_one_percent(found, wanted):
    assert found.shape == wanted.shape and np.ptp(wanted) > 0
    return np.isclose(found, wanted, rtol=0.01, atol=1e-5).reshape(*found.shape[:2], -1).all(axis=2).mean()


@pytest.mark.parametrize("scene", EXAMPLES, ids=lambda path: path.stem)
def test_the_command_gives_the_cpus_picture_of_every_example(stand_in, scene, tmp_path):
    flags = ["--size", "96x64", "--samples", 2, "--stats", tmp_path / "stats.json", "-o", tmp_path / "cuda.exr"]
    run = stand_in.run(command(scene, "--device", "cuda", *flags))
    assert run.status == 0, run.errors
    assert json.loads((tmp_path / "stats.json").read_text())["device"] == "cuda"
    wanted = renderer.render(renderer.load_scene(scene), size=(96, 64), samples=2, device="cpu").color
    share = share_within_one_percent(read_radiance(tmp_path / "cuda.exr"), wanted)
    print(f"{scene.name}: {share:.2%}")
    assert share >= 0.99


def test_a_noise_level_gives_the_cpus_picture(stand_in, tmp_path):
    scene, flags = ROOT / "scenes" / "cornell.yaml", ["--size", "44x20", "--noise", 0.08, "-o", tmp_path / "cuda.exr"]
    run = stand_in.run(command(scene, "--device", "cuda", *flags))
    assert run.status == 0, run.errors
    wanted = renderer.render(renderer.load_scene(scene), size=(44, 20), noise=0.08, device="cpu")
    assert wanted.samples > 16 and share_within_one_percent(read_radiance(tmp_path / "cuda.exr"), wanted.color) > 0.9


def one_launch(scene, size, samples, path):
    import numpy as np

    import renderer
    from renderer.integrators import tracer as path_tracer

    path_tracer.FIRST_LAUNCH, path_tracer.Tracer._samples_for = 2**30, lambda *_: samples
    scene = renderer.load_scene(scene, {"image.transparent": True})
    frame = renderer.render(scene, size=size, samples=samples, device="cuda", aovs=["depth", "normal", "steps"])
    np.savez(path, **{name: getattr(frame, name) for name in ("color", "alpha", "depth", "normal", "steps")})


def test_threads_that_take_several_pixels_give_each_its_own_samples(stand_in, tmp_path):
    """The sides are no multiples of a tile, and some camera rays march through the field and miss everything."""
    ball = {"file": ROOT / "assets" / "bunny.ddf", "fit": 1}
    scene, size = {"objects": [ball], "lights": [{"type": "sun"}], "integrator": {"bounces": 2}}, (701, 403)
    run = stand_in.call(one_launch, scene, size, 2, tmp_path / "cuda.npz")
    assert run.status == 0, run.errors
    launches = [int(words[4]) for words in run.lines() if words[0] == "launch" and "add_samples" in words[1]]
    (threads,) = [count for count in launches if count > 1]  # one launch takes both samples
    assert threads < 0.51 * 704 * 408
    loaded = renderer.load_scene(scene, {"image.transparent": True})
    wanted = renderer.render(loaded, size=size, samples=2, device="cpu", aovs=["depth", "normal", "steps"])
    assert wanted.steps[wanted.alpha == 0].any()
    for name, found in np.load(tmp_path / "cuda.npz").items():
        found, own = (np.nan_to_num(layer, posinf=0) for layer in (found, getattr(wanted, name)))
        assert np.isclose(found, own, rtol=0.01, atol=0.01).mean() > 0.998, name


def save_on_both(save, device, stand_in, tmp_path):
    """As gpu.npy and cpu.npy."""
    if device == "cuda":
        run = stand_in.call(save, device, tmp_path / "gpu.npy")
        assert run.status == 0, run.errors
    elif hardware.find("vulkan"):
        save(device, tmp_path / "gpu.npy")
    else:
        unavailable("there is no Vulkan device; Debian's mesa-vulkan-drivers has a software one")
    save("cpu", tmp_path / "cpu.npy")


def field_boxes(device, path):
    import numpy as np
    from stand_in import ROOT

    import renderer

    files = [ROOT / "tests" / "stored" / "ddf-2" / name for name in ("neural.ddf", "fast.ddf")]
    objects = [{"file": file, "translate": [0, 1.1 * k, 0]} for k, file in enumerate(files)]
    scene = renderer.load_scene({"objects": objects, "lights": [{"type": "studio"}], "integrator": {"bounces": 2}})
    frame = renderer.render(scene, size=(64, 48), samples=1, device=device, aovs=["normal", "albedo"])
    np.save(path, [frame.color, frame.normal, frame.albedo])


@pytest.mark.parametrize("device", ["cuda", "vulkan"])
def test_fields_with_materials_look_on_a_gpu_as_on_the_cpu(device, stand_in, tmp_path):
    """The CPU has the networks in SIMD, and so in other code."""
    save_on_both(field_boxes, device, stand_in, tmp_path)
    for found, wanted in zip(np.load(tmp_path / "gpu.npy"), np.load(tmp_path / "cpu.npy"), strict=True):
        assert np.ptp(wanted) > 0.5 and np.isclose(found, wanted, rtol=0.03, atol=0.01).all(axis=2).mean() > 0.97


def guided_arbour(device, path):
    import numpy as np
    from fixtures import arbour

    import renderer
    from renderer.guiding import device_guide
    from renderer.integrators import guiding

    guiding.GENERATIONS, device_guide.SURVEYED_PATHS = ((0, 2**16),), 2**15
    lights = [
        {"type": "environment", "color": 30},
        {"type": "sun", "direction": [0.2, -1, 0.1], "irradiance": 200, "angle": 3},
        {"type": "point", "position": [1, 1, 0]},
    ]
    scenes = (renderer.load_scene(arbour(lights=lights, size=128, guiding=wish)) for wish in (True, False))
    np.save(path, [renderer.render(scene, samples=8, device=device).color for scene in scenes])


@pytest.mark.parametrize("device", ["cuda", "vulkan"])
def test_a_guide_learns_on_a_gpu_as_on_the_cpu(device, stand_in, tmp_path, monkeypatch):
    """Rounding sends the two devices' training different ways, so their pictures agree only within their noise."""
    monkeypatch.setattr(guiding, "GENERATIONS", guiding.GENERATIONS)
    monkeypatch.setattr(device_guide, "SURVEYED_PATHS", device_guide.SURVEYED_PATHS)
    save_on_both(guided_arbour, device, stand_in, tmp_path)
    (guided, plain), (wanted, _) = np.load(tmp_path / "gpu.npy"), np.load(tmp_path / "cpu.npy")
    assert guided.mean() == pytest.approx(wanted.mean(), rel=0.02)
    grains = [np.abs(np.diff(picture[:48], axis=0)).mean() for picture in (guided, wanted, plain)]  # of the walls
    assert grains[0] < 1.15 * grains[1] < 0.9 * grains[2]
