"""The examples in the README and the docs run as they are written."""

import re
import shutil

import pytest
from subjects import ROOT

import renderer


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("scenes", "assets"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)[1]


@pytest.mark.parametrize(
    ("page", "output"), [("README.md", "bunny.png"), ("docs/api.md", "cornell.depth.exr"), ("docs/ddf.md", "floor.png")]
)
def test_python_examples_write_their_pictures(page, output, checkout):
    exec(example(page, "python"), {})
    assert (checkout / output).stat().st_size > 1000


@pytest.mark.parametrize("page", ["docs/scenes.md", "docs/ddf.md", "docs/viewer.md"])
def test_the_example_scenes_render(page, checkout):
    (checkout / "scenes" / "example.yaml").write_text(example(page, "yaml"))
    assert renderer.render(renderer.load_scene("scenes/example.yaml"), size=(32, 24), samples=1).color.std() > 0.01
