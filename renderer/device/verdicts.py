"""What `auto` knows of each GPU. It tries a new one once, and again when its driver or Fieldtrace has changed."""

import contextlib
import hashlib
import json
from pathlib import Path

import renderer
from renderer.core.cache import cache_folder, note_use
from renderer.core.errors import InputError, notice
from renderer.device import hardware
from renderer.device.hardware import Hardware
from renderer.device.trial import Outcome, Trial, compared
from renderer.io.writing import make_folder, replacing

VERSION = 1
BRIEF = ["meshes"]
"""It builds a BVH and traces paths, with the kernels that most first renders need anyway."""
_known: dict[Hardware, bool] = {}
"""In this process."""


def _file_of(found: Hardware) -> Path:
    identity = json.dumps([VERSION, renderer.__version__, found.backend, found.name, found.driver])
    return cache_folder("devices") / f"{found.backend}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}.json"


def remembered(found: Hardware) -> str | None:
    """Its first problem, which is empty if it had none; or None if it has not been tried."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if isinstance(problem := json.loads(_file_of(found).read_text(encoding="utf-8"))["problem"], str):
            note_use("devices", _file_of(found))
            return problem
    return None


def remember(found: Hardware, outcomes: list[Outcome]) -> str:
    """Gives the first problem, or nothing. One that may pass by itself is not held against the device."""
    faulty = sorted((outcome for outcome in outcomes if outcome.problem), key=lambda outcome: outcome.is_passing)
    problem = f"{faulty[0].name}: {faulty[0].problem}" if faulty else ""
    if not (faulty and faulty[0].is_passing):
        with contextlib.suppress(InputError):
            make_folder((file := _file_of(found)).parent)
            with replacing(file) as temporary:
                verdict = {"version": VERSION, "device": str(found), "driver": found.driver, "problem": problem}
                temporary.write_text(json.dumps(verdict, indent=2), encoding="utf-8")
            note_use("devices", file)
    return problem


def _tried_briefly(found: Hardware) -> list[Outcome]:
    try:
        with Trial(found, BRIEF, False) as trial, Trial(hardware.find("cpu")[0], BRIEF, False) as on_cpu:
            outcomes = list(trial.outcomes())
            if any(outcome.problem for outcome in outcomes):
                return outcomes
            references = {outcome.name: outcome for outcome in on_cpu.outcomes()}
    except OSError as error:
        return [Outcome("starting", f"no process could be started to try it: {error.strerror}", is_passing=True)]
    return [compared(outcome, references.get(outcome.name)) for outcome in outcomes]


def is_trusted(found: Hardware) -> bool:
    """Whether `auto` may take it. If not, a notice says why, once."""
    if found.backend != "cpu" and found not in _known:
        if (problem := remembered(found)) is None:
            notice(f"device {found} is new, so it is tried once against the CPU")
            problem = remember(found, _tried_briefly(found))
        _known[found] = True
        if problem:
            distrust(found, problem)
    return _known.get(found, True)


def distrust(found: Hardware, problem: str) -> None:
    """For the rest of this process."""
    _known[found] = False
    notice(f"device {found} is not used ({problem}); `render devices --check` tries it again")
