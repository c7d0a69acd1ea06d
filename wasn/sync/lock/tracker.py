"""Follows the delay block by block: times each against the landmarks, and keeps those and the filters up to date."""

import numpy as np

from wasn.sync.lock.blocks import BLOCK, TICKS_PER_S, Block, Listener
from wasn.sync.lock.fingerprint import Fingerprint, Timing, time_block
from wasn.sync.lock.kalman import DELAY, DRIFT, FIRST_BIAS, SWAY, FilterBank, Step, view
from wasn.sync.lock.landmarks import MATCH, Landmarks
from wasn.sync.lock.slips import SlipWatch, is_same_place

RECENT = 0  # the slot of the last few blocks
RECENT_KEPT = 0.5
NT = True
YOUNG = 5
NEW_PLACE = 1.1
NEW_MIN = 5.0
FAINT = 8.0
FAR_MATCH = 7.0
MIN_STD = 0.002
OUTLIER = 5.0
MIN_SLIP = 0.6
RECENTRE = 0.25
ROOM_TICKS = 700


class Tracker:
    def __init__(self, listener: Listener, at: float, delay: float, drift: float, drift_std: float) -> None:
        self._listener = listener
        self.at = at - BLOCK
        self.filters = FilterBank(delay - drift * BLOCK, drift * TICKS_PER_S, drift_std * TICKS_PER_S)
        self.landmarks = Landmarks()
        self._recent: Fingerprint | None = None
        self._slot = 0
        self._last = Step(0.0)
        self._shift = self._shift_variance = 0.0
        self._slips = SlipWatch()
        self._outliers = 0
        self.evidence = 0.0
        self.matched_at = -np.inf
        self._heard_at = -np.inf

    @property
    def delay(self) -> float:
        return float(self.filters.state[DELAY]) + self._shift

    @property
    def drift(self) -> float:
        return float(self.filters.state[DRIFT]) / TICKS_PER_S

    def shift(self, ticks: float, variance: float) -> None:
        self._shift += ticks
        self._shift_variance += variance

    def step(self, at: float) -> tuple[Step, float]:
        step = Step((at - self.at) / TICKS_PER_S, self._shift, self._shift_variance)
        applied = self.delay + self.drift * (at - self.at)
        self.at, self._shift, self._shift_variance = at, 0.0, 0.0
        block = self._listener.block(at, applied, self.drift)
        slip = 0.0
        if self._recent is None:
            self.filters.advance(step, [])
            if block.weight.any():
                self._recent = Fingerprint(block.cross, block.weight)
                self._slot = self.landmarks.add(self._recent, at, 0.0)
                step.edits += [(slot, slot, 1.0, -applied, 0.0) for slot in (RECENT, self._slot)]
        else:
            slip = self._follow(block, applied, step, self._recent)
        self.filters.make_room(1 + max(self.landmarks.slots, default=0))
        self._last = step
        return step, slip

    def _expected(self, slot: int, applied: float) -> float:
        state = self.filters.state
        return float(state[DELAY] + state[SWAY] - state[FIRST_BIAS + slot]) - applied

    def _spread(self, slot: int) -> float:
        return self.filters.variance(view(len(self.filters.state), slot)) + 1e-9

    def _follow(self, block: Block, applied: float, step: Step, recent: Fingerprint) -> float:
        slot, lag, strength = self.landmarks.nearest(block)
        # The first frame overlaps the last block, and shared sound would match whatever the clocks did.
        later = block.cross - block.cells[0]
        again = time_block(later, recent.pattern, 0.0)
        step.new_talker = NT and strength > MATCH and slot != self._slot and again.strength < MATCH
        self.filters.advance(step, self._last.edits)
        novel = again.strength > max(NEW_MIN, NEW_PLACE * strength)
        timing = None
        if novel or strength < MATCH:
            far_slot, far_lag, far_strength = self.landmarks.farthest(block.cross + RECENT_KEPT * recent.cross)
            if far_strength > max(FAR_MATCH, 0.8 * again.strength) and abs(far_lag) > 4:
                landmark = self.landmarks.slots[far_slot]
                far = time_block(block.cross, landmark.fingerprint.pattern, far_lag)
                expected = abs(far.lag) < 3 * self._spread(far_slot) ** 0.5
                if far.strength > MATCH and (
                    expected or is_same_place(block, landmark, far, self._listener.node.samples_per_tick)
                ):
                    slot, timing = far_slot, far
        if timing is not None:
            pass
        elif novel:
            slot, timing = RECENT, again
        else:
            if strength < MATCH:
                slot = self._slot
                lag = self._expected(slot, applied)
            landmark = self.landmarks.slots.get(slot)
            if landmark and (strength >= MATCH or landmark.usual_strength < FAINT):
                young = landmark.support < YOUNG and landmark.seen_at > self.at - 1.5 * BLOCK
                if strength < FAINT:
                    timing = time_block(
                        later if young else block.cross,
                        landmark.fingerprint.pattern,
                        self._expected(slot, applied),
                        self._spread(slot),
                    )
                else:
                    timing = time_block(later if young else block.cross, landmark.fingerprint.pattern, lag)
        self.debug = (slot, strength, again.strength, timing)
        self.evidence = 0.8 * self.evidence + (timing.strength if timing else 0)
        slip = 0.0
        if timing is not None and timing.strength > MATCH and slot != RECENT:
            surprise = timing.lag - self._expected(slot, applied)
            spread = self._spread(slot) + timing.variance
            if abs(surprise) > max(MIN_SLIP, OUTLIER * spread**0.5):
                landmark = self.landmarks.slots[slot]
                credible = self._slips.credible(surprise, timing, landmark, self.filters.still) and is_same_place(
                    block, landmark, timing, self._listener.node.samples_per_tick
                )
                if credible and self._slips.confirms(self.at, 4 * BLOCK, surprise, spread):
                    slip = surprise
                    self.shift(slip, spread + 0.01)
                    self.landmarks.forget_since(landmark.seen_at)
                self._outliers += 1
                if slip or self._outliers < 3 or abs(surprise) > 4:
                    timing = None
            else:
                self._outliers = 0
        if timing is not None:
            if np.isfinite(timing.variance):
                step.slot, step.seen, step.variance = slot, applied + timing.lag, timing.variance + MIN_STD**2
                self.filters.update(step)
            self._learn(block, applied, step, slot, timing, recent)
        if slip:
            recent.add(block, slip, 0.0)
            step.edits.append((RECENT, RECENT, 1.0, -applied, 1.0))
        else:
            lag = self._expected(RECENT, applied)
            share = recent.add(block, lag, RECENT_KEPT)
            step.edits.append((RECENT, RECENT, share, -share * (applied + lag), share**2 * min(step.variance, 1.0) / 2))
        self._recentre(step, recent)
        return slip

    def _learn(self, block: Block, applied: float, step: Step, slot: int, timing: Timing, recent: Fingerprint) -> None:
        lag, source = self._expected(slot, applied), slot
        if slot == RECENT:
            slot = self.landmarks.add(recent, self.at, timing.strength)
        landmark = self.landmarks.slots[slot]
        share = landmark.fingerprint.add(block, lag)
        step.edits.append((slot, source, share, -share * (applied + lag), share**2 * min(step.variance, 1.0) / 2))
        landmark.usual_strength += 0.2 * (timing.strength - landmark.usual_strength)
        self._slot = slot
        if timing.strength > 2:
            landmark.seen_at = self.at
            landmark.support += 1
        if self.evidence > 8:
            self.matched_at = self.at

    def _recentre(self, step: Step, recent: Fingerprint) -> None:
        state = self.filters.state
        sources = {slot: source for slot, source, *_ in step.edits}
        prints = {RECENT: recent} | {slot: landmark.fingerprint for slot, landmark in self.landmarks.slots.items()}
        for slot, fingerprint in prints.items():
            bias = float(state[FIRST_BIAS + sources.get(slot, slot)])
            if slot == RECENT:
                bias -= float(state[SWAY])
            if abs(bias) > RECENTRE:
                fingerprint.shift(-bias)
                step.edits.append((slot, slot, 0.0, -bias, 0.0))
