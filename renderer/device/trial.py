"""Runs cases on a device in a child process, outlives whatever happens to it, and compares what it gave."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.cache import kernel_cache_folder
from renderer.device.hardware import Hardware

CHILD = [sys.executable, "-m", "renderer.checking.child"]
LOG, STARTING = "log.jsonl", "starting"
PATIENCE_SECONDS = 600
"""For one case, compiling included."""
LEAST_AGREEMENT, MOST_BIAS = 0.9, 0.05
"""The share of the values that must be within their tolerance, and by how much their mean may be off."""


@dataclass
class Outcome:
    name: str
    problem: str | None = None
    """In words."""
    is_passing: bool = False
    """Whether the problem may be gone next time, as when other programs have filled the card."""
    agreement: float | None = None
    seconds: float | None = None
    compile_seconds: float | None = None
    paths_per_second: float | None = None
    tolerance: float = 0.0
    values: np.ndarray | None = field(default=None, repr=False)


class Trial:
    """Begins as it is entered. `wanted` names some of the cases; by default all are run."""

    def __init__(self, hardware: Hardware, wanted: list[str] | None = None, is_timed: bool = True) -> None:
        self._task: dict[str, Any] = {"hardware": asdict(hardware), "wanted": wanted, "done": [], "is_timed": is_timed}

    def __enter__(self) -> "Trial":
        self._scratch = tempfile.TemporaryDirectory(prefix="fieldtrace-", ignore_cleanup_errors=True)
        self._folder = Path(self._scratch.name)
        self._start()
        return self

    def __exit__(self, *_: object) -> None:
        self._child.kill()
        self._child.wait()
        self._scratch.cleanup()

    def _start(self) -> None:
        # Kernels are kept for the user's own renders. A radiosity solution must not come from another device.
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path),
            "TI_OFFLINE_CACHE_FILE_PATH": str(kernel_cache_folder().resolve()),
            "XDG_CACHE_HOME": str(self._folder),
        }
        (self._folder / LOG).write_text("")
        with (self._folder / "output.txt").open("wb") as output:
            self._child = subprocess.Popen(
                [*CHILD, json.dumps(self._task)],
                cwd=self._folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    def _entries(self) -> Iterator[dict[str, Any]]:
        """Until the child ends, or has been silent for too long."""
        count, heard = 0, time.monotonic()
        while time.monotonic() - heard < PATIENCE_SECONDS:
            has_ended = self._child.poll() is not None
            *lines, _ = (self._folder / LOG).read_text(encoding="utf-8").split("\n")
            for line in lines[count:]:
                yield json.loads(line)
                count, heard = count + 1, time.monotonic()
            if has_ended:
                return
            time.sleep(0.05)

    def outcomes(self) -> Iterator[Outcome]:
        """As they come. After a crash or a hang, a new process takes up the cases that are left."""
        while True:
            current = STARTING
            for entry in self._entries():
                if "begun" in entry:
                    current = entry["begun"]
                    continue
                outcome = Outcome(**entry)
                if not outcome.problem:
                    outcome.values = np.load(self._folder / f"{outcome.name}.npy")
                self._task["done"].append(outcome.name)
                yield outcome
            if self._child.poll() == 0:
                return
            yield Outcome(current or "ending", *self._cause_of_death())
            if current in (STARTING, None):
                return
            self._task["done"].append(current)
            self._start()

    def _cause_of_death(self) -> tuple[str, bool]:
        """And whether it is a passing one: the user or the system has ended the process."""
        if (status := self._child.poll()) is None:
            self._child.kill()
            self._child.wait()
            return f"it hung: there was no answer for {PATIENCE_SECONDS} s", False
        lines = [line.strip() for line in (self._folder / "output.txt").read_text(errors="replace").splitlines()]
        said = next((f"; its last words: {line[:200]}" for line in reversed(lines) if line), "")
        how = signal.strsignal(-status) if -signal.NSIG < status < 0 else f"status {status}"
        return f"it crashed ({how}){said}", -status in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGKILL", None))


def compared(outcome: Outcome, reference: Outcome | None) -> Outcome:
    """With its agreement with the CPU's outcome, and a problem if that is poor."""
    found, wanted = outcome.values, reference and reference.values
    if found is None:
        return outcome
    if not np.isfinite(found).all():
        return replace(outcome, problem=f"{np.mean(~np.isfinite(found)):.1%} of its values are NaN or infinite")
    if not isinstance(wanted, np.ndarray):
        return replace(outcome, problem="the CPU gave nothing to compare it with", is_passing=True)
    scale = float(np.abs(wanted).mean())
    agreement = float(np.isclose(found, wanted, outcome.tolerance, 1e-3 * scale).mean())
    # Clipped, since one bright path that rounding has sent elsewhere would decide the mean.
    bias = float(np.mean(found.clip(max=4 * scale) - wanted.clip(max=4 * scale))) / (scale or 1)
    faults = []
    if agreement < LEAST_AGREEMENT:
        faults.append(f"{1 - agreement:.0%} of its values differ from the CPU's by more than {outcome.tolerance:.0%}")
    if abs(bias) > MOST_BIAS:
        faults.append(f"it is {abs(bias):.0%} too {'high' if bias > 0 else 'low'} on the whole")
    if wanted.any() and not found.any():
        faults = ["all its values are zero, and the CPU's are not"]
    return replace(outcome, agreement=agreement, problem=", and ".join(faults) or None)
