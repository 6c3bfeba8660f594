import threading
from types import SimpleNamespace

import pytest

from renderer.core import training_loop
from renderer.core.training_loop import TrainingLoop


@pytest.fixture
def run(monkeypatch):
    """Steps of 25 s by a made-up clock. Gives the share at each step, and the steps that a save followed."""
    shares, saves, stop = [], [], threading.Event()
    monkeypatch.setattr(training_loop, "time", SimpleNamespace(perf_counter=lambda: 25.0 * len(shares)))

    def run(loop, stop_after=None):
        def step():
            shares.append(loop.done)
            if len(shares) == stop_after:
                stop.set()

        loop.run(step, stop, lambda: saves.append(loop.steps))
        return shares, saves

    return run


@pytest.mark.parametrize(
    ("budget", "shares"),
    [
        ((4, None), [0, 0.25, 0.5, 0.75]),
        ((1000, 100), [0, 0.25, 0.5, 0.75]),
        ((2, 1000), [0, 0.5]),
        ((None, 50, 0.5), [0.5, 0.75]),
        ((2, None, 0.5), [0.5, 0.75]),
        ((5, -1), []),
        ((0, None, 1.0), []),
    ],
)
def test_the_schedule_follows_whichever_limit_is_nearer(run, budget, shares):
    assert run(TrainingLoop(*budget))[0] == shares


def test_it_saves_once_a_minute_and_stops_after_the_step_that_was_interrupted(run):
    assert run(loop := TrainingLoop(10, None), stop_after=7)[1] == [3, 6]
    assert (loop.steps, loop.done, loop.interrupted) == (7, 0.7, True)
