"""The window, by Taichi's GGUI, which needs Vulkan."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import taichi as ti

from kernels.taichi_patches.vulkan import show_packed
from renderer.viewer import x11
from renderer.viewer.display import as_columns
from renderer.viewer.panel import Control
from renderer.viewer.window import PANEL_WIDTH, Line, Place

LINE, ROW, FRAME = 17, 23, 36
"""The pixels that a text, a control, and the panel's title and margins take."""


class GguiWindow:
    def __init__(self, title: str, size: tuple[int, int]) -> None:
        self._home, self._scratch = Path.cwd(), tempfile.TemporaryDirectory(prefix="fieldtrace-")
        with self._elsewhere():
            self._window = ti.ui.Window(title, size, vsync=False)
        self.zoom_help = "wheel or right drag: zoom" if x11.take_wheel() else "right drag, Up, Down: zoom"
        self._canvas, self._gui = self._window.get_canvas(), self._window.get_gui()
        self.is_open, self.size, self.pointer = True, size, (0.0, 0.0)
        self._words = np.zeros((1, 1), np.uint32)
        self._panel_height = self._renames = self._rename_in = 0
        self._holds_panel = False

    @contextmanager
    def _elsewhere(self) -> Iterator[None]:
        """GGUI keeps an imgui.ini in the current folder, which must not be the user's."""
        os.chdir(self._scratch.name)
        try:
            yield
        finally:
            os.chdir(self._home)

    def events(self) -> list[tuple[str, bool]]:
        # An event does not say which way it went. Presses are taken first, and a key that is still down stays so.
        found = [(event.key, True) for event in self._window.get_events(ti.ui.PRESS)]
        released = [event.key for event in self._window.get_events(ti.ui.RELEASE)]
        found += [(key, False) for key in released if not self._window.is_pressed(key)]
        found += [(turn, True) for turn in x11.wheel_turns()]
        x, y = self._window.get_cursor_pos()
        width, height = self._window.get_window_shape()
        self.pointer, self.size = (x, 1 - y), (width, height) if width and height else self.size
        self._holds_panel |= ("LMB", True) in found and self.is_on_panel(self.pointer)
        if self._holds_panel and ("LMB", False) in found:
            self._holds_panel, self._rename_in = False, 3  # frames, in which a button may still answer the click
        return found

    def is_on_panel(self, place: Place) -> bool:
        return place[0] * self.size[0] < PANEL_WIDTH and place[1] * self.size[1] < self._panel_height

    def set_picture(self, pixels: np.ndarray) -> None:
        # Packed here: `Canvas.set_image` would compile a kernel for it, and keep a buffer of every size it has seen.
        self._words = as_columns(pixels)

    def draw(self, above: list[Line], controls: list[Control], below: list[Line]) -> bool:
        show_packed(self._canvas, self._words)
        lines, is_changing = len(above) + len(below), False
        self._panel_height = (FRAME + LINE * lines + ROW * len(controls)) * bool(lines)
        if lines:
            # GGUI places a panel only when its name is new, and does not say where the user has dragged it. So it
            # gets a new name when its height changes, and after the mouse has had it.
            self._renames, self._rename_in = self._renames + (self._rename_in == 1), self._rename_in - 1
            shares = PANEL_WIDTH / self.size[0], self._panel_height / self.size[1]
            with self._gui.sub_window(f"Fieldtrace##{self._panel_height}-{self._renames}", 0, 0, *shares):
                for text, color in above:
                    self._gui.text(text, color)
                for control in controls:
                    if (value := self._widget(control)) != control.value:
                        control.set(value)
                        is_changing = True
                for text, color in below:
                    self._gui.text(text, color)
        with self._elsewhere():
            self._window.show()
        self.is_open &= self._window.running
        return is_changing

    def _widget(self, control: Control) -> Any:
        label, value, choices = control.label, control.value, control.choices
        if isinstance(value, bool):
            return self._gui.checkbox(label, value)
        if choices:
            is_pressed = self._gui.button(f"{label}: {value}###{label}")
            return choices[(choices.index(value) + is_pressed) % len(choices)]
        if isinstance(value, int):
            return self._gui.slider_int(label, value, int(control.low), int(control.high))
        moved = self._gui.slider_float(label, value, control.low, control.high)
        return value if moved == np.float32(value) else float(np.clip(round(moved, 3), control.low, control.high))

    def close(self) -> None:
        with self._elsewhere():
            self._window.destroy()
        self._scratch.cleanup()
