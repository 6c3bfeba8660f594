"""Times a scene's meshes under their BVH against the same as distance fields, and measures what those lose."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from renderer.core.errors import notice
from renderer.core.timing import Progress
from renderer.ddf.evaluation import rays_from_all_sides
from renderer.device.backend import Device
from renderer.integrators.frame import Frame
from renderer.jobs.bench import report, subjects
from renderer.jobs.bench.sides import PRESETS, Side, Sides, built
from renderer.jobs.stills import render
from renderer.scene.loading import Contents, LoadedScene, Scene
from renderer.scene.shapes import FieldUse, bounds_of, outline
from renderer.world import queries
from renderer.world.building import DeviceWorld, world_on

ROUNDS, ROUND_SECONDS = 7, 6.0
"""The sides take turns this often, or until this time has passed, and each is given its best time."""
FRAMES, OTHER_SECONDS = 9, 70.0
"""For the forecast: all sides' frames take so many times the mesh's, and compiling and the rays about that long."""


@dataclass
class Bench:
    figures: dict[str, Any]
    """As docs/ddf.md describes them."""
    frames: dict[str, Frame]


def _race(contenders: Mapping[str, Callable[[], object]], rounds: int = ROUNDS) -> dict[str, Any]:
    """The first is the BVH."""
    times: list[np.ndarray] = []
    began = time.perf_counter()
    while len(times) < 2 or (len(times) <= rounds and time.perf_counter() - began < ROUND_SECONDS):
        marks = [time.perf_counter(), *((contender(), time.perf_counter())[1] for contender in contenders.values())]
        times.append(np.diff(marks))
    warm = np.min(times[1:], axis=0)
    results: dict[str, Any] = {
        key: {"first": times[0][k], "warm": warm[k], "speedup": warm[0] / warm[k]} for k, key in enumerate(contenders)
    }
    return results | ({"speedup": results["ddf"]["speedup"]} if "ddf" in results else {})


def _race_rays(worlds: dict[str, DeviceWorld], rays: tuple[np.ndarray, ...]) -> dict[str, Any]:
    query: Any = queries.intersect if len(rays) == 2 else queries.occluded
    return _race({key: partial(query, world, *rays) for key, world in worlds.items()}) | {"rays": len(rays[0])}


def _forecast(sides: Sides) -> dict[str, float]:
    """From a small frame of the meshes."""
    image, scene = sides.meshes.scene.description.image, Scene(sides.meshes.scene)
    width, height = (max(side // 4, 1) for side in (image.width, image.height))
    seconds = min(render(scene, size=(width, height), samples=1).seconds["render"] for _ in range(2))
    frame = seconds * image.width * image.height * image.samples / (width * height)
    return {"training": sum(sides.training.values()), "measuring": OTHER_SECONDS + FRAMES * frame}


def bench(
    scene: LoadedScene, device: Device, rays: int, most_triangles: int, budget: float, progress: Progress
) -> Bench:
    planned = Sides(scene, device, budget)
    parts, groups = planned.meshes.compared.parts, planned.plan.groups
    figures: dict[str, Any] = {
        "scene": scene.name,
        "device": device.hardware.backend,
        "device_name": device.hardware.name,
        "triangles": subjects.triangles_of(parts),
        "objects": len(scene.contents.objects),
        "groups": [{"objects": each.members, "triangles": each.triangles, "can_pay": each.can_pay} for each in groups],
        "forecast_seconds": _forecast(planned),
    }
    notice(report.forecast(figures))
    sides = planned.make()
    training = {PRESETS[key]: _training_seconds(side) for key, side in sides.items() if key in PRESETS}
    figures |= {
        "build_seconds": {key: side.build_seconds for key, side in sides.items()},
        "training_seconds": training.get("fast", 0),
        "training_seconds_by_preset": training,
        "memory_bytes": {key: side.world.bytes for key, side in sides.items()},
        "rays": {},
        "scaling": [],
    }
    counts = subjects.triangle_counts(parts, most_triangles)
    steps, total = iter(range(1, 100)), 5 + len(counts)

    rng, meshes = np.random.default_rng(0), sides["bvh"]
    worlds = {key: replace(side.world, is_one_field=False) for key, side in sides.items()}
    whole = world_on(device, meshes.scene.contents)
    batches = subjects.scene_rays(meshes.scene, whole, parts, rays, rng)
    origins, directions = rays_from_all_sides(bounds_of(outline(parts)), rays, rng)
    batches["random"] = (origins if meshes.world.origin.any() else origins.astype("f4"), directions.astype("f4"))
    for kind, batch in batches.items():
        if len(batch[0]):
            figures["rays"][kind] = _race_rays(worlds, batch)
        progress(next(steps), total)
    if "ddf" in sides and sides["ddf"].world.marches_in_waves:
        figures["one_at_a_time"] = figures["rays"]["random"]
        figures["in_waves"] = _race_rays({key: sides[key].world for key in ("bvh", "ddf")}, batches["random"])

    frames = _compare_frames(sides, subjects.pixels_showing(meshes.scene, whole, meshes.world), figures)
    progress(next(steps), total)

    fields = {key: world for key, world in worlds.items() if key in PRESETS}
    for count in counts:
        changed = subjects.with_triangles(parts, count / figures["triangles"])
        world, seconds = built(device, Contents(changed))
        entry = {"triangles": subjects.triangles_of(changed), "build_seconds": seconds, "memory_bytes": world.bytes}
        figures["scaling"].append(entry | _race_rays({"bvh": world} | fields, batches["random"]))
        progress(next(steps), total)
    figures["verdict"] = report.verdict(figures)
    return Bench(figures, frames)


def _training_seconds(side: Side) -> float:
    fields = {part.shape.field for part in side.compared.parts if isinstance(part.shape, FieldUse)}
    return sum(field.history.get("seconds", 0) for field in fields)


def _compare_frames(sides: dict[str, Side], is_shown: np.ndarray, figures: dict[str, Any]) -> dict[str, Frame]:
    """Each side renders with two seeds. The product of their two differences has no noise in its mean."""
    frames: dict[str, list[Frame]] = {key: [] for key in sides}
    image = sides["bvh"].scene.description.image

    def draw(key: str) -> None:
        frames[key].append(render(Scene(sides[key].scene), seed=image.seed ^ len(frames[key]) % 2))

    figures["frame"] = _race({key: partial(draw, key) for key in sides}, rounds=3)
    figures["frame"] |= {"width": image.width, "height": image.height, "samples": frames["bvh"][0].samples}
    figures["images"] = {}
    for key in list(sides)[1:]:
        first, second = ((frames["bvh"][k].to_srgb() / 255 - frames[key][k].to_srgb() / 255)[..., :3] for k in range(2))
        products = (first * second).mean(axis=2)
        errors = {"psnr": _decibels(np.mean(first**2)), "psnr_converged": _converged(products)}
        figures["images"][key] = errors | {"psnr_objects": _converged(products[is_shown])}
    if "ddf" in sides:
        figures["image"] = figures["images"]["ddf"]
    return {key: drawn[0] for key, drawn in frames.items()}


def _converged(products: np.ndarray) -> float | None:
    """None if the noise hides it."""
    is_clear = products.size > 1 and products.mean() > 3 * products.std() / products.size**0.5
    return _decibels(products.mean()) if is_clear else None


def _decibels(mean_square: Any) -> float:
    return float(-10 * np.log10(max(mean_square, 1e-10)))
