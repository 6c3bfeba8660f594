"""What users stored with an earlier release must look the same in this one."""

from pathlib import Path

import pytest
from noise import assert_same_blocks, pictures

from renderer.io.images.pictures import read_radiance
from renderer.scene.description import VERSION


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_scene_of_every_version_renders_as_it_did(version):
    folder = Path(__file__).parents[1] / "stored" / f"scene-{version}"
    expected = read_radiance(folder / "expected.exr")
    assert_same_blocks(pictures(folder / "scene.yaml", size=None, samples=128), lambda _: expected, 0.005, 8)
