"""`train_ddf`: from a model file to a `.ddf` file."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError, notice, require
from renderer.core.field import Field, NeuralField
from renderer.core.interruption import check_time_limit, deferring_ctrl_c
from renderer.core.model import Material
from renderer.core.timing import Progress
from renderer.core.training_loop import TrainingLoop
from renderer.ddf.settings import Settings, make_settings
from renderer.ddf.source import fingerprint, read_source, report_losses
from renderer.device.fallback import falling_back
from renderer.io.files import user_path
from renderer.io.stored.ddf import SUFFIX, read_ddf, write_ddf
from renderer.io.writing import check_writable
from renderer.scene.shapes import FieldUse, Part

POOR_IOU, POOR_DETAIL = 0.97, 0.25
WARM_UP_STEPS = 100
"""The learning rate rises over these, also after a resume, since Adam's moments are not stored."""


@dataclass(frozen=True)
class Training:
    """How a call to `train_ddf` went."""

    path: Path
    steps: int
    """Done so far, earlier runs included."""
    finished: bool
    interrupted: bool
    seconds: float


def train_ddf(
    model: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    smooth: bool | None = None,
    time_limit: float | None = None,
    resume: bool = False,
    device: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Training:
    """Train a directional distance field on a model file, and save it. docs/ddf.md lists the `options`.

    `smooth` is as for a mesh in a scene. `time_limit` is in seconds. With `resume`, training goes on from `output`,
    with the options stored there. Ctrl-C saves what has been learned, and returns.
    """
    model, output = user_path(model), user_path(output)
    if output.suffix.lower() != SUFFIX:
        raise InputError(f"{output}: a distance field's name should end in {SUFFIX}")
    check_writable(output)
    check_time_limit(time_limit)
    start = read_ddf(output) if resume else None
    settings = _resumed_settings(output, start, options) if start else make_settings(options)
    require("torch", "training a distance field", "train")
    smooth = start.history.get("smooth") if start and smooth is None else smooth
    parts = read_source(model, smooth)
    if start and start.history.get("fingerprint") != fingerprint(parts):
        raise InputError(f"{output}: it was not trained on {model} as that is now, so it cannot be resumed")
    report_losses(model, parts, settings.preset)
    from renderer.device.backend import select_device

    began = time.perf_counter()

    def keep(field: Field) -> None:
        nonlocal start
        start = field

    @falling_back
    def train_from_last_save() -> Training:
        left = time_limit and max(began + time_limit - time.perf_counter(), 1e-3)
        select_device(device)
        return train(parts, model, output, settings, smooth, start, left, progress, keep)

    return train_from_last_save()


def _resumed_settings(output: Path, start: Field, options: dict[str, Any]) -> Settings:
    stored = start.history.get("settings")
    if not isinstance(stored, dict) or not isinstance(start.history.get("steps"), int):
        raise InputError(f"{output}: it does not say how it was trained, so it cannot be resumed")
    given = {key: value for key, value in options.items() if value is not None}
    for key in ("preset", "resolution", "size", "tolerance", "width", "depth"):
        if given.get(key, stored.get(key)) != stored.get(key):
            raise InputError(f"{output}: it was trained with {key} {stored.get(key)}, which a resume cannot change")
    return make_settings(stored | given)


def train(
    parts: list[Part],
    model: Path,
    output: Path,
    settings: Settings,
    smooth: bool | None,
    start: Field | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
    on_save: Callable[[Field], None] | None = None,
) -> Training:
    """Adam on the preset's loss. The learning rate warms up, holds, and decays linearly over the second half."""
    began = time.perf_counter()
    deadline, report = began + (time_limit or np.inf), progress or (lambda *_: None)
    require("torch", f"training a distance field for {model}", "train")
    import torch

    start = None if start and start.history.get("too_coarse") else start  # a finer grid has to start over
    step = start.history["steps"] if start else 0
    history: dict[str, Any] = {
        "mesh": model.name,
        "smooth": smooth,
        "fingerprint": fingerprint(parts),
        "settings": dict(settings),
    }
    earlier_seconds = start.history.get("seconds", 0) if start else 0

    def save() -> Field:
        field = trainer.field()
        if not all(np.isfinite(layer).all() for layer in field.layers):
            raise InputError(f"{model}: training diverged; try a smaller learning rate than {settings.learning_rate}")
        field.history = history | {
            "too_coarse": field.history.get("too_coarse", False),
            "steps": step,
            "seconds": earlier_seconds + time.perf_counter() - began,
        }
        write_ddf(output, field)
        if on_save:
            on_save(field)
        return field

    report(step, settings.steps)
    with torch.random.fork_rng(), torch.enable_grad(), deferring_ctrl_c() as interrupted:
        torch.manual_seed(settings.seed + 2**32 * step)
        trainer = _trainer(
            parts, model, settings, start, lambda: 0 if interrupted.is_set() else deadline - time.perf_counter()
        )
        groups = [{"params": tensors, "factor": factor} for tensors, factor in trainer.parameter_groups()]
        optimiser = torch.optim.Adam(groups, fused=True) if groups else None
        loop = TrainingLoop(settings.steps - step, deadline - time.perf_counter(), step / settings.steps)

        def train_step(optimiser: torch.optim.Optimizer) -> None:
            nonlocal step
            schedule = min((loop.steps + 1) / WARM_UP_STEPS, 1, 0.01 + 2 * (1 - loop.done))
            learning_rate = settings.learning_rate * schedule
            for group in optimiser.param_groups:
                group["lr"] = learning_rate * group["factor"]
            optimiser.zero_grad()
            trainer.loss(step, loop.done).backward()
            optimiser.step()
            step += 1
            report(step, settings.steps)

        if optimiser:
            loop.run(lambda: train_step(optimiser), interrupted, save)
        history["needs_steps"] = optimiser is not None
        field = save()
    if settings.preset != "paper" and not interrupted.is_set():
        _check_fit(field, trainer.target)
    return Training(output, step, is_finished(field), interrupted.is_set(), time.perf_counter() - began)


def is_finished(field: Field) -> bool:
    history = field.history
    wanted_steps = history.get("settings", {}).get("steps", 0)
    has_steps = history.get("steps", 0) >= wanted_steps or not history.get("needs_steps", True)
    return has_steps and not history.get("too_coarse")


def _check_fit(field: Field, target: Any) -> None:
    from renderer.ddf.evaluation import compare_rays, wrong_at_detail
    from renderer.world.ray_caster import RayCaster

    shape, rng = RayCaster(target.name, [Part(FieldUse(field), field.matrix, Material())]), np.random.default_rng(0)
    cure = "a larger size or more time may help" if isinstance(field, NeuralField) else "try a larger size, or `neural`"
    if (iou := compare_rays(shape, target, 20_000, rng)["hit_iou"] or 0) < POOR_IOU:
        notice(f"{target.name}: the field's hit IoU is only {iou:.2f}; {cure}")
    elif (wrong := wrong_at_detail(shape, target, rng)) > POOR_DETAIL:
        notice(f"{target.name}: the field gets {wrong:.0%} of the rays at the model's detail wrong; {cure}")


def _trainer(parts: list[Part], model: Path, settings: Settings, start: Any, seconds_left: Callable[[], float]) -> Any:
    import torch

    from renderer.ddf.fast.resolution import fit_finely_enough
    from renderer.ddf.fast.training import FastTrainer
    from renderer.ddf.ground_truth import Target
    from renderer.ddf.neural.training import NeuralTrainer
    from renderer.ddf.paper import PaperTrainer
    from renderer.device.torch_device import torch_device

    target, device = Target(parts, str(model)), torch_device()
    if settings.preset == "paper":
        return PaperTrainer(target, settings, start, device)
    if settings.preset == "neural":
        return NeuralTrainer(target, settings, start, device, seconds_left())
    with torch.no_grad():
        field = start or fit_finely_enough(target, settings, seconds_left)
    return FastTrainer(target, settings, field, device)
