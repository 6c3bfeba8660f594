import os
import subprocess
import sys
import time

import numpy as np
import pytest
import scans
import torch
from fields import Ball
from fixtures import run_python, unavailable
from lobes import Patch, direction
from subjects import BUNNY, ROOT, block_error, knot, lit_box, rays_from_outside, standing, write_ply

import renderer
from renderer.device import backend, hardware
from renderer.device.hardware import Hardware

SOFTWARE, REAL = Hardware("vulkan", "llvmpipe", 0, software=True), Hardware("vulkan", "a GPU", 1)


def test_auto_takes_a_real_gpu_and_never_a_software_one(auto_takes):
    auto_takes(SOFTWARE)
    assert [found.backend for found in hardware.candidates("auto")] == ["cpu"]
    assert hardware.candidates("vulkan") == [SOFTWARE]
    auto_takes(REAL, SOFTWARE)
    assert hardware.candidates("auto")[0] == REAL
    auto_takes(REAL, Hardware("cuda", "a GPU"))
    assert hardware.candidates("auto")[0].backend == "cuda"


def test_a_gpu_that_does_not_start_is_an_error_by_name_and_a_notice_for_auto(auto_takes, caplog):
    absent = next(backend for backend in ("metal", "cuda") if not hardware.find(backend))
    auto_takes(Hardware(absent, "a broken GPU"))
    with pytest.raises(renderer.InputError, match=r"a broken GPU.*did not start"):
        backend.select_device(absent)
    assert backend.select_device().hardware.backend == "cpu"
    assert "a broken GPU" in caplog.text


@pytest.mark.slow
def test_the_image_does_not_depend_on_the_threads():
    code = f"""
import hashlib, renderer
scene = renderer.load_scene({str(ROOT / "scenes" / "bunny.yaml")!r})
print(hashlib.sha256(renderer.render(scene, size=(50, 37), samples=9, device="cpu").color).hexdigest())
"""
    assert len({run_python(code, TI_CPU_MAX_NUM_THREADS=threads) for threads in ("1", "2")}) == 1


def test_a_script_can_define_a_kernel_of_its_own(tmp_path):
    lines = ["from renderer.device.backend import select_device, ti", "select_device('cpu')", "@ti.kernel"]
    (tmp_path / "own.py").write_text("\n".join([*lines, "def answer() -> int:", "    return 42", "print(answer())"]))
    assert subprocess.check_output([sys.executable, tmp_path / "own.py"], text=True) == "42\n"


def test_a_lock_left_by_a_killed_process_is_cleared_and_a_live_one_is_not(tmp_path, monkeypatch):
    monkeypatch.setenv("TI_OFFLINE_CACHE_FILE_PATH", str(tmp_path))
    lock = tmp_path / "ticache.lock"
    lock.touch()
    assert (backend._cache_folder() / lock.name).exists()
    os.utime(lock, (0, time.time() - 3600))
    assert not (backend._cache_folder() / lock.name).exists()


@pytest.fixture(scope="module")
def gpus():
    """On Mesa's device each sample is a pass, at much the same cost for any size. So take a few, of many pixels."""
    if not hardware.find("vulkan"):
        unavailable("there is no Vulkan device; Debian's mesa-vulkan-drivers has a software one")
    return [backend for backend in ("vulkan", "cuda", "metal") if hardware.find(backend)]


def test_mesas_device_is_known_to_be_software(gpus):
    assert [found.software for found in hardware.find("vulkan")] == [
        "llvmpipe" in found.name or "SwiftShader" in found.name for found in hardware.find("vulkan")
    ]


@pytest.mark.slow
def test_gpus_render_and_answer_queries_as_the_cpu_does(gpus, tmp_path):
    """Both scenes have a medium and a pane, so that they share a kernel: Mesa is slow to compile one."""
    mesh = write_ply(tmp_path / "knot.ply", *knot(5000))
    smoke = {"file": ROOT / "assets" / "smoke.nrrd", "density": [9, 12, 15], "translate": [0.2, 0.5, -0.3]}
    globe = {"file": ROOT / "assets" / "globe.zip", "density": 0.1, "fit": 0.4, "translate": [-0.6, 0.9, 0.7]}
    pane = {"type": "box", "center": [0, 1.7, 0], "size": [1, 0.01, 1], "material": "glass"}
    plain = lit_box(
        standing(BUNNY, "brushed", smooth=True), pane, smoke | {"translate": [0, 9, 0], "emission": 1}, size=128
    )
    rich = lit_box(
        *({**standing(mesh, material), "translate": [x, 1.2, 0]} for material, x in (("frosted", -0.4), ("veil", 0.5))),
        {"type": "sphere", "center": [-0.5, 0.3, 0.3], "radius": 0.3, "material": "glass"},
        {"type": "sphere", "center": [0.6, 0.2, 0.6], "radius": 0.15, "emission": 3},
        {"type": "box", "center": [0.2, 0.3, -0.2], "size": 0.6, "material": "tiled"},
        {"type": "sphere", "center": [-0.5, 0.3, 0.3], "radius": 0.2, "material": "water"},
        {"type": "box", "center": [0.6, 0.3, 0.6], "size": 0.5, "material": "haze"},
        pane,
        smoke | {"emission": 2},
        globe,
        size=128,
    )
    checker = {"file": ROOT / "assets" / "checker.png", "scale": 3}
    rich["materials"] |= {"veil": {"alpha": 0.6}, "tiled": {"type": "principled", "color_texture": checker}}
    rich["materials"] |= {"water": {"type": "glass", "ior": 1.33}, "haze": {"type": "boundary", "medium": {}}}
    rich["lights"] = [
        {"type": "studio"},
        {"position": [0, 1, 2], "intensity": 1},
        {"direction": [1, -1, -3], "angle": 5},
    ]
    rich["camera"] |= {"aperture": 0.05}
    rich["image"] |= {"filter": "gaussian"}
    scenes = [renderer.load_scene(scene) for scene in (plain, rich)]
    rays = rays_from_outside(np.random.default_rng(0), knot(5000)[0], 20_000)

    def results(name):
        shape = renderer.load_geometry(mesh, device=name)
        frames = [renderer.render(scene, samples=4, device=name, aovs=["depth", "albedo"]) for scene in scenes]
        return frames, shape.intersect(*rays), shape.occluded(*rays)

    found = {name: results(name) for name in (*gpus, "cpu")}
    cpu_frames, cpu_hits, cpu_blocked = found.pop("cpu")
    for name, (frames, hits, blocked) in found.items():
        np.testing.assert_allclose(hits.distance, cpu_hits.distance, rtol=1e-4)
        np.testing.assert_array_equal(blocked, cpu_blocked)
        assert np.isclose(hits.normal, cpu_hits.normal, atol=1e-4).mean() > 0.999
        assert [frame.device for frame in frames] == [name, name]
        # The samples are the same, so pixels differ only where rounding sends a path another way.
        assert np.isclose(frames[0].color, cpu_frames[0].color, rtol=0.01, atol=1e-4).mean() > 0.995
        for frame, cpu_frame in zip(frames, cpu_frames, strict=True):
            assert block_error(frame.color, cpu_frame.color, 32) < 0.015
            assert block_error(frame.albedo, cpu_frame.albedo, 16) < 0.005


@pytest.mark.slow
def test_gpus_scatter_off_every_lobe_as_the_cpu_does(gpus):
    """At one point. Mesa would take minutes to compile the path kernel with all lobes."""
    image = {"file": ROOT / "assets" / "checker.png", "scale": 2}
    layers = {"clearcoat": 1, "clearcoat_roughness": 0.2, "sheen_color": 0.5, "sheen_roughness": 0.4, "specular": 0.8}
    layers |= {"anisotropy": 0.5, "iridescence_texture": image, "diffuse_transmission": 0.3}
    materials = {
        "layers": {"type": "principled", **layers},
        "filmed": {"type": "principled", "transmission": 0.8, **layers},
        "plastic": {"type": "plastic", "roughness": 0.4, "distribution": "beckmann", "nonlinear": True},
        "gold": {"type": "metal", "conductor": "gold", "roughness_v": 0.5, "bump_texture": image, "bump_scale": 0.002},
        "first": {"type": "mix", "materials": ["layers", "filmed"]},
        "second": {"type": "mix", "materials": ["plastic", "gold"], "weight_texture": {"checker": [0.5, 1]}},
    }

    def samples(name):
        patch = Patch({"type": "mix", "materials": ["first", "second"]}, materials, device=name)
        return np.column_stack(patch.sample_evenly(direction(50)))

    *found, wanted = map(samples, (*gpus, "cpu"))
    for each in found:
        assert np.isclose(each, wanted, rtol=0.01, atol=1e-3).all(axis=1).mean() > 0.995


@pytest.mark.slow
def test_gpus_cross_fields_and_clouds_as_the_cpu_does(gpus, tmp_path):
    """The fused kernel with a cloud; the staged kernels and both queries with a field."""
    points = scans.sphere(500).points
    cloud = {"file": scans.write_cloud(tmp_path / "ball.ply", points, colors=128 + 99 * points), "resolution": 16}
    # Its AABB is clear of the walls. Otherwise the steps would depend on which of the two a device tries first.
    cloud |= {"scale": 0.3, "translate": [0.3, 0.7, 0.3]}
    field = {"file": BUNNY.with_suffix(".ddf"), "material": "white", "scale": 0.5, "translate": [-0.3, 0.5, 0]}
    module = {"module": Ball(), "material": "mirror", "scale": 0.4, "translate": [0.5, 0.4, 0.3]}
    scenes = [
        renderer.load_scene(lit_box(*shapes, size=96, bounces=3), {"integrator.type": integrator})
        for *shapes, integrator in ((cloud, "path"), (cloud, "occupancy"), (field, module, "path"))
    ]
    rays = rays_from_outside(np.random.default_rng(0), np.array([[-1] * 3, [1] * 3]), 20_000)

    def results(name):
        shape = renderer.load_geometry(field["file"], device=name)
        frames = [renderer.render(scene, samples=3, device=name, aovs=["steps"]) for scene in scenes]
        return frames, shape.intersect(*rays).distance, shape.occluded(*rays)

    found = {name: results(name) for name in (*gpus, "cpu")}
    cpu_frames, cpu_distances, cpu_blocked = found.pop("cpu")
    for frames, distances, blocked in found.values():
        assert np.isclose(distances, cpu_distances, atol=1e-3).mean() > 0.999
        assert np.mean(blocked == cpu_blocked) > 0.999
        for frame, cpu_frame in zip(frames, cpu_frames, strict=True):
            assert block_error(frame.color, cpu_frame.color, 16) < 0.01
            assert frame.steps.mean() == pytest.approx(cpu_frame.steps.mean(), rel=0.01)


@pytest.mark.slow
def test_gpus_sum_dipoles_forwards_and_backwards_as_the_cpu_does(gpus):
    from renderer.core.cloud import Cloud
    from renderer.reconstruction.model import Model

    samples, rng = scans.sphere(700), np.random.default_rng(0)
    queries, features = torch.tensor(rng.normal(0, 0.7, (300, 3))), rng.random((700, 7))
    small = Cloud(0.4 * samples.points, samples.normals, areas=0.16 * samples.areas, widths=np.full(700, 0.06))
    origins, directions = rays_from_outside(rng, small.positions, 200)

    def results(name):
        cloud = renderer.PointCloud(*samples, device=name)
        data, values, width = (torch.tensor(x, requires_grad=True) for x in (features[:, 0], features, 0.1))
        sums, blends = cloud.dipole_sum(queries, data, width), cloud.interpolate(queries, values, width)
        (sums.square().sum() + blends.square().sum()).backward()
        model = Model(backend.select_device(name), small, features, is_grown=True)
        opacities = model.opacities(origins, directions, np.tile([0.0, 3.0], (200, 1))).cpu()
        return sums.detach(), blends.detach(), cloud.gradient(queries), data.grad, values.grad, width.grad, opacities

    *found, on_cpu = [results(name) for name in (*gpus, "cpu")]
    for arrays in found:
        for array, wanted in zip(arrays, on_cpu, strict=True):
            np.testing.assert_allclose(array, wanted, rtol=0.01, atol=0.003)


@pytest.mark.slow
def test_gpus_thin_clouds_as_the_cpu_does(gpus):
    from renderer.scans.thinning import by_farthest_point, by_spacing

    points = np.random.default_rng(0).random((500, 3))
    *found, on_cpu = [
        (by_spacing(points, 0.15, 0, name), by_farthest_point(points, 30, name)) for name in (*gpus, "cpu")
    ]
    for each in found:
        np.testing.assert_equal(each, on_cpu)


@pytest.mark.slow
def test_gpus_solve_and_show_radiosity_as_the_cpu_does(gpus, no_solutions, monkeypatch):
    """Rounding lets the networks grow apart, so only the light can agree."""
    from renderer.radiosity.approximation import Approximation

    monkeypatch.setattr("renderer.radiosity.solver.GROWTH", 2)  # for fewer rounds, and so fewer launches
    monkeypatch.setattr("renderer.radiosity.solver.SETTLING_ROUNDS", 2)

    def results(name):
        scene = lit_box(size=64) | {"integrator": {"type": "radiosity", "display": "direct", "cells": 24, "rays": 400}}
        scene["integrator"]["rays"] += name == "cpu"  # or it would find the other device's solution in the cache
        color = renderer.render(renderer.load_scene(scene), samples=4, device=name).color
        square = Approximation(backend.select_device(name), np.square, np.array([[0], [1]]), 1)
        return color, square.learn(3)

    *found, (cpu_color, cpu_errors) = [results(name) for name in (*gpus, "cpu")]
    for color, errors in found:
        assert block_error(color, cpu_color, 32) < 0.04
        np.testing.assert_allclose(errors, cpu_errors, atol=1e-4)
