"""What runs on a cluster's workers."""

import functools
import hashlib
import pickle
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import distributed
import numpy as np

from renderer.core.errors import InputError
from renderer.device.fallback import falling_back, has_fallen_back
from renderer.integrators.interface import integrator_named
from renderer.io.stored.checkpoint import Sums
from renderer.jobs.cluster import moments
from renderer.jobs.job import Motion

DELIVERY_SECONDS = 60
_device_thread = ThreadPoolExecutor(1, "fieldtrace")
"""Taichi belongs to one thread, however many the worker has."""


@functools.cache
def code_digest() -> str:
    """Of the source, whatever its line endings. Other code would take other samples, or misread the job."""
    digest = hashlib.sha256()
    for package in ("kernels", "renderer"):
        folder = Path(find_spec(package).origin).parent  # type: ignore[union-attr, arg-type]
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r", b""))
    return digest.hexdigest()


class Parcel(distributed.WorkerPlugin):
    """A job. The scheduler hands it to every worker, also to those that come later, and takes it back at the end."""

    def __init__(self, name: str, job: bytes, solution: bytes) -> None:
        self.name, self.job, self.solution, self.code = name, job, solution, code_digest()
        self.sampling: Any = None
        self.moment = b""
        """The contents of the frame at hand, if the scene moves."""

    def build(self, device: str) -> Any:
        if self.code != code_digest():
            raise InputError("a worker has another version of Fieldtrace; install the same one everywhere")
        if self.sampling is None or (has_fallen_back() and self.sampling.backend != "cpu"):
            from renderer.jobs.local import Local

            # From the client, which Dask trusts with any code in any case.
            job, states, shared = pickle.loads(self.job)
            job.motion = states and Motion(states, lambda _: moments.unpack(self.moment, shared))
            with tempfile.TemporaryDirectory() as folder:
                if self.solution:
                    job.solution = Path(folder) / f"job{integrator_named(job.integrator.type).solution_suffix}"
                    job.solution.write_bytes(self.solution)
                self.sampling = Local(job, device)
            if self.sampling.backend == "cpu":  # a GPU may yet turn out too small
                self.job = b""
        return self.sampling


def take_samples(
    name: str, device: str, frame: int, first: int, count: int, moment: bytes, tiles: np.ndarray | None
) -> tuple[Sums, float, str]:
    """Their sums, the seconds that they took, and the back end."""
    worker, deadline = distributed.get_worker(), time.monotonic() + DELIVERY_SECONDS
    while name not in worker.plugins and time.monotonic() < deadline:
        time.sleep(0.05)
    parcel: Any = worker.plugins[name]

    @falling_back
    def work() -> tuple[Sums, float, str]:
        if parcel.sampling is None:
            worker.log_event("fieldtrace", f"building {name}")
        sampling, parcel.moment = parcel.build(device), moment
        sampling.begin(frame, Sums(first), first + count)
        if tiles is not None:
            sampling.keep_to(tiles, first + count)
        began = time.perf_counter()
        while sampling.advance(1.0, lambda _: None) < first + count:
            pass
        sums = sampling.sums()
        return Sums(count, sums.recent, sums.earlier), time.perf_counter() - began, sampling.backend

    return _device_thread.submit(work).result()
