"""What a desktop window offers, whichever library draws it."""

from typing import Protocol

import numpy as np

from renderer.viewer import panel

Place = tuple[float, float]
"""In shares of the window, from its top left."""
Line = tuple[str, tuple[float, float, float]]
PLAIN, FAINT, ALARM = (0.92, 0.92, 0.92), (0.62, 0.66, 0.72), (1.0, 0.5, 0.42)
PANEL_WIDTH, COLUMNS = 270, 35
"""In pixels and in letters."""


class Window(Protocol):
    """Buttons are the keys "LMB", "MMB" and "RMB"."""

    is_open: bool
    size: tuple[int, int]
    pointer: Place
    zoom_help: str

    def events(self) -> list[tuple[str, bool]]:
        """Keys since the last call, each with whether it went down. A wheel's notch is "WheelUp" or "WheelDown"."""

    def is_on_panel(self, place: Place) -> bool: ...

    def set_picture(self, pixels: np.ndarray) -> None: ...

    def draw(self, above: list[Line], controls: list[panel.Control], below: list[Line]) -> bool:
        """Show the picture, with a panel unless that is empty. True if the user is changing a control."""

    def close(self) -> None: ...
