"""The table of materials agrees with the scene's description, and keeps rare ones out of the plain kernel."""

from typing import get_args

import pytest

from kernels.materials.dispatch import MATERIALS
from renderer.core.model import Material
from renderer.scene.description.surfaces import Surface
from renderer.world.materials import needs_extras


def test_every_described_material_is_in_the_table():
    described = {get_args(each.model_fields["type"].annotation)[0] for each in Surface.__subclasses__()}
    assert described == MATERIALS.keys() - {"thin_glass", "phase"}


@pytest.mark.parametrize("kind", sorted(MATERIALS.keys() - {"phase"}))
def test_only_the_commonest_materials_are_in_the_plain_kernel(kind):
    assert needs_extras(Material(kind)) == (kind not in ("diffuse", "principled", "metal"))
