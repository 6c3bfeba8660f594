from dataclasses import dataclass, replace

import numpy as np
import pytest
import taichi as ti
from chi_square import SIGNIFICANCE, spherical_p_value, uniform
from fixtures import slow
from peers import mitsuba
from scipy.stats import qmc
from subjects import random_directions

from kernels.materials.bsdf import SPECULAR, Bsdf
from kernels.materials.dispatch import NUMBERS, evaluate_bsdf, sample_bsdf
from kernels.types import Vec3s, Vec4s, vec3, vec4
from kernels.world import Code

pytestmark = pytest.mark.usefixtures("cpu")

DIFFUSE, PRINCIPLED, PHASE = NUMBERS["diffuse"], NUMBERS["principled"], NUMBERS["phase"]
GLASS, THIN_GLASS = NUMBERS["glass"], NUMBERS["thin_glass"]


@ti.kernel
def sample_all(bsdf: Bsdf, outgoing: vec3, points: Vec3s, results: Vec4s):
    for i in points:
        scattering = sample_bsdf(Code.EXTRAS | Code.MEDIA, bsdf, outgoing, points[i].xy, points[i].z)
        points[i], results[i] = scattering.incoming, vec4(scattering.weight, scattering.pdf)


@ti.kernel
def evaluate_all(bsdf: Bsdf, outgoing: vec3, incoming: Vec3s, results: Vec4s):
    for i in incoming:
        value, pdf = evaluate_bsdf(Code.EXTRAS | Code.MEDIA, bsdf, outgoing, incoming[i])
        results[i] = vec4(value, pdf)


def tilted(degrees):
    return np.array([np.sin(np.radians(degrees)), 0, np.cos(np.radians(degrees))])


@dataclass
class Surface:
    kind: int
    alpha: float = 0.0
    metallic: float = 0.0
    eta: float = 1.5
    color: tuple = (0.8, 0.4, 0.2)

    def sample(self, outgoing, evenly=False):
        """Directions, weights and densities. Even samples have far less noise in a mean, but suit no chi-square."""
        points = qmc.Sobol(3, bits=24, seed=0).random_base2(16).astype(np.float32) if evenly else uniform(3)
        results = np.zeros((len(points), 4), np.float32)
        sample_all(self._bsdf(), vec3(outgoing), points, results)
        return points, results[:, :3], results[:, 3]

    def evaluate(self, outgoing, incoming):
        """Values and densities."""
        results = np.zeros((len(incoming), 4), np.float32)
        evaluate_all(self._bsdf(), vec3(outgoing), np.ascontiguousarray(incoming, np.float32), results)
        return results[:, :3], results[:, 3]

    def _bsdf(self):
        return Bsdf(self.kind, vec3(self.color), self.alpha, self.metallic, self.eta)


ROUGH = [
    Surface(DIFFUSE),
    Surface(PRINCIPLED, 0.1, 1),
    Surface(PRINCIPLED, 1.0, 1),
    Surface(PRINCIPLED, 0.25, 0),
    Surface(PRINCIPLED, 0.4, 0.5),
    Surface(PRINCIPLED, 0.0, 0),
    Surface(GLASS, 0.3),
    Surface(GLASS, 0.3, eta=1 / 1.5),
    Surface(GLASS, 0.9, eta=2.4),
    Surface(THIN_GLASS, 0.3),
]
WHITE = (1, 1, 1)


@pytest.mark.parametrize("angle", [40, *slow(0, 80)])
@pytest.mark.parametrize("surface", ROUGH, ids=str)
def test_samples_have_the_density_and_weight_that_evaluation_gives(surface, angle):
    incoming, weights, pdfs = surface.sample(tilted(angle))
    incoming, weights, pdfs = incoming[pdfs > 0], weights[pdfs > 0], pdfs[pdfs > 0]
    assert spherical_p_value(incoming, lambda d: surface.evaluate(tilted(angle), d)[1]) > SIGNIFICANCE
    values, densities = surface.evaluate(tilted(angle), incoming)
    assert np.isclose(densities, pdfs, rtol=2e-3).mean() > 0.999
    assert np.isclose(weights * pdfs[:, None], values, rtol=2e-3).mean() > 0.999


@pytest.mark.parametrize("g", [-0.7, 0, 1e-4, 0.9])
def test_the_phase_function_has_its_density_and_its_mean_cosine(g):
    phase = Surface(PHASE, g)
    incoming, _, _ = phase.sample(tilted(0))
    assert spherical_p_value(incoming, lambda d: phase.evaluate(tilted(0), d)[1]) > SIGNIFICANCE
    assert -phase.sample(tilted(0), evenly=True)[0][:, 2].mean() == pytest.approx(g, abs=0.004)


@pytest.mark.parametrize("surface", ROUGH, ids=str)
def test_reflection_is_reciprocal(surface):
    a, b = tilted(25), np.array([-0.7, 0.5, 0.26**0.5])
    np.testing.assert_allclose(surface.evaluate(a, [b])[0] / b[2], surface.evaluate(b, [a])[0] / a[2], rtol=1e-4)


@pytest.mark.parametrize("roughness", [0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1])
def test_white_principled_keeps_nearly_all_light_and_adds_none(roughness):
    surface = Surface(PRINCIPLED, roughness**2, color=WHITE)
    albedos = [
        surface.sample(tilted(angle), evenly=True)[1].mean(dtype=np.float64) for angle in (0, 30, 60, 70, 78, 84, 88)
    ]
    assert min(albedos) > 0.95
    assert max(albedos) < 1.015


@pytest.mark.parametrize("eta", [1.5, 1 / 1.5, 2.4])
@pytest.mark.parametrize("angle", [0, 35, 60, 85])
def test_smooth_glass_follows_snell_and_fresnel(eta, angle):
    incoming, weights, pdfs = Surface(GLASS, eta=eta, color=WHITE).sample(tilted(angle), evenly=True)
    reflected = incoming[:, 2] > 0
    assert (pdfs == SPECULAR).all()
    assert np.allclose(incoming[reflected], tilted(-angle), atol=1e-6)
    assert np.allclose(weights[reflected], 1)
    i = np.radians(max(angle, 1e-3))
    if np.sin(i) > eta:
        assert reflected.all()
        return
    t = np.arcsin(np.sin(i) / eta)
    fresnel = ((np.sin(i - t) / np.sin(i + t)) ** 2 + (np.tan(i - t) / np.tan(i + t)) ** 2) / 2
    assert reflected.mean() == pytest.approx(fresnel, abs=4e-3)
    assert np.allclose(incoming[~reflected], -tilted(np.degrees(t)), atol=1e-4)
    assert np.allclose(weights[~reflected], 1 / eta**2)


@pytest.mark.parametrize(
    ("surface", "theirs", "side"),
    [
        (Surface(PRINCIPLED, 0.3, 1), {"type": "roughconductor", "material": "none"}, 1),
        (Surface(GLASS, 0.3), {"type": "roughdielectric", "int_ior": 1.5, "ext_ior": 1.0}, 1),
        (Surface(GLASS, 0.3, eta=1 / 1.5), {"type": "roughdielectric", "int_ior": 1.5, "ext_ior": 1.0}, -1),
    ],
)
def test_ggx_matches_mitsuba(surface, theirs, side):
    mi = mitsuba()
    bsdf = mi.load_dict({**theirs, "distribution": "ggx", "alpha": surface.alpha})
    place, incoming = mi.SurfaceInteraction3f(), random_directions(np.random.default_rng(1), 400)
    place.wi = (tilted(50) * side).tolist()
    truth = [bsdf.eval(mi.BSDFContext(), place, (direction * side).tolist())[0] for direction in incoming]
    values = replace(surface, color=WHITE).evaluate(tilted(50), incoming)[0]
    np.testing.assert_allclose(values[:, 0], truth, rtol=2e-3, atol=1e-6)
