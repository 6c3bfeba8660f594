"""Media against closed forms, quadrature and Mitsuba's `volpath`."""

import numpy as np
import pytest
from fixtures import facing, screen, slow
from noise import assert_mean, assert_same_blocks, pictures
from peers import mitsuba_image, mitsuba_scene
from scipy.ndimage import map_coordinates
from scipy.stats import norm
from volumes import media_scenes

import renderer
from renderer.core.medium import Medium
from renderer.scene.media import auto_window

LUMPS = (np.random.default_rng(0).random((6, 5, 7, 3)) ** 3 * 3).astype(np.float32)


@pytest.fixture
def grid(tmp_path):
    """A volume that fills the view of `facing`, two units deep."""

    def grid(values, **keys):
        np.save(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.npy", values)
        return {"type": "volume", "file": path, "scale": 2, **keys}

    return grid


def assert_color(scene, wanted, rtol, samples=32):
    assert_mean(pictures(scene, samples=samples), wanted, rtol, axis=(0, 1))


def test_an_even_absorber_follows_beer_and_lambert():
    density = np.array([0.1, 0.6, 1.2])
    scene = facing({"type": "volume", "density": density, "albedo": 0, "scale": 2})
    assert_color(scene, np.exp(-2 * density), rtol=0.01, samples=256)


@pytest.mark.slow
@pytest.mark.parametrize("nearest", [False, True])
def test_a_grid_absorbs_its_integral_in_flight_and_along_shadow_rays(grid, nearest):
    places = np.meshgrid(
        *((np.arange(2 * 6 * 5 * n) + 0.5) / 60 - 0.5 for n in LUMPS.shape[:2]), np.arange(7), indexing="ij"
    )
    depths = [map_coordinates(LUMPS[..., k], places, order=int(not nearest), mode="nearest") for k in range(3)]
    wanted = np.exp(-2 * np.mean(depths, axis=3)).reshape(3, 2, 180, 2, 150).mean(axis=(2, 4)).T[::-1]
    absorber = grid(LUMPS, albedo=0, nearest=nearest)
    assert_mean(pictures(facing(absorber), (2, 2), 2**14), wanted, rtol=0.025)
    # From between the grid and a white wall, in a sun that comes through the grid.
    shadow = facing(absorber, screen(-3, material="white"), materials={"white": {"color": 1}})
    shadow["camera"] |= {"position": [0, 0, -2], "look_at": [0, 0, -3]}
    shadow["lights"] = [{"direction": [0, 0, -1], "irradiance": np.pi}]
    assert_mean(pictures(shadow, (2, 2), 2**13), wanted, rtol=0.025)


def test_media_that_overlap_add(grid):
    first, second = np.array([0.1, 0.5, 0.9]), np.array([0.7, 0.3, 0.05])
    both = grid(np.ones((3, 3, 3, 1)) * first, albedo=0), {"density": second, "albedo": 0, "scale": [2, 2, 1]}
    assert_color(facing(*both), np.exp(-2 * first - second), rtol=0.012, samples=256)


@pytest.mark.parametrize("anisotropy", [-0.5, 0, 0.9])
def test_a_white_medium_vanishes_in_a_furnace(grid, anisotropy):
    cloud, fog = grid(LUMPS, density=3, albedo=1, anisotropy=anisotropy), {"density": [2, 0, 1], "albedo": 1}
    assert_color(facing(cloud, fog), 1, rtol=0.015)


def test_single_scattering_has_its_closed_form():
    g, density, albedo = 0.5, 0.8, np.array([0.9, 0.5, 0.2])
    slab = {"density": density, "albedo": albedo, "anisotropy": g, "scale": [9, 9, 1]}
    scene = facing(slab, integrator={"bounces": 1}, lights=[{"direction": [0, 0, -1], "irradiance": 1}])
    phase = (1 - g * g) / (4 * np.pi * (1 + g) ** 3)
    assert_color(scene, albedo * phase * (1 - np.exp(-2 * density)) / 2, rtol=0.005)


def test_glass_with_a_medium_passes_the_sum_of_its_reflections():
    density, fresnel = np.array([0.2, 0.7, 1.5]), 0.04
    glass = {"type": "glass", "medium": {"density": density, "albedo": 0}}
    scene = facing({"type": "box", "size": [9, 9, 1], "material": "glass"}, materials={"glass": glass})
    through = np.exp(-density)
    wanted = fresnel + (1 - fresnel) ** 2 * through / (1 - fresnel * through)
    assert_color(scene, wanted, rtol=0.01, samples=256)


def test_a_print_has_the_coefficients_of_its_labels_at_any_scale(grid):
    inks = {0: "air", 4: {"scattering": 0, "absorption": [0.1, 0.4, 0.8]}}
    labels = np.zeros((2, 2, 4), np.uint8)
    labels[..., 1:3] = 4
    placed = grid(labels, palette=inks, voxel=[2, 2, 1], scale=0.5, translate=[0, -1, 0])
    assert_color(facing(placed), np.exp(-2 * np.array([0.1, 0.4, 0.8])), rtol=0.015, samples=256)
    with pytest.raises(renderer.InputError, match=r"label 4, which is not in the `palette`.*\[0, 0, 1\]"):
        renderer.load_scene(facing(placed | {"palette": {0: "air"}}))


@pytest.mark.parametrize(
    ("keys", "density"),
    [
        ({"window": [100, 500]}, 0.25),
        ({"window": [300, 500]}, 0),
        ({"transfer": [{"value": 0, "density": 0}, {"value": 100, "density": 1}, {"value": 300, "density": 0.2}]}, 0.6),
        ({"window": [0, 400], "transfer": [{"value": 0.25, "density": 0}, {"value": 0.75, "density": 1}]}, 0.5),
    ],
)
def test_windows_and_transfer_functions_turn_values_into_densities(grid, keys, density):
    scan = grid(np.full((3, 3, 3), 200, np.int16), density=1, albedo=0, **keys)
    assert_color(facing(scan), np.exp(-2 * density), rtol=0.015)


def test_the_automatic_window_parts_bone_from_tissue():
    kinds = {-1000: 6000, 40: 3000, 900: 1000}
    scan = np.concatenate([norm.ppf((np.arange(count) + 0.5) / count, mean, 30) for mean, count in kinds.items()])
    low, high = auto_window(scan)
    assert 130 < low < high < 1000
    assert all(np.less(*auto_window(np.float32(1000 + spread * np.linspace(0, 1, 500)))) for spread in (0, 1e-3))


@pytest.mark.parametrize("nearest", [False, True])
@pytest.mark.parametrize("has_table", [False, True])
def test_no_place_is_beyond_the_bounds_of_its_block(nearest, has_table):
    rng = np.random.default_rng(0)
    values, table = rng.random((9, 4, 11, 1), np.float32) ** 4, np.repeat(rng.random((17, 1), np.float32), 6, axis=1)
    medium = Medium(values, (1, 1, 1), (1, 1, 1), 0, nearest, table if has_table else None, (0.1, 0.7))
    places = rng.random((3, 20_000)) * [[9], [4], [11]]
    found = map_coordinates(values[..., 0], places - 0.5, order=int(not nearest), mode="nearest")
    found = np.interp(found, np.linspace(0.1, 0.7, 17), table[:, 0]) if has_table else found
    high, low = (bound[tuple((places // medium.block).astype(int))][:, 0] for bound in medium.bounds)
    assert (low - 1e-6 <= found).all() and (found <= high + 1e-6).all()


@pytest.mark.parametrize(
    ("values", "keys", "cause"),
    [
        (LUMPS - 1, {}, "negative densities"),
        (LUMPS, {"density": -1}, "density"),
        (LUMPS, {"density": 1e9}, "lower its `density`"),
        (LUMPS, {"anisotropy": 1}, "anisotropy"),
        (LUMPS, {"window": [2, 1]}, "window"),
        (LUMPS, {"level": 1}, "fitted volume"),
        (LUMPS, {"emission_grid": "heat"}, "grid"),
    ],
)
def test_a_volume_that_makes_no_sense_is_refused(grid, values, keys, cause):
    with pytest.raises(renderer.InputError, match=cause):
        renderer.load_scene(facing(grid(values, **keys)))


MITSUBA_SAMPLES = {"coloured smoke": 36, "even fog": 144, "a medium in glass": 144, "smoke in the sun": 64}


@pytest.mark.parametrize("name", ["smoke in the sun", *slow("coloured smoke", "even fog", "a medium in glass")])
def test_media_match_mitsuba_over_blocks(name, tmp_path):
    def reference(seed):
        """In smoke, Mitsuba now and then gives a pixel that is not a number. That picture is drawn again."""
        images = (mitsuba_image(theirs, MITSUBA_SAMPLES[name], seed + 1000 * attempt) for attempt in range(9))
        return next(image for image in images if np.isfinite(image).all())

    scene = media_scenes(tmp_path, 16, (20, 32, 20))[name]
    theirs = mitsuba_scene(scene, "multijitter")
    assert_same_blocks(pictures(scene, samples=128), reference, 0.015, 8)


def test_every_public_volume_shows_with_no_scene(data):
    paths = sorted((data / "volumes").iterdir())
    assert paths
    for path in paths:
        frame = renderer.render(renderer.load_scene(path, {"image.transparent": True}), size=(24, 24), samples=6)
        assert 0.08 < frame.alpha.mean() < 0.8 and frame.color.max() > 0.2, path


@pytest.mark.parametrize("albedo", [0, 0.6])
def test_a_glowing_medium_is_in_equilibrium_with_a_sky_of_its_radiance(grid, albedo):
    """Kirchhoff's law, for any density."""
    scene = facing(grid(LUMPS, albedo=albedo, emission=[1, 2, 3]), lights=[{"color": [1, 2, 3]}])
    assert_color(scene, [1, 2, 3], rtol=0.015)


def test_an_absorber_glows_by_what_it_absorbs_and_needs_no_studio(grid, tmp_path):
    np.save(tmp_path / "glow.npy", np.ones((2, 2, 2, 1)) * [1, 0.5, 0.25])
    density = np.array([0.2, 0.6, 1.2])
    cube = {"type": "volume", "density": density, "albedo": 0, "scale": 2, "emission": 3}
    scene = facing(cube | {"emission_file": tmp_path / "glow.npy"}, lights=[])
    assert_color(scene, 3 * np.array([1, 0.5, 0.25]) * (1 - np.exp(-2 * density)), rtol=0.015, samples=256)


def test_a_temperature_gives_the_colours_of_a_black_body(grid, tmp_path):
    np.save(tmp_path / "heat.npy", np.array([0.5, 1]).reshape(2, 1, 1) * 7)
    keys = {"density": 1000, "albedo": 0, "nearest": True, "emission_file": tmp_path / "heat.npy", "temperature": 6500}
    cool, hot = pictures(facing(grid(np.ones((2, 2, 2)), **keys), lights=[]), (2, 2), 3)(0)[0]
    np.testing.assert_allclose(hot, 1, atol=0.06)  # sRGB's white is nearly that of 6500 K
    planck = 1 / np.expm1(1.4388e7 / (np.array([[600], [550], [450]]) * [3250, 6500]))
    np.testing.assert_allclose(cool / hot, planck[:, 0] / planck[:, 1], rtol=0.35)


@pytest.mark.parametrize(("density", "height"), [(0.01, 3), (4, 0.8)], ids=["thin and far", "thick and near"])
def test_a_glowing_volume_lights_a_card_as_quadrature_says(grid, tmp_path, density, height):
    values, glow = LUMPS[:2, :3, :2, :1] + 0.2, LUMPS[2:4, :2, :3] + 0.1
    np.save(tmp_path / "glow.npy", glow)
    keys = {"density": density, "albedo": 0, "nearest": True, "emission_file": tmp_path / "glow.npy"}
    cube = grid(values, **keys) | {"scale": 1, "translate": [0, 0, height]}
    scene = facing(screen(scale=1e-3, material="white"), cube, materials={"white": {"color": 1}}, lights=[])
    scene["camera"] |= {"position": [0, 0, 0.01], "height": 1e-3}
    # March rays from the card through a fine grid on the cube's near face.
    side = (np.arange(240) + 0.5) / 240 - 0.5
    slopes = np.stack([*np.meshgrid(side, side), np.full((240, 240), height - 0.5)], -1).reshape(-1, 3) / (height - 0.5)
    lengths, radiance, passing = np.linalg.norm(slopes, axis=1), 0, 1
    for z in height + side[1::4]:
        places = slopes * z + (0.5, 0.5, 0.5 - height)
        sigma_t, emission = (
            each[tuple((places.clip(0, 0.999) * each.shape[:3]).astype(int).T)] for each in (values * density, glow)
        )
        opacity = -np.expm1(-sigma_t * (lengths * (np.abs(places - 0.5) < 0.5).all(axis=1))[:, None] / 60)
        radiance, passing = radiance + passing * opacity * emission, passing * (1 - opacity)
    wanted = (radiance / lengths[:, None] ** 4).mean(axis=0) / (np.pi * (height - 0.5) ** 2)
    assert_color(scene, wanted, rtol=0.02, samples=64)
