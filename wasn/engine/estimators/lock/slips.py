"""Tells lost or repeated samples from everything else that makes a landmark match at the wrong lag."""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from wasn.engine.estimators.lock.fingerprint import echo_strength
from wasn.engine.estimators.lock.landmarks import BACKGROUND_SLOT, Match
from wasn.engine.estimators.lock.spectra import BLOCK, TICKS_PER_S
from wasn.engine.estimators.lock.tuning import Tuning

WELL_KNOWN = 5  # blocks in a landmark
REPEAT_TICKS, REPEAT_BLOCKS = 0.1, 4  # how nearly, and how soon, a second block must show the same step
WHOLE_SAMPLE = 0.1


class TimingVerdict(Enum):
    FITS = auto()  # the filters may take the timing
    COASTED = auto()  # it lies far off, but no further than the filters have come to doubt
    WITHHELD = auto()  # it may be a slip, or the start of another change
    SLIP = auto()
    RAMP = auto()  # it lies further off with each block: the rate has stepped, as when a sound server resamples anew
    ASTRAY = auto()  # it has long been off without being a slip, so the filters are too sure of the delay


@dataclass(frozen=True, slots=True)
class Innovation:
    """How far a match lies from where the filters expect it."""

    match: Match
    ticks: float
    std: float


class Judgement(NamedTuple):
    verdict: TimingVerdict
    innovation: Innovation | None  # the one that it rests on
    slope: float = 0.0  # of a ramp, in ticks a second
    suspected_at: float = math.inf  # of a slip: when another step may have come first, which it then includes


class SlipDetector:
    """Judges each block's best match, and knows how sure the present lag is."""

    def __init__(self, tuning: Tuning, samples_per_tick: float, at: float) -> None:
        self._tuning, self._samples_per_tick = tuning, samples_per_tick
        self.confirmed_at = at  # when a landmark from before then last matched where it belongs
        self.announced_std = 0.0  # of a jump that is known, while the sound has yet to give its exact size
        self._began_at = at
        self._assumed_at = -math.inf  # when the lag last counted as confirmed without proof
        self._suspect: tuple[float, float] | None = None  # when, and how many ticks
        self._suspected_at = math.inf  # of an earlier step of another size, in this run of outliers
        self._outliers = self._unconfirmed_blocks = 0
        self._trail: deque[tuple[float, float]] = deque(maxlen=3)  # when, and how far off, of sources that keep still
        self._count = self._squares = 0.0  # of the slips so far, and of their sizes; both fade
        self._counted_at = at

    def is_outlier(self, innovation: Innovation) -> bool:
        tuning = self._tuning
        return abs(innovation.ticks) > max(tuning.least_outlier_ticks, tuning.outlier_deviations * innovation.std)

    def judge(self, at: float, near: Innovation | None, far: list[Innovation], still: bool) -> Judgement:
        """`far` are matches that beat the `near` one. They count only if they show the landmark's own source."""
        tuning = self._tuning
        lead = next((one for one in far if self._is_credible(one, still)), near)
        if lead is None:
            return Judgement(TimingVerdict.FITS, None)
        settled = lead.match.familiar and lead.match.landmark.support >= tuning.settled_blocks
        if settled and (still or not lead.match.motion_variance):
            self._trail.append((at, lead.ticks))
        if not self.is_outlier(lead):
            self._outliers, self._suspect = 0, None
            return Judgement(TimingVerdict.FITS if lead is near else TimingVerdict.COASTED, lead)
        if slope := self._ramp(at):
            self._outliers, self._suspect = 0, None
            self._trail.clear()
            return Judgement(TimingVerdict.RAMP, lead, slope)
        self._outliers += 1
        small = abs(lead.ticks) < tuning.small_slip_ticks
        if lead is not near or self._is_credible(lead, still):
            last, self._suspect = self._suspect, (at, lead.ticks)
            soon = last is not None and at - last[0] <= REPEAT_BLOCKS * BLOCK
            repeats = last is not None and soon and abs(lead.ticks - last[1]) < REPEAT_TICKS + 2 * lead.std
            if not soon:
                self._suspected_at = math.inf
            elif last and not repeats:
                self._suspected_at = min(self._suspected_at, last[0] - BLOCK)
            if repeats or (not small and lead.match.familiar and lead.match.timing.strength > tuning.certain_strength):
                self._outliers, self._suspect = 0, None
                return Judgement(TimingVerdict.SLIP, lead, 0.0, self._suspected_at)
        if lead is not near or self._outliers < tuning.withheld_blocks:
            return Judgement(TimingVerdict.WITHHELD, lead)
        astray = self._outliers >= 2 * tuning.withheld_blocks and lead.match.familiar
        return Judgement(TimingVerdict.ASTRAY if astray else TimingVerdict.FITS, lead)

    def announce(self, at: float, ticks: float, std: float) -> None:
        """The delay was moved for a reason that is known. With a `std`, the sound has yet to give the remainder."""
        self._outliers, self._suspect = 0, None
        self.announced_std = math.hypot(self.announced_std, std)
        if not self.announced_std:
            self.count(at, ticks)

    def confirm(self, at: float) -> None:
        self.confirmed_at, self.announced_std, self._unconfirmed_blocks = at, 0.0, 0

    def hear_unconfirmed(self, at: float) -> None:
        """The two share a sound, but not one that was known before the lag was last confirmed."""
        self._unconfirmed_blocks += 1
        if self._unconfirmed_blocks > self._tuning.doubt_blocks:
            self._assumed_at = at
            self.confirm(at)

    def right_until(self, seen_at: float) -> float:
        """Until when the lag is proved to have suited a landmark that last matched at `seen_at`."""
        return max(seen_at, self.confirmed_at) if seen_at >= self._assumed_at else seen_at

    def count(self, at: float, ticks: float) -> None:
        kept = self._fading(at)
        self._count, self._squares, self._counted_at = kept * self._count + 1, kept * self._squares + ticks**2, at

    def prone(self, at: float) -> bool:
        """Whether the pair has slipped in the last few minutes."""
        return self._count * self._fading(at) > 0.4

    def _rate_per_s(self, at: float) -> float:
        watched_s = min(max((at - self._began_at) / TICKS_PER_S, 20.0), self._tuning.slip_memory_s)
        return self._count * self._fading(at) / watched_s

    def doubt(self, at: float) -> float:
        """The deviation that covers a slip which is announced, suspected, or likely to have gone unheard; or 0."""
        if self._suspect and at - self._suspect[0] <= REPEAT_BLOCKS * BLOCK:
            return max(abs(self._suspect[1]), self.announced_std)
        chance = -math.expm1(-self._rate_per_s(at) * (at - self.confirmed_at) / TICKS_PER_S)
        unheard = math.sqrt(self._squares / self._count) if chance > self._tuning.doubt_chance else 0.0
        return max(unheard, self.announced_std)

    def _ramp(self, at: float) -> float:
        """The slope of the last three innovations, if they grow evenly and fast; or else 0."""
        trail, tuning = self._trail, self._tuning
        if len(trail) < 3 or trail[-1][0] != at or at - trail[0][0] > 6 * BLOCK:
            return 0.0
        slopes = [(ticks - earlier) / (now - then) for (then, earlier), (now, ticks) in pairwise(trail)]
        low, high = sorted(slope * math.copysign(1e6, trail[-1][1]) for slope in slopes)
        even = tuning.least_ramp_ppm < low and high < min(2 * low, tuning.most_ramp_ppm)
        return slopes[-1] * TICKS_PER_S if even else 0.0

    def _fading(self, at: float) -> float:
        return math.exp((self._counted_at - at) / TICKS_PER_S / self._tuning.slip_memory_s)

    def _is_credible(self, innovation: Innovation, still: bool) -> bool:
        """Whether the match shows the landmark's own source, unmoved, and not just some other direct sound."""
        tuning, match, ticks = self._tuning, innovation.match, abs(innovation.ticks)
        samples = ticks * self._samples_per_tick
        whole = abs(samples - round(samples)) < WHOLE_SAMPLE + min(2 * innovation.std, WHOLE_SAMPLE)
        steady = match.landmark.slot == BACKGROUND_SLOT and not match.motion_variance
        if ticks < tuning.small_slip_ticks and self.is_outlier(
            innovation
        ):  # a head or a microphone may have moved by this much
            if self.announced_std:
                return match.familiar
            proven = match.landmark.support >= WELL_KNOWN or (whole and match.timing.likeness > tuning.unmoved_likeness)
            if not (match.familiar and proven and ticks > tuning.least_slip_ticks):
                return False
            if not ((still or steady) and (whole or ticks > 3 * tuning.least_slip_ticks)):
                return False
        if steady or ticks > tuning.room_ticks:
            return True
        timing, known = match.timing, match.landmark.fingerprint.matched_filter
        if echo_strength(match.cross.spectrum, known, timing.lag) > min(tuning.match_strength, 0.6 * timing.strength):
            return True
        as_usual = match.familiar and timing.strength > 0.7 * match.landmark.usual_strength
        return as_usual and (
            self.announced_std > 0 or ticks > (tuning.dry_slip_ticks if whole else tuning.dry_certain_ticks)
        )
