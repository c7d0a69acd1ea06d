"""The phase lock as an estimator: acquires, tracks, says what state it is in, and searches again when in doubt."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wasn.engine.estimators.lock.acquisition import Acquired, Acquisition
from wasn.engine.estimators.lock.blocks import Listener
from wasn.engine.estimators.lock.model import Step
from wasn.engine.estimators.lock.spectra import BLOCK, BLOCK_REACH, TICKS_PER_S, Frames, ReferenceFrames
from wasn.engine.estimators.lock.tracker import Tracker
from wasn.engine.pair import Alignment, Signal, Slip, State

LOCK_DRIFT_STD = 2.5e-6  # four of these still lie within the 10 ppm that count as a wrong lock
UNLOCK_DRIFT_STD = 4e-6
FIRST_DRIFT_STD = 10e-6  # the tracker hears the acquisition's sound again, and must not count it twice
ADOPTED_DRIFT_STD = (0.3e-6, 100e-6)
SWAY_MARGIN = 0.3  # people follow the model of sway only roughly, and the filters then understate their error
HOLD_AFTER_S = 3.0  # longer than a pause between two talkers
MAX_CATCH_UP_S = 30.0
ELSEWHERE = 700  # ticks; an offset this far from ours is a slip, if a landmark is heard there
BEYOND_ANY_HALL = 2400  # and this far, even if none is
TUNED_HINT = 100  # ticks; raw timestamps are never this sure
SAME_OFFSET = 400  # ticks; as good a constant offset as any, unless a wrong drift has carried us there
OTHER_DRIFT = 30e-6  # more than a swaying head can fake
STRONGER = 1.5  # before the first lock, an acquisition this much stronger starts the tracker anew
GIVE_UP_S, GIVE_UP_STRENGTH = 15.0, 60.0  # a lock yields only to a long, strong run at another rate
ANCHOR_BLOCKS = 120  # after a minute of lock the anchor is final, so that no later upset leaves a mark on it
SEARCHING_ANCHOR = 0.2  # before the first lock, the timing so far binds us only lightly


class PhaseLock:
    """A `wasn.engine.pair.Estimator`. With a `journal`, which is told of every block, it never rests."""

    def __init__(
        self,
        reference: ReferenceFrames,
        node: Signal,
        rate: int,
        journal: Callable[[Tracker, Step], None] | None = None,
    ) -> None:
        self._listener = Listener(reference, Frames(node, rate))
        self._reference, self._rate, self._journal = reference.signal, rate, journal
        self._tick = reference.samples_per_tick
        self._guess = Alignment(0.0, 0.0, 0.0, np.inf, np.inf)
        self._acquisition: Acquisition | None = None
        self._tracker: Tracker | None = None
        self._basis: Acquired | None = None  # what the tracker started from
        self._locked_blocks = 0
        self.alignment: Alignment | None = None
        self.state: State = "searching"

    def hint(self, guess: Alignment) -> None:
        self._guess = guess

    def jump(self, samples: float, std: float) -> None:
        self._acquisition = None
        if self._tracker is not None:
            self._tracker.jump(samples / self._tick, exact=std == 0)
        if self.alignment is not None:
            self.alignment = replace(self.alignment, delay=self.alignment.delay + samples)
        if self.state == "locked" and std > 0:
            self.state = "holding"

    def adopt(self, alignment: Alignment) -> None:
        delay = alignment.delay_at(self._reference.end) / self._tick
        at = self._listener.heard_until(delay) // BLOCK * BLOCK
        drift_std = float(np.clip(alignment.drift_std, *ADOPTED_DRIFT_STD))
        self._basis = Acquired(at, at, alignment.delay_at(at * self._tick) / self._tick, alignment.drift, drift_std, 0)
        self._tracker = Tracker(self._listener, at, self._basis.delay, alignment.drift, drift_std)
        self.alignment, self.state, self._locked_blocks, self._acquisition = alignment, "holding", 1, None

    def _next_block(self, tracker: Tracker) -> float:
        resting = tracker.may_rest and self._journal is None
        return tracker.at + (2 if resting else 1) * BLOCK

    def _tracking_due(self, tracker: Tracker) -> bool:
        at = self._next_block(tracker)
        # This is asked for every node at every frame, and the reference alone nearly always settles it.
        if (at + BLOCK_REACH) * self._tick > self._reference.end:
            return False
        return at <= self._listener.heard_until(tracker.delay)

    def due(self) -> bool:
        if self._tracker is not None and self._tracking_due(self._tracker):
            return True
        return self._tracker is None if self._acquisition is None else self._acquisition.due()

    def step(self) -> Slip | None:
        if self._tracker is not None and self._tracking_due(self._tracker):
            return self._track(self._tracker)
        acquisition = self._watch()
        found = acquisition.step() if acquisition.due() else None
        return self._consider(found) if found else None

    @property
    def _tuned(self) -> bool:
        """Whether the hint comes from timestamps that were tuned to our lock, and so outlasts our coasting."""
        return self._guess.delay_std < TUNED_HINT * self._tick

    def _watch(self) -> Acquisition:
        guess = self.alignment if self.alignment and self._locked_blocks and not self._tuned else self._guess
        centre = guess.delay_at(self._reference.end)
        if self._acquisition is None or not self._acquisition.covers(centre):
            self._acquisition = Acquisition(self._listener, self._rate, centre)
        return self._acquisition

    def _track(self, tracker: Tracker) -> Slip | None:
        newest = self._listener.heard_until(tracker.delay)
        oldest = max(self._listener.heard_from(tracker.delay), newest - MAX_CATCH_UP_S * TICKS_PER_S)
        step, slip = tracker.step(max(self._next_block(tracker), oldest // BLOCK * BLOCK))
        replaying = self._basis is not None and tracker.at <= self._basis.until
        if self.alignment is not None and (share := 1.0 if replaying else self._anchor_share()):
            tracker.filters.anchor(self.alignment.delay_at(tracker.at * self._tick) / self._tick, share)
        if self.state == "holding" and self._tuned and not tracker.warned and slip is None:
            # After a night of silence the first talker may be a new one, who must not find us far from our place.
            tracker.heed(self._guess.delay_at(tracker.at * self._tick) / self._tick, self._guess.delay_std / self._tick)
        if self._basis is None or tracker.at >= self._basis.until:
            self._report(tracker)
        if self.state == "locked":
            self._acquisition = None
        else:
            self._watch()
        if self._journal is not None:
            self._journal(tracker, step)
        return Slip(slip.at * self._tick, slip.samples * self._tick) if slip else None

    def _anchor_share(self) -> float:
        if self.state == "searching":
            return SEARCHING_ANCHOR
        settling = self.state == "locked" and self._locked_blocks < ANCHOR_BLOCKS
        return 1 / (self._locked_blocks + 1 / SEARCHING_ANCHOR) if settling else 0.0

    def _report(self, tracker: Tracker) -> None:
        delay_std, drift_std = tracker.filters.clock_std()
        drift_std /= TICKS_PER_S
        sure = drift_std < (UNLOCK_DRIFT_STD if self.state == "locked" else LOCK_DRIFT_STD)
        if sure and tracker.at - tracker.heard_at < HOLD_AFTER_S * TICKS_PER_S:
            self.state = "locked"
            self._locked_blocks += 1
        else:
            self.state = "holding" if self._locked_blocks else "searching"
        margin = 1 + SWAY_MARGIN * tracker.filters.swaying
        at, delay, delay_std = (ticks * self._tick for ticks in (tracker.at, tracker.anchored_delay, delay_std))
        self.alignment = Alignment(at, delay, tracker.drift, margin * delay_std, margin * drift_std)

    def _consider(self, found: Acquired) -> Slip | None:
        """Hold what the acquisition found against what the tracker believes."""
        tracker, basis = self._tracker, self._basis
        if tracker is None or basis is None:
            self._start(found, keep_timing=False)
            return None
        ours = tracker.delay + tracker.drift * (found.until - tracker.at)
        apart = found.delay + found.drift * (found.until - found.at) - ours
        doubt = np.hypot(tracker.filters.clock_std()[1] / TICKS_PER_S, found.drift_std)
        other_drift = abs(found.drift - tracker.drift) > 4 * doubt + OTHER_DRIFT
        unheard_s = (found.until - max(tracker.heard_at, basis.until)) / TICKS_PER_S
        if not self._locked_blocks:
            if other_drift or abs(apart) > ELSEWHERE or found.strength > STRONGER * basis.strength:
                self._start(found, keep_timing=abs(apart) < (SAME_OFFSET / 4 if other_drift else SAME_OFFSET))
        elif other_drift and unheard_s > GIVE_UP_S and found.strength > GIVE_UP_STRENGTH:
            self._locked_blocks, self.state = 0, "searching"
            self._start(found, keep_timing=False)
        elif abs(apart) > ELSEWHERE and not other_drift:
            return self._relocate(tracker, apart, found)
        return None

    def _relocate(self, tracker: Tracker, apart: float, found: Acquired) -> Slip | None:
        exact = tracker.locate(apart)
        if exact is None and abs(apart) < BEYOND_ANY_HALL and not tracker.warned:
            return None
        at = max(tracker.heard_at + BLOCK / 4, min(found.at, tracker.at) - HOLD_AFTER_S * TICKS_PER_S)
        slip = Slip(at * self._tick, (apart if exact is None else exact) * self._tick)
        self.jump(slip.samples, np.inf)
        return slip

    def _start(self, found: Acquired, keep_timing: bool) -> None:
        drift_std = max(2 * found.drift_std, FIRST_DRIFT_STD)
        self._tracker, self._basis = Tracker(self._listener, found.at, found.delay, found.drift, drift_std), found
        if not keep_timing:
            self.alignment = None
