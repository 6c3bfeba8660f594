"""The whole check: every case on the CPU and then on each device, and a report that an owner can send on."""

import platform
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import renderer
from renderer.device import hardware, verdicts
from renderer.device.hardware import Hardware
from renderer.device.trial import Outcome, Trial, compared

VERSION = 1
FIGURES = ("agreement", "seconds", "compile_seconds", "paths_per_second")


def check(gpus: list[Hardware], show: Callable[[Hardware, Outcome | None], None]) -> dict[str, Any]:
    """`show` is told of each device as it begins, and of each outcome. After Ctrl-C the report has what was done."""
    (cpu,), is_whole = hardware.find("cpu"), True
    results: dict[Hardware, list[Outcome]] = {}
    references: dict[str, Outcome] = {}
    try:
        for found in (cpu, *gpus):  # one at a time, or the times would mean nothing
            show(found, None)
            outcomes = results[found] = []
            with Trial(found) as trial:
                for outcome in trial.outcomes():
                    references |= {outcome.name: outcome} if found == cpu else {}
                    outcomes.append(compared(outcome, references.get(outcome.name)))
                    show(found, outcomes[-1])
            if found != cpu:
                verdicts.remember(found, outcomes)
    except KeyboardInterrupt:
        is_whole = False
    devices = [_described(found, outcomes) for found, outcomes in results.items()]
    return {
        "version": VERSION,
        "fieldtrace": renderer.__version__,
        "taichi": metadata.version("taichi"),
        "python": platform.python_version(),
        "system": platform.platform(),
        "interrupted": not is_whole,
        "ok": all(device["ok"] for device in devices),
        "devices": devices,
    }


def _described(found: Hardware, outcomes: list[Outcome]) -> dict[str, Any]:
    cases = [
        {"name": outcome.name, "problem": outcome.problem and outcome.problem.replace(str(Path.home()), "~")}
        | {figure: getattr(outcome, figure) for figure in FIGURES}
        for outcome in outcomes
    ]
    facts = {key: getattr(found, key) for key in ("backend", "name", "driver", "software")}
    return facts | {"ok": not any(outcome.problem for outcome in outcomes), "cases": cases}
