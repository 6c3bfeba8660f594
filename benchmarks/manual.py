"""Runs what the manual tells a new user to type, in a folder from `render examples`.

python benchmarks/manual.py [commands] [scenes]
"""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import captures
import numpy as np
import scans
import subjects
from run import Row, main, normalised, whole_process

import renderer
from renderer.core.scan import Scan
from renderer.io.images.pictures import write_image
from renderer.io.points.scan_writing import write_scan

SMALL = ["--size", "48x32", "--samples", "2"]
SHORTCUTS = {
    "animate": [*SMALL, "--frames", "3"],
    "bench": [*SMALL, "--rays", "1000", "--max-triangles", "0"],
    "ddf train": ["--steps", "20", "--resolution", "16"],
    "devices": ["--device", "cpu"],
    "examples": [],
    "points mesh": ["--resolution", "32"],
    "radiosity": ["--set", "integrator.cells=32"],
    "reconstruct": ["--steps", "5"],
    "scan": [],
    "volume fit": ["--steps", "20"],
    "volume make": [],
    "volume optimize": ["--steps", "2", "--samples", "6"],
    "volume predict": ["--samples", "6"],
    "volume train": ["--prints", "4", "--steps", "10"],
}
"""Added to the commands that begin so, to make them quick. All others get SMALL."""


def documented() -> list[list[str]]:
    """The arguments of each `render` command in a block of the README or the docs."""
    pages = [subjects.ROOT / "README.md", *sorted((subjects.ROOT / "docs").glob("*.md"))]
    blocks = [block for page in pages for block in re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.S)]
    lines = re.findall(r"(?:^|&& )render (.*)", "".join(blocks), re.M)
    return [list(words) for words in dict.fromkeys(tuple(shlex.split(line, comments=True)) for line in lines)]


def _write_inputs(mesh: Path) -> None:
    """A file for every name that the manual gives to one of the user's own."""
    import nibabel
    import trimesh

    _, positions, faces = normalised(mesh, Path.cwd())
    for name in ("model.glb", "model.obj", "scan.stl"):
        trimesh.Trimesh(positions, faces).export(name)
    cloud = scans.write_cloud(Path("scan.ply"), points := scans.sample_mesh(positions, faces, 5000).points)
    write_scan(Path("north.laz"), [Scan(points.astype(np.float64), {})])
    data = Path(os.environ["FIELDTRACE_DATA"])
    shutil.copy(data / "volumes" / "smoke.vdb", "smoke.vdb")
    shutil.copy(next(data.rglob("bunnyInt32.e57")), "south.e57")
    nibabel.Nifti1Image((2000 * subjects.plume() - 1000).astype(np.int16), np.eye(4)).to_filename("head.nii.gz")
    write_image(Path("photo.png"), np.random.default_rng(0).integers(256, size=(24, 24, 3), dtype=np.uint8))
    capture = captures.photograph(
        captures.textured(Path.cwd(), positions, faces), Path("capture"), 9, 48, 2, masks=True
    )
    shutil.copy(cloud, capture / "cloud.ply")


def commands(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """All but `render view` and those for another machine's cluster, which the tests run on this one."""
    whole_process("examples", folder, device=None)
    os.chdir(folder)
    _write_inputs(meshes[0])
    chosen = [words for words in documented() if words[0] != "view" and "HOST" not in " ".join(words)]
    failed = []
    for words in sorted(chosen, key=lambda words: words[:2] == ["volume", "train"]):  # it replaces the predictor
        extra = next((flags for start, flags in SHORTCUTS.items() if " ".join(words).startswith(f"{start} ")), SMALL)
        named = [found for word in words for found in (sorted(Path().glob(word)) if "*" in word else [word])]
        named = [word for before, word in pairwise(["", *named]) if not {before, word} & set(SMALL[::2]) & set(extra)]
        print("render", *named, flush=True)
        try:
            whole_process(*named, *extra, device=None)
        except subprocess.CalledProcessError:
            failed.append(" ".join(words))
    os.chdir(subjects.ROOT)
    yield "with few samples and steps", f"{len(chosen) - len(failed)} of {len(chosen)} ran"
    yield from ((f"render {command}", "failed") for command in failed)


def scenes(_: list[Path], folder: Path) -> Iterator[Row]:
    """Each example scene on Vulkan against the CPU, with the same samples: 48 x 32, 8 of them."""
    paths = sorted((subjects.ROOT / "scenes").glob("*.yaml"))
    loaded = [renderer.load_scene(path) for path in paths]
    found, wanted = (
        [renderer.render(scene, size=(48, 32), samples=8, device=name).color for scene in loaded]
        for name in ("vulkan", "cpu")
    )
    for path, ours, theirs in zip(paths, found, wanted, strict=True):
        yield path.name, f"the means differ by {abs(ours.mean() / theirs.mean() - 1):.2%}"


if __name__ == "__main__":
    main({run.__name__: run for run in (commands, scenes)}, __doc__)
