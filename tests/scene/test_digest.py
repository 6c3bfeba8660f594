"""New keys and fields must not make an old checkpoint or solution look like another scene's."""

import dataclasses

import numpy as np
import pytest
from pydantic import create_model

from renderer.core.model import Material, Mesh
from renderer.scene.description import IntegratorSettings
from renderer.scene.description.lighting import SpotLight
from renderer.scene.digest import digest
from renderer.scene.shapes import Part, box_mesh, unit_sphere


def grown(cls, default):
    """The class as a later release may have it, with one more field."""
    if dataclasses.is_dataclass(cls):
        field = dataclasses.field(default_factory=lambda: default)
        return dataclasses.make_dataclass(cls.__name__, [("more", object, field)], bases=(cls,), eq=False)
    return create_model(cls.__name__, __base__=cls, more=(object, default))


@pytest.mark.parametrize(("default", "other"), [(0.0, 0.5), (True, False), (None, np.ones(2)), ((1, 1), (1, 0))])
@pytest.mark.parametrize(
    ("cls", "values"),
    [
        (Material, {"roughness": 0.2}),
        (Mesh, {"positions": np.eye(3), "faces": np.array([[0, 1, 2]])}),
        (IntegratorSettings, {"bounces": 3}),
        (SpotLight, {"type": "spot"}),
    ],
)
def test_a_new_field_counts_only_where_it_is_not_at_its_default(cls, values, default, other):
    later = grown(cls, default)
    assert digest(later(**values)) == digest(cls(**values)) != digest(later(**values, more=other))


def test_digests_are_those_of_version_1():
    parts = [Part(shape, np.eye(4), Material(kind="glass", is_thin=True)) for shape in (unit_sphere(), box_mesh())]
    assert digest(parts, SpotLight(type="spot", range=2), IntegratorSettings()) == "a2451ebf9ad494af3605c4bcb3ffdfdb"
