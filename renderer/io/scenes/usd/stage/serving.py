"""The child's main loop: a request from its input, the stage's contents or an error to its output."""

import faulthandler
import gc
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from renderer.core.errors import InputError
from renderer.core.limits import free_memory
from renderer.core.problems import FormatError, in_library, quote
from renderer.io.scenes.usd.contents import Request, StageContents

if TYPE_CHECKING:
    from renderer.io.scenes.usd.stage.opening import OpenStage

BYTES_PER_SECOND = 5e5
LEAST_MEMORY, EXPANSION = 3 * 2**30, 500
"""A stage may take this many bytes, and this many more for each byte of its layers, if they are free."""
THREAD_STACK = 2**24


class Watchdog:
    """Ends the process unless it is called often enough, and bounds its memory. Each layer's size earns more of both.

    Its thread needs no lock that the library could hold.
    """

    def __init__(self, patience: float, layer_bytes: int) -> None:
        self._patience, self._armed, self.layer_bytes = patience, -1e9, layer_bytes
        self._limit_memory = _memory_limiter()
        self()

    def __call__(self, more_bytes: int = 0) -> None:
        self.layer_bytes += more_bytes
        if more_bytes or time.monotonic() - self._armed > self._patience / 100:
            self._armed = time.monotonic()
            self._limit_memory(LEAST_MEMORY + EXPANSION * self.layer_bytes)
            faulthandler.dump_traceback_later(self._patience + self.layer_bytes / BYTES_PER_SECOND, exit=True)


class Server:
    def __init__(self) -> None:
        self._session, self._layer_bytes = "", 0
        self._opened: OpenStage | None = None

    def answer(self, request: Request, patience: float) -> StageContents:
        try:
            from pxr import Tf

            from renderer.io.scenes.usd.stage.opening import open_stage
            from renderer.io.scenes.usd.stage.traversal import contents_of
        except ImportError as error:
            raise FormatError(f"the USD library does not load: {quote(error)}") from None

        if not gc.get_freeze_count():
            gc.freeze()  # so that `close` need not look through all that was imported
        is_open = request.session == self._session and self._opened
        watchdog = Watchdog(patience, self._layer_bytes if is_open else 0)
        try:
            if not (is_open and self._opened):
                self.close()
                self._opened = open_stage(request.path, watchdog)
                self._session, self._layer_bytes = request.session, watchdog.layer_bytes
            contents = contents_of(self._opened, request, watchdog)
        except Tf.ErrorException as error:
            raise FormatError(f"is damaged: {quote(error.args[0].commentary.strip())}") from None
        if not contents.duration:
            self.close()
        return contents

    def close(self) -> None:
        """The library reads a layer anew only when nothing holds it any longer."""
        self._opened = None
        gc.collect()


def _memory_limiter() -> Callable[[int], None]:
    """Gives a function that allows so many more bytes than are in use now. Only Linux enforces that."""
    if sys.platform != "linux":
        return lambda _: None
    import resource

    import psutil

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    used = psutil.Process().memory_info().data + THREAD_STACK * (os.cpu_count() or 1)
    free, most = free_memory(), resource.getrlimit(resource.RLIMIT_DATA)[1]

    def limit(size: int) -> None:
        wanted = used + min(size, free)
        resource.setrlimit(resource.RLIMIT_DATA, (wanted if most < 0 else min(wanted, most), most))

    return limit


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
