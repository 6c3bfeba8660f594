"""A Dask scheduler and workers as processes on loopback. Shared by the benchmarks and the tests."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def scheduler_and_workers(folder: Path, count: int) -> Iterator[tuple[str, list[subprocess.Popen]]]:
    """The address, and the workers, which have one thread each and are not restarted."""
    import distributed

    with ExitStack() as stack:

        def start(*words: object) -> subprocess.Popen:
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *map(str, words), *local],
                cwd=folder,
                env=os.environ | {"TI_CPU_MAX_NUM_THREADS": "1"},
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        (card := folder / "scheduler.json").unlink(missing_ok=True)
        start("scheduler", "--port", 0, "--scheduler-file", card)
        options = ["--scheduler-file", card, "--nthreads", 1, "--no-nanny", "--local-directory", folder]
        workers = [start("worker", *options) for _ in range(count)]
        deadline = time.monotonic() + 60
        while not (card.exists() and card.read_text().endswith("}")) and time.monotonic() < deadline:
            time.sleep(0.1)
        with distributed.Client(address := json.loads(card.read_text())["address"]) as client:
            client.wait_for_workers(count, timeout=60)
        yield address, workers
