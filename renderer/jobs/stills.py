"""`render`: from a loaded scene to a frame."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from kernels.aovs import rows_for
from renderer.core.errors import InputError, notice
from renderer.core.interruption import check_time_limit
from renderer.core.timing import Stopwatch, phase
from renderer.device.fallback import falling_back
from renderer.device.hardware import candidates
from renderer.integrators.denoising import load_denoiser
from renderer.integrators.frame import Frame, frame_of
from renderer.integrators.interface import checked_solution
from renderer.integrators.layers import checked_aovs, developed, with_guides
from renderer.io.files import user_path
from renderer.io.scenes.source import Source
from renderer.io.stored.checkpoint import Sums
from renderer.jobs.job import Job
from renderer.jobs.resuming import Checkpoint, check_checkpoint
from renderer.jobs.running import check_film_fits, sample_frame, sampling_for
from renderer.scene.description import SAMPLES_FOR_NOISE, Camera, Image
from renderer.scene.framing import pose_camera
from renderer.scene.loading import LoadedScene, Scene, unwrap
from renderer.scene.validation import validate
from renderer.world.preparation import detail_for, represented, with_detail


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a render. `frame` holds the samples so far."""

    def __init__(self, frame: Frame) -> None:
        super().__init__()
        self.frame = frame


def render(
    scene: Scene,
    *,
    samples: int | None = None,
    noise: float | None = None,
    seed: int | None = None,
    size: tuple[int, int] | None = None,
    device: str | None = None,
    aovs: Iterable[str] = (),
    denoise: bool = False,
    time_limit: float | None = None,
    progress: Callable[[float, int], None] | None = None,
    solution: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    cluster: str | None = None,
) -> Frame:
    """Path-trace a scene. `samples`, `noise`, `seed` and `size` (width, height) replace the scene's own.

    `noise` is the relative error to sample down to, such as 0.02. `samples` is then the most that a pixel gets.
    `device` is "auto", "cpu", "cuda", "vulkan" or "metal"; None keeps the one in use, and is "auto" at first.
    `aovs` names any of "depth", "normal", "albedo" and "steps". `time_limit` is for sampling, in seconds.
    `progress` is called with the samples done and the samples wanted, first with 0. With `noise`, both are means over
    the pixels, and the second is a forecast, or 0 while there is none. Ctrl-C raises `Interrupted`.
    `solution` is the .radiosity file that the radiosity integrator starts from, if it exists, and saves to.
    `checkpoint` is a file that keeps the samples so far, and with `resume` the render goes on from it.
    `cluster` is the address of a Dask scheduler, or "local".
    """
    if not isinstance(scene, Scene):
        raise TypeError(f"render takes the result of load_scene, not a {type(scene).__name__}")
    loaded = unwrap(scene)
    description = loaded.description
    with Stopwatch() as stopwatch:
        with phase("load"):
            image, aovs = _changed(description.image, samples, noise, seed, size), checked_aovs(aovs)
            check_options(None if cluster else device, denoise, time_limit)
            file = checked_solution(solution, description.integrator.type)
            saved = None if checkpoint is None else user_path(checkpoint)
            check_checkpoint(saved, resume)
        report = progress or (lambda done, total: None)

        @falling_back
        def sample() -> tuple[Frame, bool]:
            job = job_for(
                loaded, image, [description.camera], with_guides(aovs, denoise), None if cluster else device, file
            )
            keeper = Checkpoint(saved, job) if saved else None
            with sampling_for(job, device, cluster) as sampling:
                start = keeper.start.sums if keeper else Sums()
                sums, is_interrupted = sample_frame(sampling, job, 0, start, keeper, time_limit, report)
            frame = finished_frame(sums, job, aovs, denoise, sampling.backend)
            if sums.samples == image.samples and is_too_noisy(frame, image):
                notice(f"{job.name}: {image.samples} samples are too few for noise {image.noise:g}; allow more")
            return frame, is_interrupted

        frame, is_interrupted = sample()
    frame.seconds = stopwatch.report()
    if is_interrupted:
        raise Interrupted(frame)
    return frame


def job_for(
    scene: LoadedScene,
    image: Image,
    cameras: Iterable[Camera],
    aovs: list[str],
    device: str | None,
    solution: Path | None = None,
) -> Job:
    check_film_fits(scene.name, image, feature_rows := rows_for(aovs))
    with phase("build"):
        contents = represented(scene.contents, device=device)
        shots = [(camera, pose_camera(camera, contents.parts, image.width / image.height)) for camera in cameras]
        contents = with_detail(contents, detail_for(contents, shots, image.width, image.height))
    return Job(scene.name, contents, image, scene.description.integrator, feature_rows, shots, solution)


def finished_frame(sums: Sums, job: Job, aovs: list[str], denoise: bool, backend: str) -> Frame:
    image = job.image
    layers = developed(sums, image, aovs, denoise)
    frame = frame_of(layers, samples=sums.samples, device=backend, exposure=image.exposure, tonemap=image.tonemap)
    if tally := sums.tally:
        from renderer.integrators.noise import mean_count, noise_of

        frame.samples, frame.noise = round(mean_count(tally, tally.counts)), noise_of(sums, image.exposure)
    return frame


def is_too_noisy(frame: Frame, image: Image) -> bool:
    return image.noise is not None and (frame.noise is None or frame.noise > image.noise)


def check_options(device: str | None, denoise: bool, time_limit: float | None) -> None:
    check_time_limit(time_limit)
    if device is not None:
        candidates(device)
    if denoise:
        load_denoiser()


def _changed(
    image: Image, samples: int | None, noise: float | None, seed: int | None, size: tuple[int, int] | None
) -> Image:
    if size is not None and np.shape(size) != (2,):
        raise InputError(f"the size should be (width, height), not {size!r}")
    width, height = (None, None) if size is None else size
    if noise is not None and samples is None:
        samples = SAMPLES_FOR_NOISE
    changes = {"samples": samples, "noise": noise, "seed": seed, "width": width, "height": height}
    values = dict(image) | {key: value for key, value in changes.items() if value is not None}
    return validate(Source({"image": values}, "render")).image
