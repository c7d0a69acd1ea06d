"""Tells lost or repeated samples from everything else that makes a landmark match at the wrong lag."""

from wasn.sync.lock.blocks import Block
from wasn.sync.lock.fingerprint import Timing, echo_strength
from wasn.sync.lock.landmarks import MATCH, Landmark

ROOM_TICKS = 700  # 15 m: no change of talker moves the direct sound further
NEARBY_TICKS = 16  # someone who returns to within a hand's width of a place can match it this far off
DRY_TICKS = 64  # without echoes, a smaller step is more likely another talker than a lost buffer
WHOLE = 0.05  # samples
AGREEMENT = 0.3  # ticks between two blocks that confirm each other
WELL_KNOWN = 6  # blocks
CLEAR_MATCH = 12.0


def is_same_place(block: Block, landmark: Landmark, timing: Timing, samples_per_tick: float) -> bool:
    """Whether a match at a distant lag shows the landmark's own source, and not just some other direct sound."""
    if abs(timing.lag) > ROOM_TICKS or echo_strength(block.cross, landmark.fingerprint, timing.lag) > MATCH:
        return True
    samples = timing.lag * samples_per_tick
    as_usual = timing.strength > 0.8 * landmark.usual_strength
    return as_usual and abs(timing.lag) > DRY_TICKS and abs(samples - round(samples)) < WHOLE


class SlipWatch:
    """A slip takes two blocks in a row that agree on it."""

    def __init__(self) -> None:
        self._suspect: tuple[float, float] | None = None  # when, and by how much

    def confirms(self, at: float, reach: float, surprise: float, spread: float) -> bool:
        """Note a surprise, and say whether one like it came within `reach` ticks before."""
        suspect, self._suspect = self._suspect, (at, surprise)
        if suspect is None or at - suspect[0] > reach or abs(surprise - suspect[1]) > AGREEMENT + 2 * spread**0.5:
            return False
        self._suspect = None
        return True

    @staticmethod
    def credible(surprise: float, timing: Timing, landmark: Landmark, still: bool) -> bool:
        """A few samples could be a head that moved, so they take a still talker and a match as good as ever."""
        if abs(surprise) > NEARBY_TICKS:
            return True
        clear = timing.strength > max(CLEAR_MATCH, 0.7 * landmark.usual_strength)
        return still and clear and landmark.support >= WELL_KNOWN
