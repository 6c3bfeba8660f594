"""What users stored with an earlier release must look the same in this one."""

from pathlib import Path

import pytest
from fixtures import block_error

import renderer
from renderer.formats.images import read_radiance
from renderer.scene.description import VERSION


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_scene_of_every_version_renders_as_it_did(version):
    folder = Path(__file__).parents[1] / "stored" / f"scene-{version}"
    frame = renderer.render(renderer.load_scene(folder / "scene.yaml"), device="cpu")
    assert block_error(frame.color, read_radiance(folder / "expected.exr"), block=8) < 0.005
