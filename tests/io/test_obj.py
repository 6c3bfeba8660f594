import numpy as np
import pytest

from renderer.io import rows
from renderer.io.meshes.reading import read_model

SQUARE = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"
EVERY_CORNER_FORM = (
    SQUARE + "vt 0.5 0.25 0\nvt 1\nvn 0 0 1\nf 1 2 3\nf 1/1 2/2 3/1\nf 1//1 3//1 4//1\nf 1/2/1 3/1/1 4/1/-1\n"
)


@pytest.mark.parametrize("block_bytes", [8, 1 << 20])
def test_corner_forms_may_be_mixed(load_mesh, monkeypatch, block_bytes):
    monkeypatch.setattr(rows, "BLOCK_BYTES", block_bytes)
    mesh = load_mesh("a.obj", EVERY_CORNER_FORM)
    square = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    np.testing.assert_array_equal(mesh.positions[:4], square)
    np.testing.assert_array_equal(mesh.positions[mesh.faces], square[[[0, 1, 2]] * 2 + [[0, 2, 3]] * 2])
    assert mesh.uvs[mesh.faces][..., 0].tolist() == [[0, 0, 0], [0.5, 1, 0.5], [0, 0, 0], [1, 0.5, 0.5]]
    assert mesh.normals[mesh.faces][..., 2].tolist() == [[0] * 3] * 2 + [[1] * 3] * 2


def test_negative_indices_count_back_from_their_own_line(load_mesh):
    mesh = load_mesh("a.obj", f"{SQUARE}f -4 -3 -2\n{SQUARE}f -1 -2 1\n{SQUARE}")
    assert mesh.faces.tolist() == [[0, 1, 2], [7, 6, 0]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_layout_and_encoding_do_not_matter(load_mesh, caplog, encoding):
    text = (
        "# é C:\\models\\\r\n  v\t0 0 0 # one\r\n\tv +1. 0 0 1\r\n\r\nv 0 \\\r\n 1e0 0\r\ng\r\ns off\r\nf 1 2 3 # end"
    )
    mesh = load_mesh("a.obj", text.encode(encoding))
    assert mesh.positions[mesh.faces].tolist() == [[[0, 0, 0], [1, 0, 0], [0, 1, 0]]]
    assert not caplog.messages


@pytest.mark.parametrize("color", ["1 0.50196 0", "255 128 0"])
def test_vertex_colours_become_linear(load_mesh, color):
    mesh = load_mesh("a.obj", f"v 0 0 0 {color}\nv 1 0 0 {color}\nv 0 1 0\nf 1 2 3\n")
    np.testing.assert_allclose(mesh.colors, [[1, 0.21586, 0, 1]] * 2 + [[1] * 4], atol=1e-5)


def test_survey_coordinates_keep_their_millimetres(load_mesh):
    mesh = load_mesh("a.obj", "v 5000000.001 0 0\nv 5000010 0 0\nv 5000000 10 0\nf 1 2 3\n")
    assert mesh.positions[0, 0] == 5000000.001


def test_each_material_gets_one_mesh_with_only_its_vertices(write):
    write("a.mtl", "newmtl Material #1\nKd 1 0 0\nnewmtl Material #2\nKd 0 1 0\n")
    faces = "f 1 2 4\nusemtl Material #1\nf 1 2 3\nusemtl Material #2\nf 1 2 3 4\nusemtl Material #1\nf 3 2 1\n"
    meshes = [mesh for mesh, _ in read_model(write("a.obj", f"mtllib a.mtl\n{SQUARE}{faces}")).parts]
    summary = [(mesh.material and mesh.material.color, len(mesh.positions), len(mesh.faces)) for mesh in meshes]
    assert summary == [(None, 3, 1), ((1, 0, 0), 3, 2), ((0, 1, 0), 4, 2)]
    assert meshes[0].positions[meshes[0].faces].tolist() == [[[0, 0, 0], [1, 0, 0], [0, 1, 0]]]


def test_what_is_left_out_is_reported_once(load_mesh, caplog):
    load_mesh("a.obj", f"{SQUARE}l 1 2\nl 2 3\nf 1 2\nf 1 2 3\n")
    (message,) = caplog.messages
    assert "lines" in message and "fewer than three" in message


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("", "4 points but no faces"),
        ("f 1 2 5\n", "out of range"),
        ("f 0 1 2\n", "out of range"),
        ("f 1 2 -5\n", "out of range"),
        ("f 1 2 4294967297\n", "out of range"),
        ("vt 0 0\nf 1/1 2/1 3/2\n", "out of range"),
        ("f 1 2 3\nf 1 2", "cut off"),
        ("f 1 2 3\nv 1 2", "cut off"),
        ("vn 0 0 1\nf 1//1 2//1 3", "cut off"),
        ("v nan 0 0\nf 1 2 5\n", "NaN"),
        ("v 0 0 -1.#IND00\nf 1 2 5\n", "NaN"),
        ("v 0 0 1x\nf 1 2 5\n", "'1x' is not a number"),
        ("v 0,5 0 0\nf 1 2 5\n", "decimal comma"),
        ("f 1 2 3.5\n", "whole number"),
        ("f 1 2 /3\n", "corner"),
    ],
)
def test_bad_obj_is_refused_with_its_cause(refusal, ending, cause):
    assert cause in refusal("a.obj", SQUARE + ending)


def test_mutated_obj_is_read_or_refused(outcomes, mutations):
    content = f"mtllib a.mtl\n{EVERY_CORNER_FORM}v 0.5 0.2 0\nusemtl a\nf 1 2 3 5 4\n"
    assert outcomes("a.obj", mutations(content.encode())) == {"read", "refused"}
