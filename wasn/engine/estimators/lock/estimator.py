"""The phase lock as an estimator: acquires, tracks, says what state it is in, and searches again when in doubt."""

import math
from collections.abc import Callable
from dataclasses import replace

from wasn.engine.estimators.lock import search
from wasn.engine.estimators.lock.acquisition import Acquired, Acquisition
from wasn.engine.estimators.lock.blocks import BlockCutter
from wasn.engine.estimators.lock.model import ANCHOR
from wasn.engine.estimators.lock.spectra import BLOCK, BLOCK_REACH, TICKS_PER_S
from wasn.engine.estimators.lock.states import Finding, next_state
from wasn.engine.estimators.lock.tracker import Tracker, Update
from wasn.engine.pair import SAME_ROOM_S, Alignment, Holder, Pattern, Slip, State

MAX_CATCH_UP_S = 30.0
ELSEWHERE = 1000  # ticks; before the first lock, an acquisition this far off starts the tracker anew
TUNED_HINT = 100  # ticks; raw timestamps are never this sure


class PhaseLock:
    """A `wasn.engine.pair.Estimator`. With a `journal`, which is told of every block, it never rests."""

    def __init__(self, cutter: BlockCutter, journal: Callable[[Tracker, Update], None] | None = None) -> None:
        self._cutter, self._tuning, self._journal = cutter, cutter.tuning, journal
        self._reference, self._tick = cutter.reference.signal, cutter.samples_per_tick
        self._guess = Alignment(0.0, 0.0, 0.0, math.inf, math.inf)
        self._acquisition: Acquisition | None = None
        self._tracker: Tracker | None = None
        self._basis: Acquired | None = None  # what the tracker started from
        self._locked_blocks = 0
        self._resting = False
        self._not_before = -math.inf
        self.alignment: Alignment | None = None
        self.state: State = "searching"

    @property
    def held_by(self) -> Holder | None:
        return self._tracker.holder if self._tracker else None

    @property
    def confirmed_at(self) -> float:
        return self._tracker.slips.confirmed_at * self._tick if self._tracker else -math.inf

    def hint(self, guess: Alignment) -> None:
        self._guess = guess

    def jump(self, samples: float, std: float, after: float) -> None:
        self._acquisition, self._resting = None, False
        self._not_before = math.ceil(after / self._tick / BLOCK + 0.5) * BLOCK  # an earlier block would undo the jump
        if self._tracker is not None:
            self._tracker.jump(samples / self._tick, std / self._tick)
        if (line := self.alignment) is not None:
            self.alignment = replace(line, delay=line.delay + samples, delay_std=math.hypot(line.delay_std, std))
        if self._tracker is not None and self._tracker.doubt:
            self.state = next_state(self.state, Finding.UNSURE)

    def patterns(self) -> list[Pattern]:
        tick, patterns = self._tick, self._tracker.patterns() if self._tracker else []
        return [replace(pattern, lag=pattern.lag * tick, variance=pattern.variance * tick**2) for pattern in patterns]

    def seed(self, line: Alignment, earlier: Tracker | None = None) -> None:
        """Start from a line that is known to be right at `line.at`, and with the talkers of an `earlier` run."""
        at = line.at / self._tick // BLOCK * BLOCK
        delay = line.delay_at(at * self._tick) / self._tick
        self._start(Acquired(at, at, delay, line.drift, line.drift_std, math.inf), keep_timing=False)
        if earlier and self._tracker:
            self._tracker.inherit(earlier)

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

    def _next_block(self, tracker: Tracker) -> float:
        return max(tracker.at + (2 if self._resting else 1) * BLOCK, self._not_before)

    def _tracking_due(self, tracker: Tracker) -> bool:
        at = self._next_block(tracker)
        # This is asked for every pair at every frame, and the reference alone nearly always settles it.
        if (at + BLOCK_REACH) * self._tick > self._reference.end:
            return False
        return at <= self._cutter.heard_until(tracker.delay)

    @property
    def _tuned(self) -> bool:
        """Whether the hint comes from timestamps that were tuned to our lock, and so outlasts our coasting."""
        return self._guess.delay_std < TUNED_HINT * self._tick

    def _watch(self) -> Acquisition:
        guess = self.alignment if self.alignment and self.state != "searching" and not self._tuned else self._guess
        centre = guess.delay_at(self._reference.end)
        if self._acquisition is None or not self._acquisition.covers(centre):
            self._acquisition = Acquisition(self._cutter, centre, blind=self._tracker is None)
        return self._acquisition

    def _track(self, tracker: Tracker) -> Slip | None:
        newest = self._cutter.heard_until(tracker.delay)
        oldest = max(self._cutter.heard_from(tracker.delay), newest - MAX_CATCH_UP_S * TICKS_PER_S)
        update = tracker.step(max(self._next_block(tracker), oldest // BLOCK * BLOCK))
        replaying = self._basis is not None and tracker.at < self._basis.until
        self._resting = update.restful and self.state == "locked" and self._journal is None
        if self.alignment is not None and update.heard and update.slip is None:
            self._anchor(tracker, self.alignment, replaying)
        if self.state == "holding" and self._tuned and not tracker.doubt and update.slip is None:
            # After a night of silence the first talker may be a new one, who must not find us far from our place.
            tracker.heed(self._guess.delay_at(tracker.at * self._tick) / self._tick, self._guess.delay_std / self._tick)
        if not replaying:
            self._report(tracker)
        if tracker.holder and self.state != "searching":
            self._acquisition = None
        else:
            self._watch()
        if self._journal is not None:
            self._journal(tracker, update)
        return update.slip and update.slip.scaled(self._tick)

    def _anchor(self, tracker: Tracker, applied: Alignment, replaying: bool) -> None:
        """Subscribers need the timing to stay as it has been, not to return to that of the first, least sure block."""
        tuning = self._tuning
        if self.state == "searching":
            share = 1.0 if replaying else tuning.searching_anchor_share
        elif self.state == "locked" and self._locked_blocks < tuning.anchor_blocks:
            share = 1 / (self._locked_blocks + 1 / tuning.searching_anchor_share)
        else:
            return
        tracker.filters.anchor(applied.delay_at(tracker.at * self._tick) / self._tick, share)

    def _report(self, tracker: Tracker) -> None:
        tuning, filters, doubt = self._tuning, tracker.filters, tracker.doubt
        delay_std, drift_std = math.sqrt(filters.variance(ANCHOR)), math.sqrt(filters.drift_variance()) / TICKS_PER_S
        if tracker.holder is None or doubt or drift_std > tuning.unlock_drift_ppm * 1e-6:
            finding = Finding.UNSURE
        else:
            finding = Finding.SURE if drift_std < tuning.lock_drift_ppm * 1e-6 else Finding.FAIR
        self.state = next_state(self.state, finding)
        self._locked_blocks += self.state == "locked"
        margin = 1 + tuning.motion_margin * filters.moving
        delay_std = math.hypot(margin * delay_std, doubt)
        at, delay, delay_std = (ticks * self._tick for ticks in (tracker.at, tracker.anchored_delay, delay_std))
        self.alignment = Alignment(at, delay, tracker.drift, delay_std, margin * drift_std)

    def _consider(self, found: Acquired) -> Slip | None:
        """Hold what the acquisition found against what the tracker believes."""
        tracker, basis, tuning = self._tracker, self._basis, self._tuning
        if tracker is None or basis is None:
            self._start(found, keep_timing=False)
            return None
        ours = tracker.delay + tracker.drift * (found.until - tracker.at)
        apart = found.delay + found.drift * (found.until - found.at) - ours
        drift_std = math.hypot(math.sqrt(tracker.filters.drift_variance()) / TICKS_PER_S, found.drift_std)
        other_drift = abs(found.drift - tracker.drift) > 4 * drift_std + tuning.other_drift_ppm * 1e-6
        unheard_s = (found.until - max(tracker.heard_at, basis.until)) / TICKS_PER_S
        if self.state == "searching":
            stronger = found.strength > tuning.restart_advantage * basis.strength
            if not tracker.holder and (other_drift or stronger or abs(apart) > ELSEWHERE):
                self._start(found, keep_timing=abs(apart) < SAME_ROOM_S * TICKS_PER_S)
        elif other_drift and unheard_s > tuning.give_up_s and found.strength > tuning.give_up_strength:
            self._locked_blocks, self.state = 0, next_state(self.state, Finding.REFUTED)
            self._start(found, keep_timing=False)
        elif abs(apart) > tuning.room_ticks and not other_drift and not tracker.holder:
            # No landmark was within the search's reach. Once moved here, the tracker looks for them again.
            since = max(tracker.heard_at, 0.0)
            slip = Slip(max(since, found.at - BLOCK), apart, search.SHIFT_REACH / 4, since, found.until).scaled(
                self._tick
            )
            self.jump(slip.samples, slip.std, slip.at)
            return slip
        return None

    def _start(self, found: Acquired, keep_timing: bool) -> None:
        drift_std = max(2 * found.drift_std, self._tuning.first_drift_ppm * 1e-6)
        self._tracker, self._basis = Tracker(self._cutter, found.at, found.delay, found.drift, drift_std), found
        self._resting = False
        if not keep_timing:
            self.alignment = None
