import pytest
from gltf_files import SQUARE, Gltf

import renderer


def bare(folder, intensity, has_camera=False, metallic=0, is_behind=False, **overrides):
    """A square that faces +Z, under a sun."""
    file = Gltf(cameras=[{"type": "perspective", "perspective": {"yfov": 1}}])
    file.add("nodes", mesh=file.mesh(SQUARE, {"pbrMetallicRoughness": {"metallicFactor": metallic}}))
    file.lamp({"rotation": [0, 1, 0, 0]} if is_behind else {}, type="directional", intensity=intensity)
    if has_camera:
        file.add("nodes", camera=0, translation=[0, 0, 3])
    scene = renderer.load_scene(file.write(folder / "a.gltf"), overrides)._loaded
    sky, exposure = scene.contents.sky, scene.description.image.exposure
    return len(scene.contents.lamps), sky and sky.color[0] * 2**exposure, exposure


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ({"intensity": 2}, (1, 1, 0)),
        ({"intensity": 0.01}, (1, 1, 0)),
        ({"intensity": 0.01, "has_camera": True}, (1, 1, 0)),
        ({"intensity": 2, "has_camera": True, "metallic": 1}, (1, 1, 0)),
        ({"intensity": 2, "has_camera": True, "is_behind": True}, (1, 1, 0)),
        ({"intensity": 3000, "metallic": 1}, (1, 1, -10)),
        ({"intensity": 2, "has_camera": True}, (1, None, 0)),
        ({"intensity": 3000}, (1, None, -10)),
        ({"intensity": 0.01, "objects.0.lights": True}, (1, None, 8)),
        ({"intensity": 3000, "objects.0.lights": False}, (0, 1, 0)),
    ],
)
def test_a_bare_model_has_the_studio_at_its_usual_brightness_unless_its_lamps_light_it(tmp_path, keys, wanted):
    assert bare(tmp_path, **keys) == wanted


def test_a_model_that_is_all_unlit_is_not_tone_mapped(tmp_path):
    file, curves = Gltf(), []
    for material in ({"extensions": {"KHR_materials_unlit": {}}}, {}):
        file.mesh(material=material)
        curves.append(renderer.load_scene(file.write(tmp_path / "a.gltf"))._loaded.description.image.tonemap)
    assert curves == ["clip", "soft"]
