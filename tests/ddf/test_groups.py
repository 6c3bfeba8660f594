"""Which meshes of a scene become fields."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from fields import train_by_steps, write_mesh
from fixtures import facing, picture

import renderer
from renderer.ddf import orders, training
from renderer.ddf.groups import choose_groups
from renderer.ddf.substitution import Plan
from renderer.scene.loading import read_scene
from renderer.scene.shapes import placement
from renderer.world.preparation import with_objects


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("groups")
    meshes = {"fine": trimesh.creation.icosphere(5, 0.2), "bead": trimesh.creation.icosphere(4, 0.1)}
    return {
        name: write_mesh(folder / f"{name}.ply", m) for name, m in (meshes | {"box": trimesh.creation.box()}).items()
    }


def objects_of(files, *placed):
    return read_scene(
        {"objects": [{"file": files[name], "translate": at, **keys} for name, at, keys in placed]}
    ).contents.objects


def room(files):
    """A row of beads, a ball on a tiny plinth, a lone bead, a lamp, and ten large boxes that touch them all."""
    beads = [("bead", [0.22 * k, 0, 0], {}) for k in range(3)]
    others = [("fine", [5, 0, 0], {}), ("box", [5, -0.2, 0], {"scale": 0.05}), ("bead", [9, 0, 0], {})]
    boxes = [("box", [k, -1, 0], {"scale": 2}) for k in range(10)]
    return objects_of(files, *beads, *others, ("fine", [0, 0.3, 0], {"emission": 5}), *boxes)


def test_fine_meshes_that_stand_together_share_a_field_and_the_budget(files):
    groups = choose_groups(room(files), set(), 100)
    assert [(group.members, group.triangles) for group in groups] == [([3, 4], 20_492), ([0, 1, 2], 15_360)]
    assert sum(group.seconds for group in groups) == pytest.approx(100) and groups[0].seconds > groups[1].seconds


def test_a_small_budget_goes_to_the_largest_and_to_those_that_ask(files):
    assert [group.members for group in choose_groups(room(files), set(), 60)] == [[3, 4]]
    assert [group.members for group in choose_groups(room(files), {1}, 100)] == [[1], [3, 4]]


def test_if_nothing_can_pay_the_largest_is_taken_anyway(files):
    (group,) = choose_groups(objects_of(files, ("box", [0, 0, 0], {}), ("bead", [9, 0, 0], {})), set())
    assert group.members == [1] and not group.can_pay


def test_instances_keep_sharing_a_field_of_their_own(files):
    twice = {"instances": [placement(translate=[0, y, 0]).tolist() for y in (0, 0.3)]}
    groups = choose_groups(objects_of(files, ("fine", [0, 0, 0], {}), ("fine", [0.3, 0, 0], twice)), set())
    assert sorted((group.members, group.triangles) for group in groups) == [([0], 20_480), ([1], 20_480)]


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["fast", "neural"])
def test_a_merged_field_stands_where_its_meshes_did_and_is_trained_once(files, preset, tmp_path, monkeypatch):
    monkeypatch.setattr(orders, "cache_folder", lambda name: tmp_path / name)
    train_by_steps(monkeypatch, steps=400, size=0.7)
    placed = [
        {"file": files["fine"], "scale": 2, "translate": [x, 0.1, 0], "material": m}
        for x, m in ((-0.4, "a"), (0.45, "b"))
    ]
    scene = read_scene(
        facing(*placed, materials={"a": {"color": [0.8, 0.1, 0.1]}, "b": {"type": "metal", "color": 0.5}})
    )
    plan = Plan(scene.contents.objects, 10)
    assert plan.seconds_for(preset) == {"fast": 4, "neural": 6}[preset]
    (field,) = plan.objects(preset)
    sides = scene, replace(scene, contents=with_objects(scene.contents, [field]))
    mesh, found = (renderer.render(renderer.Scene(side), size=(32, 32), samples=16).color for side in sides)
    assert np.abs(found - mesh).mean() < 0.05 * np.abs(mesh - picture(facing(), (32, 32), 1).color).mean()

    monkeypatch.setattr(training, "train", lambda *_: pytest.fail("trained"))
    again = Plan(scene.contents.objects, 10)
    assert again.seconds_for(preset) == 0 and len(again.objects(preset)) == 1
