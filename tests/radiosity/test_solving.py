import copy
import filecmp
import json
import shutil
import signal

import numpy as np
import pytest
import scans
import trimesh
from fixtures import picture
from subjects import BUNNY, ROOT, block_error, lit_box

import renderer
from renderer.cli import run
from renderer.io.stored.radiosity import read_solution
from renderer.radiosity import solver
from renderer.viewer.core import Viewer

pytestmark = pytest.mark.usefixtures("no_solutions")
BLOCK = {
    "type": "box",
    "material": "white",
    "size": [0.6, 1, 0.6],
    "rotate": [0, 20, 0],
    "translate": [-0.3, 0.5, -0.2],
}


def solved(scene, display="direct", cells=150, rays=400, **more):
    return scene | {"integrator": {"type": "radiosity", "display": display, "cells": cells, "rays": rays, **more}}


def traced(scene, samples=256):
    return picture(scene | {"integrator": {"bounces": 30}}, (32, 32), samples).color


def test_a_closed_box_that_glows_evenly_has_emission_over_one_less_reflectance():
    walls = [item | {"material": "wall"} for item in lit_box()["objects"][:5]]
    walls.append({"corners": [[-1, 0, 1], [-1, 2, 1], [1, 2, 1], [1, 0, 1]], "material": "wall"})
    scene = {"camera": {"position": [0, 1, 0.9], "look_at": [0, 1, 0], "fov": 90}, "objects": walls}
    scene["materials"] = {"wall": {"color": [0.2, 0.6, 0.9], "emission": [1, 2, 0.5]}}
    for display in ("networks", "direct", "gather"):
        color = picture(solved(scene, display, 60, 1500), samples=32).color
        np.testing.assert_allclose(color.mean(axis=(0, 1)), [1.25, 5, 5], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("corners", "sun", "form_factor", "cells", "rays"),
    [
        ([[0, 1, 0], [1, 1, 0], [1, 1, 1], [0, 1, 1]], [-1.5, -1, 0], 0.199825, 600, 500),
        ([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], [0, -1, 0], 0.200044, 1500, 800),
    ],
    ids=["parallel", "perpendicular"],
)
def test_light_between_unit_plates_follows_their_form_factor(corners, sun, form_factor, cells, rays):
    """The sun lights only the floor, so all that reaches the dark plate has come through the kernel network.

    Over seeds, the errors are 0.7 +- 0.25% and 0.7 +- 0.13%. The shared edge needs more cells: 600 give 1.3 +- 0.5%.
    """
    first, across, up = np.array(corners[0]), np.subtract(corners[1], corners[0]), np.subtract(corners[3], corners[0])
    middle = first + (across + up) / 2
    camera = {
        "position": (middle + 1e-3 * np.cross(across, up)).tolist(),
        "look_at": middle.tolist(),
        "up": up.tolist(),
    }
    scene = {
        "camera": camera | {"type": "orthographic", "height": 1},
        "materials": {"floor": {"color": 0.8}, "dark": {"color": 0.01}},
        "objects": [
            {"material": "floor", "corners": [[0, 0, 1], [1, 0, 1], [1, 0, 0], [0, 0, 0]]},
            {"material": "dark", "corners": corners},
        ],
        "lights": [{"direction": sun, "irradiance": np.pi * np.linalg.norm(sun)}],
    }
    found = picture(solved(scene, cells=cells, rays=rays)).color.mean()
    assert found == pytest.approx(0.01 * 0.8 * form_factor, rel=0.02)


@pytest.mark.slow
def test_a_room_is_the_path_tracers_and_the_kernel_cells_carry_all_its_indirect_light(monkeypatch):
    lights, solve = [], solver.Transfer.solve
    monkeypatch.setattr(solver.Transfer, "solve", lambda *a: lights.append(solve(*a)) or lights[-1])
    scene, truth = lit_box(BLOCK), traced(lit_box(BLOCK))
    for display, limit in (("gather", 0.015), ("direct", 0.03), ("networks", 0.08)):
        assert block_error(picture(solved(scene, display, 600), (32, 32), 256).color, truth, 4) < limit
    light = lights[-1]
    np.testing.assert_allclose(
        light.carried.sum(axis=0) * light.masses.mean(), light.masses @ light.indirect, rtol=1e-3
    )
    assert light.analytic == pytest.approx(0.081, abs=0.07)  # the deviation over seeds is 0.017


@pytest.mark.slow
def test_every_kind_of_shape_light_and_material_takes_part(tmp_path, caplog):
    ball = scans.write_cloud(tmp_path / "ball.ply", scans.sphere(500).points)
    scene = lit_box(
        {"file": BUNNY.with_suffix(".ddf"), "material": "white", "scale": 0.35, "translate": [-0.5, 0.35, 0]},
        {"file": ball, "material": "green", "resolution": 16, "scale": 0.3, "translate": [0.5, 0.3, 0.4]},
        {"type": "sphere", "material": "mirror", "radius": 0.3, "center": [0.3, 1.2, -0.4]},
    )
    scene["materials"]["red"] = {"color_texture": {"file": ROOT / "assets" / "checker.png", "nearest": True}}
    scene["lights"] = [
        {"color": 0.2},
        {"position": [0, 1, 1], "intensity": 0.5},
        {"direction": [1, -1, -3], "irradiance": 1},
    ]
    color = picture(solved(scene, cells=400), (32, 32), 256).color
    scene["objects"][0]["file"] = BUNNY
    scene["objects"][1] = {"type": "sphere", "material": "green", "radius": 0.3, "center": [0.5, 0.3, 0.4]}
    assert block_error(color, traced(scene), 8) < 0.03
    assert "paths go on through mirrors and glass" in caplog.text


@pytest.mark.slow
def test_no_light_leaks_through_a_wall():
    divider = {"material": "white", "corners": [[0.5, 0, 1], [0.5, 0, -1], [0.5, 2, -1], [0.5, 2, 1]]}
    scene = solved(
        lit_box(divider, {"material": "white", "corners": [[-1, 0, 1], [1, 0, 1], [1, 2, 1], [-1, 2, 1]]}), cells=300
    )
    lit, dark = (
        picture(scene | {"camera": {"position": [x, 1, 0.9], "look_at": [x, 0.9, 0], "fov": 120}}).color
        for x in (0, 0.75)
    )
    assert dark.max() < 0.001 * np.median(lit)


@pytest.mark.slow
def test_a_house_on_a_vast_ground_mostly_keeps_its_own_light():
    """Each size leads to other networks. One in ten loses the floor to the ground's cells, and is a tenth too dark.
    So the chance that most of 15 do is 3e-5."""

    def house(size):
        ground = {"type": "quad", "material": "white", "scale": size, "translate": [0, -0.01, 0]}
        scene = lit_box(ground, {"material": "white", "corners": [[-1, 0, 1], [1, 0, 1], [1, 2, 1], [-1, 2, 1]]})
        return scene | {"camera": {"position": [0, 1, 0.9], "look_at": [0, 1, 0], "fov": 60}, "lights": [{"color": 1}]}

    means = [picture(solved(house(size), cells=200, rays=200)).color.mean() for size in range(500, 515)]
    assert np.median(means) == pytest.approx(traced(house(500)).mean(), rel=0.04)


@pytest.mark.slow
def test_rough_metal_passes_indirect_light_on_as_if_it_were_diffuse():
    scene = lit_box({"type": "box", "material": "dull", "center": [0, 0.7, 0], "size": 1.1})
    scene["materials"]["dull"] = {"type": "metal", "roughness": 1}
    found = picture(solved(scene, cells=600, rays=600), samples=1024).color[8:12, 6:10].mean()
    assert found == pytest.approx(traced(scene, 1024)[16:24, 12:20].mean(), rel=0.2)


def test_a_single_bounce_looks_the_same_with_every_display():
    means = [picture(solved(lit_box(), display, 60, bounces=1)).color.mean() for display in ("direct", "gather")]
    assert means[0] == pytest.approx(means[1], rel=0.03)


@pytest.mark.slow
def test_a_file_is_solved_thoroughly_for_more_rays_and_anew_after_a_large_move(tmp_path):
    file, scene = tmp_path / "room.radiosity", lit_box()
    for rays in (100, 400):
        picture(solved(scene, cells=60, rays=rays), solution=file)
        assert read_solution(file).shading["masses"].mean() > 0.7 * rays
    scene["objects"] = [item | {"translate": [10, 0, 0]} for item in scene["objects"]]
    picture(solved(scene, cells=60), solution=file)
    assert len(read_solution(file).shading["centers"]) >= 55


@pytest.mark.slow
def test_a_solution_is_reused_for_any_camera_adapts_to_a_move_and_refuses_another_scene(tmp_path, monkeypatch):
    """The lamp moves little. Many cells lie between it and the ceiling, and losing those would start a fresh solve."""

    def take(sampler, batch, *arguments, take=solver.Sampler.take, **options):
        before = len(batch)
        take(sampler, batch, *arguments, **options)
        rays.append(len(batch) - before)

    rays, file = [], tmp_path / "room.radiosity"
    monkeypatch.setattr(solver.Sampler, "take", take)
    scene = solved(lit_box(BLOCK), cells=400, rays=1000)
    first, fresh = picture(scene, solution=file).color, sum(rays)
    picture(scene | {"camera": {"position": [1, 1, 3]}}, solution=file)
    np.testing.assert_array_equal(picture(scene).color, first)  # from the cache
    assert sum(rays) == fresh

    moved = copy.deepcopy(scene)
    moved["objects"][0]["translate"], moved["objects"][-1]["translate"] = [-0.1, 0.5, -0.1], [-0.1, 0, 0.05]
    moved["objects"][-1]["emission"] = [3, 6, 9]
    assert block_error(picture(moved, (32, 32), 256, solution=file).color, traced(moved), 8) < 0.05
    assert fresh < sum(rays) < 4 / 3 * fresh
    with pytest.raises(renderer.InputError, match=r"room\.radiosity: is the solution of another scene"):
        picture(solved(lit_box()), solution=file)


@pytest.mark.slow
def test_a_solution_does_not_depend_on_how_its_work_is_cut_into_launches(tmp_path, monkeypatch):
    """Nor so on the threads: launches this small leave them other shares of the work."""

    def arrays(name):
        monkeypatch.setattr("renderer.radiosity.lighting.cache_folder", lambda _: tmp_path / name)
        picture(solved(lit_box(BLOCK), cells=40, rays=100), samples=1, solution=tmp_path / f"{name}.radiosity")
        stored = read_solution(tmp_path / f"{name}.radiosity")
        return stored.shading, stored.kernel

    whole = arrays("whole")
    monkeypatch.setattr("renderer.device.pacing.MOST_ITEMS", 37)
    monkeypatch.setattr("renderer.device.grouping.LONGEST_RUN", 11)
    np.testing.assert_equal(arrays("cut"), whole)


def test_a_stored_solution_of_version_1_still_lights_its_room(tmp_path):
    file = shutil.copy(ROOT / "tests" / "stored" / "radiosity-1" / "room.radiosity", tmp_path)
    assert len(read_solution(tmp_path / "room.radiosity").kernel["centers"]) > 50
    assert (
        block_error(picture(solved(lit_box(), cells=60), (32, 32), 128, solution=file).color, traced(lit_box()), 8)
        < 0.06
    )
    assert filecmp.cmp(file, ROOT / "tests" / "stored" / "radiosity-1" / "room.radiosity", shallow=False)


@pytest.mark.slow
def test_ctrl_c_gives_the_light_so_far_and_a_file_to_go_on_from(tmp_path, monkeypatch):
    monkeypatch.setattr(
        solver.Transfer, "add", lambda *a, add=solver.Transfer.add: (add(*a), press.pop()() if press else None)
    )
    press, file = [lambda: signal.raise_signal(signal.SIGINT)], tmp_path / "room.radiosity"
    with pytest.raises(renderer.Interrupted) as stop:
        picture(solved(lit_box()), solution=file)
    assert stop.value.frame.color.mean() > 0.1
    assert not read_solution(file).fingerprint
    picture(solved(lit_box()), solution=file)
    assert len(read_solution(file).shading["centers"]) >= 140


@pytest.mark.parametrize(
    ("cause", "changes"),
    [
        ("no light reaches any surface", {"objects": [BLOCK], "lights": [{"color": 0}]}),
        ("has no objects", {"objects": []}),
        ("materials.white.color", {"materials": {"white": {"color": 1.2}}}),
    ],
)
def test_a_scene_that_cannot_be_solved_is_refused(cause, changes):
    with pytest.raises(renderer.InputError, match=cause):
        picture(solved(lit_box() | changes, cells=100, rays=64))


def test_light_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr("renderer.radiosity.transfer.MOST_BOUNCES", 1)
    with pytest.raises(renderer.InputError, match="does not converge"):
        picture(solved(lit_box(), cells=16, rays=64))


@pytest.mark.slow
def test_the_baked_mesh_shows_what_the_solution_does_and_the_viewer_adapts(tmp_path):
    """The block floats. Now and then, cells of a floor under its walls let in enough light to keep its inside."""
    scene, path = solved(lit_box(BLOCK | {"translate": [-0.3, 0.8, -0.2]})), tmp_path / "room.yaml"
    scene["image"] = {"tonemap": "clip", "exposure": -1, "samples": 4}
    path.write_text(json.dumps(scene))
    assert run(["radiosity", "bake", str(path), "-o", str(tmp_path / "room.glb"), "--device", "cpu"]) == 0
    assert (
        run(["radiosity", "growth", str(path), "-o", str(tmp_path / "growth.png"), "--set", "integrator.cells=20"]) == 0
    )
    assert b"KHR_materials_unlit" in (tmp_path / "room.glb").read_bytes()
    assert trimesh.load_mesh(tmp_path / "room.glb").area == pytest.approx(20 + 3.12 + 0.64, rel=0.05)
    baked = picture(
        scene | {"objects": [{"file": tmp_path / "room.glb"}], "integrator": {}, "lights": [{}]},
        (32, 32),
        16,
        aovs=["albedo"],
    )
    wanted = np.minimum(picture(scene, (32, 32), 128).color / 2, 1)
    assert block_error(baked.albedo[12:], wanted[12:], 4) < 0.04

    viewer = Viewer(path, {}, "cpu", (16, 16))
    before = viewer.frame().color.mean()
    scene["objects"][-1]["emission"] = [3.5, 3, 2.5]
    path.write_text(json.dumps(scene))
    viewer._reload()
    assert viewer.frame().color.mean() == pytest.approx(before / 2, rel=0.03)


@pytest.mark.slow
def test_the_sun_lights_a_room_through_a_solid_pane():
    scene = lit_box()
    pane = {"type": "box", "center": [0, 1, 1.02], "size": [4, 4, 0.01], "material": "glass"}
    scene |= {"objects": [*scene["objects"][:5], pane], "lights": [{"direction": [0.3, -0.7, -1], "angle": 5}]}
    scene["camera"] = {"position": [0, 1, 0.95], "look_at": [0, 0.6, 0], "fov": 80}
    shown = picture(solved(scene, cells=300, bounces=1), (32, 32), 32).color
    assert shown.mean() == pytest.approx(traced(scene).mean(), rel=0.05)
