"""Compares our picture of pbrt's staircase with those of its Mitsuba edition, whose floor is of another material.

    python benchmarks/agreement/staircase.py [--samples 256]

Mitsuba's picture is the one that rooms.py keeps, at half its size.
"""

import argparse

import numpy as np
import rooms

import renderer
from renderer.io.scenes.mitsuba.reading import read

ROOM, PBRT = rooms.ROOMS / "staircase2", rooms.ROOMS.parent / "pbrt/staircase2/staircase2.pbrt"
SIDE, BLOCK = 96, 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=256)
    samples = parser.parse_args().samples
    rooms.add_references([ROOM], 0, "scalar_rgb")
    peer = np.nanmean([np.load(path) for path in rooms.batches_of(ROOM)], axis=0)
    peer = peer.reshape(SIDE, 2, SIDE, 2, 3).mean(axis=(1, 3))
    floor = read(ROOM / "scene.xml").values["materials"]["FloorTilesBSDF"]
    cases = {
        "the XML": (ROOM / "scene.xml", {}),
        "pbrt's": (PBRT, {}),
        "pbrt's with the XML's floor": (PBRT, {"materials.FloorTiles": floor}),
    }
    pictures = []
    for seed, (name, case) in enumerate(cases.items()):
        own = renderer.render(renderer.load_scene(*case), size=(SIDE, SIDE), samples=samples, seed=seed).color
        pictures.append(own)
        errors = [rooms.error(own, other, BLOCK) for other in (peer, pictures[0])]
        print(f"{name}: {errors[0]:.1%} from Mitsuba's picture, and {errors[1]:.1%} from ours of the XML")


if __name__ == "__main__":
    main()
