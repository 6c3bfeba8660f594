import numpy as np
import pytest

from renderer.io.meshes.reading import read_model

TRIANGLE = "v 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nusemtl m\nf 1/1 2/1 3/1\n"
GREY, FLAT_NORMALS = np.full((2, 2, 3), 90), np.full((2, 2, 3), (128, 128, 255))


@pytest.fixture
def material(write, load_mesh):
    def material(statements, header=""):
        write("a.mtl", f"{header}newmtl m\n" + statements.replace("; ", "\n"))
        return load_mesh("a.obj", f"mtllib a.mtl\n{TRIANGLE}").material

    return material


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("Kd 0.123456 0.2 0.3 # red; Ks 0 0 0", {"kind": "diffuse", "color": (0.123456, 0.2, 0.3)}),
        ("kd 0,5; Ks 1 1 1; illum 1", {"kind": "diffuse", "color": (0.5, 0.5, 0.5)}),
        ("Ks 1 1 1; Ns 30; Ni 1", {"kind": "principled", "roughness": 0.5, "metallic": 0, "ior": 1.5}),
        ("Pr 0.25; Pm 0.75; Ks 1 1 1; illum 3", {"kind": "principled", "roughness": 0.25, "metallic": 0.75}),
        ("Kd 0 0 0; Ks 1 0.5 0; illum 5", {"kind": "metal", "color": (1, 0.5, 0), "roughness": 0}),
        ("Tf 0.5 1 1; Ni 1.33; d 0.1; illum 7", {"kind": "glass", "color": (0.5, 1, 1), "ior": 1.33, "alpha": 1}),
        ("Kd 1 0 0; Tf 1 1 1; Ni 1; illum 4", {"kind": "diffuse", "alpha": 1}),
        ("Ke 17 12 4", {"emission": (17, 12, 4)}),
        ("d 0.25; Tr 0.5", {"alpha": 0.25}),
        ("Tr 0.25", {"alpha": 0.75}),
        ("Tr 1", {"alpha": 1}),
    ],
)
def test_statements_map_to_a_material(material, caplog, statements, expected):
    assert vars(material(statements)).items() >= expected.items()
    assert not caplog.messages


def test_blender_roughness_survives_its_export(material):
    assert material("Ns 250; Ks 0.5 0.5 0.5", header="# Blender 4.2 MTL File\n").roughness == 0.5


def test_maps_replace_placeholder_factors_and_share_their_image(write, material):
    write("t.png", GREY)
    result = material("Kd 0 0 0; Ke 0 0 0; Pm 0; map_Kd t.png; map_Ke ./t.png; map_Pr t.png; map_Pm -imfchan b t.png")
    assert (result.color, result.emission, result.roughness, result.metallic) == ((1, 1, 1), (1, 1, 1), 1, 1)
    assert result.color_texture.pixels is result.emission_texture.pixels
    assert (result.color_texture.srgb, result.roughness_texture.srgb) == (True, False)
    assert result.metallic_texture.channel == 2


def test_options_are_not_part_of_the_file_name(write, material):
    write("Maps/2 oak.png", GREY)
    texture = material("map_Kd -s 2 3 1 -clamp on -o 0.5 -.25 -blendu off maps\\2 OAK.png").color_texture
    assert texture.transform.tolist() == [[2, 0, 0.5], [0, 3, -0.25]]
    assert texture.wrap == ("clamp", "clamp")


@pytest.mark.parametrize(("pixels", "channel"), [(GREY, 0), (np.full((2, 2, 4), 90), 3)])
def test_opacity_comes_from_alpha_if_the_image_has_any(write, material, pixels, channel):
    write("t.png", pixels)
    assert material("map_d t.png").alpha_texture.channel == channel


def test_bump_map_is_used_only_if_it_holds_normals(write, material, caplog):
    write("normals.png", FLAT_NORMALS)
    write("heights.png", GREY)
    result = material("map_Bump -bm 0.5 normals.png")
    assert (result.normal_scale, result.normal_texture.srgb, caplog.messages) == (0.5, False, [])
    assert material("bump heights.png").normal_texture is None
    assert "height" in caplog.text


@pytest.mark.parametrize("line", ["mtllib one.mtl my two.mtl", "mtllib one.mtl\nmtllib MY\\ TWO.mtl"])
def test_every_library_is_read(write, load_mesh, caplog, line):
    write("one.mtl", "newmtl other\n")
    write("my two.mtl", "newmtl m\nKd 0 1 0\n")
    assert load_mesh("a.obj", f"{line}\n{TRIANGLE}").material.color == (0, 1, 0)
    assert not caplog.messages


def test_missing_library_and_material_are_named(load_mesh, caplog):
    assert load_mesh("a.obj", f"mtllib lost.mtl\n{TRIANGLE}").material is None
    assert "'lost.mtl'" in caplog.text and "'m'" in caplog.text


def test_missing_and_damaged_textures_are_named_once_and_kd_stands_in(write, material, caplog):
    write("bad.png", "not an image")
    result = material("Kd 1 0 0; map_Kd lost.png; map_d lost.png; Ke 1 1 1; map_Ke bad.png")
    assert (result.color, result.color_texture, result.emission) == ((1, 0, 0), None, (0, 0, 0))
    assert (caplog.text.count("lost.png"), caplog.text.count("bad.png")) == (1, 1)


def test_mutated_library_never_stops_the_model_from_loading(write, mutations, check_model):
    write("t.png", FLAT_NORMALS)
    path = write("a.obj", f"mtllib a.mtl\n{TRIANGLE}")
    library = b"newmtl m\nKd 1 0 1\nKs 1 1 1\nNs 9\nNi 2\nKe 1 1 1\nd 1\nmap_Kd -s 1 2 t.png\nbump -bm 1 t.png\n"
    for content in mutations(library, 200):
        write("a.mtl", content)
        check_model(read_model(path))
