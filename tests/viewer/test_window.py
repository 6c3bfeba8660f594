"""The real windows, under Xvfb, driven by xdotool."""

import os
import shutil

import numpy as np
import pytest
import yaml
from fixtures import eventually, unavailable
from screen import virtual_screen

import renderer
from renderer.device import hardware

WIDTH, HEIGHT, PANEL = 520, 420, 275


@pytest.fixture
def screen():
    if not (shutil.which("Xvfb") and shutil.which("xdotool") and hardware.find("vulkan")):
        unavailable("the window's tests need Xvfb, xdotool and a Vulkan device")
    with virtual_screen() as screen:
        yield screen


@pytest.mark.slow
@pytest.mark.parametrize("has_vulkan", [True, False], ids=["ggui", "plain"])
def test_a_window_follows_the_mouse_refines_and_reloads(has_vulkan, screen, start, room):
    without = {} if has_vulkan else {"VK_ICD_FILENAMES": "/nowhere", "VK_DRIVER_FILES": "/nowhere"}
    process = start("--size", f"{WIDTH}x{HEIGHT}", env=screen.environment | without)
    left, top = screen.window()

    def error_against(overrides):
        """Of the screen beside the panel, against the command line's picture."""
        scene = renderer.load_scene(room, overrides)
        expected = renderer.render(scene, size=(WIDTH, HEIGHT), device="cpu").to_srgb()[:, PANEL:].astype(int)
        return lambda: np.abs(screen.grab(left + PANEL, top, WIDTH - PANEL, HEIGHT) - expected).mean()

    def camera():
        screen.do("key", "c")
        return yaml.safe_load(process.stdout.readline())

    first = error_against({})
    eventually(lambda: first() < 0.1)

    screen.do("mousemove", left + 480, top + 200, "sleep", 0.2, "mousedown", 1, "sleep", 0.4)
    screen.do("mousemove", left + 375, top + 200, "sleep", 0.3, "mouseup", 1)
    eventually(lambda: first() > 5)
    moved = camera()
    # A quarter of the height to the left is an eighth of a turn.
    np.testing.assert_allclose(moved["camera"]["position"], [8**0.5, 1.2, 8**0.5], atol=0.03)
    second = error_against(moved)
    eventually(lambda: second() < 0.2)

    room.write_text(room.read_text().replace("0.8, 0.1, 0.1", "0.1, 0.8, 0.1"))
    third = error_against(moved)
    eventually(lambda: third() < 0.2)

    # The exposure is the panel's first slider. Using it must not move the camera.
    screen.do("mousemove", left + 170, top + (71 if has_vulkan else 55), "sleep", 0.2, "mousedown", 1, "sleep", 0.4)
    screen.do("mousemove_relative", 10, 0, "sleep", 0.3, "mouseup", 1)
    eventually(lambda: third() > 20)
    assert camera() == moved
    screen.do("keydown", "p", "sleep", 1.2, "keyup", "p")
    assert "saved room-001.png" in process.stdout.readline()
    assert camera() == moved and not room.with_name("room-002.png").exists()
    screen.do("mousemove", left + 400, top + 200, "click", "--repeat", 5, 4, "sleep", 0.3)
    np.testing.assert_allclose(camera()["camera"]["position"], [2**0.5, 0.85, 2**0.5], atol=0.03)  # half as far
    screen.do("key", "Escape")
    assert process.wait(30) == 0
    assert sorted(path.name for path in room.parent.iterdir()) == ["room-001.png", "room.yaml"]
    assert ("plain one" in process.stderr.read()) != has_vulkan


def test_without_a_display_one_line_points_to_the_web(start):
    process = start(env={key: value for key, value in os.environ.items() if key != "DISPLAY"})
    messages = process.communicate(timeout=60)[1]
    assert process.returncode == 2 and "--web" in messages and messages.count("\n") == 1
