"""The floors of the house. Data flows up from file to film, and imports point down."""

import ast
import functools
import graphlib
import re
from collections import defaultdict
from itertools import combinations

import pytest
from subjects import ROOT

FLOORS = [
    ["core"],
    ["io"],
    ["scene"],
    ["device"],
    ["world"],
    ["ddf", "guiding", "points", "radiosity", "scans", "volumes"],
    ["integrators"],
    ["prints", "reconstruction"],
    ["jobs"],
    ["viewer"],
    ["checking"],
    ["cli"],
]
"""A package imports only from lower floors, so not from its neighbours either."""
FLOOR_OF = {package: number for number, floor in enumerate(FLOORS) for package in floor}
MOST_FILES = 21

PATHS = [path for top in ("kernels", "renderer") for path in sorted((ROOT / top).rglob("*.py"))]
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path for path in PATHS}


@functools.cache
def tree_of(module):
    return ast.parse(MODULES[module].read_text(encoding="utf-8"))


def imports_in(node, with_types=True):
    """Pairs of a module and a name taken from it, or None. Those within functions count too."""
    if isinstance(node, ast.ImportFrom):
        for alias in node.names:
            whole = f"{node.module}.{alias.name}"
            yield (whole, None) if whole in MODULES else (node.module, alias.name)
    elif isinstance(node, ast.Import):
        yield from ((alias.name, None) for alias in node.names)
    elif with_types or not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from imports_in(child, with_types)


@functools.cache
def imports_of(module):
    return list(imports_in(tree_of(module)))


@functools.cache
def nodes_of(module):
    return list(ast.walk(tree_of(module)))


def importers_of(pattern):
    return {name for name in MODULES if any(re.match(pattern, found) for found, _ in imports_of(name))}


def package_of(module):
    top, *rest = module.split(".")
    return rest[0] if top == "renderer" and rest else top


def test_every_module_but_the_public_pooling_has_a_package_on_a_floor():
    assert {package_of(name) for name in MODULES} == {*FLOOR_OF, "kernels", "renderer", "__main__", "pooling"}


@pytest.mark.parametrize("package", FLOOR_OF)
def test_a_package_imports_only_from_lower_floors(package):
    pairs = [(name, found) for name in MODULES for found, _ in imports_of(name) if package_of(name) == package]
    above = {other for other, floor in FLOOR_OF.items() if floor >= FLOOR_OF[package]} - {package}
    assert pairs
    assert not [pair for pair in pairs if pair[1].startswith("renderer.") and package_of(pair[1]) in above]


def test_kernels_know_nothing_of_the_host_and_files_nothing_of_kernels():
    assert "kernels" not in map(package_of, importers_of(r"renderer\b"))
    packages = set(map(package_of, importers_of(r"(kernels|taichi)\b")))
    assert "world" in packages and not packages & {"core", "io", "scene"}


def test_on_the_host_only_the_device_and_the_windows_import_taichi():
    found = {name for name in importers_of(r"taichi\b") if package_of(name) not in ("kernels", "device")}
    assert found == {"renderer.viewer.ggui_window", "renderer.viewer.plain_window"}


def test_all_that_reaches_into_taichi_is_in_one_folder():
    inside = re.compile(r"\b(taichi|ti)\.(lang\b|_|ui\.utils)|\._assign\(|_is_wrapped_kernel|\.get_rvalue_type")
    folders = {path.parent for path in PATHS if inside.search(path.read_text(encoding="utf-8"))}
    assert folders == {ROOT / "kernels" / "taichi_patches"}


def test_only_the_choice_of_a_cluster_imports_its_package():
    outside = {name for name in importers_of(r"renderer\.jobs\.cluster|dask|distributed") if ".cluster." not in name}
    assert outside == {"renderer.jobs.running"}
    top_level = [node for node in tree_of("renderer.jobs.running").body if isinstance(node, ast.ImportFrom)]
    assert not [node for node in top_level if "cluster" in node.module]


def test_no_import_leads_back_to_its_module_not_even_from_within_a_function():
    graph = {name: {found for found, _ in imports_in(tree_of(name), with_types=False)} for name in MODULES}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("kernels.integrators.path") < order.index("renderer.cli")


def names_in(module):
    """Those that it defines or imports, at any depth."""
    for node in nodes_of(module):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield getattr(node, "id", None) or node.attr
        elif isinstance(node, ast.alias):
            yield node.asname or node.name


def test_what_late_imports_and_tables_name_exists():
    """No other check sees a mistake in them until that line runs."""
    sources = [*PATHS, *(ROOT / "benchmarks").glob("*.py")]
    texts = [path.read_text(encoding="utf-8") for path in sources]
    named = {pair for text in texts for pair in imports_in(ast.parse(text)) if re.match(r"renderer|kernels", pair[0])}
    entries = {pair for text in texts for pair in re.findall(r'"(renderer(?:\.\w+)+):(\w+)"', text)}
    assert ("renderer.ddf.field_kind", "FieldKind") in entries
    defined = functools.cache(lambda module: set(names_in(module)))
    assert not [(m, name) for m, name in named | entries if m not in MODULES or (name and name not in defined(m))]


def test_nothing_uses_a_private_member_of_another_package():
    owners = defaultdict(set)
    for module in MODULES:
        for name in names_in(module):
            owners[name].add(package_of(module))
    trespasses = []
    for module in MODULES:
        nodes, own = nodes_of(module), package_of(module)
        used = [node.attr for node in nodes if isinstance(node, ast.Attribute)]
        trespasses += [
            (module, name) for name in used if re.match(r"_[a-z]", name) and own not in owners[name] != set()
        ]
        taken = [(found, name) for found, name in imports_of(module) if found in MODULES and name]
        trespasses += [(module, name) for found, name in taken if re.match(r"_[^_]", name) and package_of(found) != own]
    assert not trespasses


def entries_of(folder):
    return {path.stem for path in folder.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}


def differ_by_a_letter(first, second):
    short, long = sorted((first, second), key=len)
    if len(short) == len(long):
        return sum(a != b for a, b in zip(short, long, strict=True)) == 1
    return any(long[:k] + long[k + 1 :] == short for k in range(len(long)))


def test_folders_are_small_and_their_names_are_easy_to_tell_apart():
    assert differ_by_a_letter("stl", "mtl") and differ_by_a_letter("models", "model")
    folders = {path.parent for path in PATHS}
    assert not [folder for folder in folders if len(list(folder.glob("*.py"))) > MOST_FILES]
    groups = [{path.stem for path in PATHS}, *map(entries_of, folders)]
    groups = [names - {"prints"} for names in groups]  # the packages `points` and `prints` are named for their subjects
    assert not [pair for names in groups for pair in combinations(names, 2) if differ_by_a_letter(*pair)]


def test_the_wheel_names_every_package():
    listed = (ROOT / "pyproject.toml").read_text()
    packages = [name for name, path in MODULES.items() if path.stem == "__init__"]
    assert not [package for package in packages if f'"{package}"' not in listed]
