"""The loop of every training: it ends after its steps, at its deadline or at Ctrl-C, and saves on the way."""

import math
import threading
import time
from collections.abc import Callable

SAVE_SECONDS = 60.0


class TrainingLoop:
    """`done` is the share of the schedule that has passed.

    It follows the steps or the time, whichever runs out sooner. So a training that is hurried still ends with small
    steps. One that is resumed starts with the share that it had.
    """

    def __init__(self, steps: int | None, seconds: float | None, done: float = 0.0) -> None:
        self._budget = steps or math.inf, math.inf if seconds is None else seconds
        self.steps, self.done, self.interrupted = 0, done, False

    def run(self, step: Callable[[], object], stop: threading.Event, save: Callable[[], object] | None = None) -> None:
        """Takes no step if `stop` is set or there is no time. The last save is left to the caller."""
        (steps, seconds), first = self._budget, self.done
        began = saved = time.perf_counter()
        while self.done < 1 and seconds > 0 and not stop.is_set():
            step()
            self.steps, now = self.steps + 1, time.perf_counter()
            share = max(self.steps / steps, (now - began) / seconds)
            self.done = 1.0 if share >= 1 else first + (1 - first) * share
            if save and self.done < 1 and now - saved > SAVE_SECONDS:
                save()
                saved = time.perf_counter()
        self.interrupted = stop.is_set()
