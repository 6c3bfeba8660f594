"""Small radiosity solves on the stand-in for NVIDIA's driver, and on Vulkan."""

import gc

import pytest
from fixtures import picture, unavailable
from subjects import block_error, lit_box

import renderer
from renderer.device import hardware
from renderer.device.backend import select_device
from renderer.io.stored.radiosity import read_solution
from renderer.radiosity import lighting
from renderer.world.building import world_on

pytestmark = pytest.mark.slow
FEW, MANY = 512, 4096


def room(rays, cells=60):
    return lit_box() | {"integrator": {"type": "radiosity", "display": "direct", "cells": cells, "rays": rays}}


def solve_and_bake(scenes, folder):
    """For each named scene and for baking the last: the copies that the benchmark counts, and the bytes left behind."""
    import contextlib
    import gc
    from pathlib import Path

    import stand_in
    from radiosity import counting_copies

    import renderer
    from renderer.device.backend import select_device
    from renderer.radiosity import baking, lighting, solver
    from renderer.radiosity.sampler import Sampler
    from renderer.world.building import world_on
    from renderer.world.preparation import triangles_of

    @contextlib.contextmanager
    def section(name):
        stand_in.mark(name)
        gc.collect()
        before = stand_in.live_bytes()
        with counting_copies() as counts:
            yield
        waiting = stand_in.live_bytes() - before
        gc.collect()
        results[name] = {"waiting": waiting, "left": stand_in.live_bytes() - before, **counts}
        stand_in.mark("between")

    lighting.cache_folder, solver.BATCH, results = Path(folder).joinpath, 2**14, {}  # small, for many batches
    device = select_device("cuda")
    gc.disable()
    for name, description in scenes.items():
        scene = renderer.load_scene(description)
        contents, integrator = scene._loaded.contents, scene._loaded.description.integrator
        world, file = world_on(device, contents), Path(folder) / f"{name}.radiosity"
        with section(name):
            basis = lighting.basis_of(lighting.lighting_of(name, contents, world, integrator, file).stored)
            lighting._known.clear()
    meshes = [(p - world.origin, *rest) for p, *rest in (triangles_of(device, part) for part in contents.parts)]
    with section("baking"):
        words = device.upload(basis.words())
        vertices = len(baking.bake(Sampler(world, contents.parts, 0), basis, words, meshes, 1, lambda *_: None).colors)
        del words
    results["baking"]["vertices"] = vertices
    return results


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("solutions")


@pytest.fixture(scope="module")
def run(stand_in, folder):
    return stand_in.call(solve_and_bake, {"few": room(FEW), "many": room(MANY)}, folder)


def copied(run, section):
    return run.traffic(section)["h2d"] + run.traffic(section)["d2h"]


def test_cuda_solves_for_the_light_that_the_cpu_does(run, folder, no_solutions):
    """Rounding lets the networks grow apart, so they differ as those of two seeds do."""
    assert run.result
    file = folder / "many.radiosity"
    solved = read_solution(file).shading["indirect"]
    found, wanted = (picture(room(MANY), (32, 32), 16, solution=solution).color for solution in (file, None))
    assert (read_solution(file).shading["indirect"] == solved).all(), "the CPU has solved it again"
    assert block_error(found, wanted, 32) < 0.03


def test_solving_and_baking_leave_no_memory_on_cuda(run):
    """Compiling a kernel leaves its arguments in a cycle. A later solve needs no collection of garbage."""
    assert run.result["many"]["waiting"] == 0
    assert {name: section["left"] for name, section in run.result.items()} == {"few": 0, "many": 0, "baking": 0}


def test_samples_stay_on_the_device(run):
    """Only the last Gram matrix gains a few entries with more rays."""
    cells = room(FEW)["integrator"]["cells"]
    assert copied(run, "few") < 50_000 * cells
    assert copied(run, "many") - copied(run, "few") < 0.1 * cells * (MANY - FEW)
    assert copied(run, "baking") < 500 * run.result["baking"]["vertices"]


def test_the_benchmark_counts_the_copies_that_the_driver_makes(run):
    for kind in ("h2d", "d2h"):
        assert run.result["many"][kind] == run.traffic("many")[kind] > 0


def test_every_block_is_whole_warps(run):
    blocks = {int(words[3]) for words in run.lines("many") if words[0] == "launch"}
    assert {size % 32 for size in blocks - {1}} == {0}  # Taichi works out a loop's bounds in a single thread


def test_solving_leaves_no_buffer_on_vulkan(monkeypatch):
    if not hardware.find("vulkan"):
        unavailable("there is no Vulkan device; Debian's mesa-vulkan-drivers has a software one")
    monkeypatch.setattr("renderer.radiosity.solver.GROWTH", 4)  # for fewer rounds, and so fewer launches
    monkeypatch.setattr("renderer.radiosity.solver.SETTLING_ROUNDS", 1)
    device, contents = select_device("vulkan"), renderer.load_scene(lit_box())._loaded.contents
    world = world_on(device, contents)

    def held():
        gc.collect()
        device.wait()
        return device._memory._held

    before = held()
    assert lighting.solve("room", contents, world, (16, 16))[0].light.indirect.any()
    assert held() == before > 0
