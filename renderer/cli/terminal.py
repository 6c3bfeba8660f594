"""Messages and progress, on standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

LOG_SECONDS = 5.0
"""Between lines of progress where there is no terminal to redraw."""


def say(message: str, stream: TextIO | None = None) -> None:
    """Print one line. Names come from files, so nothing in it may act on the terminal."""
    line = " ".join(message.splitlines())
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in line), file=stream or sys.stderr, flush=True)


class NoticeHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"note: {record.getMessage()}")


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[float, int], None]]:
    """Gives a function to call with the amount done and the total."""
    if not sys.stderr.isatty():
        yield _log_lines(unit)
        return
    from rich import console, progress

    columns = (progress.SpinnerColumn(), progress.TextColumn("{task.description}"), progress.BarColumn())
    times = (progress.TimeElapsedColumn(), progress.TimeRemainingColumn())
    with progress.Progress(*columns, *times, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("loading, building and compiling", total=None)
        yield lambda done, total: bar.update(
            task, completed=done, total=total, description=f"{int(done)}/{total} {unit}"
        )


def _log_lines(unit: str) -> Callable[[float, int], None]:
    due = 0.0

    def report(done: float, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            say(f"{int(done)}/{total} {unit} ({done / total:.0%})")
            due = time.monotonic() + LOG_SECONDS

    return report
