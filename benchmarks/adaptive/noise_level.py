"""What `--noise` delivers, and what it gains over the same samples for every pixel. Prints a table.

    python benchmarks/adaptive/noise_level.py [SCENE ...] [--size 128 72] [--samples 128] [--seeds 3]

A scene is a file, an example's name, or a room of $FIELDTRACE_DATA/rooms. Its level is the noise that `--samples`
leave. Errors are against two independent references: the product of the differences from both is free of their noise.
The gains are at equal trimmed error, without the worst pixel in a thousand, since one firefly can outweigh all others.
"""

import argparse
import logging
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

import renderer
from renderer.integrators.noise import DARK, FEWEST_SAMPLES

EXAMPLES, ROOMS = Path(__file__).resolve().parents[2] / "scenes", Path(os.environ.get("FIELDTRACE_DATA", "")) / "rooms"
SCENES = ("bunny", "cornell", "materials", "veach-mis", "veach-ajar", "staircase2", "living-room")
COLUMNS = (
    "Level",
    "True error / level",
    "Trimmed",
    "Gain in samples",
    "Gain in time",
    "First forecast / samples",
    "Bias",
)


def path_of(name: str) -> Path:
    return next((path for path in (EXAMPLES / f"{name}.yaml", ROOMS / name / "scene.xml") if path.exists()), Path(name))


def measure(scene: renderer.Scene, samples: int, seeds: int) -> list[str]:
    first, second = (renderer.render(scene, samples=4 * samples, seed=seeds + k).color for k in range(2))
    pilot = renderer.render(scene, samples=samples, noise=1e-4, seed=seeds + 2)
    level, dark = float(f"{pilot.noise:.2g}"), DARK / 2**pilot.exposure

    def runs(**options: Any) -> tuple[np.ndarray, np.ndarray]:
        """The pictures, and the logarithms of their trimmed and whole error, samples and seconds."""
        began = time.process_time()
        frames = [renderer.render(scene, seed=seed, **options) for seed in range(seeds)]
        seconds, pictures = time.process_time() - began, np.array([frame.color for frame in frames])
        squared = (pictures - first) * (pictures - second) / (((first + second) / 2) ** 2 + dark**2)
        squared = np.sort(squared.mean(axis=3), axis=None)
        trimmed, whole = np.sqrt([squared[: -(len(squared) // 1000 or 1)].mean(), squared.mean()])
        return pictures, np.log([trimmed, whole, np.mean([frame.samples for frame in frames]), seconds])

    totals: list[tuple[float, int]] = []
    pictures, own = runs(noise=level, progress=lambda *call: totals.append(call))
    (_, fewer), (_, more) = runs(samples=samples // 2), runs(samples=2 * samples)
    at_equal_error = fewer + (more - fewer) * (own[0] - fewer[0]) / (more[0] - fewer[0])
    _, _, in_samples, in_time = np.exp(at_equal_error - own)
    forecast = next((total for done, total in totals if done > FEWEST_SAMPLES), FEWEST_SAMPLES)
    # Weighted by one reference and compared with the other, so that lamps do not decide it.
    weights = 1 / (first + dark), 1 / (second + dark)
    bias = (pictures.mean(axis=0) * sum(weights)).sum() / (second * weights[0] + first * weights[1]).sum() - 1
    ratios = *np.exp(own[1::-1]) / level, in_samples, in_time, forecast / np.exp(own[2])
    return [f"{level:g}", *(f"{ratio:.2f}" for ratio in ratios), f"{bias:+.2%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenes", nargs="*", default=SCENES)
    parser.add_argument("--size", type=int, nargs=2, default=(128, 72))
    parser.add_argument("--samples", type=int, default=128)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    logging.getLogger("renderer").setLevel(logging.ERROR)  # the pilot is meant to miss its level
    print(f"| Scene | {' | '.join(COLUMNS)} |\n|{'---|' * (1 + len(COLUMNS))}")
    for name in options.scenes:
        scene = renderer.load_scene(
            path_of(name),
            {"image.width": options.size[0], "image.height": options.size[1], "integrator.guiding": False},
        )
        print(f"| `{name}` | {' | '.join(measure(scene, options.samples, options.seeds))} |", flush=True)


if __name__ == "__main__":
    main()
