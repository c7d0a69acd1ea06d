"""One pair of nodes: weighs what the sound and the clocks say. Sound decides."""

import math
from collections.abc import Callable
from dataclasses import replace

from wasn.engine.alignment.holdover import Holdover
from wasn.engine.intake.feed import Feed
from wasn.engine.pair import Alignment, Estimator, Slip, State

DEVICE_LATENCY_STD_S = 0.02  # typical; Bluetooth can be seconds off, which the search's reach covers
CLOCK_DRIFT_STD = 1e-6  # at best: time daemons bend monotonic clocks
COAST_S = 5.0  # in a shorter pause, coasting beats any clock


def by_clocks(first: Feed, second: Feed) -> Alignment | None:
    """What the stamps and the probes say of a pair."""
    ours, theirs = first.line, second.line
    if ours is None or theirs is None:
        return None
    at, clocks = first.end, (first.clock, second.clock)
    std_s = math.hypot(DEVICE_LATENCY_STD_S, *((clock.round_trip_s or 0.0) / 2 for clock in clocks))
    drift_std = math.hypot(CLOCK_DRIFT_STD, *(clock.drift_std for clock in clocks))
    delay = theirs.sample_at(ours.time_of(at)) - at
    return Alignment(at, delay, ours.period_s / theirs.period_s - 1, std_s * first.rate, drift_std)


class Link:
    def __init__(self, first: Feed, second: Feed, estimator: Estimator) -> None:
        self.first, self.second, self.estimator = first, second, estimator
        self.paused = False  # one side has no usable sound, so the estimator rests
        self._holdover = Holdover(first.rate)
        self._stale = False  # it has not listened since a pause
        self._placed_at = first.end  # when a lock or a jump last said where the pair stands
        self._bounded: Alignment | None = None

    @property
    def state(self) -> State:
        state = self.estimator.state
        return "holding" if state == "locked" and self._stale else state

    @property
    def alignment(self) -> Alignment | None:
        """From the first node's counter to the second's. None until the sound gave one."""
        return self._bounded if self._bounded and self.state != "locked" else self.estimator.alignment

    def other(self, feed: Feed) -> Feed:
        return self.second if feed is self.first else self.first

    def pause(self, paused: bool) -> None:
        self.paused = paused
        self._stale |= paused

    def step(self) -> Slip | None:
        slip, self._stale = self.estimator.step(), False
        if slip:
            self.distrust_clocks()
        if slip or self.estimator.state == "locked":
            self._placed_at, self._bounded = self.first.end, None
        return slip

    def jump(self, feed: Feed, samples: float, std: float, after: float) -> None:
        """The counter of `feed` moved by about `samples`, at the first node's sample `after`."""
        self.estimator.jump(samples if feed is self.second else -samples, std, after)
        self._placed_at, self._bounded = self.first.end, None
        self.distrust_clocks()

    def distrust_clocks(self) -> None:
        """How far the stamps lie from the sound may have changed."""
        self._holdover.forget()

    def review(self, graphs_guess: Callable[[], Alignment]) -> None:
        """Consult the clocks, a few times a second. Under a lock they only learn."""
        clocks, heard = by_clocks(self.first, self.second), self.estimator.alignment
        if heard and self.state == "locked":
            if clocks:
                self._holdover.learn(heard, clocks)
            return
        self._bounded = None
        if clocks and heard and (reach := self._holdover.reach(self.first.clock, self.second.clock)):
            guess = replace(clocks, delay=clocks.delay + self._holdover.bias, delay_std=reach)
            if self.first.end - self._placed_at > COAST_S * self.first.rate:
                self._bounded = self._holdover.bound(heard, clocks, reach)
        else:
            guess = replace(graphs_guess(), delay_std=math.inf)
        self.estimator.hint(guess)
