"""What the keys of materials lead to, what is refused, and what remains of a material where it cannot be shown."""

from pathlib import Path

import numpy as np
import pytest

from renderer import InputError
from renderer.io.stored import ddf
from renderer.scene.loading import read_scene
from renderer.scene.materials import MOST_MIXED, textures_of

CHECKER = {"checker": [0.2, 0.9]}
ROOT = Path(__file__).parents[2]


def material_of(keys, others=None, shape=None):
    objects = [(shape or {"type": "quad"}) | {"material": "it"}]
    scene = {"materials": {"it": keys, **(others or {})}, "objects": objects, "lights": [{"type": "sun"}]}
    return read_scene(scene).contents.parts[0].material


def mix(*names, **keys):
    return {"type": "mix", "materials": names, **keys}


def test_a_metal_has_the_same_index_by_any_of_its_names_and_is_then_white():
    found = [material_of({"type": "metal", "conductor": name}) for name in ("Au", "GOLD", " au ")]
    assert len({(each.eta, each.k) for each in found}) == 1 and found[0].color == (1, 1, 1)
    np.testing.assert_allclose(found[0].conductor_f0, [0.97, 0.80, 0.32], atol=0.01)


CHAIN = {f"m{k}": mix(f"m{k + 1}", f"m{k + 1}") for k in range(3000)} | {"m3000": {}}
SMOKY = {name: {"type": "glass", "medium": {"density": density}} for name, density in (("a", 1), ("b", 2))}


@pytest.mark.parametrize(
    ("keys", "others", "message"),
    [
        ({"type": "metal", "conductor": "coper"}, {}, "name of a metal, such as 'copper', not 'coper'"),
        ({"type": "metal", "conductor": "unobtainium"}, {}, "such as gold, silver"),
        ({"type": "metal", "conductor": "tin"}, {}, "TiN for titanium nitride"),
        ({"type": "metal", "eta": 2}, {}, "both `eta` and `k`"),
        ({"type": "metal", "eta": 2, "k": 1, "conductor": "Au"}, {}, "both `conductor` and `eta`"),
        (mix("wood", "wod"), {"wood": {}}, "unknown material 'wod'; did you mean 'wood'"),
        (mix("it", "it"), {}, "contains itself: it > it"),
        (mix("a", "a"), {"a": mix("b", "b"), "b": mix("a", "a")}, "contains itself: a > b > a"),
        (mix("m2990", "m2990"), {f"m{k}": CHAIN[f"m{k}"] for k in range(2990, 3001)}, f"limit of {MOST_MIXED}"),
        (mix("m0", "m0"), CHAIN, f"limit of {MOST_MIXED}"),
        (mix("a", "a", color=1), {"a": {}}, "no `color` of its own"),
        (mix("a", "a"), {"a": {"type": "boundary"}}, "cannot hold the boundary 'a'"),
        (mix("a", "b"), SMOKY, "different media"),
    ],
    ids=range(13),
)
def test_a_wrong_material_gets_its_cause(keys, others, message):
    with pytest.raises(InputError, match=message):
        material_of(keys, others)


def test_a_mix_has_the_inside_of_its_glass():
    found = material_of(mix("paint", "b"), SMOKY | {"paint": {}})
    assert found.medium is found.materials[1].medium is not None


def test_on_a_mesh_without_coordinates_a_mix_loses_all_textures_and_what_only_they_confined():
    others = {"a": {"type": "principled", "clearcoat_texture": CHECKER}, "b": {"color_texture": CHECKER}}
    found = material_of(mix("a", "b", weight_texture=CHECKER), others, {"file": ROOT / "assets" / "bunny.ply"})
    assert not textures_of(found) and (found.weight, found.materials[0].clearcoat) == (0.5, 0)


@pytest.mark.parametrize(
    ("keys", "kind", "color", "roughness"),
    [
        ({"type": "plastic", "color": 0.3, "roughness": 0.2}, "principled", 0.3, 0.2),
        ({"type": "metal", "eta": 3, "k": 0, "color": 0.8}, "metal", 0.2, 0),
        ({"type": "principled", "transmission": 1, "color": 1, "medium": {}}, "glass", 1, 0.5),
        ({"type": "specular_glossiness", "color": 0, "specular_color": 0.9, "glossiness": 0.7}, "principled", 0.9, 0.3),
        ({"type": "unlit", "color": 0.4}, "diffuse", 0.4, 0.5),
        (mix("plain", "shiny", weight=0.6), "metal", 0.9, 0),
    ],
)
def test_a_distance_field_stores_the_nearest_of_the_four_kinds_that_its_format_knows(
    keys, kind, color, roughness, tmp_path
):
    field = ddf.read_ddf(ROOT / "tests" / "stored" / "ddf-1" / "fast.ddf")
    field.material = material_of(keys, {"plain": {}, "shiny": {"type": "metal"}})
    ddf.write_ddf(tmp_path / "a.ddf", field)
    found = ddf.read_ddf(tmp_path / "a.ddf").material
    assert (found.kind, *found.color, found.roughness) == pytest.approx((kind, color, color, color, roughness))
