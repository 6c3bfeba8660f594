"""Small scenes: time to equal error against Mitsuba 3's `llvm_ad_rgb`, which needs LLVM 19 (Debian's libllvm19).

python benchmarks/race.py [box] [environment] [emitters] [smoke] [aiming] [overhead] [rooms] [--mesh FILE ...]

A score is Mitsuba's relative MSE times its seconds, over ours. Both are unbiased, so the error is the variance between
seeds. Mitsuba gets its best settings (headline/tuning.py), and its compiling is not counted.
"""

import gc
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import subjects
from agreement.rooms import rooms
from headline import contestants, errors, tuning
from headline.tuning import Tuning
from run import Row, main, normalised

import renderer
from renderer.io.images.pictures import write_image
from renderer.world import targets

SIZE, SMOKE_SIZE, SAMPLES, SEEDS = 128, 80, 64, 4
OVERHEAD_SIZE, OVERHEAD_SAMPLES = (320, 320), 64
"""Enough paths for `guiding: auto` to try learning."""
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
    return errors.error_of(pictures, truth).trimmed


def drawing(described: dict[str, Any]) -> Draw:
    scene = renderer.load_scene(described)
    return lambda seed: renderer.render(scene, samples=SAMPLES, seed=seed, device="cpu").color


def race(described: dict[str, Any], name: str = "") -> tuple[float, str]:
    """The score, and the text of its row."""
    own = drawing(described)
    truth = trial(own, range(50, 53))[0].mean(axis=0)

    def peer(tried: Tuning) -> contestants.Draw:
        gc.collect()  # Mitsuba is slower for as long as another of its scenes exists
        loaded, count = tuning.described_scene(described, tried), tuning.passes_for(tried.sampler, SAMPLES)[1]
        return lambda seed: tuning.timed_image(loaded, count, seed)

    def cost(tried: Tuning) -> float:
        pictures, seconds = zip(*map(peer(tried), (10, 11)), strict=True)
        return error_of(np.array(pictures), truth) * min(seconds)

    def final(tried: Tuning) -> tuple[float, str]:
        draw = peer(tried)
        turns = [(trial(own, range(seed, seed + 1)), draw(seed)) for seed in range(SEEDS)]
        ours, theirs = np.concatenate([turn[0][0] for turn in turns]), np.array([turn[1][0] for turn in turns])
        own_seconds, peer_seconds = (min(turn[side][1] for turn in turns) for side in (0, 1))
        ratio, off = error_of(ours, truth) / error_of(theirs, truth), errors.mean_difference(ours, theirs)[0]
        score = peer_seconds / own_seconds / ratio
        details = f"{own_seconds:.2f} s against {peer_seconds:.2f} s, {ratio:.2f} x its error ({tried})"
        return score, f"{score:.2f}: {details}; means differ by {off:+.1%}"

    if name in tuning.FOUND:
        return final(tuning.FOUND[name])
    has_map = any("file" in light for light in described.get("lights", []))
    has_lamps = sum("emission" in placed for placed in described["objects"]) > 1
    # Times are noisy, so the best two race to the end, and our worse score counts.
    return min(map(final, tuning.ranked(cost, has_map, has_lamps)[:2]))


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
        yield path.name, race(in_a_box(normalised(path, folder)[0]))[1]


def environment(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """A mesh, a mirror and glass under an HDR environment."""
    for path in meshes:
        yield path.name, race(outdoors(normalised(path, folder)[0], folder))[1]


def emitters(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """A mesh in a box with 1,000 emitters."""
    yield meshes[0].name, race(with_emitters(normalised(meshes[0], folder)[0]))[1]


def smoke(_: list[Path], folder: Path) -> Iterator[Row]:
    """Five scenes with media, against `volpath`. What is quoted is their range."""
    from volumes import media_scenes

    scores = []
    for name, described in media_scenes(folder, SMOKE_SIZE).items():
        score, text = race(described, name)
        scores.append(score)
        yield name, text
    yield "all five", f"{min(scores):.1f} to {max(scores):.1f}"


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


def overhead(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """`guiding: auto` against `false`, where there is little to learn. It should not score below 0.95."""
    mesh = normalised(meshes[0], folder)[0]
    scenes = {"box": in_a_box(mesh), "environment": outdoors(mesh, folder)}
    for name, source in (scenes | {"bunny.yaml": subjects.ROOT / "scenes" / "bunny.yaml"}).items():
        sides = [renderer.load_scene(source, {"integrator.guiding": guiding}) for guiding in ("auto", False)]
        turns = [
            [contestants.own_picture(side, OVERHEAD_SIZE, OVERHEAD_SAMPLES, k) for side in sides] for k in range(3)
        ]
        pictures = [np.array([turn[side][0] for turn in turns]) for side in (0, 1)]
        auto, plain = (min(turn[side][1] for turn in turns) for side in (0, 1))
        guided, unguided = (errors.error_of(side, errors.pooled(*pictures)) for side in pictures)
        trimmed, whole = unguided.trimmed / guided.trimmed, unguided.whole / guided.whole
        scores = f"{trimmed * plain / auto:.2f}, and {whole * plain / auto:.2f} with all pixels"
        yield name, f"{scores}: {auto:.2f} s against {plain:.2f} s, {1 / trimmed:.2f} x its error"


BENCHMARKS = {run.__name__: run for run in (box, environment, emitters, smoke, aiming, overhead, rooms)}

if __name__ == "__main__":
    main(BENCHMARKS, __doc__)
