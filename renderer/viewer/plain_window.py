"""The window where there is no Vulkan: Taichi's plain one, with the panel painted into the picture."""

from typing import Any

import numpy as np
import taichi as ti
from PIL import Image, ImageDraw, ImageFont

from renderer.viewer import x11
from renderer.viewer.panel import Control
from renderer.viewer.window import PANEL_WIDTH, PLAIN, Line, Place

ROW, MARGIN, LETTER = 19, 8, 7
SHADE, TRACK, FILL = (14, 14, 18, 225), (40, 52, 74, 255), (62, 104, 168, 255)


class PlainWindow:
    zoom_help = "wheel or right drag: zoom"

    def __init__(self, title: str, size: tuple[int, int]) -> None:
        self._gui = ti.GUI(title, size, fast_gui=True)
        self._gui.fps_limit = 1000
        self._screen = self._gui.img.view(np.uint8).reshape(size[1], size[0], 4)
        self.is_open, self.size, self.pointer = True, size, (0.0, 0.0)
        self._picture, self._font = Image.new("RGB", size), ImageFont.load_default(13)
        self._painted: tuple[object, Image.Image] = (None, Image.new("RGBA", (0, 0)))
        self._keys: set[str] = set()
        self._pressed_row: int | None = None
        self._is_down = self._is_fresh = False

    def events(self) -> list[tuple[str, bool]]:
        found = []
        for event in self._gui.get_events():
            if event.key == ti.GUI.WHEEL:
                found += [("WheelUp" if event.delta[1] > 0 else "WheelDown", True)] * bool(event.delta[1])
            elif event.type != ti.GUI.MOTION:
                key = event.key.removesuffix("_L").removesuffix("_R")
                key, is_down = key.lower() if len(key) == 1 else key, event.type == ti.GUI.PRESS
                found.append((key, is_down))
                if is_down and not key.endswith("MB"):
                    self._keys.add(key)
                    if found[-2:-1] == [(key, False)]:  # X repeats a held key as a release and a press
                        del found[-2:]
        if self._keys and x11.is_keyboard_idle():
            found, self._keys = found + [(key, False) for key in self._keys], set()
        x, y = self._gui.get_cursor_pos()
        self.pointer = x, 1 - y
        for key, is_down in found:
            self._is_down = is_down if key == "LMB" else self._is_down
            if key == "LMB" and is_down:
                row = int(self.pointer[1] * self.size[1] - MARGIN) // ROW
                self._pressed_row, self._is_fresh = row if self.is_on_panel(self.pointer) else None, True
        self.is_open &= self._gui.running
        return found

    def is_on_panel(self, place: Place) -> bool:
        return place[0] * self.size[0] < PANEL_WIDTH and place[1] * self.size[1] < self._painted[1].height

    def set_picture(self, pixels: np.ndarray) -> None:
        self._picture = Image.fromarray(pixels).resize(self.size, Image.Resampling.BILINEAR)

    def draw(self, above: list[Line], controls: list[Control], below: list[Line]) -> bool:
        row = -1 if self._pressed_row is None else self._pressed_row - len(above)
        is_changing = 0 <= row < len(controls) and (self._is_down or self._is_fresh)
        if is_changing:
            self._change(controls[row])
        self._is_fresh = False
        rows = [*((*line, None) for line in above), *map(_row_of, controls), *((*line, None) for line in below)]
        if rows != self._painted[0]:
            self._painted = rows, self._paint(rows)
        screen = self._picture.copy()
        screen.paste(self._painted[1], (0, 0), self._painted[1])
        self._screen[:] = np.frombuffer(screen.tobytes("raw", "BGRX"), np.uint8).reshape(self._screen.shape)
        self._gui.core.update()
        return is_changing

    def _change(self, control: Control) -> None:
        value, choices = control.value, control.choices or (False, True)
        if isinstance(value, bool) or control.choices:
            if self._is_fresh:
                control.set(choices[(choices.index(value) + 1) % len(choices)])
            return
        share = np.clip((self.pointer[0] * self.size[0] - MARGIN) / (PANEL_WIDTH - 2 * MARGIN), 0, 1)
        moved = float(control.low + share * (control.high - control.low))
        if (moved := round(moved) if isinstance(value, int) else round(moved, 2)) != value:
            control.set(moved)

    def _paint(self, rows: list[Any]) -> Image.Image:
        panel = Image.new("RGBA", (PANEL_WIDTH, (ROW * len(rows) + 2 * MARGIN) * bool(rows)), SHADE)
        pen = ImageDraw.Draw(panel)
        for index, (text, color, share) in enumerate(rows):
            top = MARGIN + ROW * index
            for length, fill in ((1, TRACK), (share, FILL)) if share is not None else ():
                pen.rectangle((MARGIN, top, MARGIN + length * (PANEL_WIDTH - 2 * MARGIN), top + ROW - 3), fill)
            # The font is not monospaced, so columns that are set off by spaces are placed one by one.
            for piece in filter(None, text.split("  ")):
                left = MARGIN + 3 + LETTER * text.index(piece.strip())
                pen.text((left, top), piece.strip(), tuple(int(255 * c) for c in color), self._font)
        return panel

    def close(self) -> None:
        self._gui.close()


def _row_of(control: Control) -> tuple[str, tuple[float, float, float], float]:
    value = control.value
    if isinstance(value, bool):
        return f"{control.label}: {'on' if value else 'off'}", PLAIN, value
    share = 0 if control.choices else np.clip((value - control.low) / (control.high - control.low), 0, 1)
    return f"{control.label}: {value}", PLAIN, share
