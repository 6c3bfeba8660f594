"""The `render` command: a thin front end over the public API."""

import gc
import logging
import os
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError

import renderer
from renderer.cli import animate, bench, ddf, devices, examples, picture, points, prints, radiosity, schema, view, volume
from renderer.cli.terminal import NoticeHandler, say
from renderer.errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130
COLLECT_EVERY = 200_000


def main() -> int:
    """The command's entry point."""
    # Most of what a short run allocates is imported code, which lives to the end: collecting often finds nothing.
    gc.set_threshold(COLLECT_EVERY)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # spares a search through every installed package
    status = run(sys.argv[1:])
    gc.freeze()
    return status


def run(arguments: Sequence[str]) -> int:
    app = App(name="render", version=renderer.__version__, result_action="return_value")
    app.default(picture.picture)
    app.command(devices.devices)
    app.command(examples.examples)
    app.command(schema.schema)
    app.command(view.view)
    app.command(animate.animate)
    app.command(bench.bench)
    fields = App(name="ddf", help="Train and examine directional distance fields.")
    fields.command(ddf.train)
    fields.command(ddf.evaluate, name="eval")
    fields.command(ddf.mesh)
    fields.command(ddf.slices, name="slice")
    app.command(fields)
    clouds = App(name="points", help="Work with point clouds.")
    clouds.command(points.mesh)
    app.command(clouds)
    app.command(points.reconstruct)
    rooms = App(name="radiosity", help="Bake and examine radiosity solutions.")
    rooms.command(radiosity.bake)
    rooms.command(radiosity.growth)
    app.command(rooms)
    volumes = App(name="volume", help="Fit volumes with networks, and predict and optimise the look of 3D prints.")
    for command in (volume.fit, volume.decode, prints.make, prints.predict, prints.train, prints.optimize):
        volumes.command(command)
    app.command(volumes)
    logger, handler = logging.getLogger("renderer"), NoticeHandler()
    logger.addHandler(handler)
    try:
        app(list(arguments) or ["--help"], exit_on_error=False, print_error=False)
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
    return 0
