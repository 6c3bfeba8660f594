"""A virtual X display with a mouse and a keyboard. Shared by the benchmarks and the tests."""

import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import ImageGrab

SIZE = (1100, 700)


class Screen:
    def __init__(self, name: str) -> None:
        self.name = name
        self.environment = os.environ | {"DISPLAY": name}

    def do(self, *words: object) -> str:
        """An xdotool command."""
        return subprocess.check_output(["xdotool", *map(str, words)], env=self.environment, text=True, timeout=200)

    def window(self) -> tuple[int, int]:
        """The top left corner of the one window, once it shows something: the screen around it is black."""
        self.do("search", "--sync", "--onlyvisible", "--name", "Fieldtrace")
        deadline = time.monotonic() + 60
        while not (lit := self.grab(0, 0, *SIZE).any(axis=2)).any() and time.monotonic() < deadline:
            time.sleep(0.05)
        return int(lit.any(axis=0).argmax()), int(lit.any(axis=1).argmax())

    def grab(self, left: int, top: int, width: int, height: int) -> np.ndarray:
        return np.array(ImageGrab.grab((left, top, left + width, top + height), xdisplay=self.name).convert("RGB"))


@contextmanager
def virtual_screen() -> Iterator[Screen]:
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", f"{SIZE[0]}x{SIZE[1]}x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield Screen(f":{server.stdout.readline().strip()}")
        finally:
            server.terminate()
