"""The loop of a desktop window: what the mouse and the keys do, whichever window reports them."""

import sys
import textwrap
import time

from renderer.core.errors import notice
from renderer.device import hardware
from renderer.viewer import panel
from renderer.viewer.core import Viewer
from renderer.viewer.window import ALARM, COLUMNS, FAINT, PLAIN, Line, Place, Window

FLYING = {"d": (1, 0, 0), "a": (-1, 0, 0), "e": (0, 1, 0), "q": (0, -1, 0), "w": (0, 0, 1), "s": (0, 0, -1)}
FLY_SPEED, ZOOM_SPEED, WHEEL_NOTCH = 0.6, 3.0, 0.2
CLICK_PIXELS = 4
IDLE_SECONDS = 1 / 30


def open_window(title: str, size: tuple[int, int]) -> Window:
    from renderer.viewer.ggui_window import GguiWindow
    from renderer.viewer.plain_window import PlainWindow

    cause = "there is no Vulkan device"
    if hardware.find("vulkan") or sys.platform == "darwin":
        try:
            return GguiWindow(title, size)
        except RuntimeError as error:
            cause = f"Vulkan did not start ({str(error).splitlines()[0]})"
    notice(f"{cause}, so the window is a plain one that cannot be resized")
    return PlainWindow(title, size)


class Desktop:
    def __init__(self, viewer: Viewer, window: Window) -> None:
        self._viewer, self._window = viewer, window
        self._held: set[str] = set()
        self._drag: tuple[str, Place] | None = None
        """The button that went down on the picture, and where the pointer last was."""
        self._is_click, self._shows_panel, self._then = False, True, time.perf_counter()
        viewer.while_busy = self._draw_busy

    def run(self) -> None:
        viewer, window = self._viewer, self._window
        while window.is_open:
            began = time.perf_counter()
            self._take_input()
            viewer.size = window.size
            if (pixels := viewer.step()) is not None:
                window.set_picture(pixels)
            worked = time.perf_counter() - began
            self._draw()
            if pixels is None and worked < 0.002:
                time.sleep(max(IDLE_SECONDS - (time.perf_counter() - began), 0))

    def _draw_busy(self) -> None:
        self._draw()
        if not self._window.is_open:
            raise KeyboardInterrupt

    def _draw(self) -> None:
        def wrapped(text: str, color: tuple[float, float, float]) -> list[Line]:
            plain = "".join(letter if letter.isprintable() else "?" for letter in text)
            return [(line, color) for line in textwrap.wrap(plain, COLUMNS, max_lines=8)]

        viewer = self._viewer
        if not self._shows_panel:
            self._window.draw(wrapped(viewer.error, ALARM), [], [])
            return
        keys = [f"{key.upper()} {label}" for key, (label, _) in panel.COMMANDS.items()] + ["H hide panel"]
        mouse = [
            "drag: orbit   click: focus",
            "shift or middle drag: pan",
            self._window.zoom_help,
            "W A S D Q E fly  Esc quit",
        ]
        legend = [*mouse, *(f"{left:17}{right}" for left, right in zip(keys[::2], keys[1::2], strict=True))]
        above = wrapped(viewer.error, ALARM) + [(line, PLAIN) for line in panel.figures(viewer)]
        if self._window.draw(
            above, panel.controls(viewer), wrapped(viewer.message, PLAIN) + [(line, FAINT) for line in legend]
        ):
            self._drag = None

    def _take_input(self) -> None:
        window, rig = self._window, self._viewer.rig
        events = window.events()
        self._follow_pointer()
        for key, is_down in events:
            was_held = key in self._held
            (self._held.add if is_down else self._held.discard)(key)
            if key in ("WheelUp", "WheelDown"):
                rig.zoom(WHEEL_NOTCH if key == "WheelUp" else -WHEEL_NOTCH)
            elif key.endswith("MB"):
                self._button(key, is_down)
            elif is_down and not was_held:
                self._key(key)
        now = time.perf_counter()
        seconds, self._then = min(now - self._then, 0.1) * (3 if "Shift" in self._held else 1), now
        held = self._held | {key for key, is_down in events if is_down}  # a tap between two frames counts too
        if steps := [step for key, step in FLYING.items() if key in held]:
            rig.fly(*(FLY_SPEED * seconds * sum(axis) for axis in zip(*steps, strict=True)))
        if zoom := ("Up" in held) - ("Down" in held):
            rig.zoom(ZOOM_SPEED / 2 * seconds * zoom)

    def _button(self, button: str, is_down: bool) -> None:
        place = self._window.pointer
        if is_down and not self._drag and not self._window.is_on_panel(place):
            self._drag, self._is_click = (button, place), button == "LMB"
        elif not is_down and self._drag and self._drag[0] == button:
            self._drag = None
            if self._is_click:
                self._viewer.focus(*place)

    def _follow_pointer(self) -> None:
        if not self._drag:
            return
        (button, (x, y)), place, (width, height) = self._drag, self._window.pointer, self._window.size
        right, down, rig = (place[0] - x) * width / height, place[1] - y, self._viewer.rig
        if max(abs(right), abs(down)) * height <= CLICK_PIXELS * self._is_click:
            return
        self._drag, self._is_click = (button, place), False
        if button == "RMB":
            rig.zoom(ZOOM_SPEED * (right - down))
        elif button == "MMB" or "Shift" in self._held:
            rig.pan(right, down)
        else:
            rig.orbit(right, down)

    def _key(self, key: str) -> None:
        if key == "Escape":
            self._window.is_open = False
        elif key == "h":
            self._shows_panel = not self._shows_panel
        elif key in panel.COMMANDS:
            panel.COMMANDS[key][1](self._viewer)
