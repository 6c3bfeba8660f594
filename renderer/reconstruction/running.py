"""`reconstruct`: from a capture's files to a `.points` file, within a budget, and again from where that stopped."""

import os
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from renderer.core.arrays import on_host
from renderer.core.cloud import Cloud, Space
from renderer.core.errors import InputError, require
from renderer.core.interruption import check_time_limit, deferring_ctrl_c
from renderer.core.timing import Progress
from renderer.core.training_loop import TrainingLoop
from renderer.device.fallback import falling_back
from renderer.device.hardware import candidates
from renderer.io.captures.photos import Photo, open_photo
from renderer.io.captures.reading import read_capture
from renderer.io.files import user_path
from renderer.io.images.pictures import write_image
from renderer.io.points.reading import read_cloud
from renderer.io.stored.points import SUFFIX, StoredPoints, read_points, write_points
from renderer.io.writing import check_distinct, check_export

if TYPE_CHECKING:
    from renderer.reconstruction.training import Trainer

STEPS = 3000
GO_BACK_TO = 0.5
"""A finished training that is resumed goes on from this share of its schedule."""
SECONDS_PER_PIXEL, SECONDS_TO_SAVE = 8e-6, 2.0
"""What a time limit keeps back for the PSNR of each held-out pixel, and for the last save."""
PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Reconstruction:
    path: Path
    points: int
    steps: int
    seconds: float
    finished: bool
    interrupted: bool
    psnr: float | None
    """In dB, on the object in the held-out photographs."""


@dataclass(frozen=True)
class Options:
    """Those that a resumed training must share with its start."""

    holdout: int = 0
    max_size: int = 1200
    masks: bool = True
    lights: bool = True
    shadow_rays: bool = True
    seed: int = 0


@dataclass
class Job:
    """All that is read and checked before training starts."""

    options: Options
    photos: list[Photo]
    held_out: list[Photo]
    space: Space
    cloud: Cloud
    stored: StoredPoints | None
    has_own_points: bool
    """Whether the cloud did not come with the capture. A resumed training then starts from its own surface."""


def reconstruct(
    capture: PathLike,
    output: PathLike,
    *,
    points: PathLike | None = None,
    time_limit: float | None = None,
    steps: int | None = None,
    resume: bool = False,
    holdout: int | None = None,
    max_size: int | None = None,
    masks: bool | None = None,
    lights: bool | None = None,
    shadow_rays: bool | None = None,
    seed: int | None = None,
    preview: PathLike | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> Reconstruction:
    """Refine a capture's point cloud against its photographs, as `render reconstruct` does with these flags.

    The output and the `preview` are written every minute, and after Ctrl-C. `progress` gets percents and 100.
    """
    began, path, picture = time.perf_counter(), user_path(output), None if preview is None else user_path(preview)
    check_export(path, (SUFFIX,))
    if picture:
        check_export(picture, (".png", ".jpg", ".jpeg"))
    check_time_limit(time_limit)
    candidates(device or "auto")
    for name, value, least in (
        ("steps", steps, 1),
        ("holdout", holdout or None, 2),
        ("max_size", max_size, 16),
        ("seed", seed, 0),
    ):
        if value is not None and not least <= value < 2**32:
            raise InputError(f"{name} should be from {least} to 2^32, not {value}")
    require("torch", "a reconstruction", "train")
    given = {
        "holdout": holdout,
        "max_size": max_size,
        "masks": masks,
        "lights": lights,
        "shadow_rays": shadow_rays,
        "seed": seed,
    }
    job = read_job(
        user_path(capture), points, path if resume else None, {k: v for k, v in given.items() if v is not None}
    )
    inputs = [file for photo in job.photos + job.held_out for file in (photo.view.photo, photo.view.mask) if file]
    check_distinct([path, picture], [*inputs, user_path(points) if points else None])
    deadline = began + time_limit if time_limit else None
    return _Run(job, path, picture, steps, began, deadline, device, progress).train()


@dataclass
class _Run:
    """One call's training. If its GPU fails, it goes on from its last save, with what is left of its budget."""

    job: Job
    path: Path
    picture: Path | None
    steps: int | None
    began: float
    deadline: float | None
    device: str | None
    progress: Progress | None
    has_saved: bool = False

    @falling_back
    def train(self) -> Reconstruction:
        from renderer.reconstruction import evaluation
        from renderer.reconstruction.training_rays import Cameras

        job = replace(self.job, stored=read_points(self.path)) if self.has_saved else self.job
        trainer = make_trainer(job, self.device, self.path)
        held_out = Cameras(job.held_out, job.space) if job.held_out else None
        first = float(job.stored.history["done"]) if job.stored else 0.0
        first = GO_BACK_TO if first >= 1 and not self.has_saved else first
        steps = self.steps or (None if self.deadline else max(round(STEPS * (1 - first)), 1))
        reserved = SECONDS_TO_SAVE + SECONDS_PER_PIXEL * sum(photo.pixels[..., 0].size for photo in job.held_out)
        seconds = max(self.deadline - reserved - time.perf_counter(), 1e-3) if self.deadline else None
        loop = TrainingLoop(steps, seconds, first)

        def save() -> None:
            write_points(self.path, _stored(job, trainer, loop.done))
            self.has_saved, self.steps = True, steps and steps - loop.steps
            if self.picture:
                write_image(self.picture, evaluation.preview(trainer, held_out or trainer.cameras))

        def step() -> None:
            if self.progress:
                self.progress(100 * loop.done, 100)
            # Early steps are cheaper than late ones, and this guess errs on the side of too few points.
            trainer.step(loop.done, min((steps or np.inf) / (1 - first), trainer.steps / max(loop.done, 1e-3) + 1))

        with deferring_ctrl_c() as stop:
            loop.run(step, stop, save)
            save()
            psnr = evaluation.psnr_on_object(trainer, held_out) if held_out and not stop.is_set() else None
        count, seconds = len(trainer.model.features), time.perf_counter() - self.began
        return Reconstruction(self.path, count, trainer.steps, seconds, loop.done >= 1, stop.is_set(), psnr)


def read_job(source: Path, points: PathLike | None, resumed: Path | None, given: dict[str, Any]) -> Job:
    stored = read_points(resumed) if resumed else None
    options = Options(**given) if stored is None else _options_of(stored, given, resumed)
    capture = read_capture(source, options.masks)
    if file := user_path(points) if points else capture.cloud_file:
        capture.cloud, capture.seen_from = read_cloud(file), None
    views = capture.views if options.lights else [replace(view, lights=view.lights[:0]) for view in capture.views]
    photos = [open_photo(view, options.max_size, options.masks) for view in views]
    # Where the cameras give no size, nothing else would show that one photograph has been cropped or turned.
    shapes = [photo.size for photo in photos]
    usual = max(shapes, key=shapes.count)
    for photo in (photo for photo in photos if photo.view.size in (None, (0, 0)) and photo.size != usual):
        sizes = f"{photo.size[0]} x {photo.size[1]}, but that of the others is {usual[0]} x {usual[1]}"
        raise InputError(f"{photo.view.photo}: its size is {sizes}")
    if (
        0
        < len(bare := [photo for photo in photos if photo.pixels[..., 3].min() == 255 and not photo.view.mask])
        < len(photos)
    ):
        raise InputError(
            f"{bare[0].view.photo}: has no alpha, and other photographs have; use --no-masks to ignore theirs"
        )
    if options.holdout > len(photos):
        raise InputError(f"{source}: has {len(photos)} photographs, too few to leave out one in {options.holdout}")
    held_out = photos[options.holdout // 2 :: options.holdout] if options.holdout else []
    photos = [photo for photo in photos if photo not in held_out]
    if stored and stored.history.get("photos") != [photo.view.photo.name for photo in photos]:
        raise InputError(f"{resumed}: was trained on other photographs than those of {source}")

    from renderer.reconstruction.initialization import starting_cloud

    if stored and stored.history.get("had_own_points") and not points:
        return Job(options, photos, held_out, stored.space, stored.cloud, stored, True)
    space, cloud = starting_cloud(capture, photos)
    if stored:
        space, cloud = stored.space, stored.space.cloud_within(space.cloud_outside(cloud))
    return Job(options, photos, held_out, space, cloud, stored, bool(points))


def _options_of(stored: StoredPoints, given: dict[str, Any], path: Path | None) -> Options:
    history = stored.history
    try:
        options = Options(**{key: type(value)(history["options"][key]) for key, value in asdict(Options()).items()})
        is_whole = 0 <= history["done"] <= 1 and history["steps"] >= 0 and "is_grown" in history
    except (KeyError, TypeError, ValueError):
        is_whole = False
    if not is_whole:
        raise InputError(f"{path}: the file is damaged: it does not say how it was trained")
    for key, value in given.items():
        if value != getattr(options, key):
            raise InputError(f"{path}: was trained with {key} {getattr(options, key)}, and cannot go on with {value}")
    return options


def make_trainer(job: Job, device: str | None, path: Path) -> "Trainer":
    from renderer.device.backend import select_device
    from renderer.reconstruction.training import Trainer
    from renderer.reconstruction.training_rays import Cameras

    cameras = Cameras(job.photos, job.space)
    trainer = Trainer(select_device(device), cameras, job.cloud, job.options.shadow_rays, job.options.seed)
    if job.stored:
        if {name: array.shape for name, array in job.stored.networks.items()} != {
            name: tuple(tensor.shape) for name, tensor in trainer.networks.state_dict().items()
        }:
            raise InputError(f"{path}: was trained with other masks or lights than this capture has")
        trainer.restore(job.stored)
    return trainer


def _stored(job: Job, trainer: "Trainer", done: float) -> StoredPoints:
    rotations = np.array([photo.view.rotation for photo in job.photos])
    up, forward = -rotations[:, :, 1].mean(axis=0), rotations[0, :, 2]
    up = up if np.linalg.norm(np.cross(up, forward)) > 0.1 else -rotations[0, :, 1]
    history: dict[str, Any] = {
        "options": asdict(job.options),
        "photos": [photo.view.photo.name for photo in job.photos],
    }
    history |= {
        "steps": trainer.steps,
        "done": done,
        "had_own_points": job.has_own_points,
        "is_grown": trainer.model.is_grown,
    }
    networks = {name: on_host(tensor) for name, tensor in trainer.networks.state_dict().items()}
    cloud = replace(trainer.model.cloud(), up=up, forward=forward)
    return StoredPoints(cloud, job.space, on_host(trainer.model.features), networks, history)
