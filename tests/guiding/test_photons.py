"""Connections to the sun's photons take noise away, and leave the light as it is."""

import numpy as np
import pytest
from fixtures import arbour
from noise import assert_small, pictures

import renderer
from renderer.guiding import beam, device_guide
from renderer.integrators import guiding
from renderer.io.images.pictures import write_image
from renderer.jobs.local import Local
from renderer.jobs.stills import job_for
from renderer.scene.loading import unwrap

SUN = {"type": "sun", "direction": [0.2, -1, 0.1], "irradiance": 60}
THINGS = [
    {"type": "cylinder", "material": "brushed", "radius": 0.25, "start": [-1.5, 0.3, -1], "end": [1.5, 0.8, -1]},
    {"type": "box", "material": "brushed", "center": [-1, 0.2, 0.5], "size": [1.5, 0.4, 1.5]},
    {"type": "sphere", "material": "wall", "center": [1.2, 0.4, 0.3], "radius": 0.4},
]


def map_with_a_sun(folder, sun=1.2e4, **more):
    pixels = np.full((64, 128, 3), 1, np.float32)
    pixels[6:8, 40:45] = sun
    write_image(folder / "sky.exr", pixels)
    return {"type": "environment", "file": folder / "sky.exr", **more}


def under_glass(angle, **glass):
    """One pane lies on the lattice, and one stands in the room."""
    boxes = [((0, 2.2, 0), (5, 0.05, 5)), ((-0.7, 0.9, 0), (0.02, 1.7, 3))]
    panes = [{"type": "box", "material": "pane", "center": center, "size": size} for center, size in boxes]
    scene = arbour(*panes, lights=[SUN | {"angle": angle}], bounces=7)
    scene["materials"]["pane"] = {"type": "glass", "color": [0.9, 0.8, 0.7], **glass}
    return scene


SUNS = [SUN | {"angle": 0}, SUN | {"direction": [-0.4, -1, 0], "irradiance": 40}, SUN | {"angle": 6, "irradiance": 70}]
SCENES = [
    pytest.param(
        lambda _: arbour(*THINGS, lights=[SUN | {"angle": 25}]),
        marks=pytest.mark.slow,
        id="a wide sun on metal",
    ),
    pytest.param(lambda _: arbour(*THINGS[::2], lights=SUNS[:1], bounces=2), id="parallel light, two bounces"),
    pytest.param(lambda _: arbour(lights=SUNS), marks=pytest.mark.slow, id="three suns"),
    pytest.param(
        lambda folder: arbour(lights=[map_with_a_sun(folder, rotate=70)]), marks=pytest.mark.slow, id="a sun in a map"
    ),
    pytest.param(lambda _: under_glass(0), marks=pytest.mark.slow, id="solid panes"),
    pytest.param(lambda _: under_glass(30, thin=True), marks=pytest.mark.slow, id="thin panes"),
]


def guided(scene, wish=True):
    return scene | {"integrator": scene["integrator"] | {"guiding": wish}}


@pytest.mark.parametrize("make", SCENES)
def test_the_picture_is_the_unguided_one(make, tmp_path, guides, monkeypatch):
    monkeypatch.setattr(guiding, "GENERATIONS", ((0, 2**15),))
    monkeypatch.setattr(device_guide, "SURVEYED_PATHS", 2**14)
    scene = make(tmp_path)
    with_photons, without = (pictures(guided(scene, wish), (96, 96), 64) for wish in (True, False))

    def halves(pair):
        means = pair.reshape(2, 2, -1).mean(axis=2)
        return np.append(means[0] / means[1] - 1, means[0].sum() / means[1].sum() - 1)

    assert_small(halves, lambda seed: (with_photons(seed), without(seed)), np.array([0.04, 0.02, 0.015]))
    assert guides and np.mean([guide.has_photons for guide in guides]) > 0.5


@pytest.mark.parametrize(("scale", "brightness"), [(1e-3, 1e9), (1e3, 1e-9)])
def test_they_take_away_noise_that_the_lobes_leave_in_any_units(scale, brightness, monkeypatch):
    monkeypatch.setattr(guiding, "GENERATIONS", ((0, 2**18),))
    scene = arbour(lights=[SUN | {"irradiance": 60 * brightness}], guiding=True)
    scene["objects"] = [
        item | {key: [scale * x for x in item[key]] for key in ("center", "size")} for item in scene["objects"]
    ]
    scene["camera"] |= {key: [scale * x for x in scene["camera"][key]] for key in ("position", "look_at")}

    def variance():
        return np.median(np.var(list(map(pictures(scene, (24, 24), 32), range(3))), axis=0, dtype=float))

    with_photons = variance()
    monkeypatch.setattr(beam, "LEAST_PART", np.inf)
    assert with_photons < variance() / 5


def sunlight_of(*lights):
    loaded = unwrap(renderer.load_scene(arbour(lights=lights, guiding=False)))
    job = job_for(loaded, loaded.description.image, [loaded.description.camera], [], "cpu")
    return Local(job, "cpu").integrator.world.light_groups.sunlight


def test_the_sun_of_a_map_is_where_a_camera_sees_it(tmp_path):
    sky = map_with_a_sun(tmp_path, rotate=70)
    found = sunlight_of(sky, SUN | {"irradiance": 1})
    assert found.is_in_map and not sunlight_of(sky, SUN | {"irradiance": 1000}).is_in_map
    camera = {"position": [0, 0, 0], "look_at": found.toward.tolist(), "fov": 0.1}
    seen = renderer.render(
        renderer.load_scene({"camera": camera, "objects": [], "lights": [sky]}), size=(2, 2), samples=1
    )
    assert seen.color.min() > 1e4


def test_soft_light_has_no_photons(tmp_path):
    assert sunlight_of(map_with_a_sun(tmp_path, sun=3)) is None and sunlight_of(SUN | {"angle": 90}) is None
