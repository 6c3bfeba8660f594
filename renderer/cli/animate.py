"""`render animate`."""

import re
import sys
from pathlib import Path
from time import perf_counter
from typing import Any

from renderer.cli.options import DeviceName, Flag, Output, Settings, Up, checkpoint_for, overrides_from, state_flags
from renderer.cli.terminal import progress_bar, say
from renderer.core.errors import InputError
from renderer.io.files import recording_reads, stem_of, user_path
from renderer.io.formats import FILM_SUFFIXES, IMAGE_SUFFIXES
from renderer.io.writing import check_distinct, make_folder


def animate(
    input: Path,
    /,
    *,
    output: Output = None,
    frames: int | None = None,
    fps: float | None = None,
    turntable: Flag = False,
    samples: int | None = None,
    noise: float | None = None,
    size: str | None = None,
    seed: int | None = None,
    integrator: str | None = None,
    device: DeviceName = "auto",
    denoise: Flag = False,
    transparent: Flag = False,
    set: Settings = None,
    up: Up = None,
    time: float | None = None,
    clip: str | None = None,
    variant: str | None = None,
    checkpoint: Path | None = None,
    resume: Flag = False,
    cluster: str | None = None,
) -> None:
    """Render a film of a file's animation, along keyframes, or once round the scene. Ctrl-C keeps the finished frames.

    Parameters
    ----------
    input
        A scene or a model.
    output
        A {film suffix} file, or a name such as frames/####.png for numbered pictures. By default the input's name
        with .gif, in the current folder.
    frames
        How many. By default those of the keyframes' time, of the files' animation, or of 3 seconds.
    fps
        Frames a second. By default the scene's, or 25.
    turntable
        Go round the scene even if it has keyframes or moves by itself.
    samples
        Paths for each pixel. With --noise, the most.
    noise
        Sample until the relative error of each frame is this low, such as 0.02, and most where it is noisy.
    size
        WIDTHxHEIGHT in pixels.
    seed
        Chooses the samples, which are the same in every frame.
    integrator
        How light is computed: path, radiosity or occupancy.
    device
        Where to render.
    denoise
        Remove noise with Open Image Denoise.
    transparent
        Leave the background transparent.
    set
        Change a value of the scene. May be repeated.
    up
        The axis that is up in the files, such as z. By default y.
    time
        Where in the files' animation the film begins, in seconds.
    clip
        For a glTF file: the name or the number of its animation.
    variant
        For a glTF file: the name or the number of a variant of its materials.
    checkpoint
        Keep the samples so far in this file, every few seconds.
    resume
        Go on from the checkpoint, which by default is the output's name and .checkpoint. Without one, begin.
    cluster
        Spread the work over the Dask scheduler at this address, or over worker processes here with "local".
    """
    from renderer.io.images.video import check_film
    from renderer.jobs.animation import render_film
    from renderer.jobs.stills import check_options
    from renderer.scene.camera_path import frame_count
    from renderer.scene.motion.playback import read_film

    flags: dict[str, Any] = {"image.samples": samples, "image.seed": seed, "image.transparent": transparent or None}
    flags |= {"image.noise": noise}
    flags |= {"animation.frames": frames, "animation.fps": fps, "integrator.type": integrator, "up": up}
    flags |= {"animation.keyframes": [], "animation.turntable": True} if turntable else {}
    flags |= state_flags(input, time, clip, variant)
    output, began = user_path(output or f"{stem_of(input)}.gif"), perf_counter()
    is_film = output.suffix.lower() in FILM_SUFFIXES
    check_options(None if cluster else device, denoise, None)
    with progress_bar("frames") as report:
        with recording_reads() as inputs:
            scene, playback = read_film(input, overrides_from(set, size, flags))
        description = scene.description
        image, animation = description.image, description.animation
        total = frame_count(animation)
        if is_film:
            check_film(output, image.transparent, (image.width, image.height), total, animation.fps)
        paths = [output] if is_film else _numbered(output, total, image.transparent)
        checkpoint = checkpoint_for(checkpoint, resume, output)
        for path in paths:
            check_distinct([path, checkpoint], [*inputs, user_path(input)])
        if cluster:
            say(f"cluster: {cluster}")
        else:
            from renderer.device.backend import select_device

            say(f"device: {select_device(device).hardware}")
        done = render_film(scene, paths, denoise, device, checkpoint, cluster, report, playback)
    names = output if is_film else f"{paths[0]} to {paths[done - 1].name}"
    count = f"{done} frame{'s' * (done != 1)}{' before Ctrl-C' * (done < total)}"
    say(f"{names}: {image.width} x {image.height}, {count}, {perf_counter() - began:.1f} s", sys.stdout)


def _numbered(pattern: Path, count: int, transparent: bool) -> list[Path]:
    """The number goes where the name has #### or %04d, or else at its end. The folder is made."""
    from renderer.integrators.frame import checked_outputs

    if pattern.suffix.lower() not in IMAGE_SUFFIXES:
        films = ", ".join(FILM_SUFFIXES)
        raise InputError(f"{pattern}: unknown type of output; use {films}, or a name such as frames/####.png")
    stem = re.sub(r"%0?(\d?)d", lambda match: "#" * int(match[1] or 1), pattern.stem)
    before, digits, after = re.fullmatch(r"(.*?)(#+)([^#]*)", stem if "#" in stem else f"{stem}-####").groups()  # type: ignore[union-attr]
    paths = [pattern.with_name(f"{before}{k + 1:0{len(digits)}}{after}{pattern.suffix}") for k in range(count)]
    make_folder(pattern.parent)
    checked_outputs(paths[0], [], transparent)
    return paths
