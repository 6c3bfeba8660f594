from functools import cache

import numpy as np
import pytest
import taichi as ti
from fixtures import picture
from noise import assert_mean
from scipy.stats import qmc
from subjects import lit_box

import renderer
from kernels.integrators.caustics import Targets, aimed
from kernels.sampling import sample_cosine
from kernels.types import Ints, Vec2s, Vec4s, vec3, vec4
from kernels.vectors import basis
from kernels.world import NOTHING, Header
from renderer.world import targets
from renderer.world.building import world_on

BALL = {"type": "sphere", "center": [0, 0.5, 0], "radius": 0.5, "material": "mirror"}


@ti.kernel
def aim_all(words: Ints, points: Vec2s, found: Vec4s):
    for i in points:
        point, weight = aimed(Targets(words, 0), vec3(0.0), basis(vec3(0.0, 0.0, 1.0)), points[i])
        found[i] = vec4(sample_cosine(point), weight)


@pytest.mark.parametrize("seed", range(6))
def test_weighted_directions_keep_the_cosines_density_whatever_the_targets(cpu, seed):
    """Some overlap, some reach below the horizon, and some hold the point."""
    rng, found = np.random.default_rng(seed), np.zeros((2**18, 4), np.float32)
    x, y, z = rng.normal([0, 0, 0.7], 0.7, (4, 3)).T
    record = Targets.pack(x=x, y=y, z=z, squared_radius=rng.uniform(0, 1, 4) ** 3, boost=4)
    aim_all(record.view(np.int32), qmc.Sobol(2, seed=seed).random_base2(18).astype(np.float32), found)
    squares, angles = found[:, 0] ** 2 + found[:, 1] ** 2, np.arctan2(found[:, 1], found[:, 0])
    sums = np.histogram2d(squares, angles, 6, [(0, 1), (-np.pi, np.pi)], weights=found[:, 3])[0]
    np.testing.assert_allclose(sums * 36 / len(found), 1, atol=0.015)
    assert found[:, 3].min() < 0.6


def outdoors(*lights, ball=BALL, floor="white"):
    scene = lit_box(ball, {"type": "quad", "scale": 4, "material": floor})
    scene["materials"]["coated"] = {"type": "principled", "roughness": 0.3}
    camera = {"position": [1.2, 3, 0.1], "look_at": [1.2, 0, 0], "fov": 20}
    return scene | {"objects": scene["objects"][:2], "lights": list(lights), "camera": camera}


@pytest.mark.slow
@pytest.mark.parametrize("floor", ["white", "coated"])
def test_a_caustic_has_the_same_light_and_less_noise(monkeypatch, floor):
    @cache
    def red(seed, aims):
        with monkeypatch.context() as patch:
            if not aims:
                patch.setattr(targets, "ROUGHEST", -1)
            scene = outdoors({"direction": [-1, -1, 0], "angle": 20}, floor=floor)
            return picture(scene, (32, 32), 256, seed=seed).color[..., 0]

    assert_mean(lambda seed: red(seed, True) - red(seed, False), 0, atol=0.002, axis=None)
    with_aim, without = (np.var([red(seed, aims) for seed in range(6)], axis=0).mean() for aims in (True, False))
    assert with_aim < 0.6 * without


@pytest.mark.parametrize(
    ("scene", "is_aimed"),
    [
        (outdoors({"type": "studio"}), True),
        (lit_box(BALL), True),
        (outdoors({"color": 1}), False),
        (outdoors({"position": [0, 3, 0]}, {"direction": [0, -1, 0]}), False),
        (outdoors({"color": 1}, {"direction": [0, -1, 0], "angle": 20, "irradiance": 0.01}), False),
        (outdoors({"type": "studio"}, ball=BALL | {"material": "brushed"}), False),
        (outdoors({"type": "studio"}, ball={"type": "quad", "material": "mirror"}), False),
    ],
)
def test_rays_are_aimed_only_where_there_can_be_caustics(cpu, scene, is_aimed):
    heap = world_on(cpu, renderer.load_scene(scene)._loaded.contents).arguments[3]
    assert (heap[: Header.size].view(Header.dtype)["targets"][0] != NOTHING) == is_aimed
