"""A field's error in rendered views, which large plain surfaces cannot flatter as they do the figures of rays."""

from dataclasses import replace
from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.core.timing import Progress
from renderer.ddf.ground_truth import Target, fibonacci_sphere, random_directions
from renderer.jobs.stills import render
from renderer.scene.loading import LoadedScene, Scene, read_scene

SIDE, SAMPLES, TILE = 160, 24, 16
VIEWS, NEAR_WIDTH, WORST_PART = 3, 0.4, 0.05
"""Of each kind; what a near one spans, in radii of the model; and the share of all tiles that are the worst regions."""
DISTANCE = 3.0


def cameras_for(target: Target, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Whole views, and then near ones. Those look at random triangles, and so where the model has its detail."""
    centers = target.positions[target.faces[rng.integers(len(target.faces), size=4000)]].mean(axis=1)
    outward = unit(centers + 0.5 * random_directions(rng, len(centers)))
    free = np.argsort(-target.intersect(centers + 1e-4 * outward, outward)[0], kind="stable")[:VIEWS]
    views = [(np.zeros(3), direction, 2.1) for direction in unit(fibonacci_sphere(VIEWS) + np.array([0, 0.3, 0.2]))]
    views += [(centers[k], outward[k], NEAR_WIDTH) for k in free]
    return [
        {
            "position": (center + DISTANCE * direction).tolist(),
            "look_at": center.tolist(),
            "fov": float(np.degrees(2 * np.arctan(width / 2 / DISTANCE))),
        }
        for center, direction, width in views
    ]


def _decibels(mean_square: float) -> float:
    return float(-10 * np.log10(max(mean_square, 1e-7)))


def _drawn(scene: LoadedScene, camera: dict[str, Any], seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The colours as a PNG has them, from 0 to 1, and the pixels that show the object."""
    description = scene.description.model_copy(update={"camera": scene.description.camera.model_validate(camera)})
    frame = render(Scene(replace(scene, description=description)), seed=seed, aovs=["depth"])
    return frame.to_srgb()[..., :3] / 255, np.isfinite(np.asarray(frame.depth)).reshape(SIDE, SIDE)


def compare_views(
    objects: list[dict[str, Any]], target: Target, rng: np.random.Generator, progress: Progress
) -> dict[str, float]:
    """PSNRs between two objects under the studio light, over the pixels that show either.

    Each is drawn with two seeds. The product of their two differences has no noise in its mean.
    """
    settings = {"image": {"width": SIDE, "height": SIDE, "samples": SAMPLES}, "integrator": {"guiding": False}}
    common, place = settings | {"lights": [{"type": "studio"}]}, {"matrix": np.linalg.inv(target.matrix).tolist()}
    scenes, sums = [read_scene(common | {"objects": [item | place]}) for item in objects], []
    for number, camera in enumerate(cameras := cameras_for(target, rng)):
        drawn = [[_drawn(scene, camera, seed) for seed in range(2)] for scene in scenes]
        colors, shown = (np.array([[picture[k] for picture in pair] for pair in drawn]) for k in range(2))
        products, mask = (colors[0] - colors[1]).prod(axis=0).mean(axis=2), shown.any(axis=(0, 1))
        tiles = np.reshape([products * mask, mask], (2, SIDE // TILE, TILE, SIDE // TILE, TILE))
        sums.append(tiles.sum(axis=(2, 4)).reshape(2, -1))
        progress(number + 1, len(cameras))
    errors, pixels = np.swapaxes(sums, 0, 1)
    worst = np.sort(errors[pixels > 0])[::-1][: int(WORST_PART * (pixels > 0).sum()) + 1]
    return {
        "psnr_whole": _decibels(errors[:VIEWS].sum() / max(pixels[:VIEWS].sum(), 1)),
        "psnr_near": _decibels(errors[VIEWS:].sum() / max(pixels[VIEWS:].sum(), 1)),
        "psnr_worst": _decibels(worst.sum() / max(len(worst), 1) / TILE**2),
    }
