"""Discs and cylinders, the sides of objects, and their matrices and instances."""

import time

import numpy as np
import pytest
from fixtures import facing, picture, screen
from noise import assert_mean, pictures
from subjects import BUNNY, ROOT, write_ply

import renderer
from renderer.core.model import Lamp
from renderer.ddf.orders import Order
from renderer.io.images.pictures import write_image
from renderer.io.stored.ddf import read_ddf
from renderer.scene.loading import read_scene
from renderer.scene.shapes import bounds_of, outline, placement, position_numbers, transform
from renderer.scene.staging import lights_of
from renderer.world.building import world_on
from renderer.world.preparation import represented

MATERIALS = {"grey": {"color": 0.5}, "black": {"color": 0}}
FIELD = ROOT / "assets" / "bunny.ddf"


def parts_of(*objects):
    return read_scene({"objects": list(objects), "lights": [{}]}).contents.parts


def floor_under(lamp, **black):
    """A narrow view of the origin on a grey floor."""
    return {
        "camera": {"position": [0.2, 0.1, 0], "look_at": [0, 0, 0], "fov": 0.01},
        "materials": MATERIALS | {"black": {"color": 0, **black}},
        "objects": [{"type": "quad", "material": "grey"}, {"material": "black", "emission": 2, **lamp}],
    }


def glow_of(*objects):
    """In the middle of the view of `facing`."""
    scene = facing(*({"material": "black", "emission": 1, **keys} for keys in objects), materials=MATERIALS)
    return picture(scene | {"lights": [{"color": 0}]}, size=(5, 5), samples=4).color[2, 2, 0]


@pytest.mark.parametrize(
    ("lamp", "black", "form_factor"),
    [
        ({}, {}, 1 / 2),
        ({"mapping": "polar"}, {}, 1 / 2),
        ({"inner_radius": 0.5}, {}, 1 / 2 - 1 / 5),
        ({"scale": [2, 1, 0.5]}, {}, 1 / np.sqrt(5 * 1.25)),  # an ellipse: a b / sqrt((h^2 + a^2) (h^2 + b^2))
        ({}, {"alpha": 0.5}, 1 / 4),
    ],
)
def test_a_disc_lights_by_its_form_factor(lamp, black, form_factor):
    scene = floor_under({"type": "disc", "center": [0, 1, 0], "flip": True, **lamp}, **black)
    assert_mean(pictures(scene), form_factor, rtol=5e-3, axis=(0, 1))


@pytest.mark.parametrize(
    ("lamp", "form_factor"),
    [
        ({"start": [-200, 2, 0], "end": [200, 2, 0], "radius": 0.5}, 0.5 / 2),
        ({"start": [0, 3, 0], "end": [0, 1, 0]}, 1 / 2),
        ({"start": [0, 1, 0], "end": [0, 2, 0], "caps": False, "flip": True}, 1 / 2 - 1 / 5),
        ({"radius": 5, "flip": True}, 1),
    ],
)
def test_cylinders_and_the_inside_of_a_sphere_light_by_their_form_factors(lamp, form_factor):
    assert_mean(pictures(floor_under(lamp), samples=128), form_factor, rtol=1e-2, axis=(0, 1))


@pytest.mark.parametrize("end", [(1, 5, 3), (1, -1, 3), (1 + 1e-9, -1, 3), (3, 3, 1)])
def test_a_cylinder_is_closed_and_has_its_volume_around_its_axis(end):
    (part,) = parts_of({"start": [1, 2, 3], "end": end, "radius": 0.5})
    points, faces = (
        transform(part.matrix, part.shape.positions),
        position_numbers(part.shape.positions)[part.shape.faces],
    )
    edges = sorted(zip(faces.ravel(), np.roll(faces, 1, axis=1).ravel(), strict=True))
    assert edges == sorted(edge[::-1] for edge in edges)
    assert np.linalg.det(points[part.shape.faces]).sum() / 6 == pytest.approx(np.pi * 0.25 * 3, rel=1e-9)
    distances = np.linalg.norm(np.cross(points - end, np.subtract(end, (1, 2, 3)) / 3), axis=1)
    np.testing.assert_allclose(distances, 0.5, rtol=6e-5)


def test_a_stretched_cylinder_shows_the_normals_of_its_ellipse():
    scene = facing(
        {"start": [0, -2, 0], "end": [0, 2, 0], "scale": [2, 1, 0.5], "material": "grey"}, materials=MATERIALS
    )
    x = (np.arange(512) + 0.5) / 256 - 1
    wanted = np.column_stack([x / 4, 0 * x, np.sqrt(1 - x * x / 4) * 2])
    scene["camera"]["height"] = 2 / 512
    found = picture(scene, size=(512, 1), samples=16, aovs=["normal"]).normal[0]
    np.testing.assert_allclose(found, wanted / np.linalg.norm(wanted, axis=1, keepdims=True), atol=2e-4)


def test_a_glass_rod_is_a_lens_that_turns_the_picture_round():
    rod = {"start": [0, -9, 0], "end": [0, 9, 0], "material": "glass"}
    # A ray 0.2 off the axis is bent by 2 (asin(0.2) - asin(0.2 / 1.5)), and crosses it at 0.2 over the sine of that.
    bend = 2 * (np.arcsin(0.2) - np.arcsin(0.2 / 1.5))
    spot = -np.tan(bend) * (4 - 0.2 / np.sin(bend))
    lamp = screen(material="black", emission=1, scale=[0.004, 1, 1], translate=[spot, 0, -4])
    scene = facing(rod, lamp, materials=MATERIALS | {"glass": {"type": "glass"}}, lights=[])
    scene["camera"] |= {"position": [0.2, 0, 5], "look_at": [0.2, 0, 0], "height": 1e-3}
    assert_mean(pictures(scene), 0.96**2, rtol=5e-3, axis=(0, 1))


@pytest.mark.parametrize(
    ("shape", "uv"),
    [
        ({"type": "disc", "rotate": [90, 0, 0]}, (0.65, 0.7)),
        ({"inner_radius": 0.1, "rotate": [90, 0, 0]}, (0.65, 0.7)),
        ({"type": "disc", "rotate": [90, 0, 0], "mapping": "polar"}, (0.5 + np.arctan2(0.3, -0.4) / (2 * np.pi), 0.5)),
        (
            {"inner_radius": 0.2, "rotate": [90, 0, 0], "mapping": "polar"},
            (0.5 + np.arctan2(0.3, -0.4) / (2 * np.pi), 0.625),
        ),
        ({"end": [0, 2, 0]}, (0.5 + np.arcsin(0.3) / (2 * np.pi), 0.2)),
    ],
)
def test_textures_lie_as_the_reference_says(shape, uv, tmp_path):
    u, v = np.meshgrid((np.arange(16) + 0.5) / 16, 1 - (np.arange(16) + 0.5) / 16)
    write_image(tmp_path / "uv.exr", np.stack([u, v, 0 * u], -1).astype(np.float32))
    scene = facing({**shape, "material": "uv"}, materials={"uv": {"color": 0, "emission_texture": tmp_path / "uv.exr"}})
    scene["camera"] |= {"position": [0.3, 0.4, 5], "look_at": [0.3, 0.4, 0], "height": 1e-4}
    np.testing.assert_allclose(picture(scene, size=(1, 1), samples=1).color[0, 0, :2], uv, atol=2e-3)


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("shape", [screen(), {"type": "box"}, {"radius": 1}, {"type": "disc", "rotate": [90, 0, 0]}])
def test_flip_turns_the_emission_round(shape, mirror):
    assert [glow_of({**shape, "scale": [mirror, 1, 1], "flip": flip}) for flip in (False, True)] == [1, 0]


def test_normals_can_decide_the_front(tmp_path):
    (path := tmp_path / "a.obj").write_text("v -3 -3 0\nv 3 -3 0\nv 0 3 0\nvn 0 0 1\nf 1//1 3//1 2//1\n")
    keys = [{}, {"front": "normals"}, {"front": "normals", "smooth": False}, {"front": "normals", "flip": True}]
    assert [glow_of({"file": path, **more}) for more in keys] == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"type": "volume", "flip": True, "name": "fog"},
            "fog: `flip` is for meshes and built-in shapes, and this is a volume",
        ),
        ({"file": FIELD, "flip": True}, "this is a distance field"),
        ({"file": BUNNY, "representation": "ddf", "flip": True}, "this is a distance field"),
        ({"file": BUNNY, "type": "points", "flip": True}, "this is a point cloud"),
        ({"radius": 1, "front": "normals"}, "unknown key 'front'"),
        ({"inner_radius": 1}, "`inner_radius` that is not below"),
        ({"start": [0, 1, 0]}, "the same `start` and `end`"),
        ({"type": "box", "matrix": np.eye(4), "scale": 2}, "both `matrix` and `scale`"),
        ({"type": "box", "instances": []}, "instances should have at least 1"),
        ({"type": "box", "instances": np.eye(4)}, r"instances\[0\] should be a list of 4 rows"),
        (
            {"type": "box", "instances": [np.eye(4), placement(translate=1).T]},
            r"instances\[1\] should have the last row",
        ),
        ({"type": "box", "instances": [np.eye(4, dtype=bool).tolist()]}, "should be a number"),
        ({"type": "box", "instances": [np.diag([np.nan, 1, 1, 1])]}, "finite"),
        ({"type": "box", "scale": 1e9, "instances": [np.eye(4), placement(1e9)]}, "beyond the limit"),
        ({"file": FIELD, "matrix": placement(0)}, "scale factors may differ"),
        ({"file": BUNNY, "type": "points", "instances": [np.eye(4), placement((1, 0, 1))]}, "scale factors may differ"),
        ({"type": "volume", "instances": [np.eye(4), placement((1, 0, 1))]}, "too flat"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, message):
    with pytest.raises(renderer.InputError, match=message):
        parts_of(keys)


@pytest.mark.parametrize("shape", [screen(), {"radius": 1}, {"start": [0, -1, 0]}])
def test_a_singular_matrix_flattens_a_shape_or_leaves_nothing(shape):
    def shade_with(scale):
        scene = facing({**shape, "material": "grey", "matrix": placement(scale)}, materials=MATERIALS)
        color = picture(scene | {"lights": [{"direction": [0, 0, -1], "irradiance": np.pi}]}, size=(5, 5)).color
        assert np.isfinite(color).all()
        return color[2, 2, 0]

    assert [shade_with(scale) for scale in ((1, 1, 0), (1, 0, 0), 0)] == pytest.approx([0.5, 0, 0], abs=1e-4)


def test_instances_come_after_fit_and_the_objects_own_transform():
    places = [placement(translate=(10, 0, 0)), placement(2, (0, 0, 180))]
    first, second = (
        bounds_of(outline([part]))
        for part in parts_of({"file": BUNNY, "fit": 1, "translate": [0, 1, 0], "instances": places})
    )
    np.testing.assert_allclose([*first[:, 0], first[0, 1]], [9.5, 10.5, 1], atol=1e-6)
    np.testing.assert_allclose([*second[:, 0], second[1, 1]], [-1, 1, -2], atol=1e-6)


@pytest.mark.parametrize("keys", [{"type": "cylinder"}, {"radius": 1}, {"type": "disc", "emission": 1}])
def test_instances_look_like_objects_of_their_own(keys):
    places = [
        placement((0.3, 0.3, 0.3 * (-1) ** k), (50 * k, 20, 0), (k % 4 / 2 - 0.75, k // 4 / 2 - 0.5, 0))
        for k in range(12)
    ]
    together = facing({**keys, "material": "grey", "instances": places}, materials=MATERIALS)
    apart = together | {"objects": [{**keys, "material": "grey", "matrix": place} for place in places]}
    first, second = (picture(scene, samples=8).color for scene in (together, apart))
    assert first.std() > 0.1 and abs(first - second).mean() < 2e-3


def test_a_field_keeps_its_instances_as_a_mesh_and_back(monkeypatch):
    monkeypatch.setattr(Order, "_trained", lambda *_: read_ddf(FIELD))  # in place of training
    places = [placement(translate=(x, 0, 0)) for x in (-5, 0, 5)]
    for path, representation in ((FIELD, "BVH"), (BUNNY, "DDF")):
        before = read_scene({"objects": [{"file": path, "instances": places}]}).contents
        after = represented(before, representation, "cpu")
        assert len(after.parts) == 3 and after.parts[0].shape.kind != before.parts[0].shape.kind
        np.testing.assert_allclose(bounds_of(outline(after.parts)), bounds_of(outline(before.parts)), atol=0.1)


def test_each_instance_has_the_models_lamps_but_not_its_sun():
    places = [placement(translate=(1, 0, 0)), placement(2, translate=(5, 0, 0))]
    (item,) = read_scene({"objects": [{"type": "box", "instances": places}]}).contents.objects
    item.lamps = [
        Lamp(placement(translate=(0, 1, 0)), np.ones(3), is_distant, None, None) for is_distant in (False, True)
    ]
    first, sun, second = lights_of(item)
    assert (first.position, second.position, sun.type) == ((1, 1, 0), (5, 2, 0), "sun")
    assert second.intensity == pytest.approx((4, 4, 4))


@pytest.mark.slow
def test_100_000_instances_load_and_pack_in_seconds(cpu, tmp_path):
    path = write_ply(tmp_path / "leaf.ply", np.eye(3), np.array([[0, 1, 2]]))
    places = np.tile(np.eye(4), (100_000, 1, 1))
    places[:, :3, 3] = np.random.default_rng(0).uniform(0, 100, (100_000, 3))
    world_on(cpu, read_scene({"objects": [{"file": BUNNY}]}).contents)  # compiles the builder
    start = time.process_time()
    world = world_on(cpu, read_scene({"objects": [{"file": path, "instances": places}]}).contents)
    assert time.process_time() - start < 15 and world.bytes < 40e6
