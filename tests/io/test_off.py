import numpy as np
import pytest

SQUARE = "0 0 0\n1 0 0 # a comment\n\n1 1 0\n0 1 0\n"
COLORED_FACES = f"OFF\n4 2 0\n{SQUARE}3 0 1 2 1.0 0.5 0.0 0.25\n3 0 2 3\n"


@pytest.mark.parametrize("header", ["OFF\n4 1 4", "# made by hand\nOFF 4 1 0", "OFF4 1 0", "4 1"])
def test_every_form_of_header_is_read(load_mesh, header):
    mesh = load_mesh("a.off", f"{header}\n{SQUARE}4 0 1 2 3")
    assert mesh.positions.tolist() == [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    assert mesh.faces.tolist() == [[0, 1, 2], [0, 2, 3]]


def test_normals_colours_and_texture_coordinates_follow_the_position(load_mesh):
    vertices = "".join(f"{point} 0 0 1 255 0 128 0.25 0.5\n" for point in ("0 0 0", "1 0 0", "0 1 0"))
    mesh = load_mesh("a.off", f"STCNOFF\n3 1 0\n{vertices}3 0 1 2\n")
    assert (mesh.normals[0].tolist(), mesh.uvs[0].tolist()) == ([0, 0, 1], [0.25, 0.5])
    np.testing.assert_allclose(mesh.colors[0], [1, 0, 0.21586, 1], atol=1e-5)


def test_only_faces_with_a_colour_are_coloured(load_mesh):
    mesh = load_mesh("a.off", COLORED_FACES)
    np.testing.assert_allclose(mesh.colors[mesh.faces], [[[1, 0.21404, 0, 0.25]] * 3, [[1] * 4] * 3], atol=1e-5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"OFF\n4 0 0\n{SQUARE}", "4 points but no faces"),
        (f"OFF\n4 2 0\n{SQUARE}3 0 1 2\n", "cut off"),
        (f"OFF\n4 1 0\n{SQUARE}3 0 1", "cut off"),
        (f"OFF\n4 1 0\n{SQUARE}3 0 1 4", "out of range"),
        (f"OFF\n4 1 0\n{SQUARE}3 0 1 2\n3 0 2 3", "more lines"),
        ("4OFF\n1 1 0\n", "three-dimensional"),
    ],
)
def test_bad_off_is_refused_with_its_cause(refusal, content, cause):
    assert cause in refusal("a.off", content)


def test_mutated_off_is_read_or_refused(outcomes, mutations):
    assert outcomes("a.off", mutations(COLORED_FACES.encode())) == {"read", "refused"}
