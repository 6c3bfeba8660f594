"""Doubled faces, single-sided meshes and inverted hulls."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from fixtures import facing, picture
from subjects import knot, write_ply

from kernels.world import BOTH_SIDES, OUTLINE, SINGLE_SIDED
from renderer.core.model import Material, Mesh
from renderer.scene.shapes import Part, box_mesh, flipped, placement, sphere_mesh, with_smooth_normals
from renderer.world.meshes.culling import sides_of
from renderer.world.ray_caster import RayCaster

MATERIALS = {"red": {"color": [0.8, 0, 0]}, "white": {"color": 1}, "black": {"color": 0}}
BOX = box_mesh()
WALL = np.array([[-9, -9, 0], [9, -9, 0], [9, 9, 0], [-9, 9, 0.0]]), np.array([[0, 1, 2], [0, 2, 3]])


def single_sided(path, positions, faces):
    data = write_ply(path, positions, faces).read_bytes()
    path.write_bytes(data.replace(b"element vertex", b"comment single_sided\nelement vertex", 1))
    return path


@pytest.mark.parametrize("lining_first", [False, True])
@pytest.mark.parametrize("how", ["twins", "other triangles", "mirrored", "instanced", "far off", "six decimals"])
def test_of_a_doubled_face_the_side_towards_the_ray_wins(how, lining_first, tmp_path):
    """Under an even sky, a convex red body shows its albedo unless a ray meets the lining."""
    outer = trimesh.creation.box().apply_transform(placement(rotate=(25, 35, 10)))
    inner = outer if how == "twins" else outer.subdivide().subdivide()
    digits = 6 if how == "six decimals" else 12
    keys = {
        "mirrored": {"scale": [-1, 1, 1]},
        "instanced": {
            "instances": [placement((-1, 1, 1), translate=(0, 0, -1e-3 - 2 * k * (k > 0))) for k in range(30)]
        },
        "far off": {"translate": [12, 0, 0]},
    }.get(how, {})
    objects = [
        {"file": write_ply(tmp_path / "a.ply", outer.vertices.round(digits), outer.faces), "material": "red"},
        {
            "file": write_ply(tmp_path / "b.ply", inner.vertices.round(digits), inner.faces[:, ::-1]),
            "material": "white",
        },
    ]
    scene = facing(*(each | keys for each in objects[:: -1 if lining_first else 1]), materials=MATERIALS)
    x = keys.get("translate", [0])[0]
    scene["camera"] |= {"position": [x, 0, 3], "look_at": [x, 0, 0], "height": 0.7}
    color = picture(scene, size=(32, 32), samples=8).color
    assert color[..., 1].max() == 0
    assert how == "instanced" or color[..., 0].mean() == pytest.approx(0.8, abs=2e-3)


@pytest.mark.parametrize(("is_thin", "wanted"), [(True, 1), (False, 0)])
def test_the_camera_sees_through_a_back_behind_thin_glass_as_without_it(is_thin, wanted, tmp_path):
    wall = {"file": single_sided(tmp_path / "wall.ply", WALL[0], WALL[1][:, ::-1]), "material": "black"}
    pane = {"type": "box", "material": "glass", "scale": [9, 9, 0.1], "translate": [0, 0, 1]}
    scene = facing(wall, pane, materials=MATERIALS | {"glass": {"type": "glass", "ior": 1.1, "thin": is_thin}})
    assert picture(scene, samples=16).color.mean() == pytest.approx(wanted, abs=0.02)


def test_a_back_just_before_a_front_still_hides_it(tmp_path):
    poster = {"file": write_ply(tmp_path / "a.ply", WALL[0], WALL[1][:, ::-1]), "material": "red"}
    wall = {"file": write_ply(tmp_path / "b.ply", *WALL), "material": "white", "translate": [0, 0, -5e-5]}
    assert picture(facing(wall, poster, materials=MATERIALS), samples=1).color[..., 1].max() == 0


@pytest.mark.parametrize("copies", [1, 3000])
@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ({}, 0),
        ({"scale": [-1, 1, 1]}, 0),
        ({"rotate": [0, 180, 0]}, 1),
        ({"scale": [1, 1, -1]}, 1),
        ({"flip": True}, 1),
    ],
)
def test_the_camera_sees_through_the_back_of_a_single_sided_mesh(keys, wanted, copies, tmp_path):
    wall = {"file": single_sided(tmp_path / "wall.ply", *WALL), "material": "black", **keys}
    wall["instances"] = [placement(translate=(20 * k, 0, 0)) for k in range(copies)]
    assert (picture(facing(wall, materials=MATERIALS), samples=1).color == wanted).all()


def test_the_back_of_a_single_sided_roof_casts_a_shadow_and_shows_in_a_mirror(tmp_path):
    roof = {"file": single_sided(tmp_path / "roof.ply", *WALL), "material": "black", "translate": [0, 0, 1]}
    floor = {"file": write_ply(tmp_path / "floor.ply", *WALL), "material": "floor"}
    for kind in ("diffuse", "metal"):
        scene = facing(floor, roof, materials=MATERIALS | {"floor": {"type": kind}})
        scene["lights"].append({"direction": [0, 0, -1]})
        scene["camera"]["position"] = [0, 0, 0.5]
        assert picture(scene, samples=4).color.mean() < 0.03


@pytest.mark.parametrize("emission", [0, [0, 0, 2]])
def test_an_inverted_hull_draws_an_outline_around_a_lit_model(emission, tmp_path):
    hull = {"file": single_sided(tmp_path / "hull.ply", 1.1 * BOX.positions, BOX.faces[:, ::-1]), "emission": emission}
    scene = facing({"type": "box", "material": "pink"}, hull | {"material": "black"})
    scene |= {"materials": MATERIALS | {"pink": {"color": [0.8, 0.2, 0.2]}}}
    scene["lights"].append({"direction": [0, 0, -1], "irradiance": np.pi})
    row = picture(scene, size=(40, 40), samples=4).color[20]
    np.testing.assert_allclose(row[[8, 9, 15]], [np.ones(3), np.ones(3) * emission, [1.6, 0.4, 0.4]], atol=0.02)


def inward(mesh):
    return replace(flipped(mesh), is_single_sided=True)


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("width", [0.001, 0.02])
def test_the_hull_of_a_tangled_model_is_found(width, mirror):
    model = with_smooth_normals(Mesh(*knot(20_000)))
    offsets = width * model.normals / np.linalg.norm(model.normals, axis=1, keepdims=True)
    hull, matrix = inward(replace(model, positions=model.positions + offsets)), placement((mirror, 2, 1), (10, 20, 30))
    parts = [Part(mesh, matrix, Material()) for mesh in (replace(model, is_single_sided=True), hull)]
    assert sides_of(parts) == [SINGLE_SIDED, OUTLINE]


@pytest.mark.parametrize(
    "contents",
    [
        [],
        [(BOX, placement(1.05))],  # the outside of its walls
        [(flipped(BOX), placement(0.99))],  # wallpaper
        [(sphere_mesh(16), placement(0.45))],
        [(BOX, placement((0.98, 0.3, 0.98), translate=(0, -0.34, 0)))],  # a bed from wall to wall
    ],
)
def test_a_room_is_no_hull(contents):
    parts = [Part(mesh, matrix, Material()) for mesh, matrix in [(inward(BOX), np.eye(4)), *contents]]
    assert sides_of(parts)[0] == SINGLE_SIDED


@pytest.mark.parametrize(
    "material", [Material("glass"), Material("principled", transmission=0.5), Material("boundary")]
)
def test_what_rays_enter_is_never_culled(material):
    assert sides_of([Part(inward(BOX), np.eye(4), material)]) == [BOTH_SIDES]


def test_ray_queries_meet_every_side_at_its_true_distance():
    parts = [Part(BOX, np.eye(4), Material()), Part(inward(BOX), placement(1.125), Material())]
    distances, normals = RayCaster("a hull", parts).intersect(np.array([[0.1, 0.2, 4.0]]), np.array([[0, 0, -1.0]]))
    assert distances[0] == pytest.approx(4 - 0.5625, rel=2e-7) and normals[0, 2] == -1
