"""`render INPUT`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from renderer.cli.options import DeviceName, Flag, Output, Settings, Up, checkpoint_for, overrides_from, state_flags
from renderer.cli.terminal import progress_bar, say
from renderer.core.timing import Stopwatch, phase
from renderer.device.hardware import Hardware
from renderer.io.files import recording_reads, stem_of, user_path
from renderer.io.writing import check_distinct, check_writable


def picture(
    input: Path,
    /,
    *,
    output: Output = None,
    samples: int | None = None,
    noise: float | None = None,
    size: str | None = None,
    seed: int | None = None,
    integrator: str | None = None,
    device: DeviceName = "auto",
    aov: Annotated[list[str] | None, Parameter(negative=())] = None,
    denoise: Flag = False,
    transparent: Flag = False,
    time_limit: float | None = None,
    set: Settings = None,
    stats: Path | None = None,
    solution: Path | None = None,
    up: Up = None,
    time: float | None = None,
    clip: str | None = None,
    variant: str | None = None,
    checkpoint: Path | None = None,
    resume: Flag = False,
    cluster: str | None = None,
) -> None:
    """Path-trace a scene or a model file.

    Parameters
    ----------
    input
        A scene ({scenes}), or a file that is framed and lit for you: a model ({models and fields}),
        a point cloud ({clouds}), a volume ({volumes}),
        a print (a folder or .zip of PNG slices), a store of scans, or an environment map ({maps}).
    output
        A {image suffix} file. By default the input's name with .png, in the current folder.
    samples
        Paths for each pixel. With --noise, the most.
    noise
        Sample until the relative error of the picture is this low, such as 0.02, and most where it is noisy.
    size
        WIDTHxHEIGHT in pixels, such as 1280x720.
    seed
        Chooses the samples. The same seed gives the same picture.
    integrator
        How light is computed: path; radiosity; or occupancy, which shows point clouds as soft volumes.
    device
        Where to render. auto takes a real GPU if there is one.
    aov
        Layers to save beside the picture as EXR: any of depth,normal,albedo,steps.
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
    solution
        For radiosity: a .radiosity file to reuse, to adapt if something has moved, and to save to.
    up
        The axis that is up in the files, such as z. By default y.
    time
        The moment of the files' animation, in seconds. By default they are at rest.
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
    flags: dict[str, Any] = {"image.samples": samples, "image.seed": seed, "image.transparent": transparent or None}
    flags |= {"image.noise": noise, "integrator.type": integrator, "up": up} | state_flags(input, time, clip, variant)
    output = user_path(output or f"{stem_of(input)}.png")
    with Stopwatch() as stopwatch, progress_bar("samples") as report:
        with phase("load"):
            from renderer import Interrupted, load_scene, render
            from renderer.integrators.frame import checked_outputs
            from renderer.integrators.layers import checked_aovs
            from renderer.io.exports import write_json
            from renderer.jobs.stills import check_options
            from renderer.scene.loading import unwrap

            overrides = overrides_from(set, size, flags)
            aovs = checked_aovs(",".join(aov or []))
            # What needs no scene is checked before a large one is read.
            checked_outputs(output, aovs, transparent)
            check_writable(stats)
            check_options(None if cluster else device, denoise, time_limit)
            checkpoint = checkpoint_for(checkpoint, resume, output)
            with recording_reads() as inputs:
                scene = load_scene(input, overrides)
            outputs = checked_outputs(output, aovs, unwrap(scene).description.image.transparent)
            check_distinct([*outputs, stats, checkpoint], [*inputs, user_path(input)])

        interrupted = has_begun = False

        def show(done: float, total: int) -> None:
            nonlocal has_begun
            if not has_begun:
                say(f"cluster: {cluster}" if cluster else f"device: {_running_hardware()}")
            has_begun = True
            report(done, total)

        try:
            frame = render(
                scene,
                device=device,
                aovs=aovs,
                denoise=denoise,
                time_limit=time_limit,
                progress=show,
                solution=solution,
                checkpoint=checkpoint,
                resume=resume,
                cluster=cluster,
            )
        except Interrupted as stop:
            frame, interrupted = stop.frame, True
        frame.save(output)

    seconds, (height, width, _) = stopwatch.report(), frame.color.shape
    if stats:
        facts = {
            "device": frame.device,
            "device_name": cluster or _running_hardware().name,
            "width": width,
            "height": height,
        }
        facts |= {"samples": frame.samples, "interrupted": interrupted, "seconds": seconds}
        write_json(stats, facts | ({} if frame.noise is None else {"noise": frame.noise}))
    done = f"{frame.samples} sample{'s' * (frame.samples != 1)}{' before Ctrl-C' * interrupted}"
    done += "" if frame.noise is None else f", noise {frame.noise:.3g}"
    say(f"{', '.join(map(str, outputs))}: {width} x {height}, {done}, {seconds['total']:.1f} s", sys.stdout)


def _running_hardware() -> Hardware:
    from renderer.device.backend import select_device

    return select_device().hardware
