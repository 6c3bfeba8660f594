"""The source files and folders that the README and the docs name exist."""

import re

import pytest
from subjects import ROOT


def named_paths(text):
    """Those in backticks, outside fenced examples. One with `<` is a placeholder for a file that the reader writes."""
    prose = re.sub(r"```.*?```", "", text, flags=re.S)
    words = [word for span in re.findall(r"`([^`]+)`", prose) for word in span.split()]
    paths = [word for word in words if re.match(r"(renderer|kernels|tests|benchmarks)/", word) and "<" not in word]
    return [path.partition("::")[0] for path in paths]


def missing_paths(text):
    return [path for path in named_paths(text) if not any(ROOT.glob(path.rstrip("/")))]


def test_a_missing_path_is_found_and_a_placeholder_is_not():
    text = "`kernels/gone.py`, `kernels/<name>.py`, `renderer/*/__init__.py`, `kernels/` and `pytest tests/gone.py::a`"
    assert missing_paths(f"```sh\nls\n```\n{text}") == ["kernels/gone.py", "tests/gone.py"]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_every_named_path_exists(page):
    assert not missing_paths(page.read_text(encoding="utf-8"))
