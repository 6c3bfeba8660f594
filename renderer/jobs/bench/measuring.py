"""Times a scene's meshes under their BVH against the same meshes as distance fields."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from renderer.core.errors import InputError
from renderer.core.timing import Progress, Stopwatch, phase
from renderer.ddf.evaluation import rays_from_all_sides
from renderer.ddf.substitution import could_be_field
from renderer.device.backend import Device
from renderer.integrators.frame import Frame
from renderer.jobs.bench import subjects
from renderer.jobs.stills import render
from renderer.scene.loading import Contents, LoadedScene, Scene
from renderer.scene.shapes import FieldUse, bounds_of, outline
from renderer.world import queries
from renderer.world.building import DeviceWorld, world_on
from renderer.world.preparation import represented

SIDES = ("bvh", "ddf")
ROUNDS, ROUND_SECONDS = 7, 6.0
"""The sides take turns this often, or until this time has passed, and each is given its best time."""


@dataclass
class Bench:
    figures: dict[str, Any]
    """As docs/ddf.md describes them."""
    frames: list[Frame]


def _race(contenders: list[Callable[[], object]], rounds: int = ROUNDS) -> dict[str, Any]:
    times: list[np.ndarray] = []
    began = time.perf_counter()
    while len(times) < 2 or (len(times) <= rounds and time.perf_counter() - began < ROUND_SECONDS):
        marks = [time.perf_counter(), *((contender(), time.perf_counter())[1] for contender in contenders)]
        times.append(np.diff(marks))
    warm = np.min(times[1:], axis=0)
    results: dict[str, Any] = {side: {"first": times[0][k], "warm": warm[k]} for k, side in enumerate(SIDES)}
    return results | {"speedup": warm[0] / warm[1]}


def _race_rays(worlds: list[DeviceWorld], rays: tuple[np.ndarray, ...]) -> dict[str, Any]:
    query: Any = queries.intersect if len(rays) == 2 else queries.occluded
    return _race([lambda world=world: query(world, *rays) for world in worlds]) | {"rays": len(rays[0])}  # type: ignore[misc]


def _built(device: Device, contents: Contents) -> tuple[DeviceWorld, float]:
    with Stopwatch() as stopwatch, phase("build"):
        world = world_on(device, contents)
    return world, stopwatch.report()["build"]


def bench(scene: LoadedScene, device: Device, rays: int, most_triangles: int, progress: Progress) -> Bench:
    meshes = replace(scene, contents=represented(scene.contents, "BVH"))
    chosen = [index for index, item in enumerate(meshes.contents.objects) if could_be_field(item)]
    if not chosen:
        raise InputError(f"{scene.name}: there is no mesh object to compare, other than lamps")
    scenes = [meshes, replace(scene, contents=represented(scene.contents, "DDF"))]
    # Unguided, so that both sides take the same samples.
    integrator = scene.description.integrator.model_copy(update={"guiding": False})
    scenes = [
        replace(side, description=side.description.model_copy(update={"integrator": integrator})) for side in scenes
    ]
    alone = [Contents([part for index in chosen for part in side.contents.objects[index].parts]) for side in scenes]
    worlds, builds = zip(*(_built(device, contents) for contents in alone), strict=True)
    fields = {part.shape.field for part in alone[1].parts if isinstance(part.shape, FieldUse)}
    rng, bounds = np.random.default_rng(0), bounds_of(outline(alone[0].parts))
    counts = subjects.triangle_counts(alone[0].parts, most_triangles)
    steps, total = iter(range(1, 100)), 6 + len(counts)

    batches = subjects.scene_rays(meshes, world_on(device, meshes.contents), alone[0].parts, rays, rng)
    origins, directions = rays_from_all_sides(bounds, rays, rng)
    batches["random"] = (origins.astype(np.float32) if not worlds[0].origin.any() else origins, directions.astype("f4"))
    figures: dict[str, Any] = {
        "scene": scene.name,
        "device": device.hardware.backend,
        "device_name": device.hardware.name,
        "triangles": subjects.triangles_of(alone[0].parts),
        "build_seconds": dict(zip(SIDES, builds, strict=True)),
        "training_seconds": sum(field.history.get("seconds", 0) for field in fields),
        "memory_bytes": {side: world.bytes for side, world in zip(SIDES, worlds, strict=True)},
        "rays": {},
        "scaling": [],
    }
    for kind, batch in batches.items():
        if len(batch[0]):
            figures["rays"][kind] = _race_rays(list(worlds), batch)
        progress(next(steps), total)
    if worlds[1].marches_in_waves:
        figures["one_at_a_time"] = _race_rays([worlds[0], replace(worlds[1], is_one_field=False)], batches["random"])

    # Each side renders with two seeds. The product of their two differences has no noise in its mean.
    frames: list[list[Frame]] = [[], []]
    seed = scene.description.image.seed
    draws = [lambda k=k: frames[k].append(render(Scene(scenes[k]), seed=seed ^ len(frames[k]) % 2)) for k in range(2)]
    figures["frame"] = _race(draws, rounds=3)  # type: ignore[arg-type]
    height, width, _ = frames[0][0].color.shape
    figures["frame"] |= {"width": width, "height": height, "samples": frames[0][0].samples}
    first, second = ((frames[0][k].to_srgb() / 255 - frames[1][k].to_srgb() / 255)[..., :3] for k in range(2))
    figures["image"] = {"psnr": _decibels(np.mean(first**2)), "psnr_converged": None}
    if (products := (first * second).mean(axis=2)).mean() > 3 * products.std() / products.size**0.5:
        figures["image"]["psnr_converged"] = _decibels(products.mean())
    progress(next(steps), total)

    for count in counts:
        parts = subjects.with_triangles(alone[0].parts, count / figures["triangles"])
        world, seconds = _built(device, Contents(parts))
        entry = {"triangles": subjects.triangles_of(parts), "build_seconds": seconds, "memory_bytes": world.bytes}
        figures["scaling"].append(entry | _race_rays([world, worlds[1]], batches["random"]))
        progress(next(steps), total)
    return Bench(figures, [side[0] for side in frames])


def _decibels(mean_square: Any) -> float:
    return float(-10 * np.log10(max(mean_square, 1e-10)))
