"""`render scan index`, `info`, `annotate` and `export`."""

import sys
import time
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from renderer.cli.options import Box, Flag, Level, Output
from renderer.cli.scan_files import box_from, output_for, write_region
from renderer.cli.terminal import printable, progress_bar, say
from renderer.core.errors import InputError
from renderer.io.files import is_store, stem_of, user_path
from renderer.io.writing import check_distinct

MOST_WEB_POINTS = 20_000_000
Z_UP = [-(0.5**0.5), 0.0, 0.0, 0.5**0.5]


def index(
    inputs: Annotated[list[Path], Parameter(negative=())],
    /,
    *,
    output: Output = None,
    site: str | None = None,
    format: Literal["laz", "ply"] | None = None,
) -> None:
    """Stream files of any size into a store, which is made if it is missing. If it is stopped, the store is as it was.

    Parameters
    ----------
    inputs
        Clouds, or meshes whose vertices are taken.
    output
        The store, a folder. By default the first file's name with .store, in the current folder.
    site
        What the scans are of. By default the store's name.
    format
        Of the segments. By default the one that loses nothing: laz for LAS and LAZ files, and ply for others.
    """
    from renderer.scans import indexing

    store, began = user_path(output or f"{stem_of(inputs[0])}.store"), time.perf_counter()
    with progress_bar("steps"):
        count = indexing.index(store, list(map(user_path, inputs)), printable(site or stem_of(store)), format)
    say(f"{store}: {count:,} points added, {time.perf_counter() - began:.1f} s", sys.stdout)


def info(input: Path, /, *, json: Path | None = None) -> None:
    """Tell what is in a store, from its catalogue alone; or in a cloud or a mesh.

    Parameters
    ----------
    input
        A store or a file.
    json
        Also write it to this file.
    """
    from renderer.io.exports import write_json
    from renderer.io.points.scan_reading import summary_of_file
    from renderer.io.points.store import BOX, summary_of

    check_distinct([json], [input := user_path(input)])
    with progress_bar("steps"):
        facts = summary_of(input) if is_store(input) or input.is_dir() else summary_of_file(input)
    lines = [", ".join(f"{facts[key]:,} {key}" for key in ("points", "faces", "segments") if key in facts)]
    lines += [f"box: {' '.join(f'{number:.15g}' for corner in facts.get('bounds', []) for number in corner)}"]
    lines += [f"attributes: {', '.join(facts.get('attributes', [])) or 'none'}"]
    lines += [
        f"{row['percent']}%: {row['points']:,} points, {row['bytes'] / 1e6:,.1f} MB" for row in facts.get("levels", [])
    ]
    lines += [
        "scan {name} of {site}: {points:,} points, {segments:,} segments as {format}".format(**row)
        for row in facts.get("scans", [])
    ]
    for row in facts.get("annotations", []):
        lines.append(
            f"annotation {row['label']}: {' '.join(f'{row[key]:.10g}' for key in BOX.split(', '))} {row['note']}"
        )
    for line in lines:
        say(line, sys.stdout)
    if json:
        write_json(json, facts)


def annotate(store: Path, label: str, /, *, box: Box = None, note: str = "") -> None:
    """Give a box of a store a label, by which it can be cropped and exported.

    Parameters
    ----------
    store
        As `render scan index` makes.
    label
        Such as "east door".
    box
        The low corner and the high corner: X0 Y0 Z0 X1 Y1 Z1.
    note
        Any text.
    """
    from renderer.io.points import store as stores

    if (corners := box_from(store, box, None)) is None:
        raise InputError("annotate needs --box X0 Y0 Z0 X1 Y1 Z1")
    stores.annotate(user_path(store), printable(label), printable(note), corners)


def export(
    store: Path,
    /,
    *,
    output: Output = None,
    level: Level | None = None,
    box: Box = None,
    annotation: str | None = None,
    discs: Flag = False,
    up: Literal["y", "z"] = "y",
) -> None:
    """Write a level or a region of a store: as a Draco GLB for the web, or as a cloud with all its values.

    Parameters
    ----------
    store
        As `render scan index` makes.
    output
        A {store output suffix} file. By default the store's name with .glb, in the current folder.
    level
        The percent of the points. By default all, or for a GLB the finest level with at most 2 million.
    box
        The low corner and the high corner of the region: X0 Y0 Z0 X1 Y1 Z1.
    annotation
        The region with this label.
    discs
        For a GLB: write each point as a disc of triangles, which every viewer can show and light.
    up
        For a GLB: with z, the model is turned so that it stands upright in viewers.
    """
    from renderer.core.scan import joined, scan_of
    from renderer.io.gltf.writing import write_scans
    from renderer.io.points.store import LEVELS
    from renderer.scans.cropping import region_of
    from renderer.scene.store_discs import discs_of

    corners = box_from(store := user_path(store), box, annotation)
    output = output_for(store, output or Path(f"{stem_of(store)}.glb"), "", False)
    is_glb = output.suffix.lower() == ".glb"
    if (discs or up != "y") and not is_glb:
        raise InputError(f"{output}: --discs and --up are for a .glb")
    fitting = (percent for percent in LEVELS if region_of(store, corners, percent)[2] <= MOST_WEB_POINTS / 10)
    chosen: int = level or (max([min(LEVELS), *fitting]) if is_glb else max(LEVELS))
    with progress_bar("steps"):
        pieces, bounds, _ = region_of(store, corners, chosen)
        if not is_glb:
            write_region(output, pieces, bounds)
            return
        parts, total = [], 0
        for piece in pieces:
            parts.append(piece)
            if (total := total + len(piece)) * (4 if discs else 1) > MOST_WEB_POINTS:
                raise InputError(f"{output}: that is too much for a GLB; choose a coarser --level, or a smaller --box")
        scan = scan_of(discs_of(joined(parts).cloud(str(store)), is_round=False)) if discs else joined(parts)
        write_scans(output, [scan], True, Z_UP if up == "z" else None)
    say(f"{output}: {total:,} points at {chosen}%, {output.stat().st_size / 1e6:.1f} MB", sys.stdout)
