"""Small jobs of every kind, which run on the device that is in use. Each gives numbers that every device should."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import renderer
from renderer.core.arrays import unit
from renderer.ddf.ground_truth import fibonacci_sphere
from renderer.io.files import shipped
from renderer.world.ray_caster import load_caster

SIZE, SAMPLES = (64, 48), 4
TIMED_SECONDS, TIMED_JOBS = 0.25, ((1, 4), (2, 4), (4, 4), (8, 4), (16, 4), (16, 16), (16, 64), (16, 256), (16, 1024))
"""A picture is enlarged and gets more samples until it takes this long, since a small one leaves a GPU idle."""
BUNNY = shipped("assets") / "bunny.ply"


@dataclass(frozen=True)
class Result:
    values: np.ndarray
    tolerance: float = 0.01
    """The share by which a value may differ from the CPU's."""
    scene: renderer.Scene | None = None
    """One that is worth timing."""


def _room(*objects: dict[str, Any], **sections: Any) -> renderer.Scene:
    """A corner under a lamp and a map, around these objects."""
    tiles = {"file": shipped("assets") / "checker.png", "scale": 3}
    materials = {
        "wall": {"type": "diffuse", "color": [0.6, 0.5, 0.4]},
        "glazed": {"type": "principled", "color": [0.2, 0.4, 0.7], "roughness": 0.3},
        "tiled": {"type": "principled", "color_texture": tiles},
        "glass": {"type": "glass"},
        "gold": {"type": "metal", "color": [1, 0.8, 0.3], "roughness": 0.15},
    }
    walls = [
        {"type": "quad", "material": "wall", "scale": 1.5},
        {"type": "quad", "material": "wall", "scale": 1.5, "rotate": [90, 0, 0], "translate": [0, 1.5, -1.5]},
        {"type": "quad", "emission": 20, "scale": 0.3, "rotate": [180, 0, 0], "translate": [0.5, 2, 0.5]},
    ]
    camera = {"position": [0.4, 1.3, 3], "look_at": [0, 0.45, 0], "fov": 28}
    scene = {"camera": camera, "materials": materials, "objects": [*objects, *walls], "lights": [{"type": "studio"}]}
    return renderer.load_scene(scene | sections, {"integrator.guiding": False})  # or a GPU would be timed learning


def _picture(scene: renderer.Scene) -> Result:
    """The samples are the same on every device, so pixels differ only where rounding sends a path another way."""
    frame = renderer.render(scene, size=SIZE, samples=SAMPLES, aovs=["albedo"])
    return Result(np.stack([frame.color, np.asarray(frame.albedo)]), scene=scene)


def _blocks(scene: renderer.Scene) -> Result:
    """For a method in which rounding changes all that follows, so that only the mean light can agree."""
    color = renderer.render(scene, size=SIZE, samples=4 * SAMPLES).color
    return Result(color.reshape(2, SIZE[1] // 2, 2, SIZE[0] // 2, 3).mean(axis=(1, 3)), 0.1, scene)


def paths_per_second(scene: renderer.Scene) -> float:
    for factor, samples in TIMED_JOBS:
        width, height = SIZE[0] * factor, SIZE[1] * factor
        if (seconds := renderer.render(scene, size=(width, height), samples=samples).seconds["render"]) > TIMED_SECONDS:
            break
    return width * height * samples / seconds


def meshes() -> Result:
    return _picture(_room({"file": BUNNY, "material": "glazed", "smooth": True, "fit": 1}))


def materials() -> Result:
    balls = [
        {"type": "sphere", "center": [x, 0.3, z], "radius": 0.3, "material": material}
        for x, z, material in ((-0.65, 0, "tiled"), (0, 0.4, "glass"), (0.65, 0, "gold"))
    ]
    return _picture(_room(*balls, lights=[{"type": "sun", "angle": 5}, {"position": [-1, 1, 2], "intensity": 2}]))


def distance_fields() -> Result:
    return _picture(_room({"file": BUNNY.with_suffix(".ddf"), "material": "glazed", "fit": 1}))


def _cloud(**sections: Any) -> renderer.Scene:
    normals = fibonacci_sphere(500)
    np.savetxt(path := Path("ball.xyz"), np.hstack([0.45 * normals + [0, 0.5, 0], normals]))
    return _room({"type": "points", "file": path, "material": "glazed", "resolution": 16}, **sections)


def point_clouds() -> Result:
    return _picture(_cloud())


def occupancy() -> Result:
    return _blocks(_cloud(integrator={"type": "occupancy"}))


def volumes() -> Result:
    return _picture(_room({"file": shipped("assets") / "smoke.nrrd", "density": [9, 12, 15], "albedo": 0.8}))


def radiosity() -> Result:
    box = {"type": "box", "material": "wall", "size": 0.6, "center": [0, 0.3, 0]}
    return _blocks(_room(box, integrator={"type": "radiosity", "cells": 32, "rays": 200}))


def torch_fields() -> Result:
    import torch

    class Ball(torch.nn.Module):
        def forward(self, positions: torch.Tensor, directions: torch.Tensor) -> torch.Tensor:
            closest = -(positions * directions).sum(1)
            square = 0.64 - (positions + closest[:, None] * directions).square().sum(1)
            first = closest - square.clamp(min=1e-12).sqrt()
            return torch.where((square > 0) & (first > 0), first, torch.inf)

    return _picture(_room({"module": Ball(), "material": "glazed", "scale": 0.5, "translate": [0, 0.45, 0]}))


def ray_queries() -> Result:
    rng, caster = np.random.default_rng(0), load_caster(BUNNY.with_suffix(".ddf"))
    directions, bounds, shape = unit(rng.normal(size=(5000, 3))), caster.bounds, renderer.Geometry(caster)
    origins = rng.uniform(bounds[0], bounds[1], directions.shape) - np.ptp(bounds, axis=0).max() * directions
    nearness = 1 / shape.intersect(origins, directions).distance
    return Result(np.stack([nearness, shape.occluded(origins, directions)]))


def dipole_sums() -> Result:
    normals, queries = fibonacci_sphere(2000), np.random.default_rng(0).normal(0, 0.7, (2000, 3))
    cloud = renderer.PointCloud(normals, normals, 4 * np.pi / len(normals))
    return Result(np.column_stack([1 + cloud.dipole_sum(queries), cloud.interpolate(queries, 2 + normals)]))


def viewer() -> Result:
    from renderer.viewer.core import Viewer
    from renderer.viewer.screen import Screen

    view = Viewer(shipped("scenes") / "cornell.yaml", {"image.samples": 1}, None, SIZE)
    view.frame()
    shown = view.exposure
    assert shown is not None
    screen = Screen(shown.setup.world.device)
    return Result(np.stack([screen.pixels(shown.tracer, shown.image, name, 0) for name in ("color", "depth")]), 0.03)


def available() -> dict[str, Callable[[], Result]]:
    """By their names in a report."""
    cases = [meshes, materials, distance_fields, point_clouds, occupancy, volumes, radiosity, ray_queries]
    cases += [dipole_sums, viewer, *[torch_fields] * (find_spec("torch") is not None)]
    return {case.__name__.replace("_", " "): case for case in cases}
