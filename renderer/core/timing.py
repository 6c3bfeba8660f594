"""Where the time goes: loading, building, compiling and rendering, with no second counted twice.

Also how long work that happens on the side, such as training a field for a scene, shows its progress.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

PHASES = ("load", "build", "compile", "render")

_running: ContextVar[tuple["Stopwatch", ...]] = ContextVar("stopwatches", default=())


class Stopwatch:
    """Charges each moment inside its `with` block to the innermost `phase`, or to "render" outside any."""

    def __init__(self) -> None:
        self._seconds = dict.fromkeys(PHASES, 0.0)
        self._phase = "render"
        self._since = time.perf_counter()

    def __enter__(self) -> "Stopwatch":
        self._token = _running.set((*_running.get(), self))
        return self

    def __exit__(self, *_: object) -> None:
        self.switch(self._phase)
        _running.reset(self._token)

    def switch(self, name: str) -> str:
        """Start charging `name`, and return the phase that ends."""
        now, ended = time.perf_counter(), self._phase
        self._seconds[ended] += now - self._since
        self._phase, self._since = name, now
        return ended

    def report(self) -> dict[str, float]:
        """After the block: the seconds of each phase, and their total."""
        return {**self._seconds, "total": sum(self._seconds.values())}


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Charge the block to `name` on every stopwatch that is running."""
    outer = [(stopwatch, stopwatch.switch(name)) for stopwatch in _running.get()]
    try:
        yield
    finally:
        for stopwatch, ended in outer:
            stopwatch.switch(ended)


Progress = Callable[[float, int], None]
"""Is called with the amount done and the total, or 0 if that is not known."""
task_display: ContextVar[Callable[[str], AbstractContextManager[Progress]]] = ContextVar("how tasks are shown")


def task(unit: str) -> AbstractContextManager[Progress | None]:
    """Progress for a block of work, if a front end has said how to show it."""
    display = task_display.get(None)
    return display(unit) if display else nullcontext()
