"""Ray queries against one field go in waves, and must find what single rays do."""

from dataclasses import replace

import numpy as np
import pytest
from subjects import BUNNY, random_directions, rays_from_outside, rays_from_within

import renderer
from kernels.fields.wave import RAYS
from renderer.world import queries
from renderer.world.building import world_on

FIELD = {"file": BUNNY.with_suffix(".ddf")}
BOX = np.array([[-1] * 3, [1] * 3])


def world_of(cpu, *objects):
    scene = {"objects": list(objects), "materials": {"veil": {"alpha": 0.5}}, "lights": [{"color": 1}]}
    return world_on(cpu, renderer.load_scene(scene)._loaded.contents)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, {"safety_factor": 0.3}, {"scale": [-1, 0.5, 2], "rotate": [10, 70, 0], "translate": [0.2, 0, 0.1]}]
)
def test_a_wave_finds_what_single_rays_do(cpu, keys):
    world, rng = world_of(cpu, FIELD | keys), np.random.default_rng(0)
    assert world.is_one_field
    along_axes = rng.uniform(-1, 1, (RAYS + 1, 3)), np.eye(3)[rng.integers(3, size=RAYS + 1)]
    from_afar = 1e14 * (outward := random_directions(rng, 9)), -outward
    batches = rays_from_outside(rng, BOX, 9000), rays_from_within(rng, BOX, 9000), along_axes, from_afar
    rays = [np.concatenate(arrays) for arrays in zip(*batches, strict=True)]
    reaches, alone = rng.uniform(0, 4, len(rays[0])), replace(world, is_one_field=False)

    (distances, normals), (wanted, wanted_normals) = (queries.intersect(w, *rays) for w in (world, alone))
    assert 0.2 < np.isfinite(wanted).mean() < 0.8
    assert np.isclose(distances, wanted, atol=1e-4).mean() > 0.999
    assert np.isclose(normals, wanted_normals, atol=0.01).mean() > 0.999
    assert np.mean(queries.occluded(world, *rays, reaches) == queries.occluded(alone, *rays, reaches)) > 0.999


def test_other_worlds_are_left_to_single_rays(cpu):
    for objects in ([FIELD, FIELD], [FIELD, {"type": "sphere"}], [FIELD | {"material": "veil"}], [{"type": "sphere"}]):
        assert not world_of(cpu, *objects).is_one_field


@pytest.mark.parametrize("bad", [0, np.nan, np.inf])
def test_an_unusable_ray_in_a_wave_is_named(bad):
    origins, directions = rays_from_outside(np.random.default_rng(0), BOX, 3 * RAYS)
    directions[70] = bad
    with pytest.raises(renderer.InputError, match="ray 70 "):
        renderer.load_geometry(FIELD["file"], device="cpu").intersect(origins, directions)
