"""`render devices`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from renderer.cli.options import DeviceName, Flag
from renderer.cli.terminal import printable, say
from renderer.core.errors import InputError
from renderer.device import hardware
from renderer.device.hardware import Hardware
from renderer.io.files import user_path
from renderer.io.writing import check_writable

if TYPE_CHECKING:
    from renderer.device.trial import Outcome

FAULTY = 1
"""The exit status."""


def devices(*, check: Flag = False, json: Path | None = None, device: DeviceName | None = None) -> int:
    """List the devices that this machine can render on, or prove them against the CPU.

    Parameters
    ----------
    check
        Render small scenes of every kind on each device, compare them with the CPU's, and time them.
    json
        Check, and write a report to this file.
    device
        Check only this back end. By default all are checked.
    """
    if check or json:
        return _check(json and user_path(json), device)
    if device:
        raise InputError("--device chooses what is checked; add --check")
    _list()
    return 0


def _list() -> None:
    from renderer.device.verdicts import remembered

    chosen = next(found for found in hardware.candidates("auto") if not remembered(found))
    for backend in hardware.BACKENDS:
        for found in hardware.find(backend):
            remark = "  <- auto" if found == chosen else "  (software: auto never takes it)" * found.software
            if problem := remembered(found):
                remark += f"  (failed its check; {problem})"
            elif found == chosen and backend != "cpu" and problem is None:
                remark += ", if it passes a brief trial"
            print(printable(f"{backend:8}{found.name}{remark}"))
        if not hardware.find(backend):
            print(f"{backend:8}not available")


def _check(output: Path | None, device: str | None) -> int:
    from renderer.checking.report import check
    from renderer.io.exports import write_json

    check_writable(output)
    every = (found for backend in hardware.BACKENDS for found in hardware.find(backend))
    gpus = [found for found in (hardware.candidates(device)[:1] if device else every) if found.backend != "cpu"]
    say("each case compiles its kernels the first time, which takes minutes in all")
    report = check(gpus, _show)
    if output:
        write_json(output, report)
    for each in report["devices"]:
        faulty = [case["name"] for case in each["cases"] if case["problem"]]
        verdict = f"FAILS at {', '.join(faulty)}" if faulty else f"passes {len(each['cases'])} cases"
        say(f"{each['backend']} ({each['name']}) {verdict}", sys.stdout)
    if report["interrupted"]:
        say("interrupted before the last case")
    return 0 if report["ok"] else FAULTY


def _show(found: Hardware, outcome: "Outcome | None") -> None:
    if outcome is None:
        remarks = [str(found), found.driver, "in software, and so slow" * found.software]
        say(", ".join(filter(None, remarks)), sys.stdout)
    elif outcome.problem:
        say(f"  {outcome.name:16} WRONG  {outcome.problem}", sys.stdout)
    else:
        agreement = f"{outcome.agreement:6.1%} agree," if found.backend != "cpu" else ""
        speed = f", {outcome.paths_per_second / 1e6:.3g} M paths/s" if outcome.paths_per_second else ""
        times = f"{outcome.seconds:5.1f} s after {outcome.compile_seconds:4.1f} s of compiling"
        say(f"  {outcome.name:16} ok    {agreement} {times}{speed}", sys.stdout)
