"""Light through panes and boundaries, and solids within solids, against Fresnel's and Beer's closed forms."""

from itertools import pairwise

import numpy as np
import pytest
import trimesh
from fixtures import facing, picture, screen, slow
from noise import assert_mean, assert_small, pictures

import renderer
from kernels.media.nesting import Solid
from kernels.world import Code
from renderer.device.backend import select_device
from renderer.scene.loading import unwrap
from renderer.world.building import world_on
from renderer.world.enclosures import solids_around

MATERIALS = {
    "white": {"color": 1},
    "black": {"color": 0},
    "glass": {"type": "glass"},
    "thin": {"type": "glass", "thin": True},
    "water": {"type": "glass", "ior": 1.33},
}
PANES = {
    "solid": [{"type": "box", "center": [0, 0, 1], "size": [40, 40, 0.01], "material": "glass"}],
    "thin": [screen(1, scale=[20, 20, 1], material="thin")],
}


def reflectance(degrees, eta=1.5):
    incident = np.radians(max(degrees, 1e-3))
    refracted = np.arcsin(np.sin(incident) / eta)
    less, more = incident - refracted, incident + refracted
    return (np.sin(less) ** 2 / np.sin(more) ** 2 + np.tan(less) ** 2 / np.tan(more) ** 2) / 2


def through_pane(degrees):
    return (1 - reflectance(degrees)) / (1 + reflectance(degrees))


def lit_card(objects, lights, materials=None, **sections):
    """A white card too small to light itself by way of the panes, seen from between it and them."""
    scene = facing(screen(scale=0.01, material="white"), *objects, materials=MATERIALS | (materials or {}), **sections)
    scene["camera"] |= {"position": [0, 0, 0.1], "height": 0.01}
    return scene | {"lights": lights}


def sun(degrees, **keys):
    turn = np.radians(degrees)
    return {"direction": [np.sin(turn), 0, -np.cos(turn)], "irradiance": np.pi / np.cos(turn), **keys}


def code_of(scene):
    return world_on(select_device("cpu"), unwrap(renderer.load_scene(scene)).contents).arguments[0]


@pytest.mark.parametrize("pane", PANES)
@pytest.mark.parametrize(("degrees", "angle"), [(0, 0), (0, 0.53), (70, 0.53)])
def test_every_sample_of_the_sun_gets_through_a_pane(pane, degrees, angle):
    color = picture(lit_card(PANES[pane], [sun(degrees, angle=angle)]), samples=4).color
    np.testing.assert_allclose(color, through_pane(degrees), rtol=0.03)
    assert color.mean() == pytest.approx(through_pane(degrees), rel=2e-3)


def test_panes_multiply_and_tint_and_an_opaque_one_blocks():
    red = screen(2, scale=[20, 20, 1], material="red")
    scene = lit_card([*PANES["solid"], red], [sun(30)], {"red": MATERIALS["thin"] | {"color": [1, 0.5, 0]}})
    wanted = through_pane(30) ** 2 * np.array([1, 0.5, 0])
    np.testing.assert_allclose(picture(scene, samples=4).color.mean(axis=(0, 1)), wanted, rtol=2e-3)
    scene["objects"].append(screen(3, scale=[20, 20, 1], material="black"))
    assert not picture(scene, samples=4).color.any()


def test_a_thick_pane_moves_a_shadow_sideways():
    """At 45 degrees, two units of glass shift the ray by 2 (tan 45 - tan 28.1), which is 0.93."""
    block = {"type": "box", "center": [0, 0, 2], "size": [40, 40, 2], "material": "glass"}
    on_line, on_way = (screen(4, scale=[0.2, 0.2, 1], translate=[x, 0, 0], material="black") for x in (-4, -3.07))
    color = picture(lit_card([block, on_line], [sun(45)]), samples=4).color
    assert color.mean() == pytest.approx(through_pane(45), rel=2e-3)
    assert picture(lit_card([block, on_way], [sun(45)]), samples=4).color.max() < 1e-3


@pytest.mark.parametrize("pane", PANES)
@pytest.mark.parametrize("light", ["wide sun", "lamp", "point"])
def test_the_two_ways_to_a_light_behind_a_pane_add_up_to_one(pane, light):
    """Against the integral of the pane's transmittance over the light. MIS shares these lights about evenly."""
    edges = np.radians(np.linspace(0, 40, 201))
    shares = [through_pane(degrees) for degrees in np.degrees(edges[1:] + edges[:-1]) / 2]
    wanted, objects, lights = np.diff(np.sin(edges) ** 2) @ shares, list(PANES[pane]), []
    if light == "wide sun":
        lights = [sun(0, angle=80, irradiance=np.pi * np.sin(edges[-1]) ** 2)]
    elif light == "lamp":
        objects.append({"center": [0, 0, 9], "radius": 9 * np.sin(edges[-1]), "emission": 1, "material": "black"})
    else:
        wanted, lights = through_pane(0), [{"position": [0, 0, 5], "intensity": 25 * np.pi}]
    assert_mean(pictures(lit_card(objects, lights)), wanted, rtol=0.005, axis=(0, 1))


def test_a_pane_costs_the_light_as_many_bounces_as_it_costs_a_path():
    scenes = (lit_card(PANES["solid"], [sun(0)], integrator={"bounces": bounces}) for bounces in (2, 3))
    assert [picture(scene, samples=1).color.mean() for scene in scenes] == pytest.approx([0, through_pane(0)], abs=1e-3)


def test_a_prism_is_no_pane(tmp_path):
    wedge = trimesh.creation.box((10, 10, 0.5))
    wedge.vertices[:, 2] *= 1 + 0.19 * wedge.vertices[:, 0]
    wedge.export(tmp_path / "wedge.ply")
    prism = {"file": tmp_path / "wedge.ply", "translate": [0, 0, 1], "material": "glass"}
    assert not picture(lit_card([prism], [sun(0)]), samples=4).color.any()


def test_only_panes_and_nested_glass_need_the_code_for_them(tmp_path):
    trimesh.creation.icosphere(3).export(tmp_path / "ball.ply")
    ball, far = {"file": tmp_path / "ball.ply", "material": "glass"}, {"radius": 0.5, "center": [3, 0, 0]}
    assert Code.GLASS not in code_of(facing(ball, far | {"material": "water"}, materials=MATERIALS))
    assert Code.GLASS in code_of(facing(ball, {"radius": 0.5, "material": "water"}, materials=MATERIALS))


def before_a_lamp(*objects, materials=None):
    """The camera looks along the Z axis, through the objects, at a radiance of 1."""
    lamp = screen(-3, emission=1, material="black")
    scene = facing(lamp, *objects, materials=MATERIALS | (materials or {}), integrator={"bounces": 40})
    scene["camera"]["height"] = 0.5
    return scene | {"lights": []}


def slab(material, near, far, width=2):
    return {"type": "box", "center": [0, 0, (near + far) / 2], "size": [width, width, near - far], "material": material}


def through_layers(*iors):
    """For surfaces in a row, R / T adds up (Stokes 1862)."""
    reflectances = np.array([reflectance(0, b / a) for a, b in pairwise(iors)])
    return 1 / (1 + (reflectances / (1 - reflectances)).sum())


def test_glass_in_glass_of_the_same_index_cannot_be_seen():
    block, ball = slab("glass", 1, -1, 0.6), {"radius": 0.2, "center": [0.05, 0, 0], "material": "glass"}
    alone, nested = (picture(before_a_lamp(*objects), samples=16).color for objects in ([block], [block, ball]))
    np.testing.assert_allclose(nested, alone, atol=1e-5)
    assert alone.mean() == pytest.approx(through_layers(1, 1.5, 1), rel=0.02)


DENSE = {"dense": {"type": "glass", "ior": 3}, "wall": {"type": "glass", "ior": 2}}
WALLS = [slab("wall", 1, 0.5, 4), slab("wall", -0.5, -1, 4)]


@pytest.mark.parametrize(
    "objects",
    [
        [slab("wall", 1, -1, 4), slab("dense", 0.5, -0.5)],
        [*WALLS, slab("dense", 0.6, -0.6)],
        [*WALLS, slab("dense", 0.5, -0.5)],
    ],
    ids=["within", "overlapping", "touching"],
)
def test_a_liquid_meets_its_glass_at_their_relative_index(objects):
    wanted = through_layers(1, 2, 3, 2, 1)
    assert_mean(pictures(before_a_lamp(*objects, materials=DENSE)), wanted, rtol=0.01, axis=(0, 1))


@pytest.mark.parametrize("inner", [{"ior": 1.5, "outside_ior": 3}, {"ior": 0.5}])
def test_an_index_that_is_relative_already_stays_as_it_is(inner):
    materials = DENSE | {"inner": {"type": "glass", **inner}}
    scene = before_a_lamp(slab("wall", 1, -1, 4), slab("inner", 0.5, -0.5), materials=materials)
    assert_mean(pictures(scene), through_layers(1, 2, 1, 2, 1), rtol=0.01, axis=(0, 1))


def test_glass_in_a_bubble_stands_in_air():
    materials = DENSE | {"bubble": {"type": "glass", "ior": 0.5}}
    objects = slab("wall", 1, -1, 4), slab("bubble", 0.8, -0.8, 3), slab("wall", 0.5, -0.5)
    wanted = through_layers(1, 2, 1, 2, 1, 2, 1)
    assert_mean(pictures(before_a_lamp(*objects, materials=materials)), wanted, rtol=0.01, axis=(0, 1))


INK = {"density": [0.1, 0.4, 0.9], "albedo": 0}
FOG = {"fog": {"type": "boundary", "medium": INK}, "hole": {"type": "boundary"}}


def test_a_boundary_holds_its_medium_and_is_unseen():
    scene = before_a_lamp(slab("fog", 1, -1), slab("hole", 0.25, -0.25, 1), materials=FOG)
    scene["integrator"] = {"bounces": 0}
    assert_mean(pictures(scene, samples=256), np.exp(-1.5 * np.array(INK["density"])), rtol=0.012, axis=(0, 1))
    scene = before_a_lamp(slab("hole", 1, -1), materials=FOG)
    np.testing.assert_allclose(picture(scene, samples=1, aovs=["depth"]).depth, 8, rtol=1e-5)


def test_shadow_rays_cross_boundaries_and_tinted_panes():
    materials = FOG | {"bottle": {"type": "glass", "medium": {"density": 2, "albedo": 0}}}
    scene = lit_card([slab("fog", 3, 2), slab("bottle", 1, 0.9)], [sun(0)], materials)
    wanted = np.exp(-np.array(INK["density"]) - 0.2) * through_pane(0)
    np.testing.assert_allclose(picture(scene, samples=4).color.mean(axis=(0, 1)), wanted, rtol=2e-3)


@pytest.mark.parametrize("around", ["ball", "box", "mirrored box", "box that ends at the lamp", "everything"])
def test_a_camera_is_in_the_medium_around_it(around):
    solids = {
        "ball": [{"radius": 20, "material": "fog"}],
        "box": [slab("fog", 6, -4)],
        "mirrored box": [slab("fog", 6, -4) | {"scale": [-1, 1, 1]}],
        "box that ends at the lamp": [slab("fog", 6, -3)],
    }
    thin = {"density": [0.02, 0.05, 0.1], "albedo": 0}
    scene = before_a_lamp(*solids.get(around, []), materials={"fog": {"type": "boundary", "medium": thin}})
    scene |= {"medium": thin} if around == "everything" else {}
    assert_mean(pictures(scene, samples=128), np.exp(-8 * np.array(thin["density"])), rtol=0.012, axis=(0, 1))


@pytest.mark.parametrize("anisotropy", [0, *slow(0.6)])
def test_a_white_medium_behind_boundaries_and_panes_keeps_a_furnace_white(anisotropy):
    milk = {"type": "boundary", "medium": {"density": [1, 2, 3], "albedo": 1, "anisotropy": anisotropy}}
    scene = facing(slab("milk", 0.5, -0.5), slab("glass", 1, 0.98, 3), materials=MATERIALS | {"milk": milk})
    scene["lights"] = [
        {"direction": [0, 0, -1], "angle": 180, "irradiance": np.pi} | way for way in ({}, {"direction": [0, 0, 1]})
    ]
    assert_small(lambda mean: mean.mean(axis=(0, 1)) - 1, pictures(scene, samples=32), 0.015)


def filled_around(scene, position):
    """For each solid of a camera's stack, whether it holds a medium."""
    world = world_on(select_device("cpu"), unwrap(renderer.load_scene(scene)).contents)
    stack = solids_around(world.enclosures, np.array(position, float))
    return [bool(world.arguments[3][solid + Solid.offset_of("medium")]) for solid in stack if solid]


def test_a_cameras_stack_has_each_solid_around_it_from_the_smallest():
    def balls(*listed):
        objects = [{"center": [x, 0, 0], "radius": radius, "material": name} for name, x, radius in listed]
        return facing(*objects, materials=FOG)

    assert filled_around(balls(("fog", 0, 3), ("hole", 0, 1), ("hole", 20, 1)), [0, 0, 0]) == [False, True]
    assert filled_around(balls(("fog", 1, 2), ("fog", -1, 2)), [0, 0, 0]) == [True, True]
    assert filled_around(balls(("fog", 1, 2), ("fog", -1, 2)), [0, 3, 0]) == []


@pytest.mark.parametrize("order", [1, -1])
def test_a_mix_holds_the_medium_of_either_glass(order):
    materials = {"ink": {"type": "glass", "medium": INK}, "mix": {"type": "mix", "materials": ["thin", "ink"][::order]}}
    assert filled_around(facing({"radius": 1, "material": "mix"}, materials=MATERIALS | materials), [0, 0, 0]) == [True]


def test_the_scenes_medium_holds_a_narrow_camera_and_every_keyframe():
    scene = {"objects": [{"type": "box"}], "lights": [{"type": "sun"}], "medium": INK, "camera": {"fov": 5}}
    assert filled_around(scene, [0, 0, 15]) == [True]
    assert filled_around(scene, [0, 0, 90]) == []
    scene["animation"] = {"keyframes": [{"time": 0}, {"time": 1, "position": [0, 0, 90]}]}
    assert filled_around(scene, [0, 0, 90]) == [True]
