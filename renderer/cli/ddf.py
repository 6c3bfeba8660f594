"""`render ddf train`, `eval`, `mesh` and `slice`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from renderer.cli.options import DeviceName, Flag, Output, between
from renderer.cli.terminal import progress_bar, say
from renderer.core.errors import InputError, notice
from renderer.io.formats import FIGURE_SUFFIXES, MESH_OUTPUTS
from renderer.io.writing import check_distinct, check_export, check_writable

if TYPE_CHECKING:
    from renderer.world.ray_caster import RayCaster

Resolution = Annotated[int | None, between(8, 512)]
DEFAULTS = {False: {"rays": 300_000, "voxels": 160, "pixels": 300}, True: {"rays": 10_000, "voxels": 48, "pixels": 40}}
"""By whether a field is marched in torch, which is thousands of times slower."""


def train(
    model: Path,
    /,
    *,
    output: Output = None,
    preset: Literal["fast", "neural", "paper"] | None = None,
    time_limit: float | None = None,
    resume: Flag = False,
    smooth: Annotated[bool | None, Parameter(negative="--flat")] = None,
    seed: int | None = None,
    steps: int | None = None,
    learning_rate: float | None = None,
    sampler: Literal["surface", "random", "pov"] | None = None,
    direction_samples: int | None = None,
    marching_samples: int | None = None,
    loss: Literal["clamp", "tanh", "erf", "sigmoid"] | None = None,
    delta: float | None = None,
    eikonal: float | None = None,
    coarse_to_fine: bool | None = None,
    resolution: int | None = None,
    size: float | None = None,
    tolerance: float | None = None,
    width: int | None = None,
    depth: int | None = None,
    dropout: float | None = None,
    device: DeviceName = "auto",
) -> None:
    """Train a directional distance field on a model. Ctrl-C saves what it has learned.

    Parameters
    ----------
    model
        An {model suffix} file.
    output
        By default the model's name with .ddf, in the current folder.
    preset
        fast (default) is a grid of signed distances that a network corrects. neural is a directional network over
        learned features, which is smaller and holds thin things. paper is the published 8 x 512 network.
    time_limit
        Finish within about this many seconds, with a size that suits them.
    resume
        Go on from the output file, with the options stored there.
    smooth
        Learn smooth normals even if the model has none. --flat ignores those that it has.
    seed
        The same seed gives the same field, unless there is a time limit.
    steps
        Of the optimiser, in all.
    learning_rate
        At its peak.
    sampler
        Where training rays come from: the surface (default), anywhere, or cameras around the model.
    direction_samples
        Directions for each point on the surface.
    marching_samples
        Stops along each of those directions.
    loss
        Clamp (default) or squash the distances.
    delta
        Where the loss levels off: in cells for fast, in radii of the model for paper.
    eikonal
        The weight of the eikonal term. 0 by default.
    coarse_to_fine
        On by default: fast refines its grid as needed, and paper shrinks delta.
    resolution
        For fast and neural: cells along the longest side. By default chosen for the model.
    size
        For fast and neural: the most memory in MB, in place of a resolution.
    tolerance
        For fast: the error, in cells, up to which a cell needs no network. 0 uses the network everywhere.
    width
        For paper: units in a layer.
    depth
        For paper: hidden layers.
    dropout
        For paper: the share of units to drop. The paper has 0.5, and the default is 0.
    device
        Where the BVH traces training rays. With cpu, torch stays there too.
    """
    options = {key: value for key, value in locals().items() if key not in ("model", "output")}
    from renderer.ddf.training import train_ddf

    with progress_bar("steps") as report:
        done = train_ddf(model, output or Path(f"{model.stem}.ddf"), progress=report, **options)
    more = "" if done.finished else "; --resume goes on from here"
    size, steps_done = done.path.stat().st_size / 1e6, f"{done.steps} steps{' before Ctrl-C' * done.interrupted}"
    say(
        f"{done.path}: {size:.2f} MB, {steps_done}, {done.seconds:.0f} s{more}",
        sys.stdout,
    )


def _load(path: Path, device: str, safety_factor: float | None = None) -> tuple["RayCaster", dict[str, int]]:
    from renderer.world.ray_caster import load_caster

    if path.suffix.lower() != ".ddf":
        raise InputError(f"{path}: should be a .ddf file, as `render ddf train` makes")
    field = load_caster(path, device, safety_factor=safety_factor)
    return field, DEFAULTS[bool(field.world().torch_parts)]


def _compare_views(field: Path, model: Path, safety_factor: float | None, *more: Any) -> dict[str, float]:
    from renderer.io.stored.ddf import read_ddf
    from renderer.jobs.bench.near_views import compare_views

    smooth = read_ddf(field).history.get("smooth")
    as_mesh = {"type": "mesh", "file": model} | ({"smooth": smooth} if isinstance(smooth, bool) else {})
    as_field = {"type": "ddf", "file": field} | ({"safety_factor": safety_factor} if safety_factor else {})
    return compare_views([as_mesh, as_field], *more)


def evaluate(
    field: Path,
    model: Path,
    /,
    *,
    json: Path | None = None,
    rays: Annotated[int | None, between(1, 10**7)] = None,
    resolution: Resolution = None,
    safety_factor: float | None = None,
    views: bool | None = None,
    seed: Annotated[int, between(0, 2**32)] = 0,
    device: DeviceName = "auto",
) -> None:
    """Measure a field against a model.

    Parameters
    ----------
    field
        A .ddf file.
    model
        The model that it should match.
    json
        Also write the figures to this file.
    rays
        How many to compare.
    resolution
        Voxels along the longest side, for the mesh that the Chamfer distance is taken from.
    safety_factor
        Of the march. 0.9 by default.
    views
        Also compare rendered views. On by default, except for the paper preset.
    seed
        Chooses the rays and the points.
    device
        Where to trace.
    """
    import numpy as np

    from renderer.ddf.evaluation import F_SCORE_DISTANCE, compare_rays, compare_surfaces
    from renderer.ddf.ground_truth import Target
    from renderer.ddf.source import read_source
    from renderer.io.exports import write_json

    if model.suffix.lower() == ".ddf":
        field, model = model, field
    if json:
        check_writable(json)
        check_distinct([json], [field, model])
    with progress_bar("passes") as report:
        parts = read_source(model)
        shape, defaults = _load(field, device, safety_factor)
        target, rng = Target(parts, str(model)), np.random.default_rng(seed)
        figures = compare_rays(shape, target, rays or defaults["rays"], rng)
        try:
            figures |= compare_surfaces(shape, target, resolution or defaults["voxels"], rng, report)
        except InputError as error:
            notice(str(error))
        if views or (views is None and not shape.world().torch_parts):
            figures |= _compare_views(field, model, safety_factor, target, rng, report)
    lines = {
        "psnr_whole": "rendered views: {:.1f} dB",
        "psnr_near": "  from near by: {:.1f} dB",
        "psnr_worst": "  in their worst regions: {:.1f} dB",
        "hit_iou": "hit IoU: {:.4f}",
        "depth_outliers": "depths off by over 1% of the box: {:.2%}",
        "depth_error_median": "median depth error: {:.3%} of the box",
        "normal_error_median": "median normal error: {:.2f} degrees",
        "chamfer": "Chamfer distance: {:.3e}",
        "chamfer_floor": "  of the model against itself: {:.3e}",
        "sided_to_mesh": "sided distance, field to model: {:.3e}",
        "sided_to_field": "sided distance, model to field: {:.3e}",
        "f_score": f"F-score at {F_SCORE_DISTANCE}: {{:.4f}}",
    }
    print("\n".join(line.format(figures[key]) for key, line in lines.items() if figures.get(key) is not None))
    if json:
        write_json(json, figures)


def mesh(field: Path, /, *, output: Output = None, resolution: Resolution = None, device: DeviceName = "auto") -> None:
    """Make a mesh of a field's surface.

    Parameters
    ----------
    field
        A .ddf file.
    output
        A {mesh output suffix} file. By default the field's name with .mesh.ply, in the current folder.
    resolution
        Voxels along the longest side.
    device
        Where to trace.
    """
    from renderer.ddf.meshing import extract_mesh
    from renderer.io.meshes.writing import write_mesh

    check_export(output := output or Path(f"{field.stem}.mesh.ply"), MESH_OUTPUTS)
    with progress_bar("passes") as report:
        shape, defaults = _load(field, device)
        positions, faces = extract_mesh(shape, resolution or defaults["voxels"], report)
    write_mesh(output, positions, faces)
    say(f"{output}: {len(faces):,} triangles", sys.stdout)


def slices(
    field: Path,
    /,
    *,
    output: Output = None,
    axis: Literal["x", "y", "z"] = "z",
    at: Annotated[float, between(0, 1)] = 0.5,
    resolution: Annotated[int | None, between(8, 2048)] = None,
    device: DeviceName = "auto",
) -> None:
    """Picture a field's distances on a plane, for eight directions and for the nearest.

    Parameters
    ----------
    field
        A .ddf file.
    output
        A {figure suffix} file. By default the field's name with .slice.png, in the current folder.
    axis
        The plane lies across this axis.
    at
        Where along the axis, from 0 to 1.
    resolution
        Pixels along a panel's side.
    device
        Where to trace.
    """
    from renderer.ddf.slices import draw_slices
    from renderer.io.exports import write_figure

    check_export(output := output or Path(f"{field.stem}.slice.png"), FIGURE_SUFFIXES)
    with progress_bar("panels") as report:
        shape, defaults = _load(field, device)
        write_figure(output, draw_slices(shape, axis, at, resolution or defaults["pixels"], report))
    say(str(output), sys.stdout)
