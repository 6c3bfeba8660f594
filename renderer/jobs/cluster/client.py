"""Sampling on the workers of a Dask cluster. A task is a run of one frame's samples."""

import logging
import os
import pickle
import tempfile
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import distributed
import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.problems import quote
from renderer.device import hardware
from renderer.integrators.interface import integrator_named
from renderer.io.stored.checkpoint import Sums
from renderer.jobs.cluster import moments, worker
from renderer.jobs.job import Job

TASK_SECONDS = 3.0
"""Long beside sending a picture, and short enough that a lost worker costs little."""
TASKS_PER_WORKER, MOST_LOCAL_WORKERS = 2, 4
SLOWEST_PIXELS = 1e5
"""A second, over the network."""
CONNECT_SECONDS, PATIENCE_SECONDS = 10, 5.0


@dataclass
class _Task:
    frame: int
    future: Any


class Cluster:
    has_whole_sums = True

    def __init__(self, client: Any, job: Job, device: str) -> None:
        self._client, self._job, self._device = client, job, device
        self._tasks: deque[_Task] = deque()
        self._sums, self._frame = Sums(), 0
        self._next: tuple[int, int] | None = None
        """The first frame and sample that no task has."""
        self._end = len(job.shots), job.image.samples
        """The frames and the samples that tasks may be given for."""
        self._tiles: np.ndarray | None = None
        self._sample_seconds, self._staffed_at, self._has_told = 0.0, time.monotonic(), False
        self._fetch_seconds = PATIENCE_SECONDS + job.image.width * job.image.height / SLOWEST_PIXELS
        self.backend, self.is_cut_short = "cluster", False
        packed, solution, self._shared = _packed(job, device)
        self._parcel = worker.Parcel(f"fieldtrace-{uuid.uuid4().hex}", packed, solution)
        self._moment = "", b""
        try:
            client.register_plugin(self._parcel)
        except Exception as error:  # whatever unpickling raises on the other side
            raise InputError(f"the cluster cannot load Fieldtrace; install it for all of it: {quote(error)}") from None

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.cancel([task.future for task in self._tasks])
            self._client.unregister_worker_plugin(self._parcel.name)

    def begin(self, frame: int, sums: Sums) -> None:
        self._frame, self._sums = frame, sums
        if self._next is None:
            self._next = (frame, sums.samples) if sums.samples < self._job.image.samples else (frame + 1, 0)

    def keep_to(self, tiles: np.ndarray, until: int) -> None:
        """No task looks past such a round, since the next depends on it."""
        self._tiles, self._end = tiles, (self._frame + 1, until)
        self._next = self._frame, self._sums.samples

    def advance(self, seconds: float, report: Callable[[float], None]) -> int:
        """Sums are added in the order of their samples, so that those so far can be saved as a local job's are."""
        try:
            self._submit(self._workers())
            if not self._tasks[0].future.done():
                with suppress(TimeoutError, distributed.TimeoutError):
                    pending = [task.future for task in self._tasks if not task.future.done()]
                    distributed.wait(pending, max(seconds, 0.05), return_when="FIRST_COMPLETED")
            while self._tasks and self._tasks[0].frame == self._frame and self._tasks[0].future.done():
                try:
                    sums, taken, self.backend = self._tasks[0].future.result(timeout=self._fetch_seconds)
                except (TimeoutError, distributed.TimeoutError):  # its worker has died, and it is being done again
                    break
                self._tasks.popleft()
                self._sums.add(sums)
                self._sample_seconds = taken / sums.samples
        except InputError:
            raise
        except distributed.KilledWorker:
            raise InputError(f"{self._job.name}: several workers died on it; they may lack the memory") from None
        except Exception as error:  # Dask's own for a lost scheduler, or any that a worker met
            raise InputError(f"{self._job.name}: the cluster failed: {quote(repr(error))}") from None
        report(self._sums.samples)
        return self._sums.samples

    def sums(self) -> Sums:
        return self._sums

    def _workers(self) -> int:
        if count := len(self._client.nthreads()):
            self._staffed_at, self._has_told = time.monotonic(), False
        elif not self._has_told and time.monotonic() - self._staffed_at > PATIENCE_SECONDS:
            notice("the cluster has no workers; waiting for one")
            self._has_told = True
        return max(count, 1)

    def _submit(self, workers: int) -> None:
        assert self._next is not None
        (frames, wanted), (frame, first) = self._end, self._next
        most, running = TASKS_PER_WORKER * workers, sum(not task.future.done() for task in self._tasks)
        while frame < frames and running < most and len(self._tasks) < 4 * most:
            # Runs get shorter towards the end, so that the workers finish together.
            left = (frames - frame) * wanted - first
            seconds = min(TASK_SECONDS, max(left * self._sample_seconds / most, TASK_SECONDS / 10))
            count = max(min(int(seconds / self._sample_seconds) if self._sample_seconds else 1, wanted - first), 1)
            arguments = self._parcel.name, self._device, frame, first, count, self._packed_frame(frame), self._tiles
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                priority = -frame * wanted - first
                future = self._client.submit(worker.take_samples, *arguments, pure=False, priority=priority)
            self._tasks.append(_Task(frame, future))
            frame, first = (frame, first + count) if first + count < wanted else (frame + 1, 0)
            running += 1
        self._next = frame, first

    def _packed_frame(self, frame: int) -> bytes:
        """If the scene moves. It is posed here, since only this process has its files."""
        if (motion := self._job.motion) and motion.states[frame] != self._moment[0]:
            self._moment = motion.states[frame], moments.pack(motion.contents_at(frame), self._shared)
        return self._moment[1]


def _packed(job: Job, device: str) -> tuple[bytes, bytes, list[Any]]:
    """The job with its files in memory, any solution of its integrator, which is found here and only once, and what
    later frames share with the first."""
    solution = b""
    if suffix := integrator_named(job.integrator.type).solution_suffix:
        from renderer.jobs.local import Local

        if (here := Local(job, device)).is_cut_short:
            raise KeyboardInterrupt
        with tempfile.TemporaryDirectory() as folder:
            here.integrator.write_solution(path := Path(folder) / f"job{suffix}")
            solution = path.read_bytes()
    try:
        shared, states = (moments.shared_in(job.contents), job.motion.states) if job.motion else ([], None)
        job = replace(job, contents=replace(job.contents, objects=[]), solution=None, motion=None)
        return pickle.dumps((job, states, shared), 5), solution, shared
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"{job.name}: cannot be sent to a cluster: {quote(error)}") from None


@contextmanager
def on_cluster(address: str, job: Job, device: str) -> Iterator[Cluster]:
    with ExitStack() as stack:
        chatter = logging.getLogger("distributed")
        stack.callback(chatter.setLevel, chatter.level)
        chatter.setLevel(logging.CRITICAL)
        target = stack.enter_context(_local_cluster(device)) if address == "local" else address
        try:
            client = stack.enter_context(distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{address}: no Dask scheduler answers there: {quote(error)}") from None
        stack.enter_context(client.as_current())
        cluster = Cluster(client, job, device)
        stack.callback(cluster.close)
        yield cluster


@contextmanager
def _local_cluster(device: str) -> Iterator[Any]:
    """On loopback: a worker for the GPU, or a few that share the CPU's threads."""
    threads = hardware.cpu_threads()
    count = max(n for n in range(1, MOST_LOCAL_WORKERS + 1) if threads % n == 0)
    count = count if hardware.candidates(device)[0].backend == "cpu" else 1
    options: dict[str, Any] = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    options |= {"worker_dashboard_address": None, "silence_logs": logging.CRITICAL, "memory_limit": 0}
    options["preload"] = ["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"]  # Ctrl-C is for this process
    environment = {"TI_CPU_MAX_NUM_THREADS": str(threads // count)}
    before = dict(os.environ)
    try:
        with (
            dask.config.set({"distributed.worker.profile.enabled": False}),
            distributed.LocalCluster(n_workers=count, threads_per_worker=1, env=environment, **options) as cluster,
        ):
            yield cluster
    finally:  # Dask sets its workers' variables in this process too
        os.environ.clear()
        os.environ.update(before)
