"""The kernel that develops a film, against numpy."""

import numpy as np
import pytest
from fields import Ball

from renderer.integrators import film
from renderer.integrators import tracer as path_tracer
from renderer.viewer import panel
from renderer.viewer.core import Viewer
from renderer.viewer.display import as_columns, pixels_of
from renderer.viewer.exposure import Exposure
from renderer.viewer.screen import Screen


def exposed(room, overrides, size=(93, 61), samples=3):
    """Neither the pixels nor a side are a multiple of four."""
    exposure = Exposure(Viewer(room, overrides, "cpu", size)._setup(), 1)
    while exposure.samples < samples:
        exposure.add_pass()
    return exposure


def both(exposure, layer, stops=0.0):
    frame = exposure.frame([layer] if layer != "color" else [])
    frame.exposure, screen = stops, Screen(exposure.setup.world.device)
    return screen.pixels(exposure.tracer, exposure.image, layer, stops).astype(int), pixels_of(frame, layer)


def assert_same(found, wanted):
    assert wanted.std() > 3 and np.abs(found - wanted).max() <= 1 and np.mean(found == wanted) > 0.995


@pytest.mark.parametrize("stops", [-2.0, 3.0])
@pytest.mark.parametrize("image", [{}, {"image.tonemap": "clip"}, {"image.transparent": True}], ids=str)
def test_colour_is_exposed_and_tone_mapped_as_in_a_saved_picture(room, image, stops):
    assert_same(*both(exposed(room, image), "color", stops))


@pytest.mark.parametrize("layer", panel.LAYERS[1:])
def test_aovs_look_as_they_do_when_saved(room, layer):
    ball = {"objects": [{"module": Ball(), "material": "red"}], "integrator.bounces": 0} if layer == "steps" else {}
    found, wanted = both(exposed(room, ball, samples=1 if ball else 3), layer, 2.0)
    if layer in ("depth", "steps"):  # whose range is chosen from some of the pixels
        assert wanted.std() > 10 and np.abs(found - wanted).mean() < 3
    else:
        assert_same(found, wanted)


@pytest.mark.parametrize("layer", ["color", "albedo"])
def test_samples_that_have_moved_to_the_host_are_shown(room, layer, monkeypatch):
    monkeypatch.setattr(film, "FLUSH_EVERY", 2)
    exposure = exposed(room, {})
    assert exposure.tracer.film.earlier
    assert_same(*both(exposure, layer))


def test_in_the_middle_of_a_pass_each_pixel_is_divided_by_its_own_samples(room, monkeypatch):
    monkeypatch.setattr(path_tracer, "FIRST_LAUNCH", 1)
    exposure = exposed(room, {"camera.fov": 12}, samples=1)
    before, exposure.tracer.paths_per_second = both(exposure, "color")[1], 1.0
    assert not exposure.advance(1, 0)
    between = both(exposure, "color")[0]
    exposure.add_pass()
    after = both(exposure, "color")[1]
    assert_same(between[:8], after[:8])
    assert_same(between[16:], before[16:])
    assert np.abs(between[:8] - before[:8]).max() > 1


def test_a_film_that_is_used_again_starts_empty(room):
    large = exposed(room, {})
    buffers, fresh = list(large.tracer.film.buffers), Exposure(large.setup, 2)
    reused = Exposure(large.setup, 2, spare=large)
    fresh.add_pass(), reused.add_pass()
    assert all(old is new for old, new in zip(buffers, reused.tracer.film.buffers, strict=True))
    np.testing.assert_equal(reused.tracer.film.means(*panel.LAYERS[1:]), fresh.tracer.film.means(*panel.LAYERS[1:]))
    assert reused.tracer.rays_per_path == fresh.tracer.rays_per_path


def test_columns_run_upwards_and_are_opaque():
    pixels = np.random.default_rng(0).integers(256, size=(3, 5, 3), dtype=np.uint8)
    columns = as_columns(pixels)[..., None].view(np.uint8)
    np.testing.assert_array_equal(columns[4, 0], [*pixels[2, 4], 255])
    np.testing.assert_array_equal(columns[..., :3], np.rot90(pixels, -1))
