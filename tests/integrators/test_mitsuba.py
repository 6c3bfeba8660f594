"""Whole pictures against Mitsuba 3's `scalar_rgb`."""

import numpy as np
import pytest
from noise import assert_same_blocks, pictures
from peers import mitsuba_image, mitsuba_scene
from subjects import BUNNY, lit_box, standing

from renderer.io.images.pictures import write_image

SIZE = 64


def ball(material, x, z=0.0):
    return {"type": "sphere", "center": [x, 0.42, z], "radius": 0.4, "material": material}


def outdoors(light, *objects):
    scene = lit_box(*objects, size=SIZE)
    floor = {**scene["objects"][len(objects)], "scale": 8}
    camera = {"position": [0.5, 2, 3.2], "look_at": [0, 0.3, 0], "fov": 35}
    return {**scene, "camera": camera, "objects": [*objects, floor], "lights": [light]}


def unlit_box(light):
    scene = lit_box(standing(BUNNY), size=SIZE)
    return {**scene, "objects": scene["objects"][:-1], "lights": [light]}


def with_lens(scene):
    return {**scene, "camera": {**scene["camera"], "aperture": 0.5, "focus_distance": 2.5}}


SKY = {"type": "environment", "file": "sky.exr", "scale": 1.5, "rotate": 40}
BLOCK = {"type": "box", "size": [0.5, 1, 0.4], "rotate": [20, 30, 10], "translate": [0.3, 0.7, -0.3], "material": "red"}
SCENES = {
    "area light": lit_box(standing(BUNNY), size=SIZE),
    "direct light only": lit_box(BLOCK, size=SIZE, bounces=1),
    "spherical lamp": lit_box({**ball("white", 0.4), "emission": [1, 2, 3]}, size=SIZE),
    "point light": unlit_box({"type": "point", "position": [0.4, 1.5, 0.6], "intensity": [2, 2, 1.5]}),
    "sun": outdoors({"type": "sun", "direction": [1, -1.5, -0.6], "irradiance": [3, 2.5, 2]}, standing(BUNNY, "red")),
    "constant environment": unlit_box({"type": "environment", "color": [1, 0.8, 1.2]}),
    "environment map": outdoors(SKY, standing(BUNNY, "green", smooth=True)),
    "mirror": lit_box(standing(BUNNY, "mirror"), size=SIZE),
    "glass": lit_box(ball("glass", -0.45, 0.3), {**BLOCK, "material": "glass"}, size=SIZE, bounces=10),
    "glass mesh": outdoors(SKY, standing(BUNNY, "glass")),
    "rough metal and glass": lit_box(ball("brushed", -0.45), ball("frosted", 0.45, 0.3), size=SIZE),
    "depth of field": with_lens(lit_box(BLOCK, size=SIZE)),
}


def write_sky(path):
    u, v = np.meshgrid(np.linspace(0, 1, 512), np.linspace(0, 1, 256))
    glow = 25 * np.exp(-((u - 0.3) ** 2 + (v - 0.25) ** 2) / 0.002)
    write_image(path, np.stack([0.2 + glow, 0.3 + 0.8 * glow, 0.6 - 0.4 * v + 0.5 * glow], -1).astype(np.float32))


def assert_matches_mitsuba(name, scene):
    ours, theirs = pictures(scene, (SIZE, SIZE), 32), mitsuba_scene(scene, "multijitter")
    error = assert_same_blocks(ours, lambda seed: mitsuba_image(theirs, 36, seed), 0.015, 16)
    print(f"{name}: {error:.2%}")


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENES)
def test_pictures_match_mitsuba_over_blocks(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sky(tmp_path / "sky.exr")
    assert_matches_mitsuba(name, SCENES[name])


@pytest.mark.slow
def test_a_photographed_environment_matches_mitsuba(data):
    light = {"type": "environment", "file": data / "envmaps" / "envmap.hdr"}
    assert_matches_mitsuba("photographed environment", outdoors(light, ball("mirror", -0.5), ball("glass", 0.5)))
