"""The real page, in headless Chromium."""

import http.client
import io
import re
import shutil
import signal
import socket

import numpy as np
import pytest
import yaml
from fixtures import eventually, roughness, unavailable
from PIL import Image
from playwright.sync_api import sync_playwright

import renderer
from renderer.viewer import web

SIZE = (640, 420)


@pytest.fixture
def page():
    if not (browser := shutil.which("chromium")):
        unavailable("the page's test needs Chromium")
    with sync_playwright() as playwright:
        flags = ["--enable-unsafe-swiftshader", "--use-angle=swiftshader"]
        chromium = playwright.chromium.launch(executable_path=browser, args=flags)
        page = chromium.new_page(viewport=dict(zip(("width", "height"), SIZE, strict=True)))
        page.set_default_timeout(90_000)
        yield page
        chromium.close()


@pytest.mark.slow
def test_the_page_follows_the_mouse_refines_and_shows_mistakes(page, start, room):
    process = start("--web", "--port", 0, "--samples", 1)
    address = re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline())[0]
    page.goto(address)
    page.get_by_text("1/1 samples at 640 x 420").wait_for()

    def seen():
        """Left of the panel, and under the browser's own notice."""
        return np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))[160:, :290]

    def is_like(overrides):
        expected = renderer.render(renderer.load_scene(room, overrides), size=SIZE, samples=1).to_srgb()[160:, :290]
        coarse = lambda pixels: pixels.reshape(26, 10, 29, 10, 3).mean(axis=(1, 3))  # noqa: E731
        return lambda: np.abs(coarse(seen()) - coarse(expected)).mean() < 1.5

    eventually(first := is_like({}))
    page.mouse.move(250, 300)
    page.mouse.down()
    page.mouse.move(150, 310, steps=3)
    page.mouse.up()
    eventually(lambda: not first())

    def is_at_its_camera():
        page.keyboard.press("c")
        return is_like(yaml.safe_load(process.stdout.readline()))()

    eventually(is_at_its_camera)
    page.get_by_text("1/1 samples at 640 x 420").wait_for()
    noise = roughness(seen()[-40:])
    room.write_text(room.read_text().replace("color", "<b>colour</b>"))
    page.get_by_text("unknown key '<b>colour</b>'").wait_for()

    page.get_by_label("samples").first.click()
    page.get_by_role("option", name="16", exact=True).click()
    page.get_by_text("16/16 samples at 640 x 420").wait_for()
    eventually(lambda: roughness(seen()[-40:]) < noise / 2)
    with page.expect_download() as download:
        page.get_by_text("P: save picture").click()
    assert Image.open(download.value.path()).size == SIZE
    process.send_signal(signal.SIGTERM)
    assert process.wait(30) == 0


def test_the_server_takes_a_free_port_and_answers_only_its_own_page():
    def status(port, origin, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
        connection.request("GET", "/", headers={"Origin": origin, **headers})
        with connection.getresponse() as response:
            return response.status

    with socket.create_server(("127.0.0.1", 0)) as taken, web.serving("127.0.0.1", taken.getsockname()[1]) as server:
        assert (port := server.get_port()) > taken.getsockname()[1]
        assert status(port, f"http://127.0.0.1:{port}") == 200
        assert status(port, "http://elsewhere.invalid") == 403
        assert status(port, "http://elsewhere.invalid", Host="elsewhere.invalid") == 403
        assert status(port, "http://localhost:9000", Host="localhost:9000") == 200  # through a forwarded port
