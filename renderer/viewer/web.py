"""The viewer in a browser, through viser. The browser moves its own camera, and the picture is its background.

Viser calls back on its threads, and Taichi belongs to one. So callbacks only queue work for the loop.
"""

import contextlib
import errno
import functools
import html
import io
import ipaddress
import queue
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import viser
import websockets.asyncio.server

from renderer.core.errors import InputError
from renderer.viewer import panel
from renderer.viewer.core import Viewer
from renderer.viewer.rig import FLAT_FOV

MOST_PIXELS = 1920 * 1080
MOVING_QUALITY, REFINING_QUALITY = 75, 92
"""Of JPEG. The settled picture is sent as PNG."""
STILL = 1e-4
"""A browser reports its camera with rounding. Less than this share of the distance is no move."""
ECHO_SECONDS = 0.3
"""After its camera is set, a browser may still report the places on the way there."""
MOUSE = "drag: orbit, right drag: pan, wheel: zoom, click: focus, W A S D Q E: fly"


@contextlib.contextmanager
def serving(host: str, port: int) -> Iterator[viser.ViserServer]:
    """Viser as it comes lets any web page connect, and ask for a tunnel to the internet. This one does neither."""
    serve = websockets.asyncio.server.serve

    def serve_own_pages(*arguments: Any, process_request: Any, **options: Any) -> Any:
        def check(connection: Any, request: Any) -> Any:
            asked, origin = request.headers.get("Host", ""), request.headers.get("Origin")
            # Another site can make its own name lead to this machine, so on loopback the name must be a local one.
            is_renamed = _is_loopback(host) and not _is_loopback(urlsplit(f"//{asked}").hostname or "")
            if is_renamed or (origin and urlsplit(origin).netloc != asked):
                return connection.respond(403, "This viewer answers only its own page.\n")
            return process_request(connection, request)

        return serve(*arguments, process_request=check, **options)

    websockets.asyncio.server.serve = serve_own_pages  # type: ignore[assignment, misc]
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            server = viser.ViserServer(host, _free_port(host, port), "Fieldtrace", verbose=False)
    finally:
        websockets.asyncio.server.serve = serve  # type: ignore[misc]
    server.request_share_url = lambda verbose=True: None  # type: ignore[method-assign]
    server.gui.configure_theme(dark_mode=True, show_logo=False, show_share_button=False)
    try:
        yield server
    finally:
        with contextlib.redirect_stdout(io.StringIO()):
            server.stop()


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"


def _free_port(host: str, first: int) -> int:
    """Viser would wait for ever on a host that it cannot listen on."""
    for port in range(first, min(first + 100, 2**16)):
        try:
            family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
            with socket.create_server((host, port), family=family) as listener:
                return listener.getsockname()[1]
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            if getattr(error, "errno", None) != errno.EADDRINUSE:
                break
    raise InputError(f"cannot listen on {host}, port {first}: {cause}")


class Page:
    """All browsers share one view. The last to move it gives the picture its size."""

    def __init__(self, viewer: Viewer, server: viser.ViserServer, pixels: np.ndarray) -> None:
        self._viewer, self._server, gui = viewer, server, server.gui
        self._work: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        # The browser's controls expect a scene of about unit size near the origin.
        self._origin, self._unit = viewer.rig.pose.target, viewer.rig.apparent_distance / 3
        self._known: dict[int, tuple[np.ndarray, float]] = {}
        """For each browser: its position and target as last sent or heard, and when they were sent."""
        self._figures, self._folder = gui.add_html(""), gui.add_folder("Picture")
        self._widgets: dict[str, Any] = {}
        self._layout: object = None
        self._lens: object = None
        with gui.add_folder("Keys"):
            for key, (label, _) in panel.COMMANDS.items():
                act = self._queued(functools.partial(self._command, key))
                gui.add_button(f"{key.upper()}: {label}").on_click(act)
                gui.add_command(label, hotkey=key.upper()).on_trigger(act)  # type: ignore[arg-type]
            gui.add_html(_paragraphs([MOUSE]))
        server.scene.set_up_direction(tuple(viewer.rig.up))
        server.scene.on_click()(self._queued(lambda event: viewer.focus(*event.screen_pos)))
        viewer.while_busy = self._show_figures
        self._set_camera(server.initial_camera)
        self._pixels, self._is_sized = pixels, False

    def _queued(self, action: Callable[[Any], None]) -> Callable[[Any], Any]:
        async def callback(event: Any) -> None:  # as a coroutine it runs in the order of the messages
            self._work.put(lambda: action(event))

        return callback

    def run(self) -> None:
        viewer, is_final, pixels = self._viewer, True, self._pixels
        while True:
            began, clients = time.perf_counter(), self._server.get_clients()
            self._follow_cameras(clients)
            while not self._work.empty():
                self._work.get()()
            fresh = viewer.step() if clients else None
            pixels = pixels if fresh is None else fresh
            if fresh is not None or viewer.is_settled != is_final:
                is_final, is_coarse = viewer.is_settled, viewer.exposure and viewer.exposure.scale > 1
                quality = MOVING_QUALITY if is_coarse else REFINING_QUALITY
                self._server.scene.set_background_image(pixels, "png" if is_final else "jpeg", jpeg_quality=quality)
            self._lead_cameras(clients)
            self._show_figures()
            self._show_controls()
            self._server.flush()
            time.sleep(0.01 if time.perf_counter() - began < 0.005 else 0)

    def _view(self) -> np.ndarray:
        pose = self._viewer.rig.pose
        return (
            np.array([pose.target - self._viewer.rig.apparent_distance * pose.forward, pose.target]) - self._origin
        ) / self._unit

    def _is_near(self, view: np.ndarray, other: np.ndarray) -> bool:
        return bool(np.abs(view - other).max() <= STILL * np.linalg.norm(view[0] - view[1]))

    def _set_camera(self, camera: Any) -> None:
        rig = self._viewer.rig
        camera.position, camera.look_at = self._view()
        camera.fov = FLAT_FOV if rig.camera.type == "orthographic" else np.radians(rig.camera.fov)

    def _follow_cameras(self, clients: dict[int, Any]) -> None:
        self._known = {number: known for number, known in self._known.items() if number in clients}
        for number, client in clients.items():
            camera, (known, sent) = client.camera, self._known.get(number, (None, 0.0))
            view = np.array([camera.position, camera.look_at])
            has_moved = known is not None and np.isfinite(view).all() and not self._is_near(view, known)
            if has_moved and time.monotonic() - sent > ECHO_SECONDS:
                self._viewer.rig.place(*(self._origin + self._unit * view))
                self._known[number] = view, sent
            if (has_moved or known is None or len(clients) == 1) and camera.image_width > 0 < camera.image_height:
                self._resize(camera.image_width, camera.image_height)

    def _resize(self, width: int, height: int) -> None:
        """A slow browser lowers its canvas's resolution now and then, which is no reason to start over."""
        shrink, (old_width, old_height) = min((MOST_PIXELS / (width * height)) ** 0.5, 1), self._viewer.size
        width, height = max(round(width * shrink), 1), max(round(height * shrink), 1)
        if not self._is_sized or height > old_height + 1 or abs(width * old_height / (height * old_width) - 1) > 0.01:
            self._viewer.size, self._is_sized = (width, height), True

    def _lead_cameras(self, clients: dict[int, Any]) -> None:
        camera, last_lens = self._viewer.rig.camera, self._lens
        self._lens = (camera.type, camera.fov, camera.up)
        for number, client in clients.items():
            if (
                number not in self._known
                or self._lens != last_lens
                or not self._is_near(self._view(), self._known[number][0])
            ):
                with client.atomic():
                    client.camera.up_direction = self._viewer.rig.up
                    self._set_camera(client.camera)
                self._known[number] = self._view(), time.monotonic()

    def _command(self, key: str, event: Any) -> None:
        if key != "p":
            panel.COMMANDS[key][1](self._viewer)
        elif client := event.client:
            # The picture goes to the browser: the server may be someone else's machine.
            with tempfile.TemporaryDirectory() as folder:
                panel.write_picture(self._viewer, path := Path(folder) / "picture.png")
                client.send_file_download(f"{self._viewer.name}.png", path.read_bytes(), save_immediately=True)

    def _show_figures(self) -> None:
        viewer = self._viewer
        content = _paragraphs([*panel.figures(viewer), viewer.message]) + _paragraphs([viewer.error], "color:#ff806b")
        if content != self._figures.content:
            self._figures.content = content

    def _show_controls(self) -> None:
        controls = panel.controls(self._viewer)
        if (layout := [(c.label, c.low, c.high, c.choices) for c in controls]) != self._layout:
            for widget in self._widgets.values():
                widget.remove()
            with self._folder:
                self._layout, self._widgets = layout, {control.label: self._widget(control) for control in controls}
        for control in controls if self._work.empty() else ():
            if (value := str(control.value) if control.choices else control.value) != self._widgets[
                control.label
            ].value:
                self._widgets[control.label].value = value

    def _widget(self, control: panel.Control) -> Any:
        gui, named, value = self._server.gui, {str(choice): choice for choice in control.choices}, control.value
        widget: Any
        if isinstance(value, bool):
            widget = gui.add_checkbox(control.label, value)
        elif named:
            widget = gui.add_dropdown(control.label, list(named), initial_value=str(value))
        else:
            step, within = 1 if isinstance(value, int) else 0.01, min(max(value, control.low), control.high)
            widget = gui.add_slider(control.label, type(value)(control.low), type(value)(control.high), step, within)

        async def changed(event: Any) -> None:
            if event.client is not None and (given := widget.value) == given:
                chosen = named.get(given, value) if named else type(value)(min(max(given, control.low), control.high))
                self._work.put(lambda: control.set(chosen))

        widget.on_update(changed)
        return widget


def _paragraphs(lines: list[str], style: str = "") -> str:
    """Names come from files, so they are escaped."""
    style = f"margin:0 0.8em;font-size:0.8em;overflow-wrap:anywhere;{style}"
    return "".join(f'<p style="{style}">{html.escape(line)}</p>' for line in lines if line)
