"""Several environment lights give the sum of the pictures that each gives alone."""

import numpy as np
import pytest

import renderer
from renderer.io.images.pictures import write_image
from renderer.scene.loading import read_scene


@pytest.fixture
def maps(tmp_path):
    for name, rows in (("a.exr", 8), ("b.exr", 5)):
        write_image(tmp_path / name, np.random.default_rng(rows).random((rows, 2 * rows, 3), np.float32))
    return tmp_path / "a.exr", tmp_path / "b.exr"


def backdrop(*lights):
    camera = {"position": [0, 0, 0], "look_at": [1, 0.3, 1], "fov": 120}
    scene = renderer.load_scene({"camera": camera, "lights": list(lights)})
    return renderer.render(scene, size=(32, 32), samples=1, device="cpu").color


def test_even_lights_stay_without_a_map():
    sky = read_scene({"lights": [{"color": [1, 2, 3]}, {"color": 0.5, "scale": 3}]}).contents.sky
    assert (sky.color.tolist(), sky.pixels) == ([2.5, 3.5, 4.5], None)


def test_an_even_light_adds_to_a_map_exactly(maps):
    lights = {"color": [0.1, 0.2, 0.3]}, {"file": maps[0], "rotate": 40, "color": [2, 1, 0]}
    np.testing.assert_allclose(backdrop(*lights), sum(map(backdrop, lights)), atol=1e-5)


def test_maps_of_other_sizes_and_turns_add_up(maps):
    lights = {"file": maps[0], "rotate": 40}, {"file": maps[1], "rotate": -75, "scale": 2}, {"color": 0.5}
    np.testing.assert_allclose(backdrop(*lights), sum(map(backdrop, lights)), atol=0.03)


def test_a_sky_keeps_its_sun_beside_an_even_light():
    alone, both = (read_scene({"lights": [{"type": "sky"}, *more]}).contents for more in ([], [{"color": 2}]))
    np.testing.assert_allclose(both.sky.pixels * both.sky.color, alone.sky.pixels * alone.sky.color + 2, rtol=1e-6)
    assert both.lamps == alone.lamps != []
