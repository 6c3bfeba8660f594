"""Guiding changes a picture's noise, and nothing else."""

import numpy as np
import pytest
from fixtures import cellar
from noise import assert_mean, assert_small, pictures
from subjects import ROOT, lit_box

import renderer
from renderer.integrators import guiding
from renderer.jobs.local import Local
from renderer.jobs.stills import job_for
from renderer.scene.loading import unwrap

SKY = {"type": "environment", "color": [20, 20, 30]}
SUN = {"type": "sun", "direction": [0.05, -1, 0.3], "irradiance": 20, "angle": 8}
BLOCKS = [
    {"type": "box", "material": "brushed", "center": [-0.2, 0.3, -0.8], "size": [0.6, 0.6, 0.6], "rotate": [0, 30, 0]},
    {"type": "box", "material": "lacquer", "center": [-1.2, 0.5, -1], "size": [0.6, 1, 0.6]},
]
LAMPS = [
    {
        "type": "quad",
        "material": "wall",
        "emission": 10 + 9 * k,
        "scale": 0.1,
        "translate": [0.5 * k - 1.6, 1.6 + 0.5 * (k % 2), -1],
        "rotate": [180, 0, 0],
    }
    for k in range(7)
]  # every other one is inside the ceiling


def guided(scene, wish=True):
    return scene | {"integrator": scene["integrator"] | {"guiding": wish}}


def with_a_map(tmp_path):
    from renderer.io.images.pictures import write_image

    write_image(tmp_path / "sky.exr", np.random.default_rng(3).exponential(20, (8, 16, 3)).astype(np.float32))
    return cellar(*BLOCKS, lights=[{"type": "environment", "file": tmp_path / "sky.exr"}, SUN])


def in_haze(_):
    scene = cellar(
        {"type": "box", "material": "pane", "center": [0, 2.05, 0], "size": [0.2, 0.01, 4]},
        {"type": "box", "material": "haze", "center": [0, 1, -0.5], "size": [3, 1.8, 2.5]},
        {"type": "sphere", "material": "frosted", "center": [0, 0.4, 0], "radius": 0.3},
        lights=[SKY, SUN],
    )
    scene["materials"] |= {
        "pane": {"type": "glass"},
        "frosted": {"type": "glass", "roughness": 0.4},
        "haze": {"type": "boundary", "medium": {"density": [0.3, 0.4, 0.5], "albedo": 0.9, "anisotropy": 0.4}},
    }
    return scene


SCENES = [
    pytest.param(lambda _: cellar(*BLOCKS), id="even sky"),
    pytest.param(with_a_map, id="map and sun"),
    pytest.param(lambda _: cellar(*LAMPS, *BLOCKS, lights=[]), id="lamps"),
    pytest.param(
        lambda _: cellar(
            *LAMPS[:3], lights=[SKY, SUN | {"angle": 0}, {"type": "point", "position": [1, 1, -1]}], bounces=2
        ),
        id="all",
    ),
    pytest.param(in_haze, marks=pytest.mark.slow, id="panes, haze and rough glass"),
]


@pytest.mark.parametrize("make", SCENES)
def test_the_guided_picture_is_the_unguided_one(make, tmp_path, quick_learning):
    scene = make(tmp_path)
    with_guide, without = (
        pictures(guided(scene, wish), (8, 8), samples) for wish, samples in ((True, 2048), (False, 4096))
    )

    def quarters(pair):
        means = pair.reshape(2, 2, 4, 2, 4, 3).mean(axis=(2, 4, 5))
        return np.append(means[0] / means[1] - 1, means[0].sum() / means[1].sum() - 1)

    assert_small(quarters, lambda seed: (with_guide(seed), without(seed)), np.array([0.025] * 4 + [0.01]))


def test_a_furnace_has_its_closed_form_whatever_the_roulette(quick_learning):
    """Walls that emit 1 and reflect 0.8 give the sum of a geometric series, also beyond the recorded vertices."""
    scene = cellar(lights=[], bounces=30, guiding=True)
    scene["materials"]["wall"]["color"] = 0.8
    scene["objects"] = [
        *scene["objects"],
        {"type": "box", "material": "wall", "center": [0, 2.05, 0], "size": [1, 0.09, 4.2]},
    ]
    scene["objects"] = [item | {"emission": 1} for item in scene["objects"]]
    assert_mean(pictures(scene), (1 - 0.8**31) / 0.2, rtol=0.005, axis=None)


def variance_of(scene):
    """Without the few pixels that edges make noisy."""
    return np.sort(np.var(list(map(pictures(scene, (24, 24), 32), range(3))), axis=0), axis=None)[:-170].mean()


@pytest.mark.parametrize(
    ("scene", "gain"),
    [
        (cellar(), 5),
        (cellar(lights=[SUN]), 2.5),
        (cellar(*LAMPS[:1], *[LAMPS[1] | {"emission": 900}], lights=[], bounces=1), 5),
    ],
    ids=["sky through a slit", "a sun patch", "a hidden lamp"],
)
def test_a_guide_takes_most_of_the_noise_away(scene, gain, monkeypatch):
    monkeypatch.setattr(guiding, "GENERATIONS", ((0, 2**18),))
    assert variance_of(guided(scene)) < variance_of(guided(scene, False)) / gain


def training_for(scene, samples):
    loaded = unwrap(renderer.load_scene(scene))
    image = loaded.description.image.model_copy(update={"width": 256, "height": 256, "samples": samples})
    return Local(job_for(loaded, image, [loaded.description.camera], [], "cpu"), "cpu").integrator.training


def test_auto_guides_only_a_large_job_in_a_noisy_scene_and_within_256_megabytes():
    assert training_for(cellar(), 64).guide.bytes < 256e6
    assert not training_for(cellar(), 32) and not training_for(cellar(guiding=False), 64)
    assert not training_for(lit_box(), 64) and not training_for(ROOT / "scenes" / "bunny.yaml", 64)
    assert training_for(guided(lit_box()), 1)


def test_a_long_job_is_guided_for_fireflies_alone_unless_its_paths_aim_at_their_cause():
    def lit_by_way_of(**shape):
        return {
            "camera": {"position": [0, 3, 0], "look_at": [0, 0, -0.1], "fov": 40},
            "materials": {"steel": {"type": "metal", "roughness": 0.1}, "matte": {"type": "diffuse"}},
            "objects": [
                {"type": "quad", "material": "matte", "scale": 6},
                {"type": "sphere", "material": "matte", "center": [0, 3, 2], "radius": 0.02, "emission": 2e4},
                {"material": "steel", "center": [0, 1.1, -2.4], **shape},
            ],
        }

    plate = lit_by_way_of(type="box", size=[3, 2, 0.02])
    assert training_for(plate, 512) and not training_for(plate, 128)
    assert not training_for(lit_by_way_of(type="sphere", radius=1), 512) and not training_for(lit_box(), 512)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
@pytest.mark.parametrize("brightness", [1e-9, 1e9])
def test_the_gain_does_not_depend_on_units(scale, brightness, monkeypatch):
    monkeypatch.setattr(guiding, "GENERATIONS", ((0, 2**16),))
    scene = cellar(lights=[{"type": "environment", "color": brightness}])
    scene["objects"] = [
        item | {key: [scale * x for x in item[key]] for key in ("center", "size")} for item in scene["objects"]
    ]
    scene["camera"] |= {key: [scale * x for x in scene["camera"][key]] for key in ("position", "look_at")}
    assert variance_of(guided(scene)) < variance_of(guided(scene, False)) / 3


@pytest.mark.parametrize("changes", [{"lights": []}, {"objects": []}, {"image": {"width": 300, "height": 1}}])
def test_a_scene_with_nothing_to_learn_is_rendered_all_the_same(changes, quick_learning):
    with_guide, without = (
        renderer.render(renderer.load_scene(guided(cellar() | changes, wish)), samples=64).color
        for wish in (True, False)
    )
    assert with_guide.mean() == pytest.approx(without.mean(), rel=0.3)


def test_layers_do_not_change(quick_learning):
    with_guide, without = (
        renderer.render(
            renderer.load_scene(cellar(*BLOCKS, guiding=wish)), samples=4, aovs=["depth", "normal", "albedo"]
        )
        for wish in (True, False)
    )
    for name in ("depth", "normal", "albedo"):
        np.testing.assert_allclose(getattr(with_guide, name), getattr(without, name), atol=1e-5)
