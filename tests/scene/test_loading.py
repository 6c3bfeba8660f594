import copy
import re

import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from subjects import BUNNY, ROOT

import renderer
from renderer.scene.description import Description
from renderer.scene.shapes import bounds_of, outline, placement, transform
from renderer.scene.validation import _sections_in

TRIANGLE = "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"
EVERY_KEY = ROOT / "tests" / "stored" / "scene-1" / "scene.yaml"


@pytest.fixture
def load(tmp_path):
    def load_text(text, encoding="utf-8", **overrides):
        (tmp_path / "scene.yaml").write_bytes(text.encode(encoding))
        return renderer.load_scene(tmp_path / "scene.yaml", overrides)

    (tmp_path / "one.obj").write_text(TRIANGLE)
    (tmp_path / "nan.obj").write_text(TRIANGLE.replace("v 1", "v nan"))
    (tmp_path / "bare.obj").write_text("# nothing\n")
    return load_text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("camra: {}", "line 2: unknown key 'camra' in the scene; did you mean 'camera'?"),
        (
            "camera:\n  fov: 30\n  postion: [0, 0, 1]",
            "line 4: unknown key 'postion' in camera; did you mean 'position'?",
        ),
        (
            "objects:\n- type: box\n- type: sphere\n  radus: 1",
            "line 5: unknown key 'radus' in objects[1] (sphere); did",
        ),
        (
            "objects:\n- {type: mesh, fle: one.obj}",
            "line 3: unknown key 'fle' in objects[0] (mesh); did you mean 'file'?",
        ),
        (
            "materials:\n  a: {colour: 1}",
            "line 3: unknown key 'colour' in materials.a (diffuse); did you mean 'color'?",
        ),
        ("materials:\n  a: {ior: 1.5}", "unknown key 'ior' in materials.a (diffuse); choose from "),
        ("materials:\n  a: {color_texture: {fil: a.png}}", "unknown key 'fil' in materials.a.color_texture"),
        ("materials:\n  a: {type: glas}", "line 3: materials.a.type cannot be 'glas'; did you mean 'glass'?"),
        ("materials:\n  a: {color: [255, 0, 0]}", "materials.a.color[0] should be less than or equal to 1, not 255"),
        (
            "materials:\n  a:\n    color: #ff0000",
            "line 4: materials.a.color is empty; a colour such as '#ff8800' needs",
        ),
        (
            "materials: {clay: {}}\nobjects: [{type: box, material: cley}]",
            "line 3: unknown material 'cley'; did you mean",
        ),
        ("materials: {a: {color_texture: no.png}}", "no.png: no such file"),
        ("objects: [{type: mesh}]", "line 2: objects[0] (mesh) needs the key 'file'"),
        ("objects:\n- {file: gone.obj}", "gone.obj: no such file"),
        ("objects: [{file: nan.obj}]", "nan.obj: "),
        ("objects: [{file: bare.obj}]", "bare.obj: "),
        ("objects: [{file: one.obj, scale: [1, 0, 1]}]", "objects[0].scale should not be zero on any axis"),
        ("objects: [{radius: 1e11, scale: 1e11}]", "coordinates beyond the limit of 1e+12"),
        ("objects: [{corners: [[0, 0, 0], [1, 1, 0], [1, 0, 0], [0, 1, 0]]}]", "corners should go round it in order"),
        ("objects: [{corners: [[0, 0, 0], [1, 1, 0], [1, 0, 0]]}]", "corners should have at least 4 items"),
        ("objects: [box]", "objects[0] should be a mapping"),
        ("lights: [{type: sun, direction: [0, 0, 0]}]", "lights[0].direction should not be zero"),
        ("lights: [{file: gone.exr}]", "gone.exr: no such file"),
        ("camera: {fov: 180}", "camera.fov should be less than 180"),
        ("camera: {fov: yes}", "camera.fov should be a number"),
        ("camera: {fov: .nan}", "camera.fov should be a number"),
        ("camera: {position: [0, 1]}", "camera.position should be a list of 3 numbers"),
        ("camera: {position: [0, 1, 0], look_at: [0, 1, 0]}", "camera has the same `position` and `look_at`"),
        ("camera: {position: [0, 1, 0], look_at: [0, 0, 0], up: [0, 1, 0]}", "camera looks along its own `up`"),
        ("image: {samples: 0}", "image.samples should be greater than or equal to 1"),
        ("image: {width: 60000, height: 60000}", "more than the limit"),
        ("image: {width: 1}\nimage: {width: 2}", "line 3: the key 'image' is given twice"),
        ("image: {width: 1\ncamera: {}", "line 3: "),
        ("integrator: {type: pth}", "integrator.type cannot be 'pth'; did you mean 'path'?"),
        ("version: 2\nnovelty: 1", "the scene has version 2, and this Fieldtrace reads up to 1"),
        ("camera: !!python/object/apply:os.getcwd []", "line 2: could not determine a constructor"),
        ("objects: " + "[" * 5000, "the nesting is too deep"),
    ],
    ids=lambda value: value[:40],
)
def test_a_mistake_gets_one_line_with_the_file_the_place_and_the_cause(load, text, message):
    with pytest.raises(renderer.InputError) as raised:
        load(f"# a scene\n{text}\n")
    assert "scene.yaml, line " in str(raised.value)
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize("text", ["", "- 1\n- 2", "words", "\0\1\2", "a: 1\n---\nb: 2"])
def test_a_file_that_is_no_scene_is_named(load, text):
    with pytest.raises(renderer.InputError, match=r"scene\.yaml"):
        load(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_may_be_written_as_people_write_them(load, encoding):
    text = "camera: {aperture: 1e-3, fov: 030}\r\nimage:\r\n"
    text += "materials: {1: &a {color: '#f80'}, grün: {<<: *a, alpha: 0.5}}\r\n"
    description = load(text + "objects: [{radius: 2, scale: 3, material: 1}]", encoding)._loaded.description
    assert (description.camera.aperture, description.camera.fov) == (0.001, 30)
    assert description.materials["grün"].color == pytest.approx((1, 0.2462, 0), abs=1e-4)
    assert (description.objects[0].type, description.objects[0].scale) == ("sphere", (3, 3, 3))


def test_paths_are_relative_to_the_scene_file(load, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert (
        len(load(f"objects: [{{file: one.obj}}, {{file: '..\\{tmp_path.name}\\one.obj'}}]")._loaded.contents.parts) == 2
    )


def test_overrides_reach_into_lists_and_leave_the_original_alone():
    shared = {"type": "sphere"}
    written = {"objects": [shared, shared]}
    kept = copy.deepcopy(written)
    description = renderer.load_scene(
        written, {"objects.1.radius": 2, "objects[0].center": [1, 2, 3], "camera.fov": 9}
    )._loaded.description
    assert [(o.radius, o.center) for o in description.objects] == [(1, (1, 2, 3)), (2, (0, 0, 0))]
    assert description.camera.fov == 9
    assert written == kept


def test_a_wrong_override_is_not_blamed_on_a_line(load):
    with pytest.raises(renderer.InputError, match="as overridden: unknown key 'fvo' in camera; did you mean 'fov'"):
        load("camera: {fov: 30}", **{"camera.fvo": 1})
    with pytest.raises(renderer.InputError, match=r"cannot set 'objects\.3\.radius'"):
        load("objects: [{radius: 1}]", **{"objects.3.radius": 1})


@pytest.mark.parametrize(("keys", "is_dark"), [({}, True), ({"emission": 1}, False)])
def test_only_a_scene_with_no_light_at_all_gets_the_studio_and_a_notice(keys, is_dark, caplog):
    scene = renderer.load_scene({"objects": [{"type": "box", **keys}]})
    assert (scene._loaded.contents.sky is not None) == ("no light" in caplog.text) == is_dark


def test_objects_scale_then_turn_about_x_y_z_then_move():
    matrix = placement(scale=(1, 2, 1), rotate=(90, 90, 90), translate=(10, 0, 0))
    # (0, 2, 0) turns about X to (0, 0, 2), about Y to (2, 0, 0), and about Z to (0, 2, 0).
    np.testing.assert_array_equal(transform(matrix, np.array([[0, 1, 0], [1, 0, 0]])), [[10, 2, 0], [10, 0, -1]])


def test_a_mesh_keeps_its_coordinates_unless_it_is_fitted():
    kept, fitted = (
        renderer.load_scene({"objects": [{"file": BUNNY, **keys}]})._loaded.contents.parts for keys in ({}, {"fit": 4})
    )
    np.testing.assert_allclose(bounds_of(outline(kept)), np.outer([-1, 1], [1, 0.991233, 0.775047]), atol=1e-6)
    np.testing.assert_allclose(bounds_of(outline(fitted)), [[-2, 0, -1.550094], [2, 3.964932, 1.550094]], atol=1e-5)


def test_textures_on_a_mesh_without_coordinates_are_left_out_with_a_notice(caplog):
    materials = {"tiled": {"color_texture": ROOT / "assets" / "checker.png"}}
    scene = renderer.load_scene({"materials": materials, "objects": [{"file": BUNNY, "material": "tiled"}]})
    assert scene._loaded.contents.parts[0].material.color_texture is None
    assert "bunny.ply: a mesh has no texture coordinates" in caplog.text


def all_keys(section):
    inner = [kind for field in section.model_fields.values() for kind in _sections_in(field.annotation)]
    return set(section.model_fields).union(*map(all_keys, inner))


def test_the_scene_reference_names_every_key():
    pages = "".join((ROOT / "docs" / name).read_text() for name in ("scenes.md", "materials.md"))
    assert all_keys(Description) <= set(re.findall(r"`(\w+)[`:]", pages))


def locations(value, prefix=()):
    entries = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, entry in entries:
        yield ".".join(map(str, (*prefix, key)))
        yield from locations(entry, (*prefix, key))


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=4)
    | st.sampled_from(["sphere", "glass"]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["type", "file", 1, None]), inner),
    max_leaves=5,
)


@pytest.mark.slow
@settings(max_examples=400, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow])
@given(st.sampled_from(list(locations(yaml.safe_load(EVERY_KEY.read_text())))), JUNK)
def test_any_value_anywhere_gives_a_finite_scene_or_one_line(key, value):
    try:
        parts = renderer.load_scene(EVERY_KEY, {key: value})._loaded.contents.parts
    except renderer.InputError as error:
        assert str(error).startswith(str(EVERY_KEY))
    else:
        assert np.isfinite(outline(parts)).all()
