"""Ending long work early, by a time limit or by Ctrl-C, without losing it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from renderer.core.errors import InputError


def check_time_limit(time_limit: float | None) -> None:
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit should be a positive number of seconds, not {time_limit}")


@contextmanager
def deferring_ctrl_c() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event, so that the work can stop where it is whole."""
    pressed = threading.Event()
    is_ours = threading.current_thread() is threading.main_thread()
    if not is_ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def defer(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, defer)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
