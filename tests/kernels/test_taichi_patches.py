"""Taichi's internals are used in one folder only, so that a new version of it means reading only that."""

import re
from pathlib import Path

import kernels

ROOT = Path(kernels.__file__).parents[1]
PATCHES = ROOT / "kernels" / "taichi_patches"
INTERNALS = re.compile(
    r"\b(taichi|ti)\.(lang|_\w+|ui\.utils)\b|from taichi import .*\b(lang|_\w+)\b|\.(_assign|_primal|ptr|arr)\b"
)


def test_only_the_patches_reach_into_taichi():
    sources = [path for package in ("kernels", "renderer") for path in (ROOT / package).rglob("*.py")]
    assert {path.parent for path in sources if INTERNALS.search(path.read_text())} == {PATCHES}
