"""The examples in the README and the docs run as they are written."""

import re
import shutil

import figures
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "output"), [("README.md", "bunny.png"), ("docs/api.md", "cornell.depth.exr"), ("docs/ddf.md", "floor.png")]
)
def test_python_examples_write_their_pictures(page, output, checkout):
    exec(example(page, "python"), {})
    assert (checkout / output).stat().st_size > 1000


def test_the_pooling_example_runs(capsys):
    exec(example("docs/pooling.md", "python"), {})
    assert "[8, 3, 8, 8]" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["docs/scenes.md", "docs/ddf.md", "docs/viewer.md", "docs/points.md", "docs/volumes.md"]
)
def test_the_example_scenes_render(page, checkout):
    (checkout / "scenes" / "example.yaml").write_text(example(page, "yaml"))
    assert renderer.render(renderer.load_scene("scenes/example.yaml"), size=(32, 24), samples=1).color.std() > 0.01


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / (name or page.name)
        assert target.is_file(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], link


def test_a_benchmark_replaces_its_own_rows_and_no_others():
    head = "<!-- race: box smoke fog -->\n| Benchmark | Case | Result |\n|---|---|---|\n"
    page = f"Before\n\n{head}| `box` | a | 1 |\n| | b | 2 |\n| `fog` | c | 3 |\n\n<!-- run: box -->\n\nAfter\n"
    assert figures.listed(page) == ["race.box", "race.smoke", "race.fog", "run.box"]
    assert figures.with_rows(page, "race.box", [["z", "9"]]) == page.replace("a | 1 |\n| | b | 2", "z | 9")
    added = "| `smoke` | x | 7 |\n| | y | 8 |\n| `fog`"
    assert figures.with_rows(page, "race.smoke", [["x", "7"], ["y", "8"]]) == page.replace("| `fog`", added)


def test_every_listed_benchmark_exists_and_has_its_figures():
    for script, names, table in figures.TABLE.findall(figures.PAGE.read_text(encoding="utf-8")):
        for name in names.split():
            assert f"\ndef {name}(" in (ROOT / "benchmarks" / f"{script}.py").read_text(encoding="utf-8")
            assert f"| `{name}` |" in table
