"""The child's main loop: a request from its input, the stage's contents or an error to its output."""

import faulthandler
import gc
import os
import pickle
import signal
import sys
import time
from typing import TYPE_CHECKING, Any

from renderer.core.errors import InputError
from renderer.core.limits import free_memory
from renderer.core.problems import FormatError, in_library, quote
from renderer.io.scenes.usd.contents import Request, StageContents

if TYPE_CHECKING:
    from renderer.io.scenes.usd.stage.opening import OpenStage

BYTES_PER_SECOND = 1e6
THREAD_STACKS = 2**31
"""Address space that the library's threads reserve and hardly use."""


class Watchdog:
    """Ends the process unless it is called often enough. Its thread needs no lock that the library could hold."""

    def __init__(self, patience: float) -> None:
        self._patience, self._armed = patience, -1e9
        self()

    def __call__(self, more_bytes: int = 0) -> None:
        self._patience += more_bytes / BYTES_PER_SECOND
        if more_bytes or time.monotonic() - self._armed > self._patience / 100:
            self._armed = time.monotonic()
            faulthandler.dump_traceback_later(self._patience, exit=True)


class Server:
    def __init__(self) -> None:
        self._session = ""
        self._opened: OpenStage | None = None

    def answer(self, request: Request, patience: float) -> StageContents:
        try:
            from renderer.io.scenes.usd.stage.opening import open_stage
            from renderer.io.scenes.usd.stage.traversal import contents_of
        except ImportError as error:
            raise FormatError(f"the USD library does not load: {quote(error)}") from None

        _limit_memory()
        watchdog = Watchdog(patience)
        if request.session != self._session or not self._opened:
            self.close()
            self._opened, self._session = open_stage(request.path, watchdog), request.session
        contents = contents_of(self._opened, request, watchdog)
        if not contents.duration:
            self.close()
        return contents

    def close(self) -> None:
        """The library reads a layer anew only when nothing holds it any longer."""
        self._opened = None
        gc.collect()


def _limit_memory() -> None:
    if sys.platform == "linux":
        import resource

        import psutil

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        most = resource.getrlimit(resource.RLIMIT_DATA)[1]
        wanted = psutil.Process().memory_info().vms + free_memory() + THREAD_STACKS
        resource.setrlimit(resource.RLIMIT_DATA, (wanted if most < 0 else min(wanted, most), most))


def serve() -> None:
    import numpy as np

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    np.seterr(all="ignore")
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):  # The library prints, and a layer may name /dev/stdin.
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    server = Server()
    while requests.peek(1):
        answer: Any
        try:
            with in_library():
                answer = server.answer(*pickle.load(requests))
        except (FormatError, InputError, MemoryError) as error:
            answer = type(error)(*error.args) if not isinstance(error, MemoryError) else MemoryError()
        faulthandler.cancel_dump_traceback_later()
        pickle.dump(answer, answers, protocol=5)
        answers.flush()
        del answer


if __name__ == "__main__":
    serve()
