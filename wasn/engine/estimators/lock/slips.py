"""Tells lost or repeated samples from everything else that makes a landmark match at the wrong lag."""

from wasn.engine.estimators.lock.blocks import Block
from wasn.engine.estimators.lock.fingerprint import Timing, echo_strength
from wasn.engine.estimators.lock.landmarks import FAR_MATCH, MATCH, Landmark, Landmarks
from wasn.engine.estimators.lock.spectra import BLOCK
from wasn.engine.pair import Slip

OUTLIER = 5.0  # standard deviations
LEAST_OUTLIER, LEAST_SLIP = 0.25, 0.6  # ticks; a block that straddles a slip shows only a part of it
ROOM_TICKS = 700  # 15 m: no change of talker moves the direct sound further
NEARBY_TICKS = 16  # someone who returns to within a hand's width of a place can match it this far off
RESEATED_TICKS = 5  # and with the echoes intact over many blocks, this far
DRY_TICKS = 64  # without echoes, a smaller step is more likely another talker than a lost buffer
WHOLE_SAMPLES = 0.05
REPEAT_TICKS, REPEAT_BLOCKS = 0.1, 4  # how nearly, and how soon, a second block must show the same step
WELL_KNOWN = 6  # blocks
REVIEWS = (8, 16, 32, 64)  # the sizes, in blocks, at which a landmark is held against the older ones
CLEAR_MATCH = 12.0
PERSISTENT = 4  # outliers in a row that are no slip: the filters are wrong, and must hear of it


def is_same_place(block: Block, landmark: Landmark, timing: Timing, samples_per_tick: float) -> bool:
    """Whether a match at a distant lag shows the landmark's own source, and not just some other direct sound."""
    if abs(timing.lag) > ROOM_TICKS or echo_strength(block.cross, landmark.fingerprint, timing.lag) > MATCH:
        return True
    samples = timing.lag * samples_per_tick
    as_usual = timing.strength > 0.8 * landmark.usual_strength
    return as_usual and abs(timing.lag) > DRY_TICKS and abs(samples - round(samples)) < WHOLE_SAMPLES


def missed_slip(landmarks: Landmarks, slot: int, still: bool) -> Slip | None:
    """Whether a young landmark is an older one that slipped. In noise, it takes many blocks to see that."""
    young = landmarks.slots[slot]
    elders = [other for other, landmark in landmarks.slots.items() if landmark.seen_at < young.born_at]
    if young.support not in REVIEWS or not elders:
        return None
    elder, lag, strength = landmarks.farthest(young.fingerprint.cross, elders)
    known = landmarks.slots[elder]
    if strength < FAR_MATCH or abs(lag) < (RESEATED_TICKS if still else NEARBY_TICKS):
        return None
    if abs(lag) < ROOM_TICKS and echo_strength(young.fingerprint.cross, known.fingerprint, lag) < FAR_MATCH:
        return None
    return Slip(known.seen_at + BLOCK / 4, lag)


class SlipWatch:
    """Judges each timing. A slip takes two blocks that agree on it."""

    def __init__(self, samples_per_tick: float) -> None:
        self._samples_per_tick = samples_per_tick
        self._suspect: Slip | None = None
        self._outliers = 0
        self._fitted_at = 0.0
        self.warned = False  # a jump of inexact size is known, so a step is what to expect

    def judge(
        self, at: float, block: Block, landmark: Landmark, timing: Timing, expected: float, variance: float, still: bool
    ) -> tuple[bool, Slip | None]:
        """Whether the filters may take this timing, and the slip, in ticks, that it confirms."""
        surprise, spread = timing.lag - expected, (variance + timing.variance) ** 0.5
        if timing.strength < MATCH:
            return True, None
        if abs(surprise) < max(LEAST_OUTLIER, OUTLIER * spread):
            self._outliers, self._fitted_at = 0, at
            self.warned &= timing.agreement < 1 or landmark.support < WELL_KNOWN
            return True, None
        self._outliers += 1
        # A few samples could be a head that moved, so they take a still talker and a match as good as ever.
        clear = timing.strength > max(CLEAR_MATCH, 0.7 * landmark.usual_strength) and landmark.support >= WELL_KNOWN
        credible = abs(surprise) > NEARBY_TICKS or (still and clear) or (self.warned and timing.agreement > 1)
        if credible and abs(surprise) > LEAST_SLIP and is_same_place(block, landmark, timing, self._samples_per_tick):
            suspect, self._suspect = self._suspect, Slip(at, surprise)
            soon = suspect is not None and at - suspect.at <= REPEAT_BLOCKS * BLOCK
            if suspect is not None and soon and abs(surprise - suspect.samples) < REPEAT_TICKS + 2 * spread:
                self._suspect, self._outliers, self.warned = None, 0, False
                return False, Slip(min(self._fitted_at, suspect.at - BLOCK) + BLOCK / 4, surprise)
        return self._outliers >= PERSISTENT and abs(surprise) < (RESEATED_TICKS if still else NEARBY_TICKS), None
