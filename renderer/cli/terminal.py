"""Messages and progress, on standard error."""

import logging
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import timedelta
from typing import TextIO

from renderer.core.timing import Progress, task_display

LOG_SECONDS = 5.0
"""Between lines of progress where there is no terminal to redraw."""
PACE_LINES = 6
"""The time left follows from the pace over so many of them."""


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
    marks: deque[tuple[float, float]] = deque(maxlen=PACE_LINES)

    def report(done: float, total: int) -> None:
        nonlocal due
        now = time.monotonic()
        if done and not marks:  # not at 0, from which a job that is resumed leaps ahead
            marks.append((now, done))
        if now >= due:
            facts = f"{done / total:.0%}" if total else ""
            if marks and marks[0][1] < done < total:
                facts += (
                    f", {timedelta(seconds=round((total - done) * (now - marks[0][0]) / (done - marks[0][1])))} left"
                )
            say(_counted(done, total, unit) + (f" ({facts})" if facts else ""))
            marks.extend([(now, done)] if done else [])
            due = now + LOG_SECONDS

    return report
