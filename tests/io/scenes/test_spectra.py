import numpy as np
import pytest

from renderer.core.errors import InputError
from renderer.io.scenes.spectra import LUMINANCE, XYZ_TO_RGB, blackbody, planck, read_spd, spectrum_to_rgb


def chromaticity(rgb):
    xyz = np.linalg.solve(XYZ_TO_RGB, rgb)
    return xyz[:2] / xyz.sum()


def test_constant_spectra_are_grey_as_reflectances_and_illuminant_e_as_light():
    assert spectrum_to_rgb([300, 900], [0.4, 0.4], True) == pytest.approx([0.4] * 3)
    assert spectrum_to_rgb([500, 501], [0.4, 0.4], True, extend=True) == pytest.approx([0.4] * 3)
    light = spectrum_to_rgb([300, 900], [1, 1], False)
    assert chromaticity(light) == pytest.approx([1 / 3, 1 / 3], abs=0.001)
    assert light @ LUMINANCE == pytest.approx(1, abs=0.002)


def test_black_bodies_follow_the_published_locus_and_stefan_boltzmann():
    assert chromaticity(blackbody(2856)) == pytest.approx([0.44757, 0.40745], abs=0.002)
    assert chromaticity(blackbody(6500)) == pytest.approx([0.3135, 0.3237], abs=0.001)
    wavelengths = np.geomspace(10, 1e7, 20_000)
    assert np.pi * np.trapezoid(planck(wavelengths, 3000), wavelengths) == pytest.approx(5.670374e-8 * 3000**4, 1e-4)
    assert blackbody(4000, "luminance") @ LUMINANCE == pytest.approx(1)
    assert blackbody(5200, "peak") @ LUMINANCE == pytest.approx(0.987, abs=0.005)
    assert not blackbody([0, -5], "luminance").any()


def test_a_grid_of_temperatures_agrees_with_single_ones():
    kelvin = np.random.default_rng(0).uniform(0, 9000, (20, 20, 20))
    assert blackbody(kelvin)[0, 0] == pytest.approx(np.array([blackbody(each) for each in kelvin[0, 0]]), 1e-3, 1e-3)


def test_spd_files_are_read_and_their_faults_have_lines(tmp_path):
    (path := tmp_path / "a.spd").write_text("# nm value\n400 0.5\n500, 0.25 # more\n")
    assert np.array(read_spd(path)).tolist() == [[400, 500], [0.5, 0.25]]
    for text, message in {"400 1\n500 x": "line 2: 'x'", "400 1\n300 1": "line 2: the wave", "400": "pairs"}.items():
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read_spd(path)
