"""Imports point one way: file, description, device, kernel."""

import ast
import graphlib
import re

import pytest
from subjects import ROOT


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("kernels", "renderer"),
        ("renderer/io", "taichi|kernels|renderer.(scene|device|world|integrators|jobs|viewer|cli)"),
        ("renderer/scene", "taichi|kernels|renderer.(device|world|integrators|jobs|viewer|cli)"),
        ("renderer/viewer", "renderer.cli"),
    ],
)
def test_a_layer_does_not_import_those_that_build_on_it(folder, forbidden):
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    assert not [file for file in files if re.search(rf"^\s*(from|import) ({forbidden})", file.read_text(), re.M)]


def test_no_import_leads_back_to_its_module_not_even_from_within_a_function():
    def imported(node):
        if isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in files else node.module
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            for child in ast.iter_child_nodes(node):
                yield from imported(child)

    paths = [path for top in ("kernels", "renderer") for path in (ROOT / top).rglob("*.py")]
    files = {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path for path in paths}
    graph = {name: set(imported(ast.parse(path.read_text()))) for name, path in files.items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("kernels.path") < order.index("renderer.jobs.stills")


def test_the_wheel_names_every_package():
    listed = (ROOT / "pyproject.toml").read_text()
    packages = [
        path.parent.relative_to(ROOT) for top in ("kernels", "renderer") for path in (ROOT / top).rglob("__init__.py")
    ]
    assert not [package for package in packages if f'"{".".join(package.parts)}"' not in listed]
