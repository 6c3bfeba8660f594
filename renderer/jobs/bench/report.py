"""A bench's figures as a table and as pictures."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from rich.table import Table

from renderer.jobs.bench.measuring import SIDES, Bench

DIFFERENCE_GAIN = 4


def _verdict(speedup: float) -> str:
    return f"DDF, {speedup:.2f} x" if speedup >= 1 else f"BVH, {1 / speedup:.2f} x"


def _rates(race: dict[str, Any]) -> list[str]:
    return [*(f"{race['rays'] / race[side]['warm'] / 1e6:.3g} M/s" for side in SIDES), _verdict(race["speedup"])]


def table(figures: dict[str, Any]) -> Table:
    rows = Table(
        "", "BVH", "DDF", "Faster", title=f"{figures['triangles']:,} triangles on {figures['device_name']}", box=None
    )
    for kind, race in figures["rays"].items():
        rows.add_row(f"{kind} rays", *_rates(race))
    if "one_at_a_time" in figures:
        rows.add_row("random rays, one at a time", *_rates(figures["one_at_a_time"]))
    if race := next(iter(figures["rays"].values()), None):
        rows.add_row("first rays, compiling included", *(f"{race[side]['first']:.2f} s" for side in SIDES))
    frame, image = figures["frame"], figures["image"]
    label = f"frame, {frame['width']} x {frame['height']} x {frame['samples']}"
    rows.add_row(label, *(f"{frame[side]['warm']:.2f} s" for side in SIDES), _verdict(frame["speedup"]))
    rows.add_row("first frame, compiling included", *(f"{frame[side]['first']:.2f} s" for side in SIDES))
    rows.add_row("training", "", f"{figures['training_seconds']:.0f} s")
    rows.add_row("building", *(f"{figures['build_seconds'][side]:.2f} s" for side in SIDES))
    rows.add_row("memory", *(f"{figures['memory_bytes'][side] / 1e6:.1f} MB" for side in SIDES))
    rows.add_row("PSNR as rendered", "", f"{image['psnr']:.1f} dB")
    converged = image["psnr_converged"]
    rows.add_row("PSNR without noise, estimated", "", f"{converged:.1f} dB" if converged else "too noisy")
    for entry in figures["scaling"]:
        rows.add_row(f"random rays, {entry['triangles']:,} triangles", *_rates(entry))
    return rows


def side_by_side(bench: Bench) -> Figure:
    mesh, field = (frame.to_srgb()[..., :3] / 255 for frame in bench.frames)
    figure = Figure(figsize=(15, min(5 * mesh.shape[0] / mesh.shape[1], 15) + 0.4), layout="constrained")
    seconds = [bench.figures["frame"][side]["warm"] for side in SIDES]
    titles = [f"BVH, {seconds[0]:.2f} s", f"DDF, {seconds[1]:.2f} s", f"difference, times {DIFFERENCE_GAIN}"]
    images = [mesh, field, (np.abs(field - mesh) * DIFFERENCE_GAIN).clip(0, 1)]
    for panel, image, title in zip(figure.subplots(1, 3), images, titles, strict=True):
        panel.imshow(image)
        panel.set(title=title, xticks=[], yticks=[])
    return figure


def scaling_plot(figures: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes, entries = figure.subplots(), figures["scaling"]
    for side in SIDES:
        rates = [entry["rays"] / entry[side]["warm"] / 1e6 for entry in entries]
        axes.semilogx([entry["triangles"] for entry in entries], rates, "o-", label=side.upper())
    axes.set(xlabel="triangles", ylabel="million random rays a second", ylim=(0, None), title=figures["device_name"])
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
