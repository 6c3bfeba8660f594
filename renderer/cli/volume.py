"""`render volume fit` and `decode`."""

import sys
import time
from pathlib import Path
from typing import Annotated, Literal

from renderer.cli.options import DeviceName, Output, between
from renderer.cli.terminal import progress_bar, say
from renderer.io.files import stem_of, user_path
from renderer.io.formats import IMAGE_SUFFIXES
from renderer.io.writing import check_export, replacing

PICTURE_AXES = 3
"""With that of the channels. A volume has four."""


def fit(
    input: Path,
    /,
    *,
    output: Output = None,
    encoding: Literal["fourier", "grid"] | None = None,
    supersample: bool | None = None,
    time_limit: float | None = None,
    steps: int | None = None,
    width: int | None = None,
    depth: int | None = None,
    seed: int = 0,
    grid: str | None = None,
    device: DeviceName = "auto",
) -> None:
    """Store a volume, a print or a picture as a network, at nine levels of blur. Ctrl-C saves what it has learned.

    Parameters
    ----------
    input
        A {grid suffix} volume, a folder or .zip of PNG slices, or a picture.
    output
        By default the input's name with .volume, in the current folder.
    encoding
        grid (the default for volumes) is quicker and holds dithering. fourier (for pictures) is smaller.
    supersample
        Also learn between the centres of the voxels, so that their edges are sharp. By default for prints.
    time_limit
        Finish within about this many seconds.
    steps
        Of the optimiser.
    width
        Units in a layer.
    depth
        Hidden layers.
    seed
        The same seed gives the same network, unless there is a time limit.
    grid
        Which grid of an OpenVDB file.
    device
        With cpu, torch stays there. Otherwise it uses a GPU if it has one.
    """
    options = {key: value for key, value in locals().items() if key not in ("input", "output")}
    import numpy as np

    from renderer import fit_volume
    from renderer.io.stored.fitted import read_stored_volume

    began = time.perf_counter()
    with progress_bar("percent") as report:
        done = fit_volume(input, output or f"{stem_of(input)}.volume", progress=report, **options)
    history, errors = read_stored_volume(done.path).history, done.errors
    size = f"{done.parameters:,} parameters, {done.path.stat().st_size / 1e6:.2f} MB"
    steps_done = f"{history['steps']} steps{' before Ctrl-C' * history['interrupted']}"
    say(f"{done.path}: {size}, {steps_done}, {time.perf_counter() - began:.0f} s", sys.stdout)
    if len(done.shape) == PICTURE_AXES:
        print("PSNR by level:", *(f"{value:.1f}" for value in -20 * np.log10(errors + 1e-10)), "dB")
    else:
        print("RMSE by level:", *(f"{value:.4f}" for value in errors))


def decode(fitted: Path, /, *, output: Output = None, level: Annotated[float, between(0, 8)] = 0) -> None:
    """Turn a fitted volume back into a grid, or a fitted picture into a picture.

    Parameters
    ----------
    fitted
        A .volume file.
    output
        A .npy file, or for a picture also {image suffix}. By default the input's name and the level.
    level
        Of blur, from 0 to 8. Level k above 0 is a Gaussian of 2^(k-1) voxels.
    """
    import numpy as np

    from renderer import FittedVolume
    from renderer.core.color import srgb_to_linear
    from renderer.io.images.pictures import write_image

    network = FittedVolume(fitted)
    suffixes = (*IMAGE_SUFFIXES, ".npy") if len(network.shape) == PICTURE_AXES else (".npy",)
    check_export(output := user_path(output or f"{fitted.stem}.level{level:g}{suffixes[0]}"), suffixes)
    with progress_bar("steps"):
        values = network.decode(level)
    if output.suffix.lower() == ".npy":
        with replacing(output) as temporary, temporary.open("wb") as file:
            np.save(file, values[..., 0] if values.shape[-1] == 1 else values)
    elif output.suffix.lower() == ".exr":
        write_image(output, srgb_to_linear(values).astype(np.float32))
    else:
        write_image(output, np.rint(255 * values.clip(0, 1)).astype(np.uint8))
    say(f"{output}: {' x '.join(map(str, values.shape))}", sys.stdout)
