"""Renders Mitsuba scenes from their unchanged XML with both renderers, and compares the means over blocks.

    python benchmarks/agreement/rooms.py --add 600             # only adds ten minutes to Mitsuba's pictures
    python benchmarks/agreement/rooms.py [ROOM ...] [--samples 1024] [--pictures FOLDER]

A room is a folder with a scene.xml in $FIELDTRACE_DATA/rooms. Mitsuba needs long to converge, so its batches of samples
are kept, and each run may add to them. Each side's noise is what its two halves show, as an error over blocks.
"""

import argparse
import hashlib
import os
import secrets
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import peers
import subjects

ROOMS = Path(os.environ.get("FIELDTRACE_DATA", "")) / "rooms"
REFERENCES = Path(os.environ.get("FIELDTRACE_REFERENCES", Path(tempfile.gettempdir()) / "fieldtrace-references"))
PIXELS, BATCH = 192 * 192, 32
"""Of a picture, which keeps its shape; and the samples per pixel in one of Mitsuba's batches."""
BLOCKS = (16, 48)


def folder_for(room: Path) -> Path:
    return REFERENCES / f"{room.name}-{hashlib.sha256((room / 'scene.xml').read_bytes()).hexdigest()[:8]}"


def batches_of(room: Path) -> list[Path]:
    return sorted(folder_for(room).glob("*.npy"))


def small_scene(room: Path, variant: str) -> Any:
    mi = peers.mitsuba(variant)
    scene = mi.load_file(str(room / "scene.xml"))
    parameters, size = mi.traverse(scene.sensors()[0]), np.array(scene.sensors()[0].film().size())
    parameters["film.size"] = np.rint(size * np.sqrt(PIXELS / size.prod())).astype(int).tolist()
    parameters.update()
    return scene


def add_references(rooms: list[Path], seconds: float, variant: str, least: int = 2) -> None:
    """For so many seconds of processor time, always to the room that has the fewest."""
    scenes, deadline = {}, time.process_time() + seconds
    while True:
        room = min(rooms, key=lambda each: len(batches_of(each)))
        if len(batches_of(room)) >= least and time.process_time() >= deadline:
            return
        if room not in scenes:
            scenes[room] = small_scene(room, variant)
        seed = secrets.randbits(31)  # so that runs side by side do not repeat each other
        image = peers.mitsuba_image(scenes[room], BATCH, seed)[..., :3]
        folder_for(room).mkdir(parents=True, exist_ok=True)
        with (temporary := folder_for(room) / f"{seed}.part").open("wb") as file:
            np.save(file, image)
        temporary.replace(temporary.with_suffix(".npy"))


def error(image: np.ndarray, reference: np.ndarray, block: int) -> float:
    height, width = (side - side % block for side in image.shape[:2])
    return subjects.block_error(image[:height, :width], reference[:height, :width], block)


def compare(room: Path, samples: int, pictures: Path | None = None) -> str:
    import renderer
    from renderer.io.images.pictures import write_image

    batches = np.array([np.load(path) for path in batches_of(room)])
    theirs = np.array([np.nanmean(batches[half::2], axis=0) for half in (0, 1)])  # Mitsuba has a rare NaN
    scene, size = renderer.load_scene(room / "scene.xml"), theirs.shape[2:0:-1]
    ours = np.array([renderer.render(scene, size=size, samples=samples // 2, seed=half).color for half in (0, 1)])
    own, peer = ours.mean(axis=0), np.nanmean(batches, axis=0)
    if pictures:
        pictures.mkdir(parents=True, exist_ok=True)
        write_image(pictures / f"{room.name}.exr", np.concatenate([own, peer], axis=1).astype(np.float32))
    figures = []
    for block in BLOCKS:
        # A half is off from the mean of both by as much as that mean is off from the truth.
        noise = [error(halves[0], halves.mean(axis=0), block) for halves in (ours, theirs)]
        figures.append(f"{error(own, peer, block):.2%} over blocks of {block} (noise {noise[0]:.2%}, {noise[1]:.2%})")
    totals = f"{own.mean() / peer.mean() - 1:+.2%} in all, with {samples} and {len(batches) * BATCH} samples"
    return f"{'; '.join(figures)}; {totals}"


def rooms(_: list[Path], folder: Path) -> Iterator[tuple[str, str]]:
    """Against Mitsuba, from the same XML. The noise and the samples are first Fieldtrace's, then Mitsuba's."""
    found = sorted(path.parent for path in ROOMS.glob("*/scene.xml"))
    add_references(found, 0, "scalar_rgb", least=16)
    for room in found:
        yield room.name, compare(room, 4096)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="ROOM", help="all by default")
    parser.add_argument("--add", type=float, metavar="SECONDS", help=f"of processor time, to {REFERENCES}")
    parser.add_argument("--variant", default="scalar_rgb", help="Mitsuba's; llvm_ad_rgb is faster, given a new LLVM")
    parser.add_argument("--samples", type=int, default=1024, help="Fieldtrace's, per pixel")
    parser.add_argument("--pictures", type=Path, metavar="FOLDER", help="for the two pictures, ours on the left")
    arguments = parser.parse_args()
    found = [ROOMS / name for name in arguments.names] or sorted(path.parent for path in ROOMS.glob("*/scene.xml"))
    if not found or not all((room / "scene.xml").is_file() for room in found):
        parser.error(f"no such room in {ROOMS}; set FIELDTRACE_DATA")
    add_references(found, arguments.add or 0, arguments.variant)
    for room in found if arguments.add is None else ():
        print(f"{room.name:20}  {compare(room, arguments.samples, arguments.pictures)}", flush=True)


if __name__ == "__main__":
    main()
