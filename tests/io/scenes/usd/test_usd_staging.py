"""Lights and cameras."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from usd_text import CUBE, bound, bounds_of, layer, material, moved, prim

import renderer
from renderer.io.scenes.usd.reading import read

BOX = prim("Cube", "box")
EYE = prim("Camera", "eye", moved((0, 0, 10)))


def light(kind, intensity, *lines):
    return prim(f"{kind}Light", "lamp", f"float inputs:intensity = {intensity}", *lines)


def kinds_of(scene):
    return [each.type for each in scene.description.lights]


def test_a_bare_asset_gets_the_studio_even_with_a_glow_or_a_dim_light(load):
    assert kinds_of(load(BOX)) == ["studio"]
    assert kinds_of(load(material("m", "color3f emissiveColor = (5,5,5)"), prim("Cube", "a", bound("m")))) == ["studio"]
    screen = material("m", "color3f emissiveColor = (1,1,1)"), prim("Cube", "a", bound("m"))
    assert kinds_of(load(*screen, EYE)) == ["studio"]
    assert kinds_of(load(BOX, light("Dome", 0.01))) == ["studio"]
    assert kinds_of(load(BOX, light("Dome", 1))) == ["environment"]
    scene = load(BOX, light("Sphere", 1, moved((0, 20, 0))))
    assert kinds_of(scene) == ["studio", "point"] and scene.description.image.exposure == 0


def test_a_glowing_room_keeps_its_own_light_and_is_seen_through_its_open_side(load):
    room = prim("Mesh", "room", CUBE, 'int[] holeIndices = [1]; token orientation = "leftHanded"', bound("m"))
    scene = load(material("m", "color3f emissiveColor = (1,1,1)"), room)
    assert scene.contents.sky is None and scene.description.camera.direction == (-1, 0, 0)


def test_large_intensities_get_an_exposure_unless_the_camera_has_one(load, caplog):
    assert load(BOX, EYE, light("Dome", 2)).description.image.exposure == 0 and not caplog.text
    assert load(BOX, EYE, light("Dome", 1000)).description.image.exposure == -10 and "-10 stops" in caplog.text
    camera = prim("Camera", "eye", "float exposure = -3; float exposure:time = 0.25")
    assert load(BOX, camera, light("Dome", 1000)).description.image.exposure == -5


def test_a_distant_light_has_the_irradiance_of_its_disc(load):
    (sun,) = load(BOX, EYE, light("Distant", 2, "float inputs:angle = 60; float inputs:exposure = 1")).contents.lamps
    assert (sun.angle, sun.direction) == (60, (0, 0, -1)) and sun.irradiance == pytest.approx([np.pi] * 3)
    old = "float intensity = 2; bool normalize = 1; bool enableColorTemperature = 1; float colorTemperature = 3000"
    (sun,) = load(BOX, EYE, prim("DistantLight", "sun", old)).contents.lamps
    assert np.dot(sun.irradiance, (0.2126, 0.7152, 0.0722)) == pytest.approx(2, rel=0.01)
    assert sun.irradiance[0] > 1.5 * sun.irradiance[1] > 3 * sun.irradiance[2]


@pytest.mark.parametrize(
    ("kind", "head"), [("DomeLight", ""), ("DomeLight_1", 'upAxis = "Z"'), ("DomeLight", 'upAxis = "Z"')]
)
def test_a_dome_stands_upright_with_the_middle_of_its_map_at_plus_z(write, kind, head):
    write("sky.png", np.full((2, 4, 3), 255))
    path = write("a.usda", layer(BOX, prim(kind, "dome", "asset inputs:texture:file = @sky.png@"), head=head))
    (dome,) = read(path).values["lights"]
    # Our maps have u = 0.5 at -Z and u = 0.25 at -X.
    assert_allclose(np.dot(dome["matrix"], np.transpose([(0, 0, -1), (0, 1, 0), (-1, 0, 0)])).T, np.eye(3)[::-1])


def power_of(lamp):
    if lamp.type == "point":
        return 4 * np.pi * lamp.intensity[0]
    inner, outer = np.cos(np.radians([lamp.inner_angle, lamp.angle]) / 2)
    return 2 * np.pi * lamp.intensity[0] * (1 - inner + (inner - outer) / 3)


@pytest.mark.parametrize(
    ("kind", "area"), [("Rect", 4), ("Disk", np.pi), ("Sphere", 4 * np.pi), ("Cylinder", 4 * np.pi)]
)
def test_a_lamp_has_its_power_whether_it_is_a_shape_or_hidden_as_points(load, kind, area):
    for z, normalize in ((15, 0), (15, 1), (5, 0), (5, 1)):
        lamp = light(kind, 3, moved((0, 0, z), scale=(2, 2, 2)), f"bool inputs:normalize = {normalize}")
        contents, radiance = load(BOX, EYE, lamp, head="metersPerUnit = 0.1").contents, 3 / area**normalize
        if z > 10:
            assert not contents.lamps and contents.parts[1].material.emission[0] == pytest.approx(radiance)
        else:
            assert len(contents.parts) == 1
            assert sum(map(power_of, contents.lamps)) == pytest.approx(np.pi * radiance * area / 100, rel=1e-3)


def test_a_cone_makes_a_spot(load):
    lamp = light("Sphere", 8, moved((0, 30, 0), (-90, 0, 0)), "float inputs:shaping:cone:angle = 20")
    (spot,) = load(BOX, EYE, lamp).contents.lamps
    assert (spot.angle, spot.inner_angle, spot.intensity[0]) == pytest.approx((40, 40, 2 * np.pi))
    assert_allclose(spot.direction, (0, -1, 0), atol=1e-6)


def test_the_render_settings_choose_the_camera_and_widen_its_aperture(load):
    lens = "float focalLength = 18; float horizontalAperture = 36; float verticalAperture = 24"
    camera = prim("Camera", "second", moved((100, 0, 0), (0, 90, 0)), lens, "float fStop = 2; float focusDistance = 50")
    settings = prim("RenderSettings", "settings", "rel camera = </second>; int2 resolution = (300, 300)")
    found = load(BOX, EYE, camera, settings, head="metersPerUnit = 0.01").description
    assert (found.image.width, found.image.height) == (300, 300) and found.camera.position == (1, 0, 0)
    assert (found.camera.fov, found.camera.aperture, found.camera.focus_distance) == pytest.approx((90, 0.0045, 0.5))
    found = load(BOX, camera).description
    assert (found.image.width, found.image.height) == (640, 427)
    assert found.camera.fov == pytest.approx(np.degrees(2 * np.arctan(2 / 3)))


def test_a_mirrored_camera_mirrors_the_picture(load):
    scene = load(prim("Cube", "a", moved((3, 0, 0))), prim("Camera", "eye", moved((0, 0, 10), scale=(-1, 1, 1))))
    assert bounds_of(scene.contents.parts[0])[1, 0] == -2 and scene.description.camera.look_at[2] < 10


@pytest.mark.parametrize("kind", ["Rect", "Disk"])
def test_a_rendered_lamp_gives_the_irradiance_of_its_form_factor(write, kind):
    """An orthographic camera sees a speck of the floor, from just above it."""
    floor = prim("Plane", "floor", "color3f[] primvars:displayColor = [(0.5, 0.5, 0.5)]")
    lens = 'token projection = "orthographic"; float horizontalAperture = 0.1; float verticalAperture = 0.1'
    lamp = light(kind, 3, moved((0, 0, 1), scale=(2, 2, 2)))
    path = write("a.usda", layer(floor, prim("Camera", "eye", moved((0, 0, 0.5)), lens), lamp, head='upAxis = "Z"'))
    frame = renderer.render(renderer.load_scene(path), size=(16, 16), samples=64, device="cpu")
    form_factor = 0.5 if kind == "Disk" else 4 / np.pi * np.arctan(0.5**0.5) * 0.5**0.5
    assert frame.color[..., :3].mean() == pytest.approx(0.5 * 3 * form_factor, rel=0.03)


def test_a_mesh_light_glows(parts):
    lines = "float inputs:intensity = 4; color3f inputs:color = (1, 0.5, 0)"
    assert parts(prim("Cube", "a", lines, head='apiSchemas = ["MeshLightAPI"]'))[0].material.emission == (4, 2, 0)


@pytest.mark.parametrize(
    ("head", "camera", "named"),
    [
        ('upAxis = "z"', "", "the upAxis 'z' as 'Y'"),
        ("metersPerUnit = 0", "", "a metersPerUnit of 0 as 1"),
        ("", "float4[] clippingPlanes = [(0, 0, 1, 3)]", "the camera's clippingPlanes"),
        ("", "float clippingRange = 3", "its clippingRange is not two numbers"),
    ],
)
def test_what_a_stage_states_in_vain_is_named(load, caplog, head, camera, named):
    load(prim("Sphere", "ball"), prim("Camera", "eye", camera), head=head)
    assert named in caplog.text
