"""The headline: time to equal error on real rooms, with our learning counted. Run it with nothing else running:

    python benchmarks/headline/five_rooms.py --write                      # also fills the table of docs/performance.md
    python benchmarks/headline/five_rooms.py classroom --seconds 10 --run auto mitsuba

A room is a folder with a scene.xml in $FIELDTRACE_DATA/rooms. Each contestant makes two pictures of it, and each row
compares Fieldtrace with one of the others. Cycles needs FIELDTRACE_BPY: the Python of an environment with `bpy` 5.
"""

import argparse
import os
import platform
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from agreement.rooms import ROOMS
from figures import PAGE
from headline import contestants, errors, for_blender
from headline.contestants import SEEDS, Draw, Room

from renderer.io.images.pictures import write_image
from renderer.io.writing import replacing

FIVE = ("veach-mis", "veach-ajar", "staircase2", "living-room", "classroom")
NAMES = {
    "auto": "Fieldtrace",
    "unguided": "`guiding: false`",
    "mitsuba": "Mitsuba",
    "cycles": "Cycles, guided",
    "cycles-unguided": "Cycles, unguided",
}
HEAD = (
    "| Room | Against | Speed-up, all pixels | Speed-up, trimmed | Our seconds | Its seconds "
    "| Our mean over its | Its settings |\n|---|---|---|---|---|---|---|---|"
)
TABLE = re.compile(r"(?<=<!-- five rooms -->\n).*?(?=<!-- end -->)", re.S)


@dataclass(frozen=True)
class Result:
    pictures: np.ndarray
    seconds: float
    """The least for one of them."""
    settings: str


def entered(name: str, room: Room, arguments: argparse.Namespace) -> tuple[Draw, str]:
    if name == "mitsuba":
        return contestants.mitsuba(room, arguments.seconds, arguments.tune)
    if name.startswith("cycles"):
        return for_blender.cycles(room, arguments.seconds, os.environ["FIELDTRACE_BPY"], guiding=name == "cycles")
    return contestants.fieldtrace(room, arguments.seconds, "auto" if name == "auto" else False)


def measured(room: Room, arguments: argparse.Namespace) -> dict[str, Result]:
    """The contestants take turns, so that a slow minute does not fall on both pictures of one."""
    entries, made = {}, defaultdict(list)
    for name in arguments.run:
        try:
            entries[name] = entered(name, room, arguments)
        except for_blender.UnsupportedError as error:
            print(f"  {room.name}: {error}", file=sys.stderr)
    for seed in SEEDS:
        for name, (draw, settings) in entries.items():
            made[name].append(draw(seed))
            print(f"  {room.name}, {name}: {made[name][-1][1]:.1f} s for {settings}", file=sys.stderr)
    return {
        name: Result(np.array([picture for picture, _ in pairs]), min(taken for _, taken in pairs), entries[name][1])
        for name, pairs in made.items()
    }


def with_kept(results: dict[str, Result], room: Room, folder: Path) -> dict[str, Result]:
    """Saves these, and adds those of earlier runs."""
    folder.mkdir(parents=True, exist_ok=True)
    files = {name: folder / f"{room.name}-{room.size[0]}-{room.pixel_filter}-{name}.npz" for name in NAMES}
    for name, result in results.items():
        with replacing(files[name]) as temporary, temporary.open("wb") as file:
            np.savez(file, **vars(result))
        write_image(files[name].with_suffix(".exr"), np.nan_to_num(result.pictures[0]))
    stored = {name: np.load(path) for name, path in files.items() if path.exists()}
    return {
        name: Result(each["pictures"], float(each["seconds"]), str(each["settings"])) for name, each in stored.items()
    }


def compared(results: dict[str, Result], ours: str) -> Iterator[tuple[str, float, float, str]]:
    """For each rival: its name, our speed-ups with all pixels and trimmed, and the cells of its row."""
    # Cycles has other materials, so it stays out of the reference, which is scaled to its own brightness.
    reference = errors.pooled(*(each.pictures for name, each in results.items() if not name.startswith("cycles")))
    own, own_error = results[ours], errors.error_of(results[ours].pictures, reference)
    for name, rival in results.items():
        if name != ours:
            off, doubt = errors.mean_difference(own.pictures, rival.pictures)
            error = errors.error_of(rival.pictures, reference / (1 + off) if name.startswith("cycles") else reference)
            whole = error.whole * rival.seconds / (own_error.whole * own.seconds)
            trimmed = error.trimmed * rival.seconds / (own_error.trimmed * own.seconds)
            spread = whole * np.hypot(error.uncertainty, own_error.uncertainty)
            cells = f"{whole:.2f} ± {spread:.2f} | {trimmed:.2f} | {own.seconds:.1f} | {rival.seconds:.1f}"
            yield name, whole, trimmed, f"{cells} | {off:+.2%} ± {doubt:.2%} | {rival.settings}"


def processor() -> str:
    text = info.read_text() if (info := Path("/proc/cpuinfo")).exists() else ""
    name = found[1] if (found := re.search(r"model name\s*: (.*)", text)) else platform.processor()
    return name + (" with AVX-512" if " avx512f" in text else " with AVX2" if " avx2" in text else "")


def table(arguments: argparse.Namespace) -> Iterator[str]:
    yield f"On {os.cpu_count()} cores of this processor: {processor()}.\n\n{HEAD}"
    scores = defaultdict(list)
    for folder in arguments.rooms:
        room = Room.of_width(ROOMS / folder / "scene.xml", arguments.width, arguments.filter)
        results = measured(room, arguments)
        results = with_kept(results, room, arguments.keep) if arguments.keep else results
        for name, whole, trimmed, cells in compared(results, arguments.ours) if arguments.ours in results else ():
            scores[name].append((whole, trimmed))
            yield f"| {room.name} | {NAMES[name]} | {cells} |"
    for name, found in scores.items():
        means = " | ".join(f"**{geometric_mean(column):.2f}**" for column in zip(*found, strict=True))
        yield f"| Geometric mean of {len(found)} | {NAMES[name]} | {means} | | | | |"


def parsed() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rooms", nargs="*", default=FIVE, metavar="ROOM", help=f"by default {', '.join(FIVE)}")
    parser.add_argument("--run", nargs="*", choices=NAMES, default=list(NAMES)[:3], help="by default the first three")
    parser.add_argument("--ours", choices=list(NAMES)[:2], default="auto", help="whose speed-ups are given")
    parser.add_argument("--seconds", type=float, default=30, help="for each picture")
    parser.add_argument("--width", type=int, default=640)
    parser.add_argument("--filter", choices=("box", "tent"), default="box", help="of the pixels, for all")
    parser.add_argument("--tune", action="store_true", help="search Mitsuba's settings again, as for a new room")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="save results here, and use those not run again")
    parser.add_argument("--write", action="store_true", help="put the table into docs/performance.md")
    arguments = parser.parse_args()
    if missing := [name for name in arguments.rooms if not (ROOMS / name / "scene.xml").is_file()]:
        parser.error(f"there is no {ROOMS / missing[0] / 'scene.xml'}; set FIELDTRACE_DATA")
    if any(name.startswith("cycles") for name in arguments.run) and not os.environ.get("FIELDTRACE_BPY"):
        parser.error("for Cycles, set FIELDTRACE_BPY to a Python that has bpy")
    if arguments.ours not in arguments.run and not arguments.keep:
        parser.error(f"nothing to compare with: add {arguments.ours} to --run, or give --keep")
    if arguments.seconds <= 0 or arguments.width <= 0:
        parser.error("--seconds and --width should be above 0")
    return arguments


def main() -> None:
    arguments, text = parsed(), ""
    for line in table(arguments):
        print(line, flush=True)
        text += line + "\n"
    if arguments.write:
        page = TABLE.sub(lambda _: f"{text}\n", PAGE.read_text(encoding="utf-8"))
        with replacing(PAGE) as temporary:
            temporary.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
