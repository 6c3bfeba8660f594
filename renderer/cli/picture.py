"""`render INPUT`."""

import json
import re
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from renderer.cli.terminal import progress_bar, say
from renderer.errors import InputError
from renderer.formats.files import check_writable, recording_reads, replacing
from renderer.timing import Stopwatch, phase
from renderer.tracing.hardware import Hardware

Flag = Annotated[bool, Parameter(negative=(), show_default=False)]


def picture(
    input: Path,
    /,
    *,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    samples: int | None = None,
    size: str | None = None,
    seed: int | None = None,
    integrator: str | None = None,
    device: Literal["auto", "cpu", "cuda", "vulkan", "metal"] = "auto",
    aov: Annotated[list[str] | None, Parameter(negative=())] = None,
    denoise: Flag = False,
    transparent: Flag = False,
    time_limit: float | None = None,
    set: Annotated[list[str] | None, Parameter(negative=(), json_list=False)] = None,
    stats: Path | None = None,
) -> None:
    """Path-trace a scene or a model file.

    Parameters
    ----------
    input
        A scene (.yaml), or a model (.obj, .ply, .stl, .off, .gltf, .glb), which is framed and lit for you.
    output
        A .png, .jpg or .exr file. By default the input's name with .png, in the current folder.
    samples
        Paths for each pixel.
    size
        WIDTHxHEIGHT in pixels, such as 1280x720.
    seed
        Chooses the samples. The same seed gives the same picture.
    integrator
        How light is computed: path.
    device
        Where to render. auto takes a real GPU if there is one.
    aov
        Layers to save beside the picture as EXR: any of depth,normal,albedo.
    denoise
        Remove noise with Open Image Denoise.
    transparent
        Leave the background transparent.
    time_limit
        Stop sampling after this many seconds.
    set
        Change a value of the scene, such as camera.fov=30. May be repeated.
    stats
        Write the device, the samples and the timings to this JSON file.
    """
    flags: dict[str, Any] = {"image.samples": samples, "image.seed": seed, "image.transparent": transparent or None}
    flags |= {"integrator.type": integrator, **_parse_size(size)}
    output = (output or Path(f"{input.stem}.png")).expanduser()
    with Stopwatch() as stopwatch, progress_bar("samples") as report:
        with phase("load"):
            from renderer import Interrupted, load_scene, render
            from renderer.frame import checked_outputs
            from renderer.rendering import check_options, checked_aovs

            overrides = _parse_settings(set or []) | {key: value for key, value in flags.items() if value is not None}
            aovs = checked_aovs(",".join(aov or []))
            # What needs no scene is checked before a large one is read.
            checked_outputs(output, aovs, transparent)
            if stats:
                check_writable(stats)
            check_options(device, denoise, time_limit)
            with recording_reads() as inputs:
                scene = load_scene(input, overrides)
            outputs = checked_outputs(output, aovs, scene._description.image.transparent)
            _check_distinct([*outputs, *([stats] if stats else [])], inputs)

        def show(done: float, total: int) -> None:
            if done == 0:
                say(f"device: {_running_hardware()}")
            report(done, total)

        interrupted = False
        try:
            frame = render(scene, device=device, aovs=aovs, denoise=denoise, time_limit=time_limit, progress=show)
        except Interrupted as stop:
            frame, interrupted = stop.frame, True
        frame.save(output)

    seconds, (height, width, _) = stopwatch.report(), frame.color.shape
    if stats:
        facts = {"device": frame.device, "device_name": _running_hardware().name, "width": width, "height": height}
        facts |= {"samples": frame.samples, "interrupted": interrupted, "seconds": seconds}
        with replacing(stats) as temporary:
            temporary.write_text(json.dumps(facts, indent=2) + "\n")
    done = f"{frame.samples} sample{'s' * (frame.samples != 1)}{' before Ctrl-C' * interrupted}"
    say(f"{', '.join(map(str, outputs))}: {width} x {height}, {done}, {seconds['total']:.1f} s", sys.stdout)


def _running_hardware() -> Hardware:
    from renderer.tracing.device import select_device

    return select_device().hardware


def _parse_size(size: str | None) -> dict[str, Any]:
    if size is None:
        return {}
    if not (match := re.fullmatch(r"\s*(\d+)\s*[xX\u00d7]\s*(\d+)\s*", size)):
        raise InputError(f"--size should be WIDTHxHEIGHT, such as 1280x720, not '{size}'")
    return {"image.width": match[1], "image.height": match[2]}


def _parse_settings(settings: list[str]) -> dict[str, Any]:
    from renderer.scene.source import parse_yaml

    overrides = {}
    for setting in settings:
        key, equals, text = (piece.strip() for piece in setting.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set should be KEY=VALUE, such as camera.fov=30, not '{setting}'")
        overrides[key] = text if text.startswith("#") else parse_yaml(text, f"--set {key}")[0]
    return overrides


def _check_distinct(outputs: list[Path], inputs: list[Path]) -> None:
    """`render chair.obj` would otherwise write over the model's own texture, chair.png."""
    for index, output in enumerate(outputs):
        if output.exists() and any(output.samefile(read) for read in inputs):
            raise InputError(f"{output}: the scene reads this file, so it will not be overwritten; choose another name")
        if any(output.resolve() == other.resolve() for other in outputs[:index]):
            raise InputError(f"{output}: two outputs have this name")
