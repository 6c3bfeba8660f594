"""Measures the viewer's figures in docs/performance.md. It needs Linux, Xvfb and xdotool, and nothing else running:

python benchmarks/viewer.py [moving] [window] [memory]
"""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import subjects
from run import Row, main
from screen import virtual_screen

from renderer.viewer.core import Viewer

SIZE = (960, 540)
SCENE = subjects.ROOT / "scenes" / "bunny.yaml"


def moving(_: list[Path], folder: Path) -> Iterator[Row]:
    """Orbiting the bunny: all of a frame's work but the display's."""
    for name in ("bunny.yaml", "bunny_ddf.yaml"):
        viewer, seconds = Viewer(SCENE.with_name(name), {}, "cpu", SIZE), []
        for _ in range(205):
            began = time.perf_counter()
            viewer.rig.orbit(0.01, 0)
            height, width, _ = viewer.step().shape
            seconds.append(time.perf_counter() - began)
        rates = 1 / np.mean(seconds[5:]), 1 / np.quantile(seconds[5:], 0.99)
        yield name, f"{rates[0]:.1f} frames/s (slowest 1%: {rates[1]:.1f}), at {width} x {height}"


def window(_: list[Path], folder: Path) -> Iterator[Row]:
    """From starting `render view` until the picture is on the screen, with a warm cache."""
    with virtual_screen() as screen:
        seconds = []
        for _ in range(6):
            began, command = time.perf_counter(), [sys.executable, "-m", "renderer", "view", SCENE, "--device", "cpu"]
            with subprocess.Popen(command, env=screen.environment, stderr=subprocess.DEVNULL) as process:
                while not screen.grab(900, 300, 8, 8).any():
                    time.sleep(0.05)
                seconds.append(time.perf_counter() - began)
                process.terminate()
            time.sleep(0.3)
        yield "first picture", f"{statistics.median(seconds[1:]):.1f} s (median of 5)"


def _megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def memory(_: list[Path], folder: Path) -> Iterator[Row]:
    """Resident memory, each time with a picture at full resolution."""
    for name in ("scenes", "assets"):
        shutil.copytree(subjects.ROOT / name, folder / name)
    viewer, sizes = Viewer(scene := folder / "scenes" / SCENE.name, {}, "cpu", SIZE), []
    for frame in range(1, 1201):
        viewer.rig.orbit(0.01, 0)
        viewer.step()
        if frame % 100 == 0:
            viewer.frame()
            sizes.append(_megabytes())
    yield "after 200 and 1,200 frames", f"{sizes[1]:.0f} and {sizes[-1]:.0f} MB"
    sizes = []
    for reload in range(1, 56):
        scene.write_text(SCENE.read_text() + "\n" * reload)
        loaded = viewer.stage.scene
        while viewer.stage.scene is loaded:
            viewer.step()
        del loaded
        viewer.frame()
        sizes.append(_megabytes())
    yield "after 5 and 55 reloads", f"{sizes[4]:.0f} and {sizes[-1]:.0f} MB"


if __name__ == "__main__":
    main({run.__name__: run for run in (moving, window, memory)}, __doc__)
