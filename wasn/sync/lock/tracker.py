"""Follows the delay block by block: times each against the landmarks, and keeps those and the filters up to date."""

import numpy as np

from wasn.sync.lock.bank import FilterBank
from wasn.sync.lock.blocks import BLOCK, TICKS_PER_S, Block, Listener
from wasn.sync.lock.fingerprint import Fingerprint
from wasn.sync.lock.landmarks import FAR_MATCH, MATCH, RECENT, Landmarks
from wasn.sync.lock.model import ANCHOR, DELAY, DRIFT, FIRST_BIAS, SWAY, Edit, Step, view
from wasn.sync.lock.recognition import FAINT, Recognition, Sighting
from wasn.sync.lock.slips import SlipWatch
from wasn.sync.pair import Slip

RECENT_KEPT = 0.5  # of the last few blocks' sum, at each block
EVIDENCE_KEPT = 0.8
HEARD = 7.0  # the fading sum of strengths, each capped at a match, that shows common sound; chance gives ±1.7
LEAST_STD = 0.002  # ticks: no block is trusted beyond this
RECENTRE = 0.25  # ticks by which a landmark may lie off the present delay before it is moved onto it
YOUTH = 2.0  # a landmark of n blocks is noisy itself, and adds this over n to a timing's variance
MISMATCH = 0.5


class Tracker:
    """Starts from a line through the tick `at`, where its first block lies."""

    def __init__(self, listener: Listener, at: float, delay: float, drift: float, drift_std: float) -> None:
        self._listener = listener
        self._slips = SlipWatch(listener.node.samples_per_tick)
        self._slot = RECENT  # the landmark that was last seen
        self._edits: list[Edit] = []
        self._shift = self._shift_variance = self._evidence = 0.0
        self.filters = FilterBank(delay - drift * BLOCK, drift * TICKS_PER_S, drift_std * TICKS_PER_S)
        self.landmarks = Landmarks()
        self.at = at - BLOCK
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

    def shift(self, ticks: float, variance: float) -> None:
        """Move the delay, and want new evidence of it unless the amount is certain."""
        self._shift += ticks
        self._shift_variance += variance
        if variance >= 1:
            self.heard_at, self._evidence = -np.inf, 0.0

    def locate(self, ticks: float) -> float:
        """Sharpen a rough jump of the delay, if a landmark can be heard there."""
        if not self.landmarks.slots:
            return ticks
        delay = self.delay + ticks
        at = min(self.at, self._listener.heard_until(delay))
        blocks = (
            self._listener.block(at - back, delay - self.drift * back, self.drift) for back in (0, BLOCK, 2 * BLOCK)
        )
        _, lag, strength = self.landmarks.farthest(np.sum([block.cross for block in blocks], axis=0))
        return ticks + lag if strength > FAR_MATCH else ticks

    def step(self, at: float) -> tuple[Step, Slip | None]:
        """Take in the block at the tick `at`."""
        step = Step((at - self.at) / TICKS_PER_S, self._shift, self._shift_variance, self._edits)
        cut = self.delay + self.drift * (at - self.at)
        self.at, self._edits, self._shift, self._shift_variance = at, [], 0.0, 0.0
        block = self._listener.block(at, cut, self.drift)
        slip = None
        if self.landmarks.slots:
            slip = self._follow(block, cut, step)
        else:
            self.filters.advance(step)
            self._begin(block, cut)
        self.filters.make_room(1 + max(self.landmarks.slots, default=RECENT))
        return step, slip

    def _begin(self, block: Block, cut: float) -> None:
        if block.weight.any():
            self.landmarks.recent = Fingerprint(block.cross, block.weight)
            self._slot = self.landmarks.promote_recent(self.at, 0.0)
            self._edits += [Edit(slot, slot, 1.0, -cut, 0.0) for slot in (RECENT, self._slot)]

    def _follow(self, block: Block, cut: float, step: Step) -> Slip | None:
        def expect(slot: int) -> tuple[float, float]:
            row = view(len(self.filters.state), slot)
            return float(row @ self.filters.state) - cut, self.filters.variance(row) + LEAST_STD**2

        recognition = Recognition(block, self.at, self.landmarks)
        step.new_talker = recognition.is_new_talker(self._slot)
        self.filters.advance(step)
        last = self.landmarks.slots.get(self._slot)
        faint_slot = self._slot if last and last.usual_strength < FAINT else None
        sighting = recognition.sighting(expect, faint_slot, self._listener.node.samples_per_tick)
        slip = None
        if sighting is not None and sighting.slot != RECENT:
            landmark = self.landmarks.slots[sighting.slot]
            believed, slip = self._slips.judge(
                self.at, block, landmark, sighting.timing, *expect(sighting.slot), self.filters.still
            )
            if slip is not None:
                self.shift(slip.samples, min(expect(sighting.slot)[1] + sighting.timing.variance + 0.01, 0.9))
                # Places first heard since this one may lie on either side of the slip.
                self.landmarks.forget_since(landmark.seen_at)
            sighting = sighting if believed else None
        self._evidence = EVIDENCE_KEPT * self._evidence + (min(sighting.timing.strength, MATCH) if sighting else 0)
        if sighting is not None:
            self._measure(sighting, cut, step)
            self._remember(sighting, block, cut, step)
        self._absorb(RECENT, RECENT, block, cut, step, 0.0 if slip else RECENT_KEPT, slip.samples if slip else None)
        self._recentre()
        return slip

    def _measure(self, sighting: Sighting, cut: float, step: Step) -> None:
        timing = sighting.timing
        if self._evidence > HEARD and timing.strength > 1:
            self.heard_at = self.at
        if np.isfinite(timing.variance):
            support = 1 if sighting.slot == RECENT else self.landmarks.slots[sighting.slot].support
            step.slot, step.seen = sighting.slot, cut + timing.lag
            step.variance = (
                timing.variance * (1 + YOUTH / support)
                + LEAST_STD**2
                + (MISMATCH * max(0.0, 1.2 - timing.agreement)) ** 2
            )
            self.filters.update(step)

    def _remember(self, sighting: Sighting, block: Block, cut: float, step: Step) -> None:
        strength = sighting.timing.strength
        self._slot = self.landmarks.promote_recent(self.at, strength) if sighting.slot == RECENT else sighting.slot
        self._absorb(self._slot, sighting.slot, block, cut, step)
        self.landmarks.slots[self._slot].note(self.at, strength)

    def _absorb(
        self, slot: int, source: int, block: Block, cut: float, step: Step, keep: float = 1.0, lag: float | None = None
    ) -> None:
        """Add the block to a fingerprint where the filters place it, and tell them how that moves its bias."""
        state = self.filters.state
        if lag is None:
            lag = float(state[DELAY] + state[SWAY] - state[FIRST_BIAS + source]) - cut
            offset = -(cut + lag)
        else:
            offset = -cut
        share = self.landmarks.fingerprint(slot).add(block, lag, keep)
        self._edits.append(Edit(slot, source, share, share * offset, share**2 * min(step.variance, 1.0) / 2))

    def _recentre(self) -> None:
        """Keep every landmark near lag 0, where they are all searched at once."""
        state = self.filters.state
        sources = {edit.slot: edit.source for edit in self._edits}
        for slot in (RECENT, *self.landmarks.slots):
            bias = float(state[FIRST_BIAS + sources.get(slot, slot)] - (state[SWAY] if slot == RECENT else 0))
            if abs(bias) > RECENTRE:
                self.landmarks.fingerprint(slot).shift(-bias)
                self._edits.append(Edit(slot, slot, 0.0, -bias, 0.0))
