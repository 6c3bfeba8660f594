import signal
from pathlib import Path

import numpy as np
import pytest
import torch
from fixtures import picture, run_python
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data
from subjects import block_error

import renderer
from renderer.scene.media import read_volume
from renderer.volumes.blur import blurred
from renderer.volumes.network import SIGMAS

STORED = Path(__file__).parents[1] / "stored" / "volume-1"


def coefficients(path):
    volume = read_volume(path)
    return np.stack([volume.channel(k) for k in range(6)], axis=-1)


@pytest.mark.parametrize("is_open", [True, False])
def test_a_level_is_a_gaussian_blur_of_the_voxels(is_open):
    values = np.random.default_rng(0).random((21, 9, 15))
    wanted = gaussian_filter(values, np.hypot(SIGMAS[2], 12**-0.5), mode="constant" if is_open else "nearest")
    np.testing.assert_allclose(blurred(values, 2, 1, is_open), wanted, atol=1e-3)
    np.testing.assert_allclose(blurred(values, 2, 2, is_open), wanted[::2, ::2, ::2], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 1, 3])
def test_a_print_is_learned_at_each_level_and_its_errors_are_told(tiles, fitted_tiles, level):
    sharp = coefficients(tiles)
    wanted = gaussian_filter(sharp, [np.hypot(SIGMAS[level], 12**-0.5) * (level > 0)] * 3 + [0], mode="constant")
    error = np.sqrt(np.mean(np.square((fitted_tiles.decode(level) - wanted) / sharp.max(axis=(0, 1, 2)))))
    assert error < 0.03  # at most 0.017 +- 0.002 over seeds
    assert 0.3 < fitted_tiles.errors[level] / error < 3


@pytest.mark.slow
def test_a_fitted_print_is_a_scene_object_at_any_level(tiles, fitted_tiles):
    def seen(path, **keys):
        camera = {"position": [0.5, 2.5, 1.5], "look_at": [0, 0.3, 0]}
        return picture({"camera": camera, "objects": [{"file": path, **keys}], "lights": [{}]}, samples=192).color

    original = seen(tiles)
    errors = [block_error(seen(fitted_tiles.path, level=level), original, 4) for level in (0, 2.5)]
    assert errors[0] < 0.05 and errors[1] > 2 * errors[0]


def test_a_photograph_is_learned_by_the_fourier_encoding(tmp_path):
    Image.fromarray(data.astronaut()).resize((24, 16)).save(tmp_path / "a.png")
    fitted = renderer.fit_volume(tmp_path / "a.png", tmp_path / "a.volume", steps=160, width=48)
    error = np.sqrt(np.mean(np.square(fitted.decode() - np.array(Image.open(tmp_path / "a.png")) / 255)))
    assert error < 0.02
    assert fitted.errors[0] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize("encoding", ["fourier", "grid"])
def test_stored_networks_decode_as_they_did_and_have_the_right_gradients(encoding):
    fitted = renderer.FittedVolume(STORED / f"{encoding}.volume")
    np.testing.assert_allclose(fitted.decode(1)[::3, ::3, ::3], np.load(STORED / f"{encoding}.npy"), atol=1e-3)
    places = np.random.default_rng(0).uniform(1, 5, (200, 3))
    leaf = torch.tensor(places, requires_grad=True)
    fitted.sample(leaf, 1.5).sum().backward()
    step = np.array([0, 2e-3, 0])
    slopes = (fitted.sample(places + step, 1.5) - fitted.sample(places - step, 1.5)).sum(axis=1) / 4e-3
    assert abs(slopes).mean() > 0.01
    assert np.isclose(leaf.grad[:, 1], slopes, rtol=0.03, atol=5e-3).mean() > 0.9


def test_fitted_volumes_and_the_predictor_work_without_torch(tiles, barely_fitted_tiles):
    code = f"""
import sys, renderer
renderer.predict_appearance({str(tiles)!r}), renderer.predict_appearance({str(barely_fitted_tiles.path)!r})
renderer.load_scene({str(barely_fitted_tiles.path)!r})
print("torch" in sys.modules)
"""
    assert run_python(code) == "False\n"


def test_ctrl_c_saves_what_was_learned(tiles, tmp_path):
    def press(done, _):
        if done > 0:
            signal.raise_signal(signal.SIGINT)

    fitted = renderer.fit_volume(tiles, tmp_path / "a.volume", progress=press)
    assert fitted._fitted.history["steps"] == 2


def test_a_cut_off_network_and_wrong_options_are_refused(tiles, barely_fitted_tiles, tmp_path):
    (tmp_path / "a.volume").write_bytes(barely_fitted_tiles.path.read_bytes()[:-9])
    with pytest.raises(renderer.InputError, match=r"a\.volume: the file is cut off"):
        renderer.load_scene(tmp_path / "a.volume")
    for options in ({"steps": 0}, {"encoding": "wavelet"}, {"width": 2.5}):
        with pytest.raises(renderer.InputError, match=next(iter(options))):
            renderer.fit_volume(tiles, tmp_path / "b.volume", **options)
    with pytest.raises(renderer.InputError, match="from 0 to 8"):
        barely_fitted_tiles.decode(9)
