"""Sampling to a noise level, in rounds that each go to the tiles that need them.

Rounds end at fixed sample numbers, and all that decides them is in the sums. So the picture does not depend on threads,
passes or stops. A tile that sits a round out skips its sample numbers, and may join a later one.
"""

import math
from copy import deepcopy
from dataclasses import replace

import numpy as np

from renderer.core.timing import Progress
from renderer.integrators.noise import FEWEST_SAMPLES, Estimate, begin_round, mean_count, round_end
from renderer.io.stored.checkpoint import FIRST_ROUND, Sums, Tally
from renderer.jobs.job import Sampling
from renderer.scene.description import Image


class Adaptive:
    """One frame of a `Sampling` that has begun it. Progress is in samples for each pixel on average, and its total is
    a forecast, which is 0 until there is one."""

    def __init__(self, sampling: Sampling, image: Image, start: Sums, report: Progress) -> None:
        assert image.noise is not None
        self._sampling, self._image, self._level, self._report = sampling, image, image.noise, report
        self._tally = deepcopy(start.tally) or Tally.empty(image.height, image.width)
        self.samples, self._forecast = start.samples, 0
        if not self._tally.active.any():  # it was clean enough, but perhaps for another level
            self._end_round()
        elif self.samples > FIRST_ROUND:
            self._plan(start)
        self._keep_to_active()
        report(0, self._forecast)

    @property
    def is_finished(self) -> bool:
        return Sums(self.samples, tally=self._tally).is_finished(self._image.samples)

    def sums(self) -> Sums:
        sums, tally = self._sampling.sums(), self._tally
        counts = tally.counts + tally.active * np.int32(sums.samples - self.samples)
        return replace(sums, tally=replace(tally, counts=counts))

    def advance(self, seconds: float) -> None:
        tally, before = self._tally, self.samples
        done, share = mean_count(tally, tally.counts), mean_count(tally, tally.active)
        self.samples = self._sampling.advance(seconds, lambda now: self._tell(done + share * (now - before)))
        tally.counts += tally.active * np.int32(self.samples - before)
        if self.samples == round_end(before):
            self._end_round()
            self._keep_to_active()
        if self.is_finished:
            done = mean_count(tally, tally.counts)
            self._report(math.ceil(done), math.ceil(done))

    def _tell(self, done: float) -> None:
        self._report(done, self._forecast and max(self._forecast, math.ceil(done)))

    def _plan(self, sums: Sums) -> np.ndarray:
        """Renews the forecast, and gives the tiles that need more samples."""
        tally, plan = self._tally, Estimate(sums, self._image.exposure).plan(self._level)
        plan = np.maximum(plan, FEWEST_SAMPLES)
        most = tally.counts + float(self._image.samples - self.samples)
        self._forecast = math.ceil(mean_count(tally, np.minimum(plan, most)))
        return plan > tally.counts

    def _end_round(self) -> None:
        sums = replace(self._sampling.sums(), tally=self._tally)
        begin_round(sums, self._plan(sums) if self.samples > FIRST_ROUND else self._tally.active)

    def _keep_to_active(self) -> None:
        if not self.is_finished:
            until = min(round_end(self.samples), self._image.samples)
            self._sampling.keep_to(np.flatnonzero(self._tally.active), until)
