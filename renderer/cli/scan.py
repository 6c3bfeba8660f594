"""`render scan thin`, `clean`, `align`, `decimate`, `compare` and `crop`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from renderer.cli.options import Box, Level, Output, Seed, between
from renderer.cli.scan_files import box_from, is_mesh, output_for, read_whole, write_region, write_whole
from renderer.cli.terminal import printable, progress_bar, say
from renderer.core.errors import InputError, notice
from renderer.io.files import is_store, stem_of, user_path
from renderer.io.formats import FIGURE_SUFFIXES
from renderer.io.writing import check_distinct, check_export, check_writable

if TYPE_CHECKING:
    from renderer.core.scan import Scan


def _count(keep: float, total: int) -> int:
    if not 0 < keep < float("inf") or (keep > 1 and keep % 1):
        raise InputError(f"--keep should be a share up to 1, such as 0.1, or a whole number above that; not {keep:g}")
    return max(round(keep * total), 1) if keep <= 1 else min(int(keep), total)


def thin(
    input: Path,
    /,
    *,
    output: Output = None,
    keep: float | None = None,
    method: Literal["inverse-density", "poisson-disk", "farthest-point", "random"] | None = None,
    spacing: Annotated[float | None, between(1e-12, 1e12)] = None,
    curvature: Annotated[float, between(0, 1000)] = 0,
    seed: Seed = 0,
) -> None:
    """Keep some of a cloud's points, with all their values.

    Parameters
    ----------
    input
        A cloud, a store, or a mesh whose vertices are taken.
    output
        A {cloud output suffix} file. By default the input's name with .thin, in the current folder.
    keep
        A share up to 1, or a number of points. By default 0.1.
    method
        By default inverse-density, which evens out the density.
    spacing
        In place of --keep, for poisson-disk: the least distance between two points.
    curvature
        For inverse-density: how many times more a point counts where the surface is not flat.
    seed
        Chooses the points.
    """
    from dataclasses import replace

    import numpy as np

    from renderer.core.scan import joined
    from renderer.scans import thinning

    method = method or ("poisson-disk" if spacing else "inverse-density")
    if (spacing and (keep is not None or method != "poisson-disk")) or (curvature and method != "inverse-density"):
        raise InputError("--spacing is for poisson-disk without --keep, and --curvature for inverse-density")
    _count(keep := 0.1 if keep is None else keep, 1)
    output, rng, more = output_for(input := user_path(input), output, "thin", False), np.random.default_rng(seed), ""
    with progress_bar("steps"):
        scan = joined([part.baked() for part in read_whole(input)])
        if scan.faces is not None:
            notice(f"{input}: left out: its faces; `render scan decimate` keeps a mesh a mesh")
        count, scan = _count(keep, len(scan)), replace(scan, faces=None, white=scan.full_intensity)
        if spacing:
            kept = thinning.by_spacing(scan.positions, spacing, seed)
        elif method == "poisson-disk":
            kept, spacing = thinning.by_poisson_disks(scan.positions, count, rng)
            more = f", at least {spacing:.4g} apart"
        elif method == "inverse-density":
            kept = thinning.by_inverse_density(scan.positions, count, curvature, rng)
        elif method == "farthest-point":
            kept = thinning.by_farthest_point(scan.positions, count)
        else:
            kept = thinning.at_random(len(scan), count, rng)
        write_whole(output, [scan.points(np.sort(kept))], [scan], more)


def clean(
    input: Path,
    /,
    *,
    output: Output = None,
    neighbors: Annotated[int, between(1, 200)] = 16,
    deviations: Annotated[float, between(0, 1000)] = 2.0,
) -> None:
    """Remove the points that are unusually far from their neighbours, and of a mesh the faces that use them.

    Parameters
    ----------
    input
        A cloud, a mesh or a store.
    output
        By default the input's name with .clean, in the current folder.
    neighbors
        How many each point's mean distance is taken over.
    deviations
        How many standard deviations above the mean of those a point's may be.
    """
    import numpy as np

    from renderer.scans.neighbours import inliers
    from renderer.scene.shapes import position_numbers

    output = output_for(input := user_path(input), output, "clean", has_faces := is_mesh(input))
    with progress_bar("steps"):
        scans = read_whole(input)
        if not has_faces:
            write_whole(output, [scans[0].points(inliers(scans[0].positions, neighbors, deviations))], scans)
            return
        positions = np.concatenate([scan.positions for scan in scans])
        _, firsts, welded = np.unique(position_numbers(positions), return_index=True, return_inverse=True)
        masks = np.split(
            inliers(positions[firsts], neighbors, deviations)[welded], np.cumsum(list(map(len, scans)))[:-1]
        )
        faces = [
            scan.faces[mask[scan.faces].all(axis=1)]
            for scan, mask in zip(scans, masks, strict=True)
            if scan.faces is not None
        ]
        if not any(map(len, faces)):
            raise InputError(f"{input}: no face would be left; raise --deviations")
        write_whole(
            output, [scan.with_faces(kept) for scan, kept in zip(scans, faces, strict=True) if len(kept)], scans
        )


def align(
    moving: Path,
    fixed: Path,
    /,
    *,
    output: Output = None,
    search: bool = True,
    json: Path | None = None,
    seed: Seed = 0,
) -> None:
    """Turn and shift one scan on to another.

    Parameters
    ----------
    moving
        A cloud, a mesh or a store.
    fixed
        Likewise.
    output
        By default the first one's name with .aligned, in the current folder.
    search
        Also try 25 other poses to start from. Without that, it only refines the pose that the scan has.
    json
        Write the matrix and the error to this file.
    seed
        Chooses the points that are matched.
    """
    import numpy as np

    from renderer.core.scan import joined
    from renderer.io.exports import write_json
    from renderer.scans import icp

    moving, fixed = user_path(moving), user_path(fixed)
    output = output_for(moving, output, "aligned", is_mesh(moving), fixed)
    if json:
        check_distinct([output, json], [moving, fixed])
        check_writable(json)
    with progress_bar("steps"):
        scans = read_whole(moving)
        found = icp.align(joined(scans), joined(read_whole(fixed)), search, np.random.default_rng(seed))
        write_whole(
            output,
            [scan.moved(found.matrix) for scan in scans],
            more=f"; RMSE {found.rmse:.4g} over {found.overlap:.0%} of it",
        )
    print(*(" ".join(f"{number:.15g}" for number in row) for row in found.matrix), sep="\n")
    if json:
        write_json(json, vars(found) | {"matrix": found.matrix.tolist()})


def decimate(
    input: Path,
    /,
    *,
    output: Output = None,
    keep: float = 0.1,
    method: Literal["edge", "vertex", "appearance"] = "edge",
) -> None:
    """Make a mesh with fewer faces.

    Parameters
    ----------
    input
        A mesh.
    output
        A {scanned mesh output suffix} file. By default the input's name with .decimated, in the current folder.
    keep
        A share of the faces up to 1, or a number of them.
    method
        Contract edges; remove vertices, so that the rest stay where they are; or contract edges with regard to colour.
    """
    from renderer.scans.decimation import decimated, require_library

    _count(keep, 1)
    output = output_for(input := user_path(input), output, "decimated", True)
    if not is_mesh(input):
        raise InputError(f"{input}: has no faces; `render scan thin` is for clouds")
    require_library(method)
    with progress_bar("parts") as report:
        scans, parts = read_whole(input), list["Scan"]()
        sizes = [len(scan.faces) for scan in scans if scan.faces is not None]
        wanted = _count(keep, sum(sizes))
        for scan, size in zip(scans, sizes, strict=True):
            report(len(parts), len(scans))
            parts.append(decimated(scan, max(round(wanted * size / sum(sizes)), 4), method))
        if (left := sum(len(part.faces) for part in parts if part.faces is not None)) > 1.1 * wanted + 4:
            notice(f"{input}: this method could go no further than {left:,} faces")
        write_whole(output, parts, scans)


def compare(
    first: Path,
    second: Path,
    /,
    *,
    output: Output = None,
    alpha: Annotated[float | None, between(1e-12, 1e12)] = None,
    json: Path | None = None,
    seed: Seed = 0,
) -> None:
    """Measure how far two scans are from each other, and draw where.

    Parameters
    ----------
    first
        A cloud, a mesh or a store.
    second
        Likewise.
    output
        The picture. By default the first one's name with .errors.png, in the current folder.
    alpha
        Of the density-aware distance, per unit of length. By default 100 over the first one's diagonal.
    json
        Also write the figures to this file.
    seed
        Chooses the points on a mesh.
    """
    import numpy as np

    from renderer.core.scan import joined
    from renderer.io.exports import write_figure, write_json
    from renderer.scans import comparison

    paths = [user_path(first), user_path(second)]
    check_export(output := user_path(output or f"{stem_of(first)}.errors.png"), FIGURE_SUFFIXES)
    check_distinct([output, json], paths)
    check_writable(json)
    with progress_bar("steps"):
        found = comparison.compare(
            joined(read_whole(paths[0])), joined(read_whole(paths[1])), alpha, np.random.default_rng(seed)
        )
        write_figure(output, comparison.error_figure(found, [printable(path.name) for path in paths]))
    lines = "Chamfer distance: {chamfer:.6g} ({first_to_second:.6g} one way, {second_to_first:.6g} back)"
    lines += (
        "\nlargest distance: {hausdorff:.6g}\ndensity-aware Chamfer distance: {density_aware:.4f}, at alpha {alpha:.6g}"
    )
    print(lines.format(**found.figures))
    if json:
        write_json(json, found.figures)
    say(str(output), sys.stdout)


def crop(
    input: Path, /, *, box: Box = None, annotation: str | None = None, level: Level = 100, output: Output = None
) -> None:
    """Take what is within a box. A face with a corner in it stays whole.

    Parameters
    ----------
    input
        A cloud, a mesh or a store.
    box
        The low corner and the high corner: X0 Y0 Z0 X1 Y1 Z1.
    annotation
        For a store: the box with this label.
    level
        For a store: the percent of the points.
    output
        By default the input's name with .crop, in the current folder.
    """
    from renderer.core.scan import joined_chunks
    from renderer.scans import cropping

    if not is_store(input := user_path(input)) and (annotation is not None or level != 100):
        raise InputError(f"{input}: is not a store, so it has no levels or annotations")
    if (corners := box_from(input, box, annotation)) is None:
        raise InputError("crop needs --box X0 Y0 Z0 X1 Y1 Z1")
    output = output_for(input, output, "crop", has_faces := is_mesh(input))
    with progress_bar("steps"):
        if is_store(input):
            write_region(output, *cropping.region_of(input, corners, level)[:2])
        elif has_faces:
            write_whole(output, cropping.cropped_meshes(input, scans := read_whole(input), corners), scans)
        else:
            write_whole(output, [joined_chunks(cropping.cropped_cloud(input, corners))])
