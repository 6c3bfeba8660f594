"""The table of formats, and that a file is parsed once."""

import inspect
import re

import numpy as np
import pytest

import renderer
from renderer import cli
from renderer.core.scan import Scan
from renderer.ddf.source import read_source
from renderer.io import formats
from renderer.io.formats import FORMATS, Format, Role
from renderer.io.gltf import reading as gltf
from renderer.io.meshes import obj, ply
from renderer.io.points.reading import read_cloud
from renderer.io.points.scan_reading import read_scan
from renderer.io.points.scan_writing import write_scan

CORNERS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]], np.float32)
FACES = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 4]])
ARGUMENTS = {Role.SCAN: 2, Role.NAMED_VOLUMES: 2, Role.FITTED_VOLUME: 2, Role.IMAGE_OUTPUT: 2, Role.FIGURE_OUTPUT: 2}
ARGUMENTS |= {Role.MESH_OUTPUT: 4, Role.CLOUD_OUTPUT: 4}


def test_every_entry_names_code_that_takes_the_arguments_of_its_role(tmp_path):
    for entry in FORMATS:
        for role in entry.code:
            for suffix in entry.suffixes.split():
                code = formats.code_for(tmp_path / f"a{suffix.upper()}", role)
                calls = {code.check: 5, code.writer: 2} if role is Role.FILM_OUTPUT else {code: ARGUMENTS.get(role, 1)}
                for function, count in calls.items():
                    inspect.signature(function).bind(*[None] * count)


def test_no_suffix_has_two_entries():
    every = [suffix for entry in FORMATS for suffix in entry.suffixes.split()]
    assert len(every) == len(set(every))


def test_an_entry_is_all_that_a_scene_needs_to_read_a_format(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "FORMATS", (*FORMATS, Format(".toy", {Role.MESH: "renderer.io.meshes.off:read"})))
    (tmp_path / "a.toy").write_text("OFF 3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n")
    assert renderer.load_scene({"objects": [{"file": tmp_path / "a.toy"}]})
    assert formats.suffixes(*formats.MODELS) == (*formats.MODEL_SUFFIXES, ".toy")


def test_the_help_of_every_command_has_its_suffixes_filled_in(capsys):
    assert cli.run(["ddf", "mesh", "--help"]) == 0
    assert ".ply, .obj, .stl, .off or .glb" in " ".join(re.findall(r"[\w.,]+", capsys.readouterr().out))
    commands = [
        cli.default_command.picture,
        *cli.COMMANDS,
        *(each for _, group in cli.GROUPS.values() for each in group),
    ]
    assert not [command for command in commands if re.search(r"{[a-z ]+}", command.__doc__)]


@pytest.fixture
def parses(monkeypatch):
    """The steps of parsing that have been taken."""
    steps = []

    def count(module, name):
        step = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *arguments: steps.append(name) or step(*arguments))

    count(gltf, "Document")
    count(ply, "read_header")
    count(ply, "read_records")
    for name in ("read_utf8", "_Lines"):
        count(obj, name)
    return steps


def written(path, has_faces):
    if path.suffix == ".obj":
        lines = [f"v {x} {y} {z}\n" for x, y, z in CORNERS] + [f"f {a} {b} {c}\n" for a, b, c in FACES + 1] * has_faces
        path.write_text("".join(lines))
    else:
        write_scan(path, [Scan(CORNERS, faces=FACES if has_faces else None)])
    return path


ONCE = {".glb": ["Document"], ".ply": ["read_header", "read_records"], ".obj": ["read_utf8", "_Lines"]}
USES = {
    "alone": renderer.load_scene,
    "twice in a scene": lambda path: renderer.load_scene({"objects": [{"file": path}, {"file": path, "scale": 2}]}),
    "as points": read_cloud,
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("has_faces", [True, False])
@pytest.mark.parametrize("suffix", ONCE)
def test_a_file_that_may_be_a_mesh_or_a_cloud_is_parsed_once(suffix, has_faces, use, tmp_path, parses):
    USES[use](written(tmp_path / f"a{suffix}", has_faces))
    assert parses == ONCE[suffix]


@pytest.mark.parametrize("use", [read_scan, read_source])
@pytest.mark.parametrize("suffix", [".glb", ".obj"])
def test_tools_parse_a_model_once(suffix, use, tmp_path, parses):
    use(written(tmp_path / f"a{suffix}", has_faces=True))
    assert parses == ONCE[suffix]


def test_the_body_of_a_ply_goes_on_where_the_piece_with_its_header_ends(tmp_path, parses):
    points = np.random.default_rng(0).random((ply.LONGEST_HEADER // 10, 3), np.float32)
    write_scan(tmp_path / "a.ply", [Scan(points)])
    np.testing.assert_array_equal(read_cloud(tmp_path / "a.ply").positions, points)
    assert parses == ONCE[".ply"]
