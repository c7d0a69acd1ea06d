"""A landmark is a fingerprint with a history, and a bias in the filters. A match is a block timed against one."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from wasn.engine.estimators.lock.blocks import Cross
from wasn.engine.estimators.lock.fingerprint import Fingerprint, Timing
from wasn.engine.estimators.lock.model import Edit
from wasn.engine.estimators.lock.spectra import TICKS_PER_S
from wasn.engine.estimators.lock.tuning import Tuning

RECENT_SLOT, CANDIDATE_SLOT, BACKGROUND_SLOT, FIRST_TALKER_SLOT = range(4)
AVERAGED_BLOCKS = 8


@dataclass(slots=True, eq=False)
class Landmark:
    slot: int
    fingerprint: Fingerprint
    born_at: float = math.inf
    seen_at: float = -math.inf  # when it last matched clearly, at the lag where it belongs
    hops: int = 0  # by which the node's frames are cut later for it: a distant talker's sound arrives much later
    support: int = 1  # blocks that matched it
    usual_strength: float = 0.0
    usual_likeness: float = 0.0
    spent_precision: float = 0.0  # of a moving talker's timings against it, lately
    spent_at: float = 0.0

    def unspent(self, motion_variance: float, at: float, tuning: Tuning) -> float:
        """A pose lasts for seconds, and so does the error that it causes. So a timing tells only as much as it is
        more precise than the last ones. Returns the motion variance that says so."""
        spent = self.spent_precision * math.exp((self.spent_at - at) / TICKS_PER_S / tuning.pose_s)
        precision = 1 / motion_variance
        if at - self.born_at < tuning.young_s * TICKS_PER_S:
            return motion_variance * tuning.young_factor
        self.spent_precision, self.spent_at = max(spent, precision), at
        return 1 / max(precision - spent, tuning.repeated_share * precision)

    def expected_strength(self, timing: Timing) -> float:
        """What the very same source would have reached in this block."""
        return self.usual_likeness * timing.full_strength

    def note(self, timing: Timing) -> None:
        """Count a block that matched."""
        self.support += timing.strength > 2
        share = 1 / min(self.support, AVERAGED_BLOCKS)
        self.usual_strength += share * (timing.strength - self.usual_strength)
        self.usual_likeness += share * (timing.likeness - self.usual_likeness)

    def absorb(self, cross: Cross, cut: float, lag: float, variance: float, keep: float = 1.0) -> Edit:
        """Add a block that was cut at the delay `cut`, and that the filters place at `lag`."""
        share, lag = self.fingerprint.add(cross, lag, keep)
        return Edit(self.slot, self.slot, share, -share * (cut + lag), share**2 * min(variance, 1.0) / 2)

    def copy_to(self, slot: int, at: float, timing: Timing) -> tuple["Landmark", Edit]:
        """A new landmark from this sum, which a block has just matched with `timing`."""
        landmark = Landmark(slot, self.fingerprint.copy(), at, at, self.hops, 1, timing.strength, timing.likeness)
        return landmark, Edit(slot, self.slot, 0.0, 0.0, 0.0)


LagOf = Callable[[Landmark], float]  # the lag at which the present block should match
Expectation = Callable[[Landmark], tuple[float, float]]  # the same, with its variance


@dataclass(frozen=True, slots=True)
class Match:
    landmark: Landmark
    cross: Cross
    timing: Timing
    lag: float  # by which the block trails the landmark; the timing's own, unless `cross` was cut elsewhere
    variance: float  # of the lag, if the source kept still
    motion_variance: float  # what comes on top for a person
    familiar: bool  # it matches as well as the very same source would
