"""The phase lock as an estimator: acquires, tracks, says what state it is in, and searches again when in doubt."""

from collections.abc import Callable

import numpy as np

from wasn.sync.lock.acquisition import Acquired, Acquisition
from wasn.sync.lock.blocks import BLOCK, TICKS_PER_S, Frames, Listener
from wasn.sync.lock.kalman import Step
from wasn.sync.lock.tracker import Tracker
from wasn.sync.pair import Alignment, Signal, Slip, State

LOCK_DRIFT_STD = 2.5e-6  # four of these still lie within the 10 ppm that count as a wrong lock
UNLOCK_DRIFT_STD = 4e-6
HOLD_AFTER_S = 3.0  # longer than a pause between two talkers
DOUBT_AFTER_S = 3.0
MAX_CATCH_UP_S = 30.0
FAR = 900  # ticks; an offset further than this from ours cannot be another talker's
GIVE_UP_S = 20.0
FIRST_STD = 10e-6
JUMP_STD = 2.0  # ticks; a larger remainder of a jump is found as a slip


class PhaseLock:
    def __init__(self, reference: Frames, node: Signal, rate: int) -> None:
        self._listener = Listener(reference, Frames(node, rate))
        self._rate = rate
        self._tick = reference.samples_per_tick
        self._guess = Alignment(0.0, 0.0, 0.0, np.inf, np.inf)
        self._acquisition: Acquisition | None = None
        self.tracker: Tracker | None = None
        self._started_at = 0.0
        self._catching_up = False
        self._was_locked = False
        self.alignment: Alignment | None = None
        self.state: State = "searching"
        self.log: Callable[[Tracker, Step, State], None] | None = None

    def hint(self, guess: Alignment) -> None:
        self._guess = guess

    def jump(self, samples: float, std: float) -> None:
        self._acquisition = None
        if self.tracker is None:
            return
        self.tracker.shift(samples / self._tick, min(std / self._tick, JUMP_STD) ** 2)
        if std > self._tick:
            self.tracker.matched_at, self.tracker.evidence = -np.inf, 0.0
        self._report(self.tracker)

    def adopt(self, alignment: Alignment) -> None:
        delay = alignment.delay / self._tick
        at = max(self._listener.heard_from(delay), self._listener.heard_until(delay) // BLOCK * BLOCK)
        delay = alignment.delay_at(at * self._tick) / self._tick
        self.tracker = Tracker(self._listener, at, delay, alignment.drift, min(max(alignment.drift_std, 0.3e-6), 1e-4))
        self._started_at, self._was_locked, self._acquisition = at, True, None
        self._report(self.tracker)

    def _tracking_due(self) -> bool:
        tracker = self.tracker
        return tracker is not None and tracker.at + BLOCK <= self._listener.heard_until(tracker.delay)

    def due(self) -> bool:
        if self._tracking_due():
            return True
        return self.tracker is None if self._acquisition is None else self._acquisition.due()

    def step(self) -> Slip | None:
        if self.tracker is not None and self._tracking_due():
            return self._track(self.tracker)
        guess = self.alignment if self._was_locked and self.alignment else self._guess
        centre = guess.delay_at(self._listener.reference.signal.end)
        if self._acquisition is None or not self._acquisition.covers(centre):
            self._acquisition = Acquisition(self._listener, self._rate, centre)
        if self._acquisition.due() and (found := self._acquisition.step()):
            return self._consider(found)
        return None

    def _track(self, tracker: Tracker) -> Slip | None:
        newest = self._listener.heard_until(tracker.delay)
        oldest = max(self._listener.heard_from(tracker.delay), newest - MAX_CATCH_UP_S * TICKS_PER_S)
        step, slip = tracker.step(max(tracker.at + BLOCK, np.ceil(oldest / BLOCK) * BLOCK))
        self._report(tracker)
        if self.state == "locked":
            self._acquisition = None
        elif self._acquisition is None:
            self._acquisition = Acquisition(self._listener, self._rate, tracker.delay * self._tick)
        if self.log:
            self.log(tracker, step, self.state)
        return Slip(tracker.at * self._tick, slip * self._tick) if slip else None

    def _consider(self, found: Acquired) -> Slip | None:
        tracker = self.tracker
        if tracker is None:
            self.tracker = Tracker(
                self._listener, found.at, found.delay, found.drift, max(2 * found.drift_std, FIRST_STD)
            )
            self._strength = found.strength
            self._started_at = found.until
            return None
        ours = tracker.delay + tracker.drift * (found.until - tracker.at)
        apart = found.delay + found.drift * (found.until - found.at) - ours
        drift_std = tracker.filters.clock_std()[1] / TICKS_PER_S
        other_rate = abs(found.drift - tracker.drift) > 4 * np.hypot(drift_std, found.drift_std) + 30e-6
        if not self._was_locked:
            if other_rate or abs(apart) > FAR or found.strength > 1.5 * self._strength:
                self.tracker = None
                return self._consider(found)
            return None
        if (
            other_rate
            and found.until - max(tracker.matched_at, self._started_at) > GIVE_UP_S * TICKS_PER_S
            and found.strength > 60
        ):
            self.tracker, self._was_locked = None, False
            return self._consider(found)
        if abs(apart) > FAR:
            self.jump(apart * self._tick, np.inf)
            return Slip(found.until * self._tick, apart * self._tick)
        return None

    def _report(self, tracker: Tracker) -> None:
        delay_std, drift_std = tracker.filters.clock_std()
        drift_std /= TICKS_PER_S
        sure = drift_std < (UNLOCK_DRIFT_STD if self.state == "locked" else LOCK_DRIFT_STD)
        if sure and tracker.at - tracker.matched_at < HOLD_AFTER_S * TICKS_PER_S:
            self.state, self._was_locked = "locked", True
        else:
            self.state = "holding" if self._was_locked else "searching"
        tick = self._tick
        self.alignment = Alignment(tracker.at * tick, tracker.delay * tick, tracker.drift, delay_std * tick, drift_std)
