"""Runs a job's frames to their end, a time limit or Ctrl-C."""

import time
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

from renderer.core.errors import InputError, require
from renderer.core.interruption import deferring_ctrl_c
from renderer.core.limits import check_memory
from renderer.core.problems import reading
from renderer.core.timing import Progress, phase
from renderer.io.stored.checkpoint import Sums
from renderer.jobs.job import Job, Sampling
from renderer.jobs.resuming import Checkpoint
from renderer.scene.description import Image

if TYPE_CHECKING:
    from renderer.jobs.adaptive import Adaptive

PASS_SECONDS = 1.0
"""Longer passes keep a pixel's nodes in the cache for more of its samples; shorter ones answer Ctrl-C sooner."""
BYTES_PER_PIXEL, BYTES_PER_ROW = 64, 43
"""At the peak: without AOVs, and more for each row of them."""
BYTES_FOR_NOISE = 36
"""More for each pixel, to estimate it."""


def check_film_fits(name: str, image: Image, feature_rows: int) -> None:
    with reading(name):
        check_memory(
            image.width
            * image.height
            * (BYTES_PER_PIXEL + BYTES_PER_ROW * feature_rows + BYTES_FOR_NOISE * bool(image.noise)),
            f"{image.width} x {image.height} pixels",
        )


def sampling_for(job: Job, device: str | None, cluster: str | None) -> AbstractContextManager[Sampling]:
    """Taichi is imported only now, when nothing is left that could be wrong with the input."""
    with phase("load"):
        if cluster is not None:
            require("distributed", "a cluster", "farm")
            from renderer.jobs.cluster.client import on_cluster

            return on_cluster(cluster, job, device or "auto")
        from renderer.jobs.local import Local
    return nullcontext(Local(job, device))


class Uniform:
    """One frame of a `Sampling` that has begun it, with the same samples for every pixel."""

    def __init__(self, sampling: Sampling, image: Image, start: Sums, report: Progress) -> None:
        self._sampling, self._wanted, self._report = sampling, image.samples, report
        self.samples, self.sums = start.samples, sampling.sums
        report(0, self._wanted)

    @property
    def is_finished(self) -> bool:
        return self.samples >= self._wanted

    def advance(self, seconds: float) -> None:
        self.samples = self._sampling.advance(seconds, lambda done: self._report(done, self._wanted))


def _schedule(sampling: Sampling, image: Image, start: Sums, report: Progress) -> "Uniform | Adaptive":
    if image.noise is None:
        return Uniform(sampling, image, start, report)
    from renderer.jobs.adaptive import Adaptive

    return Adaptive(sampling, image, start, report)


def sample_frame(
    sampling: Sampling,
    job: Job,
    frame: int,
    start: Sums,
    checkpoint: Checkpoint | None,
    time_limit: float | None,
    report: Progress,
) -> tuple[Sums, bool]:
    """The sums, of at least one sample, and whether Ctrl-C came. The checkpoint has them too."""
    before = start.samples  # a guide learns before it adds any
    sampling.begin(frame, start)
    deadline = time.perf_counter() + (time_limit or float("inf"))
    with deferring_ctrl_c() as interrupted:
        if sampling.is_cut_short:
            interrupted.set()
            checkpoint = None  # these samples are of an unfinished solution
        work = _schedule(sampling, job.image, start, report)
        while not work.is_finished:
            try:
                work.advance(min(PASS_SECONDS, deadline - time.perf_counter()))
            except InputError:
                if checkpoint and sampling.has_whole_sums:
                    checkpoint.save(work.sums())
                raise
            if interrupted.is_set() and not work.samples:
                raise KeyboardInterrupt
            if interrupted.is_set() or (work.samples > before and time.perf_counter() >= deadline):
                break
            if checkpoint and checkpoint.is_due and work.samples > before and not work.is_finished:
                checkpoint.save(work.sums())
        sums = work.sums()
        if checkpoint and (len(job.shots) == 1 or not work.is_finished):
            checkpoint.save(sums)
    return sums, interrupted.is_set()
