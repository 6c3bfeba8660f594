"""Textures are in memory once, and are halved rather than refused where the heap cannot hold them."""

import json

import numpy as np
import psutil
import pytest
from fixtures import run_python
from PIL import Image

import renderer
from renderer.device import backend
from renderer.device.backend import select_device
from renderer.io.images.shrinking import halved
from renderer.scene import loading, texture_room
from renderer.scene.digest import digest
from renderer.world import heap
from renderer.world.building import world_on


def boxes_with(folder, images, key="color_texture"):
    for number, pixels in enumerate(images):
        Image.fromarray(pixels).save(folder / f"{number}.png", compress_level=1)
    materials = {str(k): {key: str(folder / f"{k}.png")} for k in range(len(images))}
    objects = [{"type": "box", "center": [k, 0, 0], "material": name} for k, name in enumerate(materials)]
    return {"materials": materials, "objects": objects, "lights": [{}]}


def noise(*shape):
    return np.random.default_rng(shape[0]).integers(0, 256, (*shape, 4), np.uint8)


@pytest.mark.parametrize("is_shared", [False, True])
def test_moving_textures_into_the_heap_changes_neither_them_nor_it(tmp_path, monkeypatch, is_shared):
    scene, device = boxes_with(tmp_path, [noise(37, 20), noise(8, 9)]), select_device("cpu")
    scene["materials"]["1"]["emission_texture"] = {"file": tmp_path / "0.png", "scale": 2}
    copied, moved = (loading.read_scene(scene).contents for _ in range(2))
    expected = world_on(device, copied).arguments[3]
    monkeypatch.setattr(heap, "WORTH_MOVING", 500)
    kept = moved.parts[0].material.color_texture.pixels if is_shared else noise(37, 20)
    found = world_on(device, moved).arguments[3]
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(kept, noise(37, 20))
    assert digest(moved.parts) == digest(copied.parts)
    assert np.shares_memory(moved.parts[1].material.emission_texture.pixels, found)


@pytest.mark.slow
@pytest.mark.skipif(not psutil.LINUX, reason="only Linux can reset its record of the peak")
@pytest.mark.parametrize("count", [1, 3])
def test_loading_and_building_peak_near_what_is_kept(tmp_path, count):
    side = 8192 // count
    scene = boxes_with(tmp_path, [np.full((side, 8192, 3), 9, np.uint8)] * count, "emission_texture")
    code = f"""
import re, pathlib
from renderer.device.backend import select_device
from renderer.scene.loading import read_scene
from renderer.world.building import world_on
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
world_on(select_device("cpu"), read_scene(dict(objects=[dict(type="box")], lights=[dict()])).contents)
pathlib.Path("/proc/self/clear_refs").write_text("5")
before = peak()
world_on(select_device("cpu"), read_scene({json.dumps(scene)}).contents)
print(peak() - before)
"""
    assert 0.8 < int(run_python(code).split()[-1]) / (4 * count * side * 8192) < 1.3


def test_a_gpu_gets_small_pieces_together_and_large_ones_alone(monkeypatch):
    monkeypatch.setattr(backend, "STAGED_BYTES", 40)
    pieces = [np.zeros(count, np.int32) for count in (3, 4, 50, 2, 8, 1)]
    assert [list(map(len, batch)) for batch in backend._batches(pieces)] == [[3, 4], [50], [2, 8], [1]]


def test_halving_keeps_the_light_of_srgb_and_the_mean_of_alpha():
    pixels = np.zeros((3, 2, 4), np.uint8)
    pixels[:, 0] = 255
    assert halved(pixels, srgb=True).tolist() == [[[188, 188, 188, 128]]] * 2
    assert halved(pixels.astype(np.float32), srgb=True).tolist() == [[[127.5] * 4]] * 2


def test_the_largest_textures_are_halved_until_all_fit(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(texture_room, "TEXTURE_ROOM", 7 * 2**20)
    scene = boxes_with(tmp_path, [np.zeros((rows, 1024, 3), np.uint8) for rows in (512, 2048, 256)])
    parts = loading.read_scene(scene).contents.parts
    assert [part.material.color_texture.pixels.shape[:2] for part in parts] == [(512, 1024), (1024, 512), (256, 1024)]
    assert "the largest 1 have a lower resolution" in caplog.text


def test_a_texture_that_another_thread_cannot_read_is_blamed_on_its_material(tmp_path):
    scene = boxes_with(tmp_path, [noise(2, 2)] * 3)
    (tmp_path / "1.png").write_text("not an image")
    with pytest.raises(renderer.InputError, match=r"1\.png: not an image"):
        renderer.load_scene(scene)
