"""Scenes as people type and save them."""

import contextlib
import json
import random
import unicodedata

import jsonschema
import numpy as np
import OpenEXR
import pytest
import yaml
from subjects import ROOT

import renderer
from renderer import cli
from renderer.scene.digest import digest
from renderer.scene.schema import scene_schema
from renderer.scene.shapes import bounds_of, outline

WEDGE = "v 0 0 0\nv 1 0 0\nv 0 2 0\nv 0 0 3\nf 1 2 3\nf 1 2 4\n"
CLEAN = """\
camera: {type: orthographic, position: [0, 1, 4], aperture: 0.001}
image: {filter: tent, transparent: true}
materials:
  clay: {type: metal, color: [1, 1, 1]}
objects:
  - {type: mesh, file: "mes modèles/wedge.obj", material: clay, scale: [2, 2, 2]}
lights: [{type: sun}]
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "mes modèles").mkdir()
    (tmp_path / "mes modèles" / "wedge.obj").write_text(WEDGE)

    def load(content, overrides=None):
        (tmp_path / "a.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        scene = renderer.load_scene(tmp_path / "a.yaml", overrides)
        return digest(
            scene._loaded.contents.parts,
            scene._loaded.contents.lamps,
            scene._loaded.description.camera,
            scene._loaded.description.image,
        )

    return load


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Latin-1": CLEAN.encode("latin-1"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "exponent": CLEAN.replace("0.001", "1e-3"),
    "capitals": CLEAN.upper(),
    "title case": CLEAN.title(),
    "a material in another case": CLEAN.replace("material: clay", "material: Clay"),
    "hex": CLEAN.replace("[1, 1, 1]", "'#FFF'"),
    "one for three": CLEAN.replace("[2, 2, 2]", "2"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "backslash": CLEAN.replace('"mes modèles/wedge.obj"', "'mes modèles\\wedge.obj'"),
    "home": CLEAN.replace('"mes', '"~/mes'),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_another_way_of_writing_gives_the_same_scene(load, name):
    changed = {"Camera.FOV": 30}
    assert load(VARIANTS[name], changed) == load(CLEAN, changed) != load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("filter: tent", "filter: tent, Filter: box", "line 2: the key 'Filter' is given twice"),
        ("lights:", "image: {}\nlights:", "line 7: the key 'image' is given twice"),
        ("filter: tent", "Filter: Tant", "line 2: .*did you mean 'tent'"),
        ("[0, 1, 4]", "[0, 1,5, 4]", "line 1: .*3 numbers"),
        ("  clay: {", "  CLAY: {}\n  Clay: {", "line 7: unknown material"),
        ("  - {", "\t- {", "line 6.*not tabs"),
        ("aperture: 0.001", "fov: 0,5", "line 1.*decimal point"),
        ("mes modèles/", "C:\\new\\a", "line 6.*backslash"),
        ("image: ", "image:\u00a0", "no-break space"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(load, old, new, cause):
    with pytest.raises(renderer.InputError, match=cause):
        load(CLEAN.replace(old, new))


def test_a_mutated_scene_is_loaded_or_refused(load):
    chance, loaded = random.Random(0), 0
    words = [
        *"[]{}:,-&*!#'\"\\\t\n\0?|>%~",
        "!!binary ",
        "!!set ",
        "<<: ",
        ".nan",
        "1e999",
        "\x1b[2J",
        "9" * 5000,
        "x" * 5000,
        "",
    ]
    for _ in range(400):
        at = chance.randrange(len(CLEAN))
        with contextlib.suppress(renderer.InputError):
            loaded += bool(load(CLEAN[:at] + chance.choice(words) + CLEAN[at + chance.randrange(4) :]))
    assert 0 < loaded < 400


@pytest.mark.parametrize(
    ("up", "high", "low"), [("z", (1, 3, 0), (0, 0, -2)), ("X", (0, 1, 3), (-2, 0, 0)), ("-z", (1, 0, 2), (0, -3, 0))]
)
def test_a_file_is_stood_upright_before_it_is_fitted(tmp_path, up, high, low):
    (path := tmp_path / "wedge.obj").write_text(WEDGE)

    def box(*arguments):
        return bounds_of(outline(renderer.load_scene(*arguments)._loaded.contents.parts[:1]))

    np.testing.assert_allclose(box(path, {"up": up}), [low, high])
    np.testing.assert_allclose(box({"objects": [{"file": path, "up": up, "fit": 3}]})[:, 1], [0, high[1] - low[1]])
    np.testing.assert_allclose(box({"up": up, "objects": [{"type": "quad"}]})[:, 1], 0)


def test_names_from_a_file_reach_neither_the_terminal_raw_nor_an_exr(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a\x1b[2J.obj").write_text(f"mtllib \x1b]0;title\x07[red]b.mtl\nusemtl \u202ec\n{WEDGE}")
    assert cli.run(["a\x1b[2J.obj", "--up", "-z", "--size", "8x8", "--samples", "1", "-o", "a.exr"]) == 0
    said = "".join(capsys.readouterr())
    assert "[red]b.mtl" in said and said.replace("\n", "").isprintable()
    assert not [value for key, value in OpenEXR.File("a.exr").header().items() if isinstance(value, str)]


def test_the_shipped_schema_is_current_and_tells_good_scenes_from_bad():
    shipped = json.loads((ROOT / "scenes" / "scene.schema.json").read_text())
    sections = [
        {name: set(section["properties"]) for name, section in schema["$defs"].items()}
        for schema in (shipped, scene_schema())
    ]
    assert sections[0] == sections[1]
    jsonschema.Draft202012Validator.check_schema(shipped)
    validator = jsonschema.Draft202012Validator(shipped)
    good = [path.read_text() for path in (*ROOT.glob("scenes/*.yaml"), *ROOT.glob("tests/stored/*/*.yaml"))]
    for text in (*good, *(VARIANTS[name] for name in ("exponent", "hex", "one for three"))):
        validator.validate(yaml.safe_load(text))
    for old, new in (
        ("filter:", "filtre:"),
        ("tent", "tant"),
        ("[0, 1, 4]", "4"),
        ("[1, 1, 1]", "[1, 1, 2]"),
        ("0.001", "wide"),
    ):
        assert not validator.is_valid(yaml.safe_load(CLEAN.replace(old, new))), new
