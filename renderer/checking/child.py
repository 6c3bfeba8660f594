"""The process that runs cases on one device. It tells how far it has come by lines of JSON in its folder's log."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from renderer.checking import cases
from renderer.core.errors import DeviceError
from renderer.core.timing import Stopwatch
from renderer.device import fallback
from renderer.device.backend import start_device
from renderer.device.hardware import Hardware
from renderer.device.trial import LOG, STARTING


def _log(**entry: Any) -> None:
    with Path(LOG).open("a", encoding="utf-8") as log:
        log.write(json.dumps(entry) + "\n")


def _failure(error: Exception) -> dict[str, Any]:
    if isinstance(error, DeviceError):
        return {"problem": error.cause, "is_passing": error.is_shortage}
    return {"problem": f"it raised {type(error).__name__}: {' '.join(str(error).split())[:300]}"}


def main(hardware: dict[str, Any], wanted: list[str] | None, done: list[str], is_timed: bool) -> None:
    try:
        fallback.meaning_of(hardware["backend"])  # as if asked for by name, so that the CPU never steps in
        start_device(Hardware(**hardware))
    except Exception as error:
        _log(name=STARTING, **_failure(error))
        return
    for name, case in cases.available().items():
        if name in done or (wanted and name not in wanted):
            continue
        _log(begun=name)
        try:
            with Stopwatch() as stopwatch:
                result = case()
            speed = cases.paths_per_second(result.scene) if is_timed and result.scene else None
        except Exception as error:  # whatever a driver leads to
            _log(name=name, **_failure(error))
            continue
        np.save(f"{name}.npy", result.values.astype(np.float32))
        compiling, total = (stopwatch.report()[key] for key in ("compile", "total"))
        times = {"compile_seconds": compiling, "seconds": total - compiling, "paths_per_second": speed}
        _log(name=name, tolerance=result.tolerance, **times)
    _log(begun=None)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
