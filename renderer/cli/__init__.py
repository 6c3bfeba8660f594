"""The `render` command: a thin front end over the public API."""

import gc
import logging
import os
import sys
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError

import renderer
from renderer.cli import (
    animate,
    bench,
    cache,
    convert,
    ddf,
    default_command,
    devices,
    examples,
    points,
    printing,
    radiosity,
    scan,
    schema,
    store,
    view,
    volume,
)
from renderer.cli.suffixes import with_suffixes
from renderer.cli.terminal import NoticeHandler, say
from renderer.core.errors import InputError
from renderer.device.fallback import falling_back

BAD_INPUT, INTERRUPTED = 2, 130
COLLECT_EVERY = 200_000
COMMANDS: list[Callable[..., object]] = [
    devices.devices,
    examples.examples,
    schema.schema,
    view.view,
    animate.animate,
    bench.bench,
    convert.convert,
    points.reconstruct,
]
GROUPS: dict[str, tuple[str, list[Callable[..., None]]]] = {
    "ddf": ("Train and examine directional distance fields.", [ddf.train, ddf.evaluate, ddf.mesh, ddf.slices]),
    "points": ("Work with point clouds.", [points.mesh]),
    "radiosity": ("Bake and examine radiosity solutions.", [radiosity.bake, radiosity.growth]),
    "volume": (
        "Fit volumes with networks, and predict and optimise the look of 3D prints.",
        [volume.fit, volume.decode, printing.make, printing.predict, printing.train, printing.optimize],
    ),
    "scan": (
        "Thin, clean, align, decimate, compare and crop scans, and keep large ones in a store.",
        [
            scan.thin,
            scan.clean,
            scan.align,
            scan.decimate,
            scan.compare,
            scan.crop,
            store.index,
            store.info,
            store.annotate,
            store.export,
        ],
    ),
}
RENAMED: dict[object, str] = {ddf.evaluate: "eval", ddf.slices: "slice"}


def main() -> int:
    """The command's entry point."""
    # Most of what a short run allocates is imported code, which lives to the end: collecting often finds nothing.
    gc.set_threshold(COLLECT_EVERY)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # spares a search through every installed package
    status = run(sys.argv[1:])
    gc.freeze()
    return status


def run(arguments: Sequence[str]) -> int:
    app = App(
        name="render", version=renderer.__version__, result_action="return_value", suppress_keyboard_interrupt=False
    )
    app.default(with_suffixes(default_command.picture))
    for command in COMMANDS:
        app.command(with_suffixes(command))
    for name, (summary, commands) in GROUPS.items():
        app.command(group := App(name=name, help=summary))
        for command in commands:
            group.command(with_suffixes(command), name=RENAMED.get(command))
    if not cache.is_an_input(arguments):
        app.command(group := App(name="cache", help=cache.SUMMARY))
        group.default(cache.show)
        group.command(cache.clear)
    logger, handler = logging.getLogger("renderer"), NoticeHandler()
    logger.addHandler(handler)
    try:
        status = falling_back(app.__call__)(list(arguments) or ["--help"], exit_on_error=False, print_error=False)
    except (InputError, CycloptsError) as error:
        say(f"error: {error}")
        return BAD_INPUT
    except MemoryError:
        say("error: there is not enough memory for this job")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted; nothing was saved")
        return INTERRUPTED
    finally:
        logger.removeHandler(handler)
    return status if isinstance(status, int) else 0
