"""Light sampling against the density that a ray which finds the same light is told."""

import numpy as np
import pytest
import taichi as ti
from chi_square import SIGNIFICANCE, spherical_p_value, uniform

import renderer
from kernels.bvh.traverse import trace
from kernels.lights import environment, sun
from kernels.lights.dispatch import near_light_pdf, sample_light
from kernels.rays import MISS, Ray
from kernels.shapes.dispatch import point_at
from kernels.surface import material_at
from kernels.types import FAR, Ints, IVec4s, Vec3s, Vec4s, vec3, vec4
from kernels.world import NOTHING, Header, World
from renderer.io.images.pictures import write_image
from renderer.world.building import world_on

FACING = (0.6, 0.8, 0.0)


@ti.kernel
def sample_all(nodes: IVec4s, blocks: IVec4s, heap: Ints, points: Vec3s, results: Vec4s):
    for i in points:
        drawn = sample_light(World(1, nodes, blocks, heap, None), vec3(0.0), vec3(FACING), points[i].xy, points[i].z)
        points[i], results[i] = drawn.direction, vec4(drawn.weight * drawn.pdf, drawn.pdf)


@ti.kernel
def find_all(nodes: IVec4s, blocks: IVec4s, heap: Ints, directions: Vec3s, results: Vec4s):
    for i in directions:
        world = World(1, nodes, blocks, heap, None)
        ray = Ray(vec3(0.0), directions[i], FAR, MISS, NOTHING)
        hit, total = trace(world, ray, False), vec4(0.0)
        if hit.slot != MISS:
            point = point_at(world, ray, hit)
            _, emission = material_at(world, point, -ray.direction)
            if emission.max() > 0:
                total = vec4(emission, near_light_pdf(world, point, hit, ray, vec3(FACING)))
        if world.header.environment != NOTHING:
            radiance, pdf = environment.evaluate(
                heap, environment.Environment(heap, world.header.environment), ray.direction
            )
            total += vec4(radiance, pdf)
        for k in range(world.header.sun_count):
            radiance, pdf = sun.evaluate(sun.Sun(heap, world.header.suns, k), ray.direction)
            total += vec4(radiance, pdf)
        results[i] = total


QUAD = {"corners": [[-1, 1, -1], [2, 1, -0.5], [0.5, 1, 1], [-1, 1, 0.4]], "emission": [1, 2, 3]}
BALL = {"center": [1.0, -1.2, 1.4], "radius": 0.8, "emission": [5, 1, 1]}
SUN = {"direction": [1, 0.1, 0.2], "angle": 30}
MANY = [
    {**QUAD, "scale": [0.15, 2, 0.2], "rotate": [30 * (k % 3), 0, 50 * (k // 3)], "emission": 1 + k} for k in range(21)
] + [{"center": [0.5 * k, 0, -2], "radius": 0.2, "emission": 9} for k in range(3)]
DISC = {"type": "disc", "rotate": [160, 0, 15], "translate": [0.3, 1, 0], "emission": 2}
FAR_OFF = [{"type": "box", "center": [x, 0, 90]} for x in (-9, 0, 9)]
SCENES = {
    "quad": {"objects": [QUAD]},
    "mirrored quad": {"objects": [{**QUAD, "scale": [-1, 1.5, 0.7], "rotate": [20, 10, 5]}]},
    "box": {"objects": [{"type": "box", "center": [1, 0.9, 0.8], "emission": 1}]},
    "parallelogram": {
        "objects": [{**QUAD, "corners": [[-1, 1, -1], [2, 1, -0.5], [2, 1.5, 1], [-1, 1.5, 0.5]], "scale": [-1, 1, 1]}]
    },
    "disc": {"objects": [DISC, BALL, *FAR_OFF]},
    "many": {"objects": MANY},
    "sphere": {"objects": [BALL]},
    "sun": {"lights": [SUN]},
    "several": {"objects": [QUAD, BALL], "lights": [SUN, {"direction": [-1, 0.3, 0], "angle": 20, "irradiance": 1}]},
    "studio": {"lights": [{"type": "studio", "rotate": 50}]},
    "map": {"lights": [{"file": "sky.exr", "rotate": -130, "color": [1, 0.5, 2]}]},
}


@pytest.mark.parametrize("name", SCENES)
def test_light_samples_have_the_density_and_radiance_that_rays_find(name, cpu, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sky = np.random.default_rng(2).random((7, 13, 3), np.float32) ** 6
    sky[2], sky[:, 4:8] = 0, 0
    write_image(tmp_path / "sky.exr", sky)
    buffers = world_on(cpu, renderer.load_scene(SCENES[name])._loaded.contents).arguments[1:4]

    def found(directions):
        results = np.zeros((len(directions), 4), np.float32)
        find_all(*buffers, directions, results)
        return results

    directions, claimed = uniform(3), uniform(4)
    sample_all(*buffers, directions, claimed)
    directions, claimed = directions[claimed[:, 3] > 0], claimed[claimed[:, 3] > 0]
    assert spherical_p_value(directions, lambda grid: found(grid)[:, 3]) > SIGNIFICANCE
    assert np.isclose(claimed, found(directions), rtol=2e-3, atol=1e-5).mean() > 0.998


@pytest.mark.parametrize(("others", "is_one"), [(FAR_OFF, True), ([{"type": "box", "size": 4}], False)])
def test_a_disc_is_one_light_only_if_it_is_small_in_its_scene(others, is_one, cpu):
    heap = world_on(cpu, renderer.load_scene({"objects": [DISC, *others]})._loaded.contents).arguments[3]
    assert (heap[Header.offset_of("light_levels")] == 0) == is_one
