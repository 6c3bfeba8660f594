"""Sampling on this process's device."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from renderer.core.timing import phase
from renderer.device.backend import select_device
from renderer.integrators.interface import integrator_named
from renderer.integrators.tracer import Tracer
from renderer.io.stored.checkpoint import Sums
from renderer.jobs.job import Job
from renderer.scene.loading import Contents
from renderer.world.building import world_on


class Local:
    has_whole_sums = False

    def __init__(self, job: Job, device: str | None) -> None:
        self.job, self._device = job, device
        self._tracer: Tracer | None = None
        self._state = job.motion.states[0] if job.motion else None
        self._build(job.contents, job.solution, self._state)

    def _build(self, contents: Contents, solution: Path | None, state: str | None) -> None:
        job = self.job
        with phase("build"):
            world = world_on(select_device(self._device), contents)
        self.integrator = integrator_named(job.integrator.type)(world, job.integrator)
        self.integrator.prepare(job.name, contents, solution)
        states = job.motion.states if job.motion else [None] * len(job.shots)
        with phase("build"):
            self.integrator.plan([shot for shot, own in zip(job.shots, states, strict=True) if own == state], job.image)
        self.is_cut_short, self.backend = self.integrator.is_cut_short, world.device.hardware.backend

    def begin(self, frame: int, sums: Sums, until: int | None = None) -> None:
        job, speed = self.job, self._tracer.paths_per_second if self._tracer else 0.0
        if job.motion and job.motion.states[frame] != self._state:
            self._state = None
            self._build(job.motion.contents_at(frame), None, job.motion.states[frame])
            self._state = job.motion.states[frame]
        with phase("build"):
            tracer = Tracer(self.integrator, job.shots[frame], job.image, job.feature_rows)
        tracer.film.go_on_from(sums)
        tracer.paths_per_second = speed
        self._tracer, self._until = tracer, until or job.image.samples

    def keep_to(self, tiles: np.ndarray, until: int) -> None:
        assert self._tracer is not None
        self._tracer.keep_to(tiles)
        self._until = until

    def advance(self, seconds: float, report: Callable[[float], None]) -> int:
        assert self._tracer is not None
        if room := self.integrator.learn(self._tracer.film.samples, seconds):
            self._tracer.add_pass(min(self._until - self._tracer.film.samples, room), seconds, report)
        return self._tracer.film.samples

    def sums(self) -> Sums:
        assert self._tracer is not None
        return self._tracer.film.sums()
