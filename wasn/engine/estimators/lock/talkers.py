"""The talkers' landmarks: one for each place and pose from which sound has come, up to a bound."""

from dataclasses import dataclass, field

import numpy as np

from wasn.engine.estimators.lock.blocks import Cross
from wasn.engine.estimators.lock.fingerprint import (
    Fingerprint,
    Timing,
    near_peak,
    near_strengths,
    time_block,
    treble_strength,
)
from wasn.engine.estimators.lock.landmarks import FIRST_TALKER_SLOT, RECENT_SLOT, Expectation, LagOf, Landmark, Match
from wasn.engine.estimators.lock.model import Edit
from wasn.engine.estimators.lock.spectra import BLOCK, TICKS_PER_S, Spectrum
from wasn.engine.estimators.lock.tuning import Tuning

FULL_SUPPORT = 60  # blocks
YOUNG = 5  # blocks in a landmark, below which the newest one still dominates it


@dataclass(frozen=True, slots=True)
class Recognition:
    """What a block is: a known place heard again, a new place, both or neither."""

    cross: Cross
    matches: list[Match] = field(default_factory=list)  # with landmarks, best first
    novelty: Match | None = None  # with the last few blocks, if those are to become a landmark
    coherent: bool = False  # the two sides share this sound
    moved: bool | None = None  # it is more like the last few blocks than like its landmark; None if too faint to tell


def motion_variance(timing: Timing, tuning: Tuning) -> float:
    """A talker who has moved matches less sharply, and errs by many times what that alone explains."""
    std = timing.variance**0.5
    return min(std * (tuning.motion_factor + tuning.motion_growth * std), tuning.most_motion_ticks) ** 2


class Talkers:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self.landmarks: list[Landmark] = []
        self.recent = Landmark(RECENT_SLOT, Fingerprint(tuning))  # the last few blocks, whatever they held
        self._last: Landmark | None = None

    @property
    def hops(self) -> int:
        """By how many hops the present talker's sound is cut later at the node."""
        return self.recent.hops

    def interrupt(self, hops: int = 0) -> None:
        """What comes next does not continue the last few blocks."""
        self.recent = Landmark(RECENT_SLOT, Fingerprint(self._tuning), hops=hops)

    def forget_since(self, at: float) -> None:
        self.landmarks = [landmark for landmark in self.landmarks if landmark.born_at <= at]
        self._last = None

    def recognize(self, cross: Cross, at: float, expect: Expectation, still: bool) -> Recognition:
        if still and (match := self._same_again(cross, expect)):
            return Recognition(cross, [match], coherent=True)
        tuning = self._tuning
        again = time_block(cross.later, self.recent.fingerprint, 0.0)
        ranked = self._rank(cross.spectrum, 1 if still else tuning.matches_per_block)
        matches = [
            match
            for landmark, lag, strength in ranked
            if (
                match := self._time(
                    cross, at, landmark, (lag,) if strength > tuning.faint_strength else expect(landmark)
                )
            )
            if not still or self._plausible(match)
        ]
        last = self._last
        if not ranked and last and last.usual_strength < tuning.faint_strength and last.hops == self.hops:
            faint = self._time(cross, at, last, expect(last))  # too faint to tell, so the last talker is assumed
            matches = [faint] if self._plausible(faint) else []
        best = ranked[0][2] if ranked and matches else 0.0
        coherent = again.strength > tuning.new_strength
        novel = coherent and abs(self.hops) <= tuning.talker_hops and again.strength > tuning.new_advantage * best
        novelty = self.as_match(self.recent, cross.later, again) if novel else None
        moved = self._has_moved(cross.later.spectrum, again, *ranked[0][:2]) if ranked else None
        return Recognition(cross, [] if novel and still else matches, novelty, coherent or bool(ranked), moved)

    def learn(self, found: Recognition, at: float, cut: float, lag_of: LagOf) -> list[Edit]:
        """Add a block, which was cut at the delay `cut`, where the filters now place it."""
        tuning, edits = self._tuning, []
        for match in found.matches[:1]:
            match.landmark.note(match.timing)
        if best := found.novelty or next(iter(found.matches), None):
            self._last, lag = best.landmark, lag_of(best.landmark)
            if found.novelty:
                self._last, birth = self.recent.copy_to(self._free_slot(at), at, best.timing)
                self.landmarks.append(self._last)
                edits.append(birth)
            edits.append(self._last.absorb(found.cross, cut, lag, best.variance))
        lag = lag_of(self.recent) if self.recent.fingerprint.mass else 0.0
        edits.append(self.recent.absorb(found.cross, cut, lag, best.variance if best else 1.0, tuning.recent_kept))
        if not self.landmarks and found.cross.mass:
            # The acquisition heard common sound here. It may be so faint that only a long sum ever matches.
            self._last, birth = self.recent.copy_to(self._free_slot(at), at, Timing(0.0, np.inf, 0.0, 0.0))
            self.landmarks.append(self._last)
            edits.append(birth)
        return edits

    def as_match(self, landmark: Landmark, cross: Cross, timing: Timing, cut_lag: float = 0.0) -> Match:
        tuning = self._tuning
        agreement = timing.strength / (landmark.expected_strength(timing) + 1e-9)
        mismatch = tuning.mismatch_ticks * max(0.0, tuning.full_agreement - agreement)
        variance = timing.variance * (1 + tuning.youth_blocks / landmark.support) + mismatch**2
        familiar = agreement > tuning.full_agreement and timing.strength > tuning.faint_strength
        return Match(landmark, cross, timing, cut_lag + timing.lag, variance, motion_variance(timing, tuning), familiar)

    def _plausible(self, match: Match) -> bool:
        """A block that is loud enough to match well, and does not, comes from somewhere else."""
        return match.timing.strength + 1.5 > self._tuning.least_agreement * match.landmark.expected_strength(
            match.timing
        )

    def _same_again(self, cross: Cross, expect: Expectation) -> Match | None:
        """The usual case, at a third of the cost: whoever spoke last goes on, plainly and from the same place.

        Now and then it declines, so that an older landmark of the same place gets its chance.
        """
        last, settled = self._last, self._tuning.settled_blocks
        if last is None or last.hops != self.hops or last.support < settled or last.support % settled == 0:
            return None
        lag = expect(last)[0]
        match = self.as_match(last, cross, time_block(cross, last.fingerprint, lag))
        return match if match.familiar and abs(match.lag - lag) < 0.5 else None

    def _rank(self, spectrum: Spectrum, count: int) -> list[tuple[Landmark, float, float]]:
        """The landmarks that match best within a few ticks, with their lags and strengths."""
        tuning, known = self._tuning, [landmark for landmark in self.landmarks if landmark.hops == self.hops]
        if not known:
            return []
        products = np.array([landmark.fingerprint.matched_filter for landmark in known])
        products *= spectrum
        strengths = near_strengths(products)
        peaks = strengths.max(axis=1)
        seniority = 1 + tuning.seniority * np.log2([min(landmark.support, FULL_SUPPORT) for landmark in known])
        best = [index for index in np.argsort(-peaks * seniority)[:count] if peaks[index] > tuning.match_strength]
        return [(known[index], near_peak(strengths[index]), float(peaks[index])) for index in best]

    def _time(self, cross: Cross, at: float, landmark: Landmark, start: tuple[float, ...]) -> Match:
        overlaps = landmark.support < YOUNG and landmark.seen_at > at - 1.5 * BLOCK
        cross = cross.later if overlaps else cross
        return self.as_match(landmark, cross, time_block(cross, landmark.fingerprint, *start))

    def _has_moved(self, spectrum: Spectrum, again: Timing, landmark: Landmark, lag: float) -> bool | None:
        if again.strength < self._tuning.match_strength:
            return None
        recent = treble_strength(spectrum, self.recent.fingerprint, again.lag)
        if recent < self._tuning.match_strength:
            return None
        moved = recent > treble_strength(spectrum, landmark.fingerprint, lag) + self._tuning.moved_strength
        return moved if moved or landmark.support >= self._tuning.unmoved_blocks or len(self.landmarks) < 3 else None

    def _free_slot(self, at: float) -> int:
        """If memory is full, the landmark that was least heard and longest unheard goes."""

        def claim(landmark: Landmark) -> float:
            unheard_s = (at - landmark.seen_at) / TICKS_PER_S
            return np.log2(min(landmark.support, FULL_SUPPORT)) - unheard_s / self._tuning.landmark_half_life_s

        if len(self.landmarks) == self._tuning.max_landmarks:
            self.landmarks.remove(min(self.landmarks[:-YOUNG], key=claim))
        used = {landmark.slot for landmark in self.landmarks}
        return next(slot for slot in range(FIRST_TALKER_SLOT, FIRST_TALKER_SLOT + len(used) + 1) if slot not in used)
