"""Decides what a block is: a known place heard again, a new place, or nothing that can be timed."""

from collections.abc import Callable
from dataclasses import dataclass

from wasn.engine.estimators.lock.blocks import Block
from wasn.engine.estimators.lock.fingerprint import Timing, arrival, time_block, treble_strength
from wasn.engine.estimators.lock.landmarks import FAR_MATCH, MATCH, NEAR_LAGS, RECENT, Landmarks
from wasn.engine.estimators.lock.slips import is_same_place
from wasn.engine.estimators.lock.spectra import BLOCK

NEW_MATCH = 5.0  # against the last few blocks, for them to become a landmark
NEW_ADVANTAGE = 1.1  # by which they must beat the best landmark, so that a tie makes no twin
HINT_OF_SOUND = 2.0  # against the last few blocks; with less, no time is spent on searching all lags
FAINT = 8.0  # below this strength a block's own peak may be noise, and it is timed where the filters expect it
MOVED = 0.3  # the lead in strength at which the last few blocks count as the better match
YOUNG = 5  # blocks in a landmark, below which the newest one still dominates it
FULL_AGREEMENT, LEAST_AGREEMENT = 1.2, 0.7  # the same source nearly always reaches the first
FARTHEST_ARRIVAL = 600  # ticks; sound that lies further off may show a slip, and is not made a landmark
SETTLED = 16  # blocks in a landmark before it is trusted without a look at the others

Expectation = Callable[[int], tuple[float, float]]  # a slot's expected lag, and that lag's variance


@dataclass(frozen=True, slots=True)
class Sighting:
    slot: int  # RECENT for a new place
    timing: Timing


def same_again(block: Block, landmarks: Landmarks, slot: int) -> Sighting | None:
    """The usual case, at a third of the cost: whoever spoke last goes on, plainly and from the same place.

    Now and then it declines, so that an older landmark of the same place gets its chance.
    """
    landmark = landmarks.slots.get(slot)
    if landmark is None or landmark.support < SETTLED or landmark.support % SETTLED == 0:
        return None
    timing = time_block(block, landmark.fingerprint, 0.0)
    plain = timing.strength > FAINT and timing.agreement > FULL_AGREEMENT and abs(timing.lag) < 0.5
    return Sighting(slot, timing) if plain else None


class Recognition:
    """One block held against all landmarks."""

    def __init__(self, block: Block, at: float, landmarks: Landmarks) -> None:
        self._block, self._at, self._landmarks = block, at, landmarks
        self._slot, self._lag, self._strength = landmarks.nearest(block)
        # The first frame overlaps the last block, and sound that is in both would match whatever the clocks did.
        self._later = block.without_first_frame()
        self._again = time_block(self._later, landmarks.recent, 0.0)

    def is_new_talker(self, last_slot: int) -> bool:
        return self._strength > MATCH and self._slot != last_slot and self._again.strength < MATCH

    def has_moved(self) -> bool | None:
        """Whether the block is more like the last few than like its landmark. None if it is too faint to tell."""
        if min(self._strength, self._again.strength) < MATCH:
            return None
        recent = treble_strength(self._later.cross, self._landmarks.recent, self._again.lag)
        known = treble_strength(self._later.cross, self._landmarks.fingerprint(self._slot), self._lag)
        return recent > known + MOVED if recent > MATCH else None

    def sighting(self, expect: Expectation, faint_slot: int | None, samples_per_tick: float) -> Sighting | None:
        """`faint_slot` is the landmark to assume when the block is too faint to tell."""
        novel = self._again.strength > max(NEW_MATCH, NEW_ADVANTAGE * self._strength)
        near = None
        if not novel and self._strength > MATCH:
            near = self._near(self._slot, expect)
        if near is None and (far := self._far(expect, samples_per_tick)):
            return far
        if near is None and self._again.strength > NEW_MATCH and self._again.agreement > LEAST_AGREEMENT:
            in_the_room = abs(arrival(self._later.cross, self._landmarks.recent)) < FARTHEST_ARRIVAL
            return Sighting(RECENT, self._again) if in_the_room else None
        if near is None and faint_slot in self._landmarks.slots and self._strength <= MATCH:
            return self._near(faint_slot, expect)
        return near

    def _near(self, slot: int, expect: Expectation) -> Sighting | None:
        landmark = self._landmarks.slots[slot]
        overlaps = landmark.support < YOUNG and landmark.seen_at > self._at - 1.5 * BLOCK
        start = expect(slot) if self._strength < FAINT else (self._lag,)
        timing = time_block(self._later if overlaps else self._block, landmark.fingerprint, *start)
        # A block that is loud enough to match well, and does not, comes from somewhere else.
        return Sighting(slot, timing) if timing.strength + 1.5 > LEAST_AGREEMENT * timing.expected_strength else None

    def _far(self, expect: Expectation, samples_per_tick: float) -> Sighting | None:
        if self._again.strength < HINT_OF_SOUND:
            return None
        slot, lag, strength = self._landmarks.farthest(self._block.cross + 0.5 * self._landmarks.recent.cross)
        if strength < max(FAR_MATCH, 0.8 * self._again.strength) or abs(lag) <= NEAR_LAGS[-1]:
            return None
        landmark = self._landmarks.slots[slot]
        timing = time_block(self._block, landmark.fingerprint, lag)
        if timing.strength < MATCH or timing.agreement < LEAST_AGREEMENT:
            return None
        expected, variance = expect(slot)
        if (timing.lag - expected) ** 2 < 9 * variance or is_same_place(
            self._block, landmark, timing, samples_per_tick
        ):
            return Sighting(slot, timing)
        return None
