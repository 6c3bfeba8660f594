"""Messages and progress, on standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TextIO

from renderer.core.timing import Progress, task_display

LOG_SECONDS = 5.0
"""Between lines of progress where there is no terminal to redraw."""


def printable(text: str) -> str:
    """As one line. Names come from files, so nothing in it may act on the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(text.splitlines()))


def say(message: str, stream: TextIO | None = None) -> None:
    print(printable(message), file=stream or sys.stderr, flush=True)


class NoticeHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"note: {record.getMessage()}")


@contextmanager
def progress_bar(unit: str) -> Iterator[Progress]:
    """Gives a function to call with the amount done and the total. Tasks on the side get a bar of their own."""
    with _display() as show:
        token = task_display.set(show)
        try:
            with show(unit) as report:
                yield report
        finally:
            task_display.reset(token)


@contextmanager
def _display() -> Iterator[Callable[[str], AbstractContextManager[Progress]]]:
    if not sys.stderr.isatty():
        yield lambda unit: nullcontext(_log_lines(unit))
        return
    from rich import console, progress

    columns = (progress.SpinnerColumn(), progress.TextColumn("{task.description}", markup=False), progress.BarColumn())
    times = (progress.TimeElapsedColumn(), progress.TimeRemainingColumn())
    with progress.Progress(*columns, *times, console=console.Console(stderr=True), transient=True) as bars:

        @contextmanager
        def show(unit: str) -> Iterator[Progress]:
            task, unit = bars.add_task("loading, building and compiling", total=None), printable(unit)
            yield lambda done, total: bars.update(
                task, completed=done, total=total or None, description=_counted(done, total, unit)
            )
            bars.remove_task(task)

        yield show


def _counted(done: float, total: int, unit: str) -> str:
    return f"{int(done)}/{total} {unit}" if total else f"{int(done)} {unit}"


def _log_lines(unit: str) -> Progress:
    due = 0.0

    def report(done: float, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            say(_counted(done, total, unit) + (f" ({done / total:.0%})" if total else ""))
            due = time.monotonic() + LOG_SECONDS

    return report
