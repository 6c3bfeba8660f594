import subprocess
import sys

import numpy as np
import pytest
import trimesh

from renderer.core.errors import InputError
from renderer.io.formats import MODEL_SUFFIXES
from renderer.io.meshes.reading import read_model

# trimesh misreads concave polygons, negative indices between vertex lines, sparse accessors and Draco.
NO_SECOND_OPINION = {
    "concave_polygon.obj",
    "missing_material_file.obj",
    "CornellBox-Original.obj",
    "SimpleSparseAccessor.gltf",
    "Box.gltf",
}


def placed_triangles(model):
    return np.concatenate([(mesh.positions @ to[:3, :3].T + to[:3, 3])[mesh.faces] for mesh, to in model.parts])


def area(triangles):
    return trimesh.triangles.area(triangles).sum()


@pytest.mark.parametrize("suffix", MODEL_SUFFIXES)
def test_missing_empty_and_foreign_files_are_refused(tmp_path, refusal, suffix):
    with pytest.raises(InputError, match="no such file"):
        read_model(tmp_path / f"absent{suffix}")
    assert "empty" in refusal(f"a{suffix}", "")
    assert refusal(f"a{suffix}", "<html>\n<body>Not found</body>\n</html>\n")


def test_unknown_suffix_is_refused_with_the_known_ones(refusal):
    assert ".obj" in refusal("a.fbx", "data")


def test_untextured_mesh_loads_without_heavy_imports(write):
    path = write("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    script = (
        "import pathlib, sys; from renderer.io.meshes.reading import read_model;"
        "read_model(pathlib.Path(sys.argv[1])); print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True).stdout
    assert not {"PIL", "OpenEXR", "trimesh", "mapbox_earcut"} & set(modules.split())


@pytest.mark.slow
def test_public_models_agree_with_trimesh(data, check_model):
    paths = [path for folder in ("meshes", "gltf", "scenes") for path in (data / folder).rglob("*")]
    paths = [path for path in paths if path.suffix.lower() in MODEL_SUFFIXES and path.name not in NO_SECOND_OPINION]
    assert paths
    for path in paths:
        model = read_model(path)
        check_model(model)
        ours = placed_triangles(model)
        theirs = trimesh.load_scene(path, process=False, skip_materials=True).triangles
        assert len(ours) == len(theirs), path
        assert area(ours) == pytest.approx(area(theirs), rel=1e-3), path
        for bound in (np.min, np.max):
            np.testing.assert_allclose(bound(ours, axis=(0, 1)), bound(theirs, axis=(0, 1)), 1e-5, 1e-6, err_msg=path)


def test_public_ring_polygon_keeps_its_hole(data):
    triangles = placed_triangles(read_model(data / "meshes/assimp/concave_polygon.obj"))
    assert trimesh.triangles.cross(triangles)[:, 0].min() > 0


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("scenes/cornell_mcguire/CornellBox-Original.obj", 26.54772),
        ("meshes/tinyobj/missing_material_file.obj", 1989605),
    ],
)
def test_public_negative_indices_give_the_area_that_tinyobjloader_finds(data, name, expected):
    assert area(placed_triangles(read_model(data / name))) == pytest.approx(expected)


def test_public_draco_file_is_the_unit_cube(data):
    ((mesh, _),) = read_model(data / "gltf" / "BoxDraco" / "Box.gltf").parts
    assert len(mesh.faces) == 12
    np.testing.assert_allclose(abs(mesh.positions), 0.5, atol=1e-3)
    np.testing.assert_allclose((mesh.normals * mesh.positions).sum(axis=1), 0.5, atol=0.02)
