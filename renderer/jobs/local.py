"""Sampling on this process's device."""

from collections.abc import Callable

from renderer.core.timing import phase
from renderer.device.device import select_device
from renderer.integrators.tracer import PATHS, PathTracer
from renderer.io.stored.checkpoint import Sums
from renderer.jobs.job import Job
from renderer.world.building import world_on


class Local:
    has_whole_sums = False

    def __init__(self, job: Job, device: str | None) -> None:
        with phase("build"):
            self._job, self._world = job, world_on(select_device(device), job.contents)
        self._kernel, self.is_cut_short, self.backend = PATHS, False, self._world.device.hardware.backend
        self._tracer: PathTracer | None = None
        if job.integrator.type == "radiosity":
            from renderer.radiosity.lighting import lighting_of

            self.lighting = lighting_of(job.name, job.contents, self._world, job.integrator, job.solution)
            self._kernel = self.lighting.kernel(job.integrator.display or "gather")
            self.is_cut_short = not self.lighting.is_whole

    def begin(self, frame: int, sums: Sums, until: int | None = None) -> None:
        job, last = self._job, self._tracer
        with phase("build"):
            tracer = PathTracer(
                self._world, *job.shots[frame], job.image, job.integrator, job.wants_features, self._kernel
            )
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
