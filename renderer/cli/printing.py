"""`render volume make`, `predict`, `train` and `optimize`."""

import sys
import time
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from renderer.cli.options import DeviceName, Flag, Output, Seed, between
from renderer.cli.terminal import progress_bar, say
from renderer.core.errors import InputError, require
from renderer.io.files import recording_reads, stem_of, user_path
from renderer.io.formats import FIGURE_SUFFIXES, IMAGE_SUFFIXES
from renderer.io.writing import check_distinct, check_export, check_writable

Samples = Annotated[int, between(6, 10**6)]


def make(
    kind: Literal["edge", "checker", "stripes", "color-checker", "ball"],
    /,
    *,
    output: Output = None,
    texture: Path | None = None,
    seed: Seed = 0,
) -> None:
    """Make a test print: one of four slabs, or a dithered ball.

    Parameters
    ----------
    kind
        Which print.
    output
        A .zip or a folder, for its slices. By default the kind with .zip.
    texture
        For the ball: a latitude-longitude picture. By default a planet's.
    seed
        For the ball: chooses the planet and the dithering.
    """
    from renderer.io.volumes.slices import check_stack_output
    from renderer.prints.slabs import ball, slab
    from renderer.scene.print_grids import write_print

    if texture and kind != "ball":
        raise InputError("--texture is for the ball; `render volume optimize` puts a picture on a slab")
    check_stack_output(output := user_path(output or f"{kind}.zip"))
    write_print(output, volume := ball(texture and user_path(texture), seed) if kind == "ball" else slab(kind))
    say(f"{output}: {' x '.join(map(str, volume.values.shape[:3]))} voxels", sys.stdout)


def predict(
    input: Path,
    /,
    *,
    output: Output = None,
    view: Literal["top", "bottom", "front", "back", "left", "right"] = "top",
    source: Annotated[list[str] | None, Parameter(negative=())] = None,
    fitted: Path | None = None,
    predictor: Path | None = None,
    samples: Samples = 384,
    json: Path | None = None,
    device: DeviceName = "auto",
) -> None:
    """Show how a print will look in even white light.

    Parameters
    ----------
    input
        A folder or .zip of PNG slices, or the .volume of one.
    output
        A picture. By default the input's name and the view with .png, in the current folder.
    view
        The side to look at.
    source
        Any of box,gaussian,network,traced, or all. Several are drawn side by side. By default gaussian.
    fitted
        The print's .volume, for the network source. Without it, one is fitted first.
    predictor
        Weights from `render volume train`, in place of those that come with Fieldtrace.
    samples
        Paths for each pixel of the traced source.
    json
        Write each source's seconds and error to this file.
    device
        Where to path-trace.
    """
    from renderer.core.print_views import order_of
    from renderer.io.exports import write_figure, write_json
    from renderer.prints import comparison
    from renderer.prints.figures import side_by_side, write_appearance
    from renderer.prints.prediction import read_printed, weights_of

    names = comparison.checked_sources(",".join(source or []), input.suffix.lower() == ".volume", bool(fitted))
    output = user_path(output or f"{stem_of(input)}.{view}.png")
    check_export(output, FIGURE_SUFFIXES if len(names) > 1 else IMAGE_SUFFIXES)
    check_writable(json)
    with progress_bar("steps"):
        with recording_reads() as inputs:
            printed, weights = read_printed(user_path(input)), weights_of(predictor)
            network = comparison.network_of(printed, fitted)
        check_distinct([output, json], [*inputs, user_path(input)])
        looks = comparison.appearances_of(printed, network, weights, view, names, samples, device)
    sides, truth = printed.voxel[order_of(view)][::2], looks.get("traced")
    if len(looks) > 1:
        panels = {f"{name}\n{look}": look.colors for name, look in looks.items()}
        write_figure(
            output, side_by_side(panels, sides, truth.colors if truth else None, truth.is_seen if truth else True)
        )
    else:
        write_appearance(output, next(iter(looks.values())).colors, sides)
    if json:
        write_json(json, {name: look.figures() for name, look in looks.items()})
    print(*(f"{name}: {look}" for name, look in looks.items()), sep="\n")
    say(str(output), sys.stdout)


def train(
    *,
    output: Output = None,
    prints: Annotated[int, between(1, 10**5)] = 600,
    steps: Annotated[int, between(1, 10**8)] = 10_000,
    width: Annotated[int, between(8, 512)] = 48,
    seed: Seed = 0,
    device: DeviceName = "auto",
) -> None:
    """Train the appearance predictor on random prints, which are path-traced first. Ctrl-C saves what it has learned.

    Parameters
    ----------
    output
        By default appearance.predictor, in the current folder.
    prints
        How many to learn from. Each takes 2 MB of memory.
    steps
        Of the optimiser.
    width
        Units in a layer.
    seed
        Chooses the prints and the first weights.
    device
        Where to path-trace. With cpu, torch stays there too.
    """
    from renderer.io.stored.predictor import SUFFIX

    check_export(output := user_path(output or f"appearance{SUFFIX}"), (SUFFIX,))
    require("torch", "training the predictor", "train")
    from renderer.prints.training import train_predictor

    began = time.perf_counter()
    with progress_bar("stages"):
        done = train_predictor(output, device, prints, steps, width, seed)
    work = f"{done.prints} prints, {done.steps} steps{' before Ctrl-C' * done.interrupted}"
    say(f"{output}: {work}, {time.perf_counter() - began:.0f} s", sys.stdout)


def optimize(
    target: Path,
    /,
    *,
    output: Output = None,
    length: Annotated[float, between(0.5, 200)] = 10.0,
    thickness: Annotated[float, between(0.1, 20)] = 2.0,
    layers: Annotated[int, between(1, 200)] = 24,
    like: Path | None = None,
    steps: Annotated[int, between(1, 10**6)] = 100,
    time_limit: float | None = None,
    samples: Samples = 192,
    no_check: Flag = False,
    predictor: Path | None = None,
    seed: Seed = 0,
    json: Path | None = None,
    device: DeviceName = "auto",
) -> None:
    """Make a printable slab that looks like a picture, and check it with the path tracer. Ctrl-C keeps the best so far.

    Parameters
    ----------
    target
        A picture.
    output
        A .zip or a folder, for the slices. By default the picture's name with .zip. The check is drawn beside it.
    length
        Of the slab's longer side, in millimetres.
    thickness
        In millimetres.
    layers
        How many of the top layers may have colour. The rest are white.
    like
        A print whose materials and voxel size to use.
    steps
        Of the optimiser.
    time_limit
        End the descent after this many seconds.
    samples
        Paths for each pixel of the check.
    no_check
        Leave the check out.
    predictor
        Weights from `render volume train`, in place of those that come with Fieldtrace.
    seed
        Chooses the dithering to start from.
    json
        Write the errors to this file.
    device
        Where to path-trace. With cpu, torch stays there too.
    """
    import numpy as np

    from renderer.core.interruption import check_time_limit
    from renderer.io.exports import write_figure, write_json
    from renderer.io.volumes.slices import check_stack_output
    from renderer.prints import comparison, figures, layout
    from renderer.prints.prediction import weights_of
    from renderer.scene.print_grids import write_print

    check_stack_output(output := user_path(output or f"{target.stem}.zip"))
    check_time_limit(time_limit)
    others = [output.with_name(f"{output.stem}.check.png"), *([json] if json else [])]
    check_writable(*others)
    with recording_reads() as inputs:
        slab, weights = layout.slab_like(like, thickness, layers), weights_of(predictor)
        wanted = layout.columns_of(user_path(target), slab, length)
    check_distinct([output, *others], inputs)
    require("torch", "optimising a slab", "train")
    from renderer.prints.optimization import optimized
    from renderer.prints.separation import mixtures_for

    rng, began = np.random.default_rng(seed), time.perf_counter()
    with progress_bar("percent of the descent") as report:
        shares = mixtures_for(device, slab, wanted, rng)
        best, done = optimized(weights, slab, wanted, shares, steps, time_limit, rng, report)
    write_print(output, best)
    facts: dict[str, object] = {"steps": done.steps, "seconds": time.perf_counter() - began}
    work = f"{done.steps} steps{' before Ctrl-C' * done.interrupted}, {facts['seconds']:.0f} s"
    say(f"{output}: {' x '.join(map(str, best.values.shape[:3]))} voxels, {work}", sys.stdout)
    if not (no_check or done.interrupted):
        with progress_bar("steps"):
            looks = comparison.traced_against(
                {"dithered": slab.dithered(shares), "optimised": best}, wanted, samples, device
            )
        panels = {"target": wanted} | {
            f"{name}, path-traced\nRMSE {x.error:.4f}": x.colors for name, x in looks.items()
        }
        write_figure(others[0], figures.side_by_side(panels, slab.voxel[::2], wanted))
        facts |= {name: look.figures() for name, look in looks.items()}
        print(*(f"{name}: {look}" for name, look in looks.items()), sep="\n")
        say(str(others[0]), sys.stdout)
    if json:
        write_json(json, facts)
