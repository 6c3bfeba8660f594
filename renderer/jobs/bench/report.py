"""A bench's figures in words, as a table and as pictures."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from rich.table import Table

from renderer.integrators.frame import Frame
from renderer.jobs.bench.sides import NAMES, PRESETS

DIFFERENCE_GAIN = 4
FAIR_PSNR, LEAST_SAVING, LEAST_SPEEDUP = 28, 2, 1.05
"""A stand-in is worth using if it looks so good on its own pixels, and is so much smaller or else so much quicker."""


def forecast(figures: dict[str, Any]) -> str:
    groups, (training, measuring) = figures["groups"], figures["forecast_seconds"].values()
    objects = sum(len(group["objects"]) for group in groups)
    plan = f"{objects} of {figures['objects']} objects become {len(groups)} field{'s' * (len(groups) > 1)}"
    plan += "" if any(group["can_pay"] for group in groups) else ", though with too few triangles for that to pay"
    trains = f"Training takes up to {training:.0f} s" if training else "Nothing needs training"
    return f"{plan}. {trains}, and measuring takes about {measuring:.0f} s"


def verdict(figures: dict[str, Any]) -> list[str]:
    """A line for each stand-in, and then which to use."""
    lines, worthy = [], {}
    for key, errors in figures["images"].items():
        saving = figures["memory_bytes"]["bvh"] / figures["memory_bytes"][key]
        speedup, psnr = figures["frame"][key]["speedup"], errors["psnr_objects"]
        size = f"1/{saving:.1f} of" if saving > 1 else f"{1 / saving:.1f} times"
        look = f"{psnr:.0f} dB on its pixels" if psnr else "its error does not show at these samples"
        lines.append(f"{NAMES[key]}: {size} the BVH's memory, {1 / speedup:.2f} times its frame's time, {look}.")
        if (saving > LEAST_SAVING or speedup > LEAST_SPEEDUP) and (psnr or np.inf) > FAIR_PSNR:
            worthy[key] = psnr or np.inf
    if not worthy:
        return [*lines, f"Keep the BVH: nothing has over {FAIR_PSNR} dB and is quicker or half its size."]
    best = max(worthy, key=worthy.__getitem__)
    name = f"the {PRESETS[best]} preset" if best in PRESETS else "the decimated mesh"
    is_quicker = figures["frame"][best]["speedup"] > LEAST_SPEEDUP
    return [*lines, f"Use {name}." if is_quicker else f"Keep the BVH, or use {name} if memory is short."]


def table(figures: dict[str, Any]) -> Table:
    keys, title = list(figures["memory_bytes"]), f"{figures['triangles']:,} triangles on {figures['device_name']}"
    rows = Table("", *(NAMES[key] for key in keys), title=title, box=None)

    def add(label: str, values: dict[str, Any], text: Callable[[Any], str]) -> None:
        rows.add_row(label, *(text(values[key]) if key in values else "" for key in keys))

    def add_rates(label: str, race: dict[str, Any]) -> None:
        add(label, race, lambda side: f"{race['rays'] / side['warm'] / 1e6:.3g} M/s")

    for kind, race in figures["rays"].items():
        add_rates(f"{kind} rays", race)
    if "in_waves" in figures:
        add_rates("random rays, in waves", figures["in_waves"])
    frame, training = figures["frame"], figures["training_seconds_by_preset"]
    add(
        f"frame, {frame['width']} x {frame['height']} x {frame['samples']}", frame, lambda side: f"{side['warm']:.2f} s"
    )
    add("first frame, compiling included", frame, lambda side: f"{side['first']:.2f} s")
    add("training", {key: training[name] for key, name in PRESETS.items() if name in training}, "{:.0f} s".format)
    add("building", figures["build_seconds"], "{:.2f} s".format)
    add("memory", figures["memory_bytes"], lambda size: f"{size / 1e6:.2f} MB")
    labels = {"psnr": "as rendered", "psnr_converged": "without noise", "psnr_objects": "of the objects' pixels"}
    for name, label in labels.items():
        psnrs = {key: errors[name] for key, errors in figures["images"].items()}
        add(f"PSNR {label}", psnrs, lambda psnr: f"{psnr:.1f} dB" if psnr else "too noisy")
    for entry in figures["scaling"]:
        add_rates(f"random rays, {entry['triangles']:,} triangles", entry)
    return rows


def side_by_side(figures: dict[str, Any], frames: dict[str, Frame]) -> Figure:
    images = {key: frame.to_srgb()[..., :3] / 255 for key, frame in frames.items()}
    height, width, _ = images["bvh"].shape
    figure = Figure(figsize=(5 * len(images), 2 * min(5 * height / width, 15) + 0.8), layout="constrained")
    for (key, image), (upper, lower) in zip(images.items(), figure.subplots(2, len(images)).T, strict=True):
        title = f"{NAMES[key]}, {figures['memory_bytes'][key] / 1e6:.1f} MB, {figures['frame'][key]['warm']:.2f} s"
        upper.imshow(image)
        upper.set(title=title, xticks=[], yticks=[])
        lower.imshow((np.abs(image - images["bvh"]) * DIFFERENCE_GAIN).clip(0, 1))
        lower.set(title=f"difference, times {DIFFERENCE_GAIN}", xticks=[], yticks=[], visible=key != "bvh")
    return figure


def scaling_plot(figures: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes, entries = figure.subplots(), figures["scaling"]
    for key in (key for key in NAMES if key in entries[0]):
        rates = [entry["rays"] / entry[key]["warm"] / 1e6 for entry in entries]
        axes.semilogx([entry["triangles"] for entry in entries], rates, "o-", label=NAMES[key])
    axes.set(xlabel="triangles", ylabel="million random rays a second", ylim=(0, None), title=figures["device_name"])
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
