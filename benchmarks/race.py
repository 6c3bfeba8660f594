"""The headline: time to equal error against Mitsuba 3's `llvm_ad_rgb`, which needs LLVM 19 (Debian's libllvm19).

python benchmarks/race.py [box] [environment] [emitters] [smoke] [aiming] [rooms] [--mesh FILE ...]

A score is Mitsuba's relative MSE times its seconds, over ours. Both are unbiased, so the error is the variance between
seeds. Mitsuba gets the best of its samplers and of two depths of roulette, and its compiling is not counted.
"""

import gc
import os
import time
from collections.abc import Callable, Iterator
from glob import glob
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import peers
import subjects
from agreement.rooms import rooms
from run import Row, main, normalised

import renderer
from renderer.io.images.pictures import write_image
from renderer.world import targets

SIZE, SAMPLES, SEEDS = 128, 64, 4
SAMPLERS = ("independent", "stratified", "multijitter", "orthogonal", "ldsampler")
Draw = Callable[[int], np.ndarray]


def trial(draw: Draw, seeds: range) -> tuple[np.ndarray, float]:
    """Pictures, and the least time for one."""
    pictures, seconds = [], []
    for seed in seeds:
        began = time.perf_counter()
        pictures.append(draw(seed))
        seconds.append(time.perf_counter() - began)
    return np.array(pictures), min(seconds)


def error_of(pictures: np.ndarray, truth: np.ndarray) -> float:
    """Without the worst pixel in a thousand, for one firefly would decide the race."""
    pictures = np.where(np.isnan(pictures), truth, pictures)  # Mitsuba has a rare NaN, which is not held against it
    errors = np.sort((pictures.var(axis=0, ddof=1) / (truth**2 + 0.01)).mean(axis=2), axis=None)
    return float(errors[: int(0.999 * len(errors))].mean())


def drawing(described: dict[str, Any]) -> Draw:
    scene = renderer.load_scene(described)
    return lambda seed: renderer.render(scene, samples=SAMPLES, seed=seed, device="cpu").color


def race(described: dict[str, Any]) -> str:
    if not os.environ.get("DRJIT_LIBLLVM_PATH") and (found := glob("/usr/lib/*/libLLVM-19.so")):  # noqa: PTH207
        os.environ["DRJIT_LIBLLVM_PATH"] = found[0]
    own = drawing(described)

    def peer(sampler: str, depth: int) -> Draw:
        gc.collect()
        loaded = peers.mitsuba_scene(described, sampler, "llvm_ad_rgb", depth)
        count = 49 if sampler == "orthogonal" else SAMPLES  # it takes the squares of primes
        peers.mitsuba_image(loaded, count, 99)
        return lambda seed: peers.mitsuba_image(loaded, count, seed)

    truth = trial(own, range(50, 53))[0].mean(axis=0)

    def cost(draw: Draw) -> float:
        pictures, seconds = trial(draw, range(10, 12))
        return error_of(pictures, truth) * seconds

    def final(sampler: str, depth: int) -> tuple[float, str]:
        draws = own, peer(sampler, depth)
        sides = list(zip(*([trial(draw, range(k, k + 1)) for draw in draws] for k in range(SEEDS)), strict=True))
        pictures = [np.concatenate([found for found, _ in side]) for side in sides]
        seconds, errors = [min(taken for _, taken in side) for side in sides], [error_of(p, truth) for p in pictures]
        off = np.nanmean(pictures[0]) / np.nanmean(pictures[1]) - 1
        details = f"{seconds[0]:.2f} s against {seconds[1]:.2f} s, {errors[0] / errors[1]:.2f} x its error"
        score = errors[1] * seconds[1] / errors[0] / seconds[0]
        return score, f"{score:.2f}: {details} ({sampler}, {depth}); means differ by {off:+.1%}"

    # Times are noisy, so three entries race to the end, and our worst score counts. They take turns at being loaded:
    # Mitsuba is slower for as long as another of its scenes exists.
    first, second, *_ = sorted(SAMPLERS, key=lambda name: cost(peer(name, 5)))
    return min(final(*entry) for entry in ((first, 5), (second, 5), (first, 3)))[1]


def in_a_box(mesh: Path) -> dict[str, Any]:
    return subjects.lit_box(subjects.standing(mesh), size=SIZE)


def outdoors(mesh: Path, folder: Path) -> dict[str, Any]:
    """Under the photographed map of the public test files if they are there, and otherwise a sky with a sun."""
    if not (sky := Path(os.environ.get("FIELDTRACE_DATA", "")) / "envmaps" / "envmap.hdr").exists():
        u, v = np.meshgrid(np.linspace(0, 1, 512), np.linspace(0, 1, 256))
        glow = 60 * np.exp(-((u - 0.3) ** 2 + (v - 0.25) ** 2) / 0.0008)
        write_image(
            sky := folder / "sky.exr", np.stack([0.2 + glow, 0.3 + glow, 0.6 - 0.4 * v + glow], -1).astype(np.float32)
        )
    balls = [
        {"type": "sphere", "center": [x, 0.35, 0.3], "radius": 0.35, "material": name}
        for x, name in ((-1, "mirror"), (1, "glass"))
    ]
    scene = subjects.lit_box(subjects.standing(mesh, "red"), *balls, size=SIZE, bounces=8)
    camera = {"position": [0.3, 1.7, 4], "look_at": [0, 0.45, 0], "fov": 40}
    floor = scene["objects"][3] | {"scale": 3}
    return scene | {
        "camera": camera,
        "objects": [*scene["objects"][:3], floor],
        "lights": [{"type": "environment", "file": sky}],
    }


def with_emitters(mesh: Path) -> dict[str, Any]:
    """The box without its lamp, and small squares of any colour, brightness and turn near its ceiling and its back."""
    scene, rng = in_a_box(mesh), np.random.default_rng(0)
    square = {
        "type": "quad",
        "material": "white",
        "corners": [[-1, 0, 1], [1, 0, 1], [1, 0, -1], [-1, 0, -1]],
        "scale": 0.012,
    }
    places = rng.uniform([-0.95, 1.75, -0.95], [0.95, 1.95, 0.95], (1000, 3))
    places[500:] = rng.uniform([-0.95, 0.05, -0.95], [0.95, 1.95, -0.8], (500, 3))
    colors, turns = rng.uniform(0.2, 1, (1000, 3)) * rng.lognormal(2.2, 1, (1000, 1)), rng.uniform(0, 360, (1000, 3))
    lamps = [
        square | {"translate": a, "emission": b, "rotate": c}
        for a, b, c in zip(places.tolist(), colors.tolist(), turns.tolist(), strict=True)
    ]
    return scene | {"objects": [*scene["objects"][:-1], *lamps]}


def box(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """A mesh in a box with an area light."""
    for path in meshes:
        yield path.name, race(in_a_box(normalised(path, folder)[0]))


def environment(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """A mesh, a mirror and glass under an HDR environment."""
    for path in meshes:
        yield path.name, race(outdoors(normalised(path, folder)[0], folder))


def emitters(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """A mesh in a box with 1,000 emitters."""
    yield meshes[0].name, race(with_emitters(normalised(meshes[0], folder)[0]))


def smoke(_: list[Path], folder: Path) -> Iterator[Row]:
    """A column of smoke in the sun, against `volpath`."""
    from volumes import media_scenes

    yield "80 x 128 x 80 voxels", race(media_scenes(folder, SIZE)["smoke in the sun"])


def aiming(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """Against our own paths when none is aimed at mirrors and glass."""
    mesh = normalised(meshes[0], folder)[0]
    scenes = {"environment": outdoors(mesh, folder)}
    for name in ("mirror", "glass"):
        ball = {"type": "sphere", "center": [0, 0.5, 0], "radius": 0.5, "material": name}
        scenes[f"a {name} ball in the box"] = subjects.lit_box(ball, size=SIZE)
        scenes[f"{meshes[0].name} as {name} in the box"] = subjects.lit_box(subjects.standing(mesh, name), size=SIZE)
    for label, described in scenes.items():
        results = []
        for boost in (targets.MOST_BOOST, 0):
            with mock.patch.object(targets, "MOST_BOOST", boost):
                results.append(trial(drawing(described), range(SEEDS)))
        truth = np.mean([pictures for pictures, _ in results], axis=(0, 1))
        aimed, plain = (error_of(pictures, truth) * seconds for pictures, seconds in results)
        yield label, f"{plain / aimed:.2f} x"


BENCHMARKS = {run.__name__: run for run in (box, environment, emitters, smoke, aiming, rooms)}

if __name__ == "__main__":
    main(BENCHMARKS, __doc__)
