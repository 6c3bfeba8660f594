"""The clear sky against Mitsuba's `sunsky`, and environment maps that are turned."""

import mitsuba as mi
import numpy as np
import pytest
from fixtures import picture
from scipy.spatial.transform import Rotation
from subjects import random_directions

from renderer.io.images.pictures import write_image
from renderer.scene.loading import read_scene
from renderer.scene.shapes import placement
from renderer.scene.sky.turning import turned


def raised(degrees, azimuth=40):
    up, around = np.radians([degrees, azimuth])
    return np.array([np.cos(up) * np.cos(around), np.sin(up), np.cos(up) * np.sin(around)])


def daylight(**keys):
    return read_scene({"lights": [{"type": "sky", **keys}]}).contents


def mitsuba_radiance(sun, directions, up=(0, 1, 0), **keys):
    mi.set_variant("scalar_rgb")
    to_world = mi.ScalarTransform4f().look_at([0, 0, 0], list(up), [0.6, 0, 0.8])
    emitter = mi.load_dict({"type": "sunsky", "sun_direction": sun.tolist(), "to_world": to_world, **keys})
    ray, found = mi.SurfaceInteraction3f(), []
    for direction in directions:
        ray.wi = (-direction).tolist()
        found.append(np.array(emitter.eval(ray)))
    return np.array(found)


def texel_directions(height):
    """As docs/scenes.md defines a map."""
    u, v = np.meshgrid((np.arange(2 * height) + 0.5) / (2 * height), (np.arange(height) + 0.5) / height)
    around, sine = 2 * np.pi * (u - 0.5), np.sin(np.pi * v)
    return np.stack([sine * np.sin(around), np.cos(np.pi * v), -sine * np.cos(around)], -1)


def flux_of(pixels):
    return np.sin(np.pi * (np.arange(len(pixels)) + 0.5) / len(pixels)) @ pixels.mean(axis=1) / len(pixels)


@pytest.mark.parametrize(
    ("elevation", "turbidity", "albedo", "up"),
    [(3, 1, 0, (0, 1, 0)), (25, 3, 0.3, (0, 1, 0)), (50, 6.4, (0.1, 0.5, 0.9), (0, 0.6, 0.8)), (89, 10, 1, (0, 1, 0))],
)
def test_the_dome_has_mitsubas_radiance_and_the_ground_none(elevation, turbidity, albedo, up):
    sky = daylight(sun=raised(elevation), turbidity=turbidity, ground_albedo=albedo, sky_scale=2, up=up).sky
    directions, found = (array[::13, ::29].reshape(-1, 3) for array in (texel_directions(512), sky.pixels * sky.color))
    keys = {"turbidity": float(turbidity), "albedo": {"type": "rgb", "value": albedo}, "sky_scale": 2.0}
    wanted = mitsuba_radiance(raised(elevation), directions, up, sun_scale=0.0, **keys)
    is_clear = abs(directions @ up) > 0.004
    assert wanted.mean() > 0.005
    np.testing.assert_allclose(found[is_clear], wanted[is_clear].clip(min=0), rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize(("elevation", "turbidity", "angle"), [(5, 1, 0.5358), (24.6, 3, 10.08), (60, 8.5, 60)])
def test_the_sun_has_mitsubas_radiance_within_its_angle(elevation, turbidity, angle):
    (sun,) = daylight(sun=3 * raised(elevation), turbidity=turbidity, angle=angle, sun_scale=10).lamps
    keys = {"turbidity": float(turbidity), "sun_aperture": float(angle), "sun_scale": 10.0, "sky_scale": 0.0}
    directions = [raised(elevation + share * sun.angle) for share in (0.48, 0.52)]
    inside, outside = mitsuba_radiance(raised(elevation), directions, **keys)
    np.testing.assert_allclose(sun.irradiance, inside * np.pi * np.sin(np.radians(angle / 2)) ** 2, rtol=0.01)
    np.testing.assert_allclose(sun.direction, -raised(elevation))
    assert not outside.any()


def test_a_floor_gets_the_light_of_both_sun_and_sky():
    directions = texel_directions(48)[:24].reshape(-1, 3)
    weights = directions[:, 1] * np.hypot(*directions[:, ::2].T) * (np.pi / 48) ** 2
    sky = weights @ mitsuba_radiance(raised(30), directions, sun_scale=0.0)
    sun = mitsuba_radiance(raised(30), [raised(30)], sky_scale=0.0)[0] * np.pi * np.radians(0.5358 / 2) ** 2 / 2
    scene = {"camera": {"position": [0, 1, 0], "look_at": [0, 0, 0]}, "materials": {"white": {"color": 1}}}
    scene |= {"objects": [{"type": "quad", "material": "white"}], "lights": [{"sun": raised(30)}]}
    np.testing.assert_allclose(picture(scene, samples=512).color.mean(axis=(0, 1)), (sky + sun) / np.pi, rtol=0.01)


def test_a_setting_sun_fades_without_a_jump_and_never_shines_from_below(caplog):
    skies = [daylight(sun=raised(elevation), angle=4) for elevation in (0.001, -0.001, -1.9, -6, -90)]
    above, below, _, twilight, night = (flux_of(contents.sky.pixels).sum() for contents in skies)
    assert below == pytest.approx(above, rel=0.1) and 0.005 < twilight / below < 0.02 and night < 1e-20
    half, other_half, sliver = (sun for contents in skies for sun in contents.lamps)
    assert half.irradiance[0] == pytest.approx(other_half.irradiance[0], rel=0.01)
    assert half.irradiance[0] == pytest.approx(
        daylight(sun=raised(0.001), angle=0).lamps[0].irradiance[0] / 2, rel=0.01
    )
    assert 0 < sliver.irradiance[0] < 0.02 * half.irradiance[0]
    assert all(np.degrees(np.arcsin(-sun.direction[1])) >= sun.angle / 2 - 1e-9 for sun in (half, sliver))
    assert caplog.text.count("the sun is below the horizon") == 4


ABOUT_Y, TILT = (placement(rotate=turn)[:3, :3] for turn in ((0, 70, 0), (50, 20, -100)))


@pytest.mark.parametrize("mirror", [(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1), (-1, -1, -1)])
@pytest.mark.parametrize("turn", [ABOUT_Y, TILT], ids=["about y", "tilt"])
def test_a_matrix_takes_the_maps_directions_to_the_worlds(turn, mirror, tmp_path):
    write_image(tmp_path / "map.exr", (1 + texel_directions(32)).astype(np.float32))
    light = {"file": tmp_path / "map.exr", "rotate": 25, "matrix": (turn * mirror).round(5)}
    own = np.array([0.48, 0.6, -0.64])
    seen = turn * mirror @ placement(rotate=(0, 25, 0))[:3, :3] @ own
    scene = {"camera": {"position": [0, 0, 0], "look_at": seen, "fov": 0.1}, "lights": [light]}
    np.testing.assert_allclose(picture(scene, size=(1, 1), samples=1).color[0, 0], 1 + own, atol=0.006)
    pixels = read_scene(scene).contents.sky.pixels
    assert turn is TILT or np.array_equal(
        np.sort(pixels, None), np.sort(read_scene(scene, {"lights.0.matrix": None}).contents.sky.pixels, None)
    )


def test_resampling_keeps_the_light_of_a_sun_of_one_texel():
    rng = np.random.default_rng(1)
    for axis in random_directions(rng, 2):
        pixels = np.zeros((640, 1280, 3), np.float32)
        pixels[rng.integers(100, 540), rng.integers(1280)] = 1e5
        np.testing.assert_allclose(
            flux_of(turned(pixels, 0, Rotation.from_rotvec(axis).as_matrix())[0]), flux_of(pixels), rtol=0.01
        )
