"""All landmarks of one pair. Holds a block against them, near the present lag first and at any lag if that fails."""

from dataclasses import dataclass

from wasn.engine.estimators.lock.attention import Attention
from wasn.engine.estimators.lock.background import Background
from wasn.engine.estimators.lock.blocks import BlockCutter, CrossBlock
from wasn.engine.estimators.lock.fingerprint import NEAR_LAGS, time_block
from wasn.engine.estimators.lock.floor import TALKER
from wasn.engine.estimators.lock.landmarks import BACKGROUND_SLOT, Expectation, Landmark, Match
from wasn.engine.estimators.lock.search import LagSearch, Sighting, coherent_shift
from wasn.engine.estimators.lock.spectra import BLOCK, HOP, TICKS_PER_S
from wasn.engine.estimators.lock.talkers import Recognition, Talkers


@dataclass(frozen=True, slots=True)
class Matches:
    shows_background: bool
    background: Match | None  # however poor
    talker: Recognition | None  # None if nobody speaks, or if that would add little
    near: Match | None  # the one of those that says most about the delay
    far: list[Match]  # better ones at other lags
    astray: bool  # a sound that was expected is absent, or one is shared at a lag that no talker explains


class Matcher:
    def __init__(self, cutter: BlockCutter) -> None:
        self._cutter, self._tuning = cutter, cutter.tuning
        self.channels = cutter.channels
        self.background, self.talkers = Background(self._tuning), Talkers(self._tuning)
        self._attention = Attention(self._tuning)
        self._search = LagSearch(self._tuning)
        self._last: CrossBlock | None = None
        self._before: CrossBlock | None = None

    @property
    def landmarks(self) -> list[Landmark]:
        return [*filter(None, [self.background.landmark]), *self.talkers.landmarks]

    def interrupt(self, hops: int = 0) -> None:
        """The delay has jumped."""
        self.background.interrupt()
        self.talkers.interrupt(hops)
        self._search.reset()
        self._last = None

    def match(self, block: CrossBlock, expect: Expectation, still: bool, confirmed_at: float) -> Matches:
        tuning, background = self._tuning, self.background
        self._before, self._last = self._last if self._last and block.at - self._last.at == BLOCK else None, block
        shows = background.begin(block, expect)
        steady = background.match(block, expect) if shows else None
        failing = steady is not None and background.is_weak(steady)
        talker = None
        if (
            steady
            and background.steady
            and (
                block.talker.mass < tuning.least_talker_weight
                or (not background.misses and self._attention.spares(steady))
            )
        ):
            self.talkers.interrupt(self.talkers.hops)
        else:
            talker = self._recognize(block, expect, still)
            if steady and talker.matches:
                self._attention.compare(steady, talker.matches[0], still)

        near = [steady] if steady and background.steady and not failing else []
        near += talker.matches[:1] if talker else []
        best = next((match for match in near if match.timing.strength > tuning.match_strength), None)
        if best and best.landmark.born_at <= confirmed_at and (best.familiar or best is steady):
            self._search.reset()
            return Matches(shows, steady, talker, best, [], astray=False)

        # A landmark that is not confirmed may be an older one's twin, born after a slip, and must not hide that one.
        maybe_twin = best is not None and best.familiar and best.landmark.born_at > confirmed_at
        sightings = []
        if steady and (failing or background.misses):
            sightings.append(self._search.background(block, self._earlier(block), steady.landmark))
        if talker and talker.cross.mass > tuning.least_talker_weight:
            known = self.talkers.landmarks
            if best and maybe_twin:
                known = [one for one in known if one.born_at < best.landmark.born_at]
            sightings.append(self._search.talker(talker.cross.spectrum, self.talkers.hops, block.drift, known))
        least = (tuning.twin_advantage if maybe_twin else tuning.far_advantage) * best.timing.strength if best else 0.0
        far = [
            self._verify(block, one)
            for one in sightings
            if one and abs(one.lag) > NEAR_LAGS[-1] and one.strength > least
        ]
        absent = steady is not None and background.steady and background.misses > 0 and background.is_absent(steady)
        if steady and confirmed_at > steady.landmark.seen_at + tuning.hold_after_s * TICKS_PER_S:
            absent = False  # talkers have confirmed the lag since, so it has merely stopped
        astray = not best and (
            absent or (abs(self.talkers.hops) > tuning.talker_hops and bool(talker and talker.coherent))
        )
        return Matches(
            shows, steady, talker, best, [one for one in far if one.timing.strength > max(least, 2.5)], astray
        )

    def _earlier(self, block: CrossBlock) -> CrossBlock:
        self._before = self._before or self._cutter.beside(block, -1)
        return self._before

    def _recognize(self, block: CrossBlock, expect: Expectation, still: bool) -> Recognition:
        def at_present_shift() -> Recognition:
            hops = self.talkers.hops
            cross = next(block.shifted(self._earlier(block), TALKER, [hops])) if hops else block.talker
            return self.talkers.recognize(cross, block.at, expect, still)

        found = at_present_shift()
        if not found.coherent and found.cross.mass > self._tuning.least_talker_weight:
            hops = coherent_shift(block, self._earlier(block), self.talkers.hops, self._tuning)
            if hops != self.talkers.hops:
                self.talkers.interrupt(hops)
                return at_present_shift()
        return found

    def _verify(self, block: CrossBlock, sighting: Sighting) -> Match:
        """Time the sound again, with the node's frames cut where the search puts them."""
        landmark = sighting.landmark
        lag = sighting.lag + landmark.hops * HOP * (1 + block.drift)
        at = min(block.at, self._cutter.heard_until(block.delay + lag) // HOP * HOP)
        there = self._cutter.cut(at, block.delay + lag + block.drift * (at - block.at), block.drift)
        steady = landmark.slot == BACKGROUND_SLOT
        cross, owner = (there.background, self.background) if steady else (there.talker, self.talkers)
        return owner.as_match(landmark, cross, time_block(cross, landmark.fingerprint, 0.0), sighting.lag)
