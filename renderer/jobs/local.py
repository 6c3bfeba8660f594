"""Sampling on this process's device."""

from collections.abc import Callable

from renderer.core.timing import phase
from renderer.device.backend import select_device
from renderer.integrators.interface import integrator_named
from renderer.integrators.tracer import Tracer
from renderer.io.stored.checkpoint import Sums
from renderer.jobs.job import Job
from renderer.world.building import world_on


class Local:
    has_whole_sums = False

    def __init__(self, job: Job, device: str | None) -> None:
        with phase("build"):
            world = world_on(select_device(device), job.contents)
        self.integrator = integrator_named(job.integrator.type)(world, job.integrator)
        self.integrator.prepare(job.name, job.contents, job.solution)
        self._job, self.is_cut_short, self.backend = job, self.integrator.is_cut_short, world.device.hardware.backend
        self._tracer: Tracer | None = None

    def begin(self, frame: int, sums: Sums, until: int | None = None) -> None:
        job, last = self._job, self._tracer
        with phase("build"):
            tracer = Tracer(self.integrator, job.shots[frame], job.image, job.feature_rows)
        tracer.film.go_on_from(sums)
        tracer.paths_per_second = last.paths_per_second if last else 0.0
        self._tracer, self._until = tracer, until or job.image.samples

    def advance(self, seconds: float, report: Callable[[float], None]) -> int:
        assert self._tracer is not None
        self._tracer.add_pass(self._until - self._tracer.film.samples, seconds, report)
        return self._tracer.film.samples

    def sums(self) -> Sums:
        assert self._tracer is not None
        return self._tracer.film.sums()
