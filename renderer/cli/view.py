"""`render view`."""

import contextlib
import gc
import signal
import sys
from pathlib import Path
from typing import Annotated

from renderer.cli.options import DeviceName, Flag, Settings, Up, between, overrides_from, state_flags
from renderer.cli.terminal import progress_bar, say
from renderer.core.errors import InputError, require
from renderer.device.hardware import candidates

LARGEST_WINDOW = 8192
COLLECT_EVERY = 2000
"""Each launch leaves a little garbage, and a viewer runs for hours."""


def view(
    input: Path,
    /,
    *,
    web: Flag = False,
    host: str = "127.0.0.1",
    port: Annotated[int, between(0, 65535)] = 8080,
    size: str = "960x540",
    samples: int | None = None,
    seed: int | None = None,
    integrator: str | None = None,
    device: DeviceName = "auto",
    set: Settings = None,
    up: Up = None,
    time: float | None = None,
    clip: str | None = None,
    variant: str | None = None,
) -> None:
    """Look at a scene or a model live. Saving its file reloads it.

    Parameters
    ----------
    input
        A scene or a model.
    web
        Serve a page for a browser instead of opening a window.
    host
        The address that --web listens on. Whoever can reach it can see and steer the view.
    port
        The first port that --web tries.
    size
        WIDTHxHEIGHT of the window.
    samples
        Where refining stops. By default the scene's.
    seed
        Chooses the samples.
    integrator
        How light is computed: path, radiosity or occupancy.
    device
        Where to render.
    set
        Change a value of the scene, also after each reload. May be repeated.
    up
        The axis that is up in the files, such as z. By default y.
    time
        The moment of the files' animation, in seconds. By default they are at rest.
    clip
        For a glTF file: the name or the number of its animation.
    variant
        For a glTF file: the name or the number of a variant of its materials.
    """
    from renderer.viewer import x11

    flags = {"image.samples": samples, "image.seed": seed, "integrator.type": integrator, "up": up}
    overrides = overrides_from(set, size, flags | state_flags(input, time, clip, variant))
    width, height = int(overrides["image.width"]), int(overrides["image.height"])
    if not 0 < min(width, height) <= max(width, height) <= LARGEST_WINDOW:
        raise InputError(f"--size should be from 1 to {LARGEST_WINDOW} pixels each way, not {size}")
    candidates(device)
    require("viser", "the web viewer", "web") if web else x11.check_display()
    with progress_bar("scenes"):
        from renderer.device.backend import select_device
        from renderer.viewer.core import Viewer

        viewer = Viewer(input, overrides, device, (width, height))
        first_picture = viewer.step()
        assert first_picture is not None
    gc.set_threshold(COLLECT_EVERY)
    say(f"device: {select_device().hardware}")

    # Ctrl-C is the usual way out. Being told to end is the same, so that the compiled kernels are still saved.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if web:
        from renderer.viewer.web import Page, serving

        with serving(host, port) as server:
            page, name = Page(viewer, server, first_picture), f"[{host}]" if ":" in host else host
            with contextlib.suppress(KeyboardInterrupt):
                say(f"open http://{name}:{server.get_port()} in a browser; Ctrl-C ends the viewer", sys.stdout)
                page.run()
    else:
        from renderer.viewer import desktop

        with contextlib.closing(desktop.open_window(f"Fieldtrace: {input.name}", (width, height))) as window:
            window.set_picture(first_picture)
            with contextlib.suppress(KeyboardInterrupt):
                desktop.Desktop(viewer, window).run()
