"""Runs the USD library in a child process, since a damaged file can crash it or keep it busy for ever.

That also keeps its chatter from the user. The child stays for a while, for the next file or frame.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from renderer.core.problems import FormatError
from renderer.io.scenes.usd.contents import Request, StageContents

CHILD = (sys.executable, "-m", "renderer.io.scenes.usd.stage.serving")
IDLE_SECONDS = 20.0
PATIENCE_SECONDS = 20.0
"""For one step of the library, and two seconds more for each megabyte of layers."""
TIMED_OUT = 1
"""The status with which `faulthandler` ends a process."""


class _Library:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._child: subprocess.Popen[bytes] | None = None
        self._parent = os.getpid()
        self._timer: threading.Timer | None = None
        atexit.register(self.stop)

    def ask(self, request: Request) -> StageContents:
        with self._lock:
            if self._timer:
                self._timer.cancel()
            if self._parent != os.getpid() or not self._child or self._child.poll() is not None:
                self.stop()
                self._child, self._parent = _start(), os.getpid()
            try:
                answer = _exchange(self._child, request)
            except BaseException:
                self.stop()
                raise
            self._timer = threading.Timer(IDLE_SECONDS, self.stop)
            self._timer.daemon = True
            self._timer.start()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def stop(self) -> None:
        with self._lock:
            child, self._child = self._child, None
            if child and self._parent == os.getpid():
                with suppress(OSError), child:
                    child.kill()


def _start() -> subprocess.Popen[bytes]:
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path),
        "USD_SHADE_MATERIAL_BINDING_API_CHECK": "allowMissingAPI",
        "OPENBLAS_NUM_THREADS": "1",
    }
    # Python and the library both search the current folder, where anything may lie.
    return subprocess.Popen(
        CHILD,
        cwd=Path(__file__).parents[4],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def _exchange(child: subprocess.Popen[bytes], request: Request) -> StageContents | Exception:
    assert child.stdin and child.stdout
    try:
        pickle.dump((request, PATIENCE_SECONDS), child.stdin)
        child.stdin.flush()
        return pickle.load(child.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        if child.wait() == TIMED_OUT:
            cause = f"the USD library was stuck on it for {PATIENCE_SECONDS:g} s or more"
        else:
            cause = "the USD library crashed on it"
        raise FormatError(f"is damaged, nested too deeply or too large: {cause}") from None


LIBRARY = _Library()
