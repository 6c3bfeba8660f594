import pytest
from usd_text import layer

from renderer.scene.loading import read_scene


@pytest.fixture
def load(write):
    """Write a stage of these prims, and load it."""

    def load(*prims, head="metersPerUnit = 1", **overrides):
        return read_scene(write("stage.usda", layer(*prims, head=head)), overrides)

    return load


@pytest.fixture
def parts(load):
    return lambda *prims, **options: list(load(*prims, **options).contents.parts)
