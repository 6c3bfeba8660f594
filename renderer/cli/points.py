"""`render points mesh` and `render reconstruct`."""

import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from renderer.cli.options import DeviceName, Flag, Output, between
from renderer.cli.terminal import progress_bar, say
from renderer.io.files import user_path
from renderer.io.formats import MESH_OUTPUTS
from renderer.io.writing import check_distinct, check_export


def mesh(
    cloud: Path,
    /,
    *,
    output: Output = None,
    resolution: Annotated[int | None, between(8, 1536)] = None,
    smoothing: Annotated[float, between(0.25, 100)] = 1.0,
    closed: Annotated[bool | None, Parameter(negative="--open")] = None,
    device: DeviceName = "auto",
) -> None:
    """Make a mesh of a point cloud's surface, with its colours.

    Parameters
    ----------
    cloud
        A {cloud suffix} file, or a mesh whose vertices are taken.
    output
        A {coloured mesh output suffix} file. By default the cloud's name with _mesh.ply, in the current folder.
    resolution
        Cells along the longest side. By default about one for each point.
    smoothing
        Multiplies the regularisation widths. Above 1 it removes noise and detail.
    closed
        Close every hole, or with --open end the surface where the points do. By default the cloud decides.
    device
        Where the dipole sums run.
    """
    from renderer.io.meshes.writing import write_mesh
    from renderer.io.points.reading import read_cloud

    cloud, output = user_path(cloud), user_path(output or f"{cloud.stem}_mesh.ply")
    check_export(output, MESH_OUTPUTS)
    check_distinct([output], [cloud])
    with progress_bar("steps"):
        points = read_cloud(cloud)
        from renderer.device.backend import select_device
        from renderer.points.band import band_of
        from renderer.points.meshing import mesh_of

        made = mesh_of(band_of(select_device(device), points, smoothing, closed, resolution))
        write_mesh(output, made.positions, made.faces, made.colors)
    say(f"{output}: {len(made.faces):,} triangles from {len(points.positions):,} points", sys.stdout)


def reconstruct(
    capture: Path,
    /,
    *,
    output: Output = None,
    points: Path | None = None,
    time_limit: float | None = None,
    steps: int | None = None,
    resume: Flag = False,
    holdout: int | None = None,
    max_size: int | None = None,
    masks: bool | None = None,
    lights: bool | None = None,
    shadow_rays: bool | None = None,
    seed: int | None = None,
    preview: Path | None = None,
    device: DeviceName = "auto",
) -> None:
    """Refine a point cloud against its photographs. Ctrl-C saves what it has learned.

    Parameters
    ----------
    capture
        A folder with a COLMAP model, a transforms.json or a cameras_sphere.npz; or one of those files.
    output
        By default the capture's name with .points, in the current folder.
    points
        The cloud to start from, instead of the capture's own.
    time_limit
        Fit the whole training into about this many seconds.
    steps
        Of the optimiser. 3000 unless there is a time limit.
    resume
        Go on from the output file, with the options stored there.
    holdout
        Leave every Nth photograph out of training, and report the PSNR on those.
    max_size
        Shrink photographs to this many pixels on their longer side. 1200 by default.
    masks
        --no-masks ignores the capture's masks.
    lights
        --no-lights ignores the lights in a transforms.json.
    shadow_rays
        With known lights, --no-shadow-rays leaves all shading to the network.
    seed
        The same seed gives the same result, unless there is a time limit.
    preview
        A picture that shows the progress. By default the output's name with .preview.png.
    device
        Where the dipole sums run. The small networks stay on the CPU.
    """
    options = {key: value for key, value in locals().items() if key not in ("capture", "output", "preview")}
    from renderer.reconstruction.running import reconstruct as run

    source = user_path(capture).resolve()
    output = output or Path(f"{(source.parent if source.is_file() else source).name}.points")
    preview = preview or output.with_name(f"{output.stem}.preview.png")
    with progress_bar("% of training") as report:
        done = run(capture, output, preview=preview, progress=report, **options)
    facts = [
        f"{done.points:,} points",
        f"{done.steps} steps{' before Ctrl-C' * done.interrupted}",
        f"{done.seconds:.0f} s",
    ]
    facts += [] if done.psnr is None else [f"{done.psnr:.1f} dB on the object in the photographs left out"]
    say(
        f"{done.path}, {preview}: {', '.join(facts)}{'' if done.finished else '; --resume goes on from here'}",
        sys.stdout,
    )
