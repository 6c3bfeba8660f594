"""`render convert` gives a scene with the same contents, which needs nothing but its own folder."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
import yaml
from PIL import Image
from pydantic import BaseModel
from subjects import ROOT

from renderer import cli
from renderer.core.errors import InputError
from renderer.core.grid import Volume, box_matrix
from renderer.core.model import Mesh, Model
from renderer.io import formats
from renderer.io.files import recording_reads
from renderer.io.scenes.draft import Draft
from renderer.scene.conversion import bundle, rounding
from renderer.scene.conversion.converting import convert
from renderer.scene.framing import pose_camera
from renderer.scene.loading import read_scene
from renderer.scene.shapes import CUBE, placement, transform

TRIANGLE = "v 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nusemtl m\nf 1/1 2/1 3/1\n"


def assert_alike(found, wanted, where="", seen=None):
    seen = {} if seen is None else seen
    if dataclasses.is_dataclass(wanted) or isinstance(wanted, BaseModel):
        if seen.setdefault((id(found), id(wanted)), (found, wanted, where))[2] != where:
            return
        assert type(found) is type(wanted), where
        names = type(wanted).model_fields if isinstance(wanted, BaseModel) else wanted.__dataclass_fields__
        for name in set(names) - {"name", "history"}:
            assert_alike(getattr(found, name), getattr(wanted, name), f"{where}.{name}", seen)
    elif isinstance(wanted, list | tuple) and not all(isinstance(item, int | float) for item in wanted):
        for number, pair in enumerate(zip(found, wanted, strict=True)):
            assert_alike(*pair, f"{where}[{number}]", seen)
    elif isinstance(wanted, np.ndarray) and wanted.dtype.kind != "f":
        assert np.array_equal(found, wanted), where
    elif isinstance(wanted, np.ndarray | list | tuple | float):
        scale = np.abs(wanted).max(initial=0)
        np.testing.assert_allclose(np.array(found, float), wanted, rtol=1e-5, atol=1e-5 * scale, err_msg=where)
    else:
        assert found == wanted, where


def placed_parts(scene):
    """Two descriptions may share out a transform differently between a shape and its matrix."""
    return [
        (dataclasses.replace(part, matrix=None), transform(part.matrix, part.shape.outline[:50]))
        for part in scene.contents.all_parts
    ]


def round_trip(source, folder, overrides=None):
    """The converted text, once its scene has been moved and has shown the same contents."""
    (made := folder / "made").mkdir()
    convert(source, made / "scene.yaml", overrides or {})
    moved = made.rename(folder / "moved")
    with recording_reads() as paths:
        found = read_scene(moved / "scene.yaml")
    assert all(moved in path.resolve().parents for path in paths)
    scenes = found, read_scene(source, overrides)
    assert_alike(*map(placed_parts, scenes))
    assert_alike(*[(each.contents.lamps, each.contents.sky) for each in scenes])
    assert_alike(
        *[(each.description.image, each.description.integrator, each.description.animation) for each in scenes]
    )
    assert_alike(*[pose_camera(each.description.camera, each.contents.parts, 1.5) for each in scenes])
    return (moved / "scene.yaml").read_text(encoding="utf-8")


@pytest.fixture
def drafted(tmp_path, monkeypatch):
    """The path of a scene whose reader fills its draft with the given function."""

    def drafted(fill):
        def read(path):
            fill(draft := Draft(path))
            return draft.finish()

        monkeypatch.setattr(formats, "FORMATS", (formats.Format(".toy", {formats.Role.SCENE: "toy"}), *formats.FORMATS))
        real = formats.load
        monkeypatch.setattr(formats, "load", lambda entry: read if entry == "toy" else real(entry))
        (path := tmp_path / "a.toy").write_text("toy")
        return path

    return drafted


def write_scene(path, **keys):
    path.write_text(json.dumps({"lights": [{}]} | keys))
    return path


def test_all_that_a_draft_holds_becomes_files(drafted, tmp_path):
    def fill(draft):
        rng = np.random.default_rng(0)
        normals, uvs, second_uvs, colors = (rng.random((4, width), np.float32) for width in (3, 2, 2, 4))
        faces = np.array([[0, 1, 2], [2, 1, 3]], np.int32)
        mesh = Mesh(rng.random((4, 3)) + 5e6, faces, normals, uvs, colors, second_uvs=second_uvs, is_single_sided=True)
        model = draft.hold("a b/c", Model([(mesh, np.eye(4))]))
        image, radiance = rng.integers(0, 256, (3, 5, 4), np.uint8), 9 * rng.random((4, 8, 4), np.float32)
        keys = {
            "color_texture": {"file": draft.hold("a", image), "uv_set": 1},
            "emission_texture": draft.hold("A", radiance),
        }
        draft.add_object({"file": model, "material": draft.add_material("No", keys, "here")}, "here")
        draft.add_object({"file": model, "instances": [placement(2, (1, 2, 3)), placement(-1)]}, "here")
        for channels, matrix in ((1, box_matrix([-1, 0, 2], [3, 1, 4])), (3, placement((1, 2, 3), (10, 20, 30), 4))):
            volume = Volume(rng.random((2, 3, 4, channels), np.float32), matrix)
            draft.add_object({"type": "volume", "file": draft.hold("smoke", volume)}, "here")
        draft.add_light({"file": draft.hold("sky", image), "matrix": placement(rotate=(0, 30, 0))[:3, :3]}, "here")

    text = round_trip(drafted(fill), tmp_path)
    assert "  - {type: environment, file: scene_files/textures/sky.png, rotate: 30}\n" in text


def test_the_text_is_what_a_person_would_write(drafted, tmp_path):
    def fill(draft):
        pose = placement(rotate=(-30, 0, 0), translate=(0, 2, 2 * 3**0.5)).astype(np.float32)
        draft.update("camera", {"pose": pose, "convention": "opengl", "fov": 40, "aperture": 0}, "here")
        draft.add_material("red", {"type": "diffuse", "color": np.float32([0.63, 0.065, 0.05]), "alpha": 1}, "here")
        draft.add_material("grey", {"type": "metal", "color": np.float32([0.3] * 3), "roughness": 0}, "here")
        matrix = placement((0.1, 0.2, 0.3), (0, -120, 0), (0, 1e-9, 0.7)).astype(np.float32)
        draft.add_object({"type": "box", "material": "red", "matrix": matrix}, "here")
        draft.add_object({"type": "sphere", "instances": [placement(2, translate=(0, 0, -0.7))]}, "here")
        draft.add_light({"type": "point", "intensity": [5, 5, 5], "position": [0, 3, 0]}, "here")

    lines = round_trip(drafted(fill), tmp_path).splitlines()
    assert lines[2].startswith("camera: {position: [0, 2, 3.4641") and yaml.safe_load(lines[2])["camera"].keys() == {
        "position",
        "look_at",
    }
    assert lines[3:] == [
        "",
        "materials:",
        "  red: {type: diffuse, color: [0.63, 0.065, 0.05]}",
        "  grey: {type: metal, color: 0.3}",
        "",
        "objects:",
        "  - {type: box, material: red, scale: [0.1, 0.2, 0.3], rotate: [0, -120, 0], translate: [0, 0, 0.7]}",
        "  - {type: sphere, scale: 2, translate: [0, 0, -0.7]}",
        "",
        "lights:",
        "  - {type: point, intensity: 5}",
    ]
    assert [path.name for path in (tmp_path / "moved").iterdir()] == ["scene.yaml"]


def test_a_default_stays_where_leaving_it_out_means_something_else(tmp_path):
    Image.new("RGB", (2, 2)).save(tmp_path / "t.png")
    materials = {"a": {"color": 0.7, "color_texture": "t.png"}, "b": {"type": "metal", "conductor": "Au", "color": 0.9}}
    objects = [{"type": "box", "material": name} for name in materials]
    frames = [{"time": 0, "fov": 10}, {"time": 1, "fov": 40}]
    keys = {"integrator": {"bounces": 8}, "medium": {}, "animation": {"keyframes": frames}}
    text = round_trip(write_scene(tmp_path / "a.json", materials=materials, objects=objects, **keys), tmp_path)
    assert yaml.safe_load(text)["animation"]["keyframes"] == frames


@pytest.mark.parametrize("name", ["1e3", "010", "null", "No", "a: b, {c}", "é \"#'\\\n", "~", "<<"])
def test_any_name_survives(tmp_path, name):
    keys = {"materials": {name: {"color": 1e-7}}, "objects": [{"type": "box", "material": name, "name": name}]}
    round_trip(write_scene(tmp_path / "a.json", **keys), tmp_path)
    assert read_scene(tmp_path / "moved" / "scene.yaml").description.objects[0].name == name


def test_transforms_of_every_kind_keep_their_corners():
    rng = np.random.default_rng(0)
    for trial in range(200):
        turn = rng.choice([0, 90, -90, 180, rng.uniform(-180, 180)], 3)
        matrix = placement(rng.choice([-1, 1], 3) * 10 ** rng.uniform(-2, 2, 3), turn, rng.normal(size=3) * 100)
        corners = CUBE + 5e6 * (trial % 2)
        matrix[:3, 0] += 0.1 * matrix[:3, 1] * (is_sheared := trial % 5 == 0)
        keys = rounding.transform_keys(matrix, corners)
        assert ("matrix" in keys) == is_sheared or trial % 2
        found, wanted = (
            transform(each, corners) for each in (np.array(keys.get("matrix") or placement(**keys)), matrix)
        )
        assert np.abs(found - wanted).max() <= 2.1e-6 * np.ptp(wanted, axis=0).max()


def test_a_model_brings_what_it_refers_to(tmp_path):
    for name in ("kit/textures/Oak.png", "elsewhere/far.png", "other/t.png", "kit/models/unused.png"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (2, 2), len(name)).save(tmp_path / name)
    (tmp_path / "kit/models/a.mtl").write_text(
        f"newmtl m\nmap_Kd ..\\textures\\oak.png\nmap_Pr {tmp_path}/elsewhere/far.png\n"
    )
    (tmp_path / "kit/models/a.obj").write_text(f"mtllib a.mtl\n{TRIANGLE}")
    objects = [{"file": "../kit/models/a.obj"}, {"type": "box", "material": "t"}]
    source = write_scene(tmp_path / "other/a.json", materials={"t": {"color_texture": "t.png"}}, objects=objects)
    wanted = read_scene(source)
    convert(source, tmp_path / "b.yaml", {})
    for name in ("kit", "elsewhere", "other"):
        shutil.rmtree(tmp_path / name)
    assert_alike(placed_parts(read_scene(tmp_path / "b.yaml")), placed_parts(wanted))
    assert len([path for path in (tmp_path / "b_files").rglob("*") if path.is_file()]) == 5


@pytest.mark.parametrize(
    "name", ["scenes/everything.yaml", "assets/bunny.ply", "tests/stored/scene-1/scene.yaml", "tests/stored/store-1"]
)
def test_our_own_inputs_convert(tmp_path, name):
    round_trip(ROOT / name, tmp_path, {"image.width": 99})


def test_a_bare_scan_keeps_the_studio_that_was_turned_for_it(tmp_path):
    (tmp_path / "a.raw").write_bytes(np.arange(27, dtype="<i2").tobytes())
    head = "NRRD0004\ntype: short\ndimension: 3\nsizes: 3 3 3\nendian: little\nencoding: raw\nspace: RAS\n"
    (tmp_path / "a.nhdr").write_text(f"{head}space directions: (1,0,0) (0,1,0) (0,0,1)\ndata file: a.raw\n")
    assert "studio.exr" in round_trip(tmp_path / "a.nhdr", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *(f"rooms/{room}/scene.xml" for room in ("classroom", "living-room", "staircase2", "volumetric-caustic")),
        *(
            "pbrt/killeroos/killeroo-simple.pbrt",
            "pbrt/caustic-glass/caustic-glass-v4.pbrt",
            "pbrt/veach-mis/veach-mis.pbrt",
        ),
        *("usd/RoughnessTest/RoughnessTest.usdz", "usd/cornell-box/usdpreviewsurface/cornell-box.usda"),
    ],
)
def test_real_scenes_convert(data, tmp_path, name):
    round_trip(data / name, tmp_path)


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "a.obj").write_text(TRIANGLE)
    return path


def contents_of(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_nothing_is_replaced_unasked_and_no_earlier_file_at_all(model, tmp_path, capsys):
    assert cli.run(["convert", "a.obj"]) == 0
    first = contents_of(tmp_path)
    assert cli.run(["convert", "a.obj"]) == 0 and contents_of(tmp_path) == first
    assert cli.run(["convert", "a.obj", "--set", "camera.fov=9"]) == 2 and "--force" in capsys.readouterr().err
    assert cli.run(["convert", "a.yaml", "--force"]) == 2 and "is an input" in capsys.readouterr().err
    assert contents_of(tmp_path) == first

    model.write_text(TRIANGLE.replace("1 0 0", "2 0 0"))
    assert cli.run(["convert", "a.obj", "--force", "--set", "camera.fov=9"]) == 0
    assert (tmp_path / "a_files" / "a.obj").read_text() == TRIANGLE
    scene = read_scene("a.yaml")
    assert (scene.description.camera.fov, scene.contents.parts[0].shape.positions.max()) == (9, 2)


@pytest.mark.parametrize(("failure", "status"), [(KeyboardInterrupt, 130), (OSError(28, "No space left on device"), 2)])
def test_ctrl_c_and_a_full_disk_leave_nothing_behind(model, tmp_path, monkeypatch, failure, status):
    def fail(source, target):
        target.write_text("half")
        raise failure

    monkeypatch.setattr(bundle.shutil, "copyfile", fail)
    assert cli.run(["convert", "a.obj"]) == status
    assert list(tmp_path.iterdir()) == [model]


def test_the_output_is_yaml(model):
    with pytest.raises(InputError, match=r"a\.xml.*\.yaml"):
        convert(model, model.with_suffix(".xml"), {})
