"""The table of materials agrees with the scene's description, and keeps rare ones out of the plain kernel."""

from typing import get_args

import pytest

from kernels.materials.dispatch import MATERIALS
from kernels.world import EVERY_LOBE, Code
from renderer.scene.description.materials import AnyMaterial
from renderer.scene.loading import read_scene
from renderer.world.materials import needs_extras
from renderer.world.parts import Packing

CHECKER = {"checker": [0, 1]}
NEEDS = [
    ({"type": "diffuse"}, 0),
    ({"type": "metal", "distribution": "beckmann"}, 0),
    ({"type": "principled", "clearcoat_roughness": 1, "anisotropy_rotation": 9, "dispersion": 1}, 0),
    ({"type": "glass", "thin": True, "dispersion": 1}, Code.EXTRAS),
    ({"type": "boundary"}, Code.EXTRAS),
    ({"color_texture": CHECKER | {"gain": 0.5, "wrap_v": "clamp"}}, Code.EXTRAS),
    ({"type": "plastic", "specular_color": 0.5}, Code.PLASTIC),
    ({"type": "metal", "conductor": "gold", "roughness": 0.1, "roughness_v": 0.1}, Code.CONDUCTOR),
    ({"type": "glass", "roughness_v": 0.1, "distribution": "beckmann"}, Code.BECKMANN | Code.ANISOTROPY),
    ({"type": "glass", "dispersion": 1}, Code.DISPERSION),
    ({"type": "specular_glossiness", "specular_color": 0.5}, Code.SPECULAR),
    ({"type": "principled", "clearcoat": 1, "sheen_color": 1}, Code.CLEARCOAT | Code.SHEEN),
    ({"type": "principled", "iridescence": 1, "diffuse_transmission": 1}, Code.IRIDESCENCE | Code.TRANSLUCENCY),
    ({"type": "unlit", "alpha_texture": CHECKER | {"uv_set": 1}}, Code.UNLIT | Code.SECOND_UVS),
    ({"type": "mix", "materials": ["other", "other"]}, Code.MIX | Code.PLASTIC),
]


def test_every_described_material_is_tried_here():
    kinds = get_args(get_args(AnyMaterial)[0])
    described = {get_args(each.model_fields["type"].annotation)[0] for each in kinds}
    assert described == {keys.get("type", "diffuse") for keys, _ in NEEDS}


@pytest.mark.parametrize(("keys", "needs"), NEEDS, ids=str)
def test_a_material_asks_for_only_the_code_that_it_uses(keys, needs):
    scene = {"materials": {"it": keys, "other": {"type": "plastic"}}, "objects": [{"type": "quad", "material": "it"}]}
    material, packer = read_scene(scene).contents.parts[0].material, Packing().materials
    packer.material(material, False)
    assert (packer.lobes, needs_extras(material)) == (needs & EVERY_LOBE, bool(needs))


def test_only_the_commonest_materials_are_in_the_plain_kernel():
    assert {name for name, kind in MATERIALS.items() if not kind.needs} == {"diffuse", "principled", "metal"}
