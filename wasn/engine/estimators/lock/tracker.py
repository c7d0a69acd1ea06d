"""Follows the delay block by block: times each against the landmarks, and keeps those and the filters up to date."""

import math

import numpy as np

from wasn.engine.estimators.lock.bank import FilterBank
from wasn.engine.estimators.lock.blocks import Block, Listener
from wasn.engine.estimators.lock.fingerprint import Fingerprint
from wasn.engine.estimators.lock.landmarks import FAR_MATCH, MATCH, RECENT, Landmarks
from wasn.engine.estimators.lock.model import ANCHOR, DELAY, DRIFT, FIRST_BIAS, SWAY, Edit, Step, view
from wasn.engine.estimators.lock.recognition import FAINT, FULL_AGREEMENT, Recognition, Sighting, same_again
from wasn.engine.estimators.lock.slips import SlipWatch, missed_slip
from wasn.engine.estimators.lock.spectra import BLOCK, TICKS_PER_S
from wasn.engine.pair import Slip

RECENT_KEPT = 0.5  # of the last few blocks' sum, at each block
EVIDENCE_KEPT = 0.8  # so evidence of common sound fades in a few seconds
HEARD = 7.0  # the fading sum of strengths, each capped at a match, that shows common sound; chance gives ±1.7
LEAST_STD = 0.002  # ticks: no block is trusted beyond this
RECENTRE = 0.25  # ticks by which a landmark may lie off the present delay before it is moved onto it
YOUTH = 2.0  # a landmark of n blocks is noisy itself, and adds this over n to a timing's variance
MISMATCH = 0.5  # ticks of error for each unit of agreement that is lacking: the source has moved
RESTFUL = 0.1  # ticks; a block that lies further off may be the start of a change
CREEP_S, MOST_CREEP = 10.0, 100e-6  # a slip found after so long may be a rate that changed by up to this
MOVED_SHARE = 0.6  # a source that moves matches a landmark mostly by its newest blocks, which then carry its bias
REMAINDER_STD = 0.3  # ticks; a larger remainder of an inexact jump is found as a slip


class Tracker:
    """Starts from a line through the tick `at`, where its first block lies."""

    def __init__(self, listener: Listener, at: float, delay: float, drift: float, drift_std: float) -> None:
        self._listener = listener
        self._slips = SlipWatch(listener.tick)
        self._slot = RECENT  # the landmark that was last seen
        self._edits: list[Edit] = []
        self._shift = self._shift_variance = self._drift_variance = self._evidence = 0.0
        self._moved = False  # the present block is less like its landmark than like the last few
        self._cut = delay  # the delay at which the present block was cut
        self.filters = FilterBank(delay - drift * BLOCK, drift * TICKS_PER_S, drift_std * TICKS_PER_S)
        self.landmarks = Landmarks()
        self.at = at - BLOCK
        self.may_rest = False  # the last block told nothing new, so the next one may be skipped
        self.heard_at = -np.inf  # when the two signals last shared a sound that could be timed

    @property
    def delay(self) -> float:
        """The delay at which blocks are cut."""
        return float(self.filters.state[DELAY]) + self._shift

    @property
    def anchored_delay(self) -> float:
        """The delay that keeps the channel where it has been so far."""
        return self.delay - float(self.filters.state[ANCHOR])

    @property
    def drift(self) -> float:
        return float(self.filters.state[DRIFT]) / TICKS_PER_S

    @property
    def warned(self) -> bool:
        """Whether a jump of inexact size still awaits the sound's confirmation."""
        return self._slips.warned

    def jump(self, ticks: float, exact: bool) -> None:
        """Move the delay. Unless the amount is exact, the sound has to confirm it."""
        self._shift += ticks
        self.may_rest = False
        if not exact:
            self._shift_variance += REMAINDER_STD**2
            self.heard_at, self._evidence, self._slips.warned = -np.inf, 0.0, True

    def heed(self, delay: float, reach: float) -> None:
        """Take in that the anchored delay lies within `reach` of `delay`."""
        astray = abs(delay - self.anchored_delay)
        if self.filters.clock_std()[0] > 2 * reach:  # any sooner, and one error would be counted again and again
            self.filters.bound(delay, reach**2)
        elif astray > 2 * reach:  # the filters are too sure of the rate: let their uncertainty grow faster
            self._drift_variance += (astray / CREEP_S) ** 2

    def locate(self, ticks: float) -> float | None:
        """Sharpen a rough jump of the delay. None if no landmark can be heard there."""
        if not self.landmarks.slots:
            return None
        delay = self.delay + ticks
        at = min(self.at, self._listener.heard_until(delay))
        blocks = (
            self._listener.block(at - back, delay - self.drift * back, self.drift) for back in (0, BLOCK, 2 * BLOCK)
        )
        _, lag, strength = self.landmarks.farthest(np.sum([block.cross for block in blocks], axis=0))
        return ticks + lag if strength > FAR_MATCH else None

    def step(self, at: float) -> tuple[Step, Slip | None]:
        """Take in the block at the tick `at`."""
        step = Step((at - self.at) / TICKS_PER_S, self._shift, self._shift_variance, self._drift_variance, self._edits)
        self._cut = self.delay + self.drift * (at - self.at)
        self.at, self._edits, self.may_rest, self._moved = at, [], False, False
        self._shift = self._shift_variance = self._drift_variance = 0.0
        block = self._listener.block(at, self._cut, self.drift)
        slip = None
        if self.landmarks.slots:
            slip = self._follow(block, step)
        else:
            self.filters.advance(step)
            self._begin(block)
        self.filters.make_room(1 + max(self.landmarks.slots, default=RECENT))
        return step, slip

    def _begin(self, block: Block) -> None:
        if block.weight.any():
            self.landmarks.recent = Fingerprint(block.cross, block.weight)
            self._slot = self.landmarks.promote_recent(self.at, 0.0)
            self._edits += [Edit(slot, slot, 1.0, -self._cut, 0.0) for slot in (RECENT, self._slot)]

    def _follow(self, block: Block, step: Step) -> Slip | None:
        sighting, slip = self._sight(block, step), None
        if sighting is not None and sighting.slot != RECENT:
            landmark, expected = self.landmarks.slots[sighting.slot], self._expect(sighting.slot)
            believed, slip = self._slips.judge(self.at, block, landmark, sighting.timing, *expected, self.filters.still)
            if slip is not None:
                self._undo(slip, expected[1] + sighting.timing.variance, landmark.seen_at)
            sighting = sighting if believed else None
        self._evidence = EVIDENCE_KEPT * self._evidence + (min(sighting.timing.strength, MATCH) if sighting else 0)
        if sighting is not None:
            self._measure(sighting, step)
            self._remember(sighting, block, step)
        self._absorb(RECENT, RECENT, block, step, RECENT_KEPT)
        if sighting is not None and (slip := missed_slip(self.landmarks, self._slot, self.filters.still)):
            self._undo(slip, 1.0, slip.at)
        if slip is not None:
            self.landmarks.recent = Fingerprint(0 * block.cross, 0 * block.weight)
        self._recentre()
        return slip

    def _sight(self, block: Block, step: Step) -> Sighting | None:
        """Recognize the block, and bring the filters up to it, for which they must know if the talker changed."""
        if self.filters.still and (sighting := same_again(block, self.landmarks, self._slot)):
            self.filters.advance(step)
            self.may_rest = self.filters.calm and abs(sighting.timing.lag) < RESTFUL
            return sighting
        recognition = Recognition(block, self.at, self.landmarks)
        step.new_talker = recognition.is_new_talker(self._slot)
        self.filters.advance(step)
        if (moved := recognition.has_moved()) is not None:
            self._moved = moved
            self.filters.weigh_motion(moved)
        last = self.landmarks.slots.get(self._slot)
        faint_slot = self._slot if last and last.usual_strength < FAINT else None
        return recognition.sighting(self._expect, faint_slot, self._listener.tick)

    def _expected_lag(self, slot: int) -> float:
        state = self.filters.state
        return float(state[DELAY] + state[SWAY] - state[FIRST_BIAS + slot]) - self._cut

    def _expect(self, slot: int) -> tuple[float, float]:
        return self._expected_lag(slot), self.filters.variance(view(len(self.filters.state), slot)) + LEAST_STD**2

    def _undo(self, slip: Slip, variance: float, last_sure_at: float) -> None:
        self._shift += slip.samples
        self._shift_variance += 4 * variance
        gathered = 2 * slip.samples / (self.at - slip.at)  # the drift by now, if it had crept off meanwhile
        if self.at - slip.at > CREEP_S * TICKS_PER_S and abs(gathered) < MOST_CREEP:
            self._drift_variance += (gathered * TICKS_PER_S) ** 2
        self.landmarks.forget_since(last_sure_at)  # places first heard since then may lie on either side of it

    def _measure(self, sighting: Sighting, step: Step) -> None:
        timing = sighting.timing
        if self._evidence > HEARD and timing.strength > 1:
            self.heard_at = self.at
        if math.isfinite(timing.variance):
            support = 1 if sighting.slot == RECENT else self.landmarks.slots[sighting.slot].support
            moved = MISMATCH * max(0.0, FULL_AGREEMENT - timing.agreement)
            step.slot, step.seen = sighting.slot, self._cut + timing.lag
            step.variance = timing.variance * (1 + YOUTH / support) + moved**2 + LEAST_STD**2
            self.filters.update(step)

    def _remember(self, sighting: Sighting, block: Block, step: Step) -> None:
        strength = sighting.timing.strength
        self._slot = self.landmarks.promote_recent(self.at, strength) if sighting.slot == RECENT else sighting.slot
        self._absorb(self._slot, sighting.slot, block, step)
        self.landmarks.slots[self._slot].note(self.at, strength)

    def _absorb(self, slot: int, source: int, block: Block, step: Step, keep: float = 1.0) -> None:
        """Add the block to a fingerprint where the filters place it, and tell them how that moves its bias."""
        lag = self._expected_lag(source)
        share = self.landmarks.fingerprint(slot).add(block, lag, keep)
        if slot != RECENT and self._moved:
            share = max(share, MOVED_SHARE * self.filters.swaying)
        noise = share**2 * min(step.variance, 1.0) / 2
        self._edits.append(Edit(slot, source, share, -share * (self._cut + lag), noise))

    def _recentre(self) -> None:
        """Keep every landmark near lag 0, where they are all searched at once."""
        state = self.filters.state
        sources = {edit.slot: edit.source for edit in self._edits}
        for slot in (RECENT, *self.landmarks.slots):
            bias = float(state[FIRST_BIAS + sources.get(slot, slot)] - (state[SWAY] if slot == RECENT else 0))
            if abs(bias) > RECENTRE:
                self.landmarks.fingerprint(slot).shift(-bias)
                self._edits.append(Edit(slot, slot, 0.0, -bias, 0.0))
