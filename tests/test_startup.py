"""What serves one rare format, one method or only figures is not imported before it is needed."""

import pytest
from fixtures import run_python
from subjects import ROOT

RARE = {"matplotlib", "trimesh", "skimage", "scipy", "nrrd", "nibabel", "blosc", "DracoPy", "lzf", "mapbox_earcut"}
RARE |= {"OpenEXR", "psutil", "safetensors", "sqlite3"}
EXTRAS = {"torch", "pyoidn", "viser", "dask", "distributed", "av", "laspy", "pye57", "pycolmap", "vtk"}
FOR_RENDERING = {"taichi", "PIL"}
FOR_SCENES = {"pydantic", "yaml"}


def imported_by(code, **environment):
    listing = "import sys; print(); print(*sys.modules)"
    modules = run_python(f"{code}\n{listing}", **environment).splitlines()[-1].split()
    assert "renderer" in modules
    return {module.partition(".")[0] for module in modules}


def command(*arguments, status=0):
    return f"from renderer import cli; assert cli.run({list(map(str, arguments))}) == {status}"


def test_the_package_imports_no_library():
    assert not imported_by("import renderer") & (RARE | EXTRAS | FOR_RENDERING | FOR_SCENES | {"numpy"})


@pytest.mark.parametrize("arguments", ["--help", "cache", "cache clear"])
def test_the_help_and_the_cache_need_no_renderer(arguments, tmp_path):
    found = imported_by(command(*arguments.split()), XDG_CACHE_HOME=str(tmp_path), TI_OFFLINE_CACHE_FILE_PATH="")
    assert not found & (RARE | EXTRAS | FOR_RENDERING | FOR_SCENES | {"numpy"})


def test_a_bad_scene_is_refused_without_taichi(tmp_path):
    (scene := tmp_path / "bad.yaml").write_text("objects: [{type: sphere, radius: wide}]")
    assert not imported_by(command(scene, "-o", tmp_path / "a.png", status=2)) & (RARE | EXTRAS | FOR_RENDERING)


def test_the_bunny_renders_without_any_of_them(tmp_path):
    flags = ["--device", "cpu", "--size", "16x12", "--samples", "1", "-o", tmp_path / "a.png"]
    found = imported_by(command(ROOT / "scenes" / "bunny.yaml", *flags))
    assert found >= FOR_RENDERING | FOR_SCENES and not found & (RARE | EXTRAS)
