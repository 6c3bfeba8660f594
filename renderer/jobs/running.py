"""Runs a job's frames to their end, a time limit or Ctrl-C."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from renderer.core.errors import InputError, require
from renderer.core.interruption import deferring_ctrl_c
from renderer.core.limits import check_memory
from renderer.core.problems import reading
from renderer.core.timing import phase
from renderer.io.stored.checkpoint import Sums
from renderer.jobs.job import Job, Sampling
from renderer.jobs.resuming import Checkpoint
from renderer.scene.description import Image

PASS_SECONDS = 1.0
"""Longer passes keep a pixel's nodes in the cache for more of its samples; shorter ones answer Ctrl-C sooner."""
BYTES_PER_PIXEL, BYTES_PER_ROW = 64, 43
"""At the peak: without AOVs, and more for each row of them."""


def check_film_fits(name: str, image: Image, feature_rows: int) -> None:
    with reading(name):
        check_memory(
            image.width * image.height * (BYTES_PER_PIXEL + BYTES_PER_ROW * feature_rows),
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


def sample_frame(
    sampling: Sampling,
    job: Job,
    frame: int,
    start: Sums,
    checkpoint: Checkpoint | None,
    time_limit: float | None,
    report: Callable[[float], None],
) -> tuple[Sums, bool]:
    """The sums, of at least one sample, and whether Ctrl-C came. The checkpoint has them too."""
    sampling.begin(frame, start)
    samples, deadline = start.samples, time.perf_counter() + (time_limit or float("inf"))
    with deferring_ctrl_c() as interrupted:
        if sampling.is_cut_short:
            interrupted.set()
            checkpoint = None  # these samples are of an unfinished solution
        report(0)
        while samples < job.image.samples:
            try:
                samples = sampling.advance(min(PASS_SECONDS, deadline - time.perf_counter()), report)
            except InputError:
                if checkpoint and sampling.has_whole_sums:
                    checkpoint.save(sampling.sums())
                raise
            if interrupted.is_set() and not samples:
                raise KeyboardInterrupt
            if samples and (time.perf_counter() >= deadline or interrupted.is_set()):
                break
            if checkpoint and checkpoint.is_due and samples < job.image.samples:
                checkpoint.save(sampling.sums())
        sums = sampling.sums()
        if checkpoint and (len(job.shots) == 1 or samples < job.image.samples):
            checkpoint.save(sums)
    return sums, interrupted.is_set()
