"""`render bench`."""

import sys
from pathlib import Path
from typing import Annotated

from renderer.cli.options import DeviceName, Output, Settings, between, overrides_from
from renderer.cli.terminal import progress_bar, say
from renderer.io.files import recording_reads, stem_of
from renderer.io.formats import FIGURE_SUFFIXES
from renderer.io.writing import check_distinct, check_export, check_writable


def bench(
    input: Path,
    /,
    *,
    json: Path | None = None,
    output: Output = None,
    plot: Path | None = None,
    samples: int = 8,
    size: str | None = None,
    rays: Annotated[int, between(100, 10**7)] = 500_000,
    max_triangles: Annotated[int, between(0, 10**8)] = 5_000_000,
    budget: Annotated[int, between(0, 10**6)] = 300,
    device: DeviceName = "auto",
    set: Settings = None,
) -> None:
    """Compare a scene's meshes under a BVH with the same as distance fields, which are trained if need be.

    Parameters
    ----------
    input
        A scene or a model.
    json
        Also write the figures to this file.
    output
        The pictures side by side. By default the input's name with .bench.png, in the current folder.
    plot
        Speed against the number of triangles. By default the input's name with .scaling.png.
    samples
        For each pixel of the frames.
    size
        WIDTHxHEIGHT of the frames. By default the scene's.
    rays
        Of each kind.
    max_triangles
        Subdivide the meshes for the plot up to this many.
    budget
        Seconds for training all fields of both presets. With 0, only those that exist take part.
    device
        Where to trace.
    set
        Change a value of the scene, such as objects.0.safety_factor=0.8. May be repeated.
    """
    from rich.console import Console

    from renderer.device.hardware import candidates
    from renderer.io.exports import write_figure, write_json
    from renderer.scene.loading import read_scene

    pictures = [output or Path(f"{stem_of(input)}.bench.png"), plot or Path(f"{stem_of(input)}.scaling.png")]
    for path in pictures:
        check_export(path, FIGURE_SUFFIXES)
    check_writable(json)
    candidates(device)
    with progress_bar("measurements") as report:
        with recording_reads() as inputs:
            scene = read_scene(input, overrides_from(set, size, {"image.samples": samples}))
        check_distinct(outputs := [*pictures, *([json] if json else [])], inputs)
        from renderer.device.backend import select_device
        from renderer.jobs.bench import measuring
        from renderer.jobs.bench import report as bench_report

        result = measuring.bench(scene, select_device(device), rays, max_triangles, budget, report)
    Console(markup=False).print(bench_report.table(result.figures))
    for line in result.figures["verdict"]:
        say(line, sys.stdout)
    write_figure(pictures[0], bench_report.side_by_side(result.figures, result.frames))
    write_figure(pictures[1], bench_report.scaling_plot(result.figures))
    if json:
        write_json(json, result.figures)
    say(", ".join(map(str, outputs)), sys.stdout)
