import gzip
import struct

import numpy as np
import pytest

from renderer.io.meshes.reading import read_model

FORMATS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}
POINTS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0.5, 0)]
XYZ = "float x, float y, float z"
INDICES = "list uchar int vertex_indices"
every_format = pytest.mark.parametrize("form", FORMATS)


def ply(form, vertices=None, faces=None, vertex_properties=XYZ, face_properties=INDICES, extra="", newline="\n"):
    """A file from records, each a struct layout and then its values."""
    vertices = vertices or [("fff", *point) for point in POINTS]
    faces = [("Biii", 3, 0, 1, 2)] if faces is None else faces
    header = f"ply\nformat {form} 1.0\n{extra}"
    for name, records, properties in (("vertex", vertices, vertex_properties), ("face", faces, face_properties)):
        header += f"element {name} {len(records)}\n" + "".join(f"property {p}\n" for p in properties.split(", "))
    order = FORMATS[form]
    body = (
        struct.pack(order + layout, *values) if order else (" ".join(map(str, values)) + newline).encode()
        for layout, *values in vertices + faces
    )
    return (header + "end_header\n").replace("\n", newline).encode() + b"".join(body)


def mixed_polygons(form, **options):
    faces = [("hBiiiiB", 7, 4, 0, 1, 2, 3, 9), ("hBiiiB", 7, 3, 1, 4, 2, 9)]
    return ply(form, faces=faces, face_properties=f"short flags, {INDICES}, uchar quality", **options)


@every_format
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_mixed_polygons_are_read_between_other_properties(load_mesh, form, newline):
    mesh = load_mesh("a.PLY", mixed_polygons(form, newline=newline))
    np.testing.assert_array_equal(mesh.positions, POINTS)
    assert mesh.faces.tolist() == [[0, 1, 2], [0, 2, 3], [1, 4, 2]]
    assert mesh.positions.dtype == np.float32
    assert mesh.normals is mesh.uvs is mesh.colors is mesh.material is None


@every_format
def test_vertex_attributes_are_read_and_colours_become_linear(load_mesh, form):
    vertices = [("8f3B", *point, 0, 0, 2, 0.25, 0.75, 255, 128, 1) for point in POINTS]
    properties = f"{XYZ}, float nx, float ny, float nz, float s, float t, uchar red, uchar green, uchar blue"
    mesh = load_mesh("a.ply", ply(form, vertices, vertex_properties=properties))
    assert mesh.normals.tolist() == [[0, 0, 2]] * 5
    assert mesh.uvs.tolist() == [[0.25, 0.75]] * 5
    np.testing.assert_allclose(mesh.colors, [[1, 0.21586, 0.0003, 1]] * 5, atol=1e-5)


@every_format
def test_face_colours_do_not_bleed_and_unused_alpha_is_opaque(load_mesh, form):
    faces = [("B3i4B", 3, 0, 1, 2, 255, 0, 0, 0), ("B3i4B", 3, 0, 2, 3, 0, 0, 255, 0)]
    properties = f"{INDICES}, uchar red, uchar green, uchar blue, uchar alpha"
    mesh = load_mesh("a.ply", ply(form, faces=faces, face_properties=properties))
    np.testing.assert_allclose(mesh.colors[mesh.faces], [[[1, 0, 0, 1]] * 3, [[0, 0, 1, 1]] * 3], atol=1e-6)


@every_format
def test_faces_choose_their_texture_and_its_coordinates(write, form):
    write("a 0.png", np.full((1, 1), 10))
    write("a 1.png", np.full((1, 1), 20))
    faces = [("B3iB6fi", 3, 0, 1, 2, 6, 0, 0, 1, 0, 1, 1, 1), ("B3iB6fi", 3, 0, 2, 3, 6, 5, 6, 1, 1, 0, 1, 0)]
    properties = f"{INDICES}, list uchar float texcoord, int texnumber"
    comments = "comment TextureFile a 0.png\ncomment TextureFile a 1.png\n"
    model = read_model(write("a.ply", ply(form, faces=faces, face_properties=properties, extra=comments)))
    uvs = {mesh.material.color_texture.pixels[0, 0, 0]: mesh.uvs[mesh.faces[0]].tolist() for mesh, _ in model.parts}
    assert uvs == {20: [[0, 0], [1, 0], [1, 1]], 10: [[5, 6], [1, 1], [0, 1]]}


@every_format
def test_doubles_keep_their_millimetres(load_mesh, form):
    vertices = [("ddd", x + 5_000_000.001, y, z) for x, y, z in POINTS]
    mesh = load_mesh("a.ply", ply(form, vertices, vertex_properties=XYZ.replace("float", "double")))
    assert mesh.positions[0, 0] == 5_000_000.001


@every_format
def test_triangle_strips_are_read(load_mesh, form):
    content = ply(form, faces=[("B5i", 5, 0, 1, 3, 2, -1)]).replace(b"element face", b"element tristrips")
    assert load_mesh("a.ply", content).faces.tolist() == [[0, 1, 3], [1, 2, 3]]


@every_format
def test_bad_files_are_refused_with_their_cause(refusal, form):
    assert "5 points but no faces" in refusal("a.ply", ply(form, faces=[]))
    assert "cut off" in refusal("a.ply", ply(form)[:-3])
    assert "cut off" in refusal("a.ply", ply(form)[:40])
    assert "9,000,000,000" in refusal("a.ply", ply(form).replace(b"vertex 5", b"vertex 9000000000"))
    assert "more data" in refusal("a.ply", mixed_polygons(form).replace(b"face 2", b"face 1"))
    assert "out of range" in refusal("a.ply", ply(form, faces=[("Biii", 3, 0, 1, 5)]))
    assert "out of range" in refusal("a.ply", ply(form, faces=[("Biii", 3, 0, 1, -1)]))
    assert "NaN" in refusal("a.ply", ply(form, [("fff", 0, np.nan, 0)] * 3))


@every_format
def test_mutated_ply_is_read_or_refused(outcomes, mutations, form):
    assert outcomes("a.ply", mutations(mixed_polygons(form))) == {"read", "refused"}


def quad_with(u, v):
    head = "".join(f"property float {name}\n" for name in ("x", "y", "z", u, v))
    head = f"ply\nformat binary_little_endian 1.0\nelement vertex 4\n{head}element face 1\n"
    head += "property list uint8 int vertex_indices\nproperty int face_indices\nend_header\n"
    vertices = np.array([[x, y, 0, x / 2, y / 4] for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], "<f4")
    return head.encode() + vertices.tobytes() + b"\4" + np.array([0, 1, 2, 3, 7], "<i4").tobytes()


@pytest.mark.parametrize("names", ["u v", "s t", "texture_u texture_v", "texture_s texture_t"])
def test_a_gzipped_quad_has_its_texture_coordinates_in_any_spelling(load_mesh, names):
    mesh = load_mesh("a.PLY.gz", gzip.compress(quad_with(*names.split())))
    assert mesh.faces.tolist() == [[0, 1, 2], [0, 2, 3]]
    assert mesh.uvs.tolist() == [[0, 0], [0.5, 0], [0.5, 0.25], [0, 0.25]]


def test_damaged_gzip_is_refused(outcomes, mutations, refusal):
    whole = gzip.compress(quad_with("u", "v"), mtime=0)
    assert "refused" in outcomes("a.ply.gz", mutations(whole, 100))
    assert "cut off" in refusal("a.ply.gz", whole[:-9])
    assert "unpacks to more" in refusal("a.ply.gz", whole + gzip.compress(bytes(2**20)) * 65)
