"""Follows the delay block by block: times each against the landmarks, and keeps those and the filters up to date."""

import math
from dataclasses import dataclass, replace

from wasn.engine.estimators.lock import search
from wasn.engine.estimators.lock.bank import FilterBank
from wasn.engine.estimators.lock.blocks import BlockCutter, CrossBlock
from wasn.engine.estimators.lock.changepoint import place_slip
from wasn.engine.estimators.lock.landmarks import BACKGROUND_SLOT, Landmark, Match
from wasn.engine.estimators.lock.matching import Matcher, Matches
from wasn.engine.estimators.lock.model import ANCHOR, DELAY, DRIFT, FIRST_BIAS, Edit, Observation, Step
from wasn.engine.estimators.lock.slips import Innovation, SlipDetector, TimingVerdict
from wasn.engine.estimators.lock.spectra import BLOCK, TICKS_PER_S
from wasn.engine.estimators.lock.talkers import Recognition
from wasn.engine.pair import Holder, Pattern, Slip


@dataclass(frozen=True, slots=True)
class Update:
    """What one block did."""

    step: Step
    slip: Slip | None  # in ticks; the next step's shift undoes it
    heard: bool  # the two sides shared a sound that could be timed
    restful: bool  # it told nothing new, so the next block may be skipped


class Tracker:
    """Starts from a line through the tick `at`, where its first block lies."""

    def __init__(self, cutter: BlockCutter, at: float, delay: float, drift: float, drift_std: float) -> None:
        self._cutter, self._tuning = cutter, (tuning := cutter.tuning)
        self.filters = FilterBank(delay - drift * BLOCK, drift * TICKS_PER_S, drift_std * TICKS_PER_S, tuning)
        self.slips = SlipDetector(tuning, cutter.samples_per_tick, at)
        self.at = at - BLOCK
        self.heard_at = self._steady_at = self._astray_at = -math.inf
        self.matcher = Matcher(cutter)
        self._next = Step()
        self._cut = delay  # the delay at which the present block was cut
        self._evidence = 0.0
        self._births: list[Edit] = []

    @property
    def delay(self) -> float:
        """The delay at which blocks are cut."""
        return self.filters.state[DELAY] + self._next.shift

    @property
    def anchored_delay(self) -> float:
        """The delay that keeps the channel where it has been so far."""
        return self.delay - self.filters.state[ANCHOR]

    @property
    def drift(self) -> float:
        return self.filters.state[DRIFT] / TICKS_PER_S

    @property
    def holder(self) -> Holder | None:
        reach = self._tuning.hold_after_s * TICKS_PER_S
        return (
            None
            if self.at - self.heard_at >= reach
            else "background"
            if self.at - self._steady_at < reach
            else "talker"
        )

    @property
    def doubt(self) -> float:
        """The deviation that covers a possible slip, on top of the filters' own; 0 if none is likely."""
        astray = self._astray_at > max(self.heard_at, self.at - self._tuning.hold_after_s * TICKS_PER_S)
        return max(self.slips.doubt(self.at), search.REACH * astray)

    def jump(self, ticks: float, std: float) -> None:
        """Move the delay. Unless `std` is small, the sound has to give the remainder."""
        tuning = self._tuning
        self._next.shift += ticks
        self._next.shift_variance += tuning.remainder_ticks**2
        self.matcher.interrupt()
        if std <= tuning.remainder_ticks:  # it may have come before the places that are new since the last confirmation
            self.matcher.talkers.forget_since(self.slips.confirmed_at)
        self.slips.announce(self.at, ticks, std if std > tuning.remainder_ticks else 0.0)

    def patterns(self) -> list[Pattern]:
        """The best landmarks, with lags in ticks against the anchored delay."""
        tuning, steady = self._tuning, self.matcher.background.steady
        known = [one for one in self.matcher.landmarks if one.support >= tuning.pattern_support]
        known = [
            one for one in known if one.born_at <= self.slips.confirmed_at and (steady or one.slot != BACKGROUND_SLOT)
        ]
        known.sort(key=lambda landmark: (landmark.slot != BACKGROUND_SLOT, -landmark.support))
        return [
            Pattern(
                one.fingerprint.matched_filter,
                *self.filters.against_anchor(one.slot),
                one.hops,
                one.slot == BACKGROUND_SLOT,
            )
            for one in known[: tuning.max_patterns]
        ]

    def inherit(self, other: "Tracker") -> None:
        """Before the first block: take over the talkers of a tracker that has heard this same recording."""
        tuning = self._tuning
        for old in other.matcher.talkers.landmarks:
            if old.support >= tuning.pattern_support:
                self.matcher.talkers.landmarks.append(replace(old, born_at=self.at, seen_at=self.at, spent_at=self.at))
                bias = other.filters.state[FIRST_BIAS + old.slot]
                self._births.append(Edit(old.slot, old.slot, 0.0, bias, tuning.remainder_ticks**2))

    def heed(self, delay: float, reach: float) -> None:
        """Take in that the anchored delay lies within `reach` of `delay`."""
        astray = abs(delay - self.anchored_delay)
        if self.filters.variance(ANCHOR) > (2 * reach) ** 2:  # any sooner, and one error would count again and again
            self.filters.bound(delay, reach**2)
        elif astray > 2 * reach:  # the filters are too sure of the rate: let their uncertainty grow faster
            self._next.drift_variance += (astray / self._tuning.creep_s) ** 2

    def step(self, at: float) -> Update:
        """Take in the block at the tick `at`."""
        if self.matcher.channels != self._cutter.channels:
            self.matcher = Matcher(self._cutter)
        step = self._advance(at)
        if self._births:  # a step's edits follow its observations, so these get a step of their own
            self._edit(step, self._births)
            self._births = []
            return Update(step, None, heard=False, restful=False)
        block = self._cutter.cut(at, self.delay, self.drift)
        self._cut = block.delay

        found = self.matcher.match(block, self._expect, self.filters.still, self.slips.confirmed_at)
        if found.talker and found.talker.moved is not None:
            self.filters.observe_motion(found.talker.moved)
        near = self._innovation(found.near) if found.near else None
        verdict, lead, slope, suspected_at = self.slips.judge(
            at, near, [self._innovation(far) for far in found.far], self.filters.still
        )
        self._astray_at = at if found.astray else self._astray_at
        if lead and verdict is TimingVerdict.SLIP:
            return Update(step, self._undo(block, lead, suspected_at), heard=self._note([lead.match]), restful=False)
        if lead and verdict is TimingVerdict.COASTED:
            self._observe(step, lead.match)
            self.matcher.interrupt(lead.match.landmark.hops)
            return Update(step, None, heard=False, restful=False)

        if lead and verdict in (TimingVerdict.ASTRAY, TimingVerdict.RAMP):
            self._next.shift_variance += lead.ticks**2
            self._next.drift_variance += (2 * slope) ** 2
        believed = verdict not in (TimingVerdict.WITHHELD, TimingVerdict.RAMP)
        heard = self._note(self._take_in(step, block, found, believed))
        self._recentre(step)
        dull = heard and lead is not None and lead.match.familiar and abs(lead.ticks) < self._tuning.restful_ticks
        return Update(step, None, heard, restful=dull and self.filters.calm and not self.slips.prone(at))

    def coast(self) -> Update:
        """Move on by a block without listening."""
        return Update(self._advance(self.at + BLOCK), None, heard=False, restful=False)

    def _advance(self, at: float) -> Step:
        step, self._next = self._next, Step()
        step.seconds, self.at = (at - self.at) / TICKS_PER_S, at
        self.filters.predict(step)
        return step

    def _lag_of(self, landmark: Landmark) -> float:
        return self.filters.difference(FIRST_BIAS + landmark.slot) - self._cut

    def _expect(self, landmark: Landmark) -> tuple[float, float]:
        return self._lag_of(landmark), self.filters.variance(
            FIRST_BIAS + landmark.slot
        ) + self._tuning.least_std_ticks**2

    def _innovation(self, match: Match) -> Innovation:
        expected, variance = self._expect(match.landmark)
        variance += match.variance + (0.0 if self.filters.still else match.motion_variance)
        return Innovation(match, match.lag - expected, math.sqrt(variance))

    def _observe(self, step: Step, match: Match) -> None:
        if math.isfinite(match.variance):
            variance = match.variance + self._tuning.least_std_ticks**2
            motion = match.motion_variance and match.landmark.unspent(match.motion_variance, self.at, self._tuning)
            seen = Observation(match.landmark.slot, self._cut + match.lag, variance, motion)
            step.observations.append(seen)
            self.filters.observe(seen)

    def _edit(self, step: Step, edits: list[Edit]) -> None:
        step.edits += edits
        for edit in edits:
            self.filters.edit(edit)

    def _take_in(self, step: Step, block: CrossBlock, found: Matches, believed: bool) -> list[Match]:
        """Update the filters by the block's matches, and then the landmarks by the block. Returns what was used."""
        background, steady, talker = self.matcher.background, found.background, found.talker
        if steady and not (background.accepts(steady, self.slips.is_outlier(self._innovation(steady))) and believed):
            steady = None
        learning = found.shows_background and not steady and (background.landmark is None or background.misses > 0)
        candidate = background.match_candidate(block, self._expect) if learning else None
        if talker and not believed:
            talker = Recognition(talker.cross)

        used = [steady] if steady else []
        used += [candidate] if candidate and candidate.timing.strength > self._tuning.match_strength else []
        used += [*talker.matches, *filter(None, [talker.novelty])] if talker else []
        for match in used:
            self._observe(step, match)
        if steady:
            self._edit(step, background.learn(block, steady, self._lag_of))
        elif learning:
            self._edit(step, background.learn_candidate(block, candidate, self._lag_of))
        if talker:
            self._edit(step, self.matcher.talkers.learn(talker, self.at, self._cut, self._lag_of))
        return used

    def _note(self, matches: list[Match]) -> bool:
        """Keep account of what was heard, and of whether it confirms the present lag."""
        tuning, slips = self._tuning, self.slips
        strongest = max((match.timing.strength for match in matches), default=0.0)
        self._evidence = tuning.heard_kept * self._evidence + min(strongest, tuning.match_strength)
        heard = self._evidence > tuning.heard_strength and strongest > 1
        confirmed = False
        for match in matches:
            landmark, strength = match.landmark, match.timing.strength
            steady = landmark.slot == BACKGROUND_SLOT and not match.motion_variance
            faint = landmark.usual_strength < tuning.clear_strength and (steady or self.filters.still)
            if strength > tuning.clear_strength or (faint and heard and strength > 2):
                landmark.seen_at = self.at
                confirmed |= landmark.born_at <= slips.confirmed_at
                self._steady_at = self.at if steady else self._steady_at
        if heard:
            self.heard_at = self.at
        if confirmed or all(landmark.born_at >= self.at for landmark in self.matcher.landmarks):
            slips.confirm(self.at)
        elif heard:
            slips.hear_unconfirmed(self.at)
        return heard

    def _undo(self, block: CrossBlock, innovation: Innovation, suspected_at: float) -> Slip | None:
        """None if a rate that changed during a silence explains the step just as well."""
        tuning, landmark, ticks = self._tuning, innovation.match.landmark, innovation.ticks
        since, announced = self.slips.right_until(landmark.seen_at), self.slips.announced_std > 0
        self.matcher.talkers.forget_since(since)  # places first heard since then may lie on either side of it
        self.matcher.interrupt(landmark.hops)
        self._next.shift += ticks
        self._next.shift_variance += tuning.slip_variance_factor * innovation.std**2
        unheard = self.at - max(since, self.slips.confirmed_at)
        # A landmark that is itself unconfirmed cannot show that no earlier slip has gone unheard.
        self.slips.confirm(self.at if landmark.born_at <= self.slips.confirmed_at else self.slips.confirmed_at)
        if not announced and abs(ticks) < tuning.creep_ppm * 1e-6 * (unheard - tuning.creep_s * TICKS_PER_S / 2):
            self._next.drift_variance += (2 * ticks / unheard * TICKS_PER_S) ** 2
            return None
        if not announced:
            self.slips.count(self.at, ticks)
        earliest, latest = place_slip(self._cutter, block, ticks, since, self.matcher.landmarks)
        return Slip((earliest + latest) / 2, ticks, innovation.std, min(earliest, suspected_at), latest, announced)

    def _recentre(self, step: Step) -> None:
        """Keep every landmark near lag 0, where they are all searched at once."""
        biases = self.filters.state[FIRST_BIAS:]
        if max(map(abs, biases), default=0.0) > self._tuning.recentre_ticks:
            for landmark in self.matcher.landmarks:
                if abs(bias := biases[landmark.slot]) > self._tuning.recentre_ticks:
                    landmark.fingerprint.shift(-bias)
                    self._edit(step, [Edit(landmark.slot, landmark.slot, 0.0, -bias, 0.0)])
