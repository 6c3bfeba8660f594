"""`render`: from a loaded scene to a frame."""

import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from renderer.ddf.twins import as_written
from renderer.denoise import denoised, load_denoiser
from renderer.errors import InputError
from renderer.formats.exports import check_export
from renderer.formats.files import user_path
from renderer.frame import AOVS, Frame
from renderer.interruption import check_time_limit, deferring_ctrl_c
from renderer.scene.description import Image
from renderer.scene.framing import pose_camera
from renderer.scene.loading import Scene
from renderer.scene.source import Source
from renderer.scene.validation import suggestion, validate
from renderer.timing import Stopwatch, phase
from renderer.tracing.hardware import candidates

PASS_SECONDS = 1.0
"""Longer passes keep a pixel's nodes in the cache for more of its samples; shorter ones answer Ctrl-C sooner."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a render. `frame` holds the samples so far."""

    def __init__(self, frame: Frame) -> None:
        super().__init__()
        self.frame = frame


def render(
    scene: Scene,
    *,
    samples: int | None = None,
    seed: int | None = None,
    size: tuple[int, int] | None = None,
    device: str | None = None,
    aovs: Iterable[str] = (),
    denoise: bool = False,
    time_limit: float | None = None,
    progress: Callable[[float, int], None] | None = None,
    solution: str | os.PathLike[str] | None = None,
) -> Frame:
    """Path-trace a scene. `samples`, `seed` and `size` (width, height) replace the scene's own.

    `device` is "auto", "cpu", "cuda", "vulkan" or "metal"; None keeps the one in use, and is "auto" at first.
    `aovs` names any of "depth", "normal", "albedo" and "steps". `time_limit` is for sampling, in seconds.
    `progress` is called with the samples done and the samples wanted, first with 0. Ctrl-C raises `Interrupted`.
    `solution` is the .radiosity file that the radiosity integrator starts from, if it exists, and saves to.
    """
    if not isinstance(scene, Scene):
        raise TypeError(f"render takes the result of load_scene, not a {type(scene).__name__}")
    description = scene._description
    with Stopwatch() as stopwatch:
        with phase("load"):
            image, aovs = _changed(description.image, samples, seed, size), checked_aovs(aovs)
            check_options(device, denoise, time_limit)
            file = checked_solution(solution, description.integrator.type)
            # Taichi is imported only now, when nothing is left that could be wrong with the input.
            from renderer.points.surfaces import solid_world
            from renderer.tracing.device import select_device
            from renderer.tracing.path_tracer import PATHS, PathTracer
        with phase("build"):
            running = select_device(device)
            contents = as_written(scene)._contents
            world = solid_world(running, contents)
            pose = pose_camera(description.camera, contents.parts, image.width / image.height)

        kernel, is_cut_short = PATHS, False
        if description.integrator.type == "radiosity":
            from renderer.radiosity.lighting import lighting_of

            lighting = lighting_of(scene._name, contents, world, description.integrator, file)
            kernel, is_cut_short = lighting.kernel(description.integrator.display or "gather"), not lighting.is_whole
        with phase("build"):
            wants_features = bool(aovs or denoise)
            tracer = PathTracer(world, description.camera, pose, image, description.integrator, wants_features, kernel)

        def report(done: float) -> None:
            if progress:
                progress(done, image.samples)

        deadline = time.perf_counter() + (time_limit or np.inf)
        with deferring_ctrl_c() as interrupted:
            if is_cut_short:
                interrupted.set()
            report(0)
            while True:
                seconds = min(PASS_SECONDS, deadline - time.perf_counter())
                tracer.add_pass(image.samples - tracer.film.samples, seconds, report)
                if tracer.film.samples == image.samples or time.perf_counter() >= deadline or interrupted.is_set():
                    break
        layers = finished_layers(tracer.film.develop(), image, aovs, denoise)

    frame = Frame(
        **layers,
        samples=tracer.film.samples,
        device=world.device.hardware.backend,
        seconds=stopwatch.report(),
        exposure=image.exposure,
        tonemap=image.tonemap,
    )
    if interrupted.is_set():
        raise Interrupted(frame)
    return frame


def check_options(device: str | None, denoise: bool, time_limit: float | None) -> None:
    check_time_limit(time_limit)
    if device is not None:
        candidates(device)
    if denoise:
        load_denoiser()


def checked_solution(solution: str | os.PathLike[str] | None, integrator: str) -> Path | None:
    if solution is None:
        return None
    if integrator != "radiosity":
        raise InputError(f"{solution}: a solution is for the radiosity integrator, and this render's is {integrator}")
    check_export(path := user_path(solution), (".radiosity",))
    return path


def checked_aovs(names: Iterable[str]) -> list[str]:
    wanted = [name.strip().lower() for name in (names.split(",") if isinstance(names, str) else names) if name.strip()]
    for name in wanted:
        if name not in AOVS:
            raise InputError(f"unknown AOV '{name}'; {suggestion(name, AOVS)}")
    return [name for name in AOVS if name in wanted]


def _changed(image: Image, samples: int | None, seed: int | None, size: tuple[int, int] | None) -> Image:
    if size is not None and np.shape(size) != (2,):
        raise InputError(f"the size should be (width, height), not {size!r}")
    width, height = (None, None) if size is None else size
    changes = {"samples": samples, "seed": seed, "width": width, "height": height}
    values = dict(image) | {key: value for key, value in changes.items() if value is not None}
    return validate(Source({"image": values}, "render")).image


def finished_layers(layers: dict[str, np.ndarray], image: Image, aovs: list[str], denoise: bool) -> dict[str, Any]:
    if denoise:
        layers["color"] = denoised(layers["color"], layers["albedo"], layers["normal"])
        if image.transparent:
            layers["color"][layers["alpha"] == 0] = 0
    if "normal" in aovs:
        layers["normal"] /= np.maximum(np.linalg.norm(layers["normal"], axis=-1, keepdims=True), 1e-20)
    return {name: layers[name] for name in ["color", *["alpha"] * image.transparent, *aovs]}
