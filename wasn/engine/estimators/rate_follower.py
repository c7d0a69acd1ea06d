"""The estimator behind `--estimator dxcp` and `fs-dxcp`: the papers' methods alone.

A search finds the offset once. From then on the delay is the integral of the measured drift, so it also gathers that
drift's errors. Further searches only see to it that the two signals never slide far apart: after a slip, the
channel is right to the sound's travel time again, but not at the same constant offset as before.
"""

import math
from dataclasses import replace
from typing import Literal

from wasn.dsp.dxcp import MEMORY_S, Dxcp, RateEstimate
from wasn.dsp.fs_dxcp import FsDxcp
from wasn.engine.estimators.offset_search import Offset, OffsetSearch
from wasn.engine.pair import DRIFT_WANDER, MAX_DRIFT, Alignment, Holder, Pattern, Signal, Slip, State

Method = Literal["dxcp", "fs-dxcp"]

FRAMES_PER_STEP = 4  # an estimate every half second
LOOK_BACK_S = 10.0  # sound from before the offset was found that is used too, where it can still be read
SIGNIFICANT_SCORE = 5.5  # unrelated speech stays below 5
FRESH_SCORE = 3.0
HOLD_AFTER_S = 6.0  # a new talker says nothing about the drift for 2.4 s, and a pause comes on top of that
LOCKED_DRIFT_STD = 4e-6  # so that a locked node is seldom 10 ppm wrong
WATCH_EVERY_S = 5.0
SLIP_S = 0.04  # a change of talker moves the offset by less, between nodes up to 7 m apart
AGREEMENT_S = 0.02
RECENTRE_S = 0.25  # a search starts anew if the expected delay moves by more than this
OFFSET_STD_S = 0.003  # how well one search repeats another: a jump that is known better needs none


class RateFollower:
    """Implements `wasn.engine.pair.Estimator`."""

    def __init__(self, reference: Signal, node: Signal, rate: int, method: Method) -> None:
        self._reference, self._node, self._rate = reference, node, rate
        self._dxcp = {"dxcp": Dxcp, "fs-dxcp": FsDxcp}[method](rate, MAX_DRIFT)
        self._span = self._dxcp.size + (FRAMES_PER_STEP - 1) * self._dxcp.hop
        self._guess = Alignment(0, 0, 0, math.inf, math.inf)
        self._search: OffsetSearch | None = None
        self._line: Alignment | None = None
        self._next = 0  # the reference's sample at which the next frame begins
        self._fresh_at = -math.inf  # when the sound last bore the estimate out
        self._has_drift = self._was_locked = False
        self._watch_at = 0.0
        self._confirmed_at = -math.inf
        self._searched_from = 0
        self._suspected_slip: float | None = None
        self._jumped = False  # the delay has jumped, and the sound has yet to say by how much

    @property
    def alignment(self) -> Alignment | None:
        return None if self._line is None else self._carried_to(self._line, self._heard_until)

    @property
    def state(self) -> State:
        if not self._was_locked:
            return "searching"
        return "locked" if self._is_sure() else "holding"

    @property
    def held_by(self) -> Holder | None:
        return "talker" if self._heard_until - self._fresh_at < HOLD_AFTER_S * self._rate else None

    @property
    def confirmed_at(self) -> float:
        return self._confirmed_at

    def due(self) -> bool:
        return self._frames_due() or (self._search is not None and self._search.due())

    def step(self) -> Slip | None:
        if self._frames_due():
            self._listen()
        elif self._search is not None and self._search.due() and (offset := self._search.step()):
            return self._heed(offset)
        return None

    def hint(self, guess: Alignment) -> None:
        self._guess = guess
        if self._line is None:
            self._search_around(guess.delay_at(self._reference.end), None)

    def jump(self, samples: float, std: float, after: float) -> None:
        self._guess = replace(self._guess, delay=self._guess.delay + samples)
        self._search = None
        if self._line is None:
            self.hint(self._guess)
            return
        line = self._line
        self._line = replace(line, delay=line.delay + samples, delay_std=math.hypot(line.delay_std, std))
        self._skip_to(self._shared_end(self._line))
        self._suspected_slip = None
        self._jumped |= std > OFFSET_STD_S * self._rate
        self._watch_at = self._next

    def patterns(self) -> list[Pattern]:
        return []  # it knows no landmarks

    @property
    def _heard_until(self) -> int:
        return self._next + self._dxcp.size - self._dxcp.hop

    def _is_sure(self) -> bool:
        fresh = self._heard_until - self._fresh_at < HOLD_AFTER_S * self._rate
        return fresh and not self._jumped and self._line is not None and self._line.drift_std < LOCKED_DRIFT_STD

    def _shared_end(self, line: Alignment) -> int:
        return min(self._reference.end, self._node.end - round(line.delay_at(self._next)))

    def _frames_due(self) -> bool:
        return self._line is not None and self._shared_end(self._line) >= self._next + self._span

    def _skip_to(self, sample: int) -> None:
        self._next = max(self._next, sample)
        self._dxcp.interrupt()

    def _begin(self, line: Alignment) -> None:
        self._line, self._search = line, None
        self._next = round(line.at - LOOK_BACK_S * self._rate)
        self._watch_at = line.at + WATCH_EVERY_S * self._rate
        self._dxcp.interrupt()
        self._dxcp.expect(line.drift)

    def _carried_to(self, line: Alignment, sample: float) -> Alignment:
        """The same line through a later sample, with the uncertainty that it gathers on the way."""
        elapsed = sample - line.at
        if elapsed <= 0:
            return line
        drift_std = math.hypot(line.drift_std, DRIFT_WANDER * math.sqrt(elapsed / self._rate))
        # An error of the drift lasts as long as Ψ remembers, or until there is sound again.
        gathered = drift_std * math.sqrt(elapsed * (elapsed + 2 * MEMORY_S * self._rate))
        return Alignment(sample, line.delay_at(sample), line.drift, math.hypot(line.delay_std, gathered), drift_std)

    def _listen(self) -> None:
        assert self._line is not None
        delay = round(self._line.delay_at(self._next))
        if (oldest := max(self._reference.start, self._node.start - delay)) > self._next:
            self._skip_to(oldest)
            return
        reference, node = self._reference.read(self._next, self._span), self._node.read(self._next + delay, self._span)
        self._dxcp.update(reference, node, delay)
        self._next += FRAMES_PER_STEP * self._dxcp.hop
        estimate = self._dxcp.estimate()
        if estimate is not None and estimate.score > SIGNIFICANT_SCORE and math.isfinite(estimate.drift_std):
            self._follow(self._line, estimate)
        if self._next >= self._watch_at:
            self._search_around(delay, self._next)

    def _search_around(self, delay: float, start: int | None) -> None:
        if self._search is None or abs(delay - self._search.centre) > RECENTRE_S * self._rate:
            self._search = OffsetSearch(self._reference, self._node, self._rate, delay, start)
            self._searched_from = self._search.heard_until

    def _follow(self, line: Alignment, estimate: RateEstimate) -> None:
        now = self._heard_until
        if estimate.recent_score > FRESH_SCORE:
            self._fresh_at = now
        if now - self._fresh_at >= HOLD_AFTER_S * self._rate:
            return  # Ψ only fades into noise, so the estimate that stands is the better one
        if self._has_drift:
            line = self._carried_to(line, now)  # the first estimate instead turns the line about the offset found
        staleness = DRIFT_WANDER * math.sqrt(MEMORY_S / 2)  # Ψ is an average over the past
        self._line = replace(line, drift=estimate.drift, drift_std=math.hypot(estimate.drift_std, staleness))
        self._has_drift = True
        self._was_locked |= self._is_sure()
        self._dxcp.expect(estimate.drift)

    def _heed(self, offset: Offset) -> Slip | None:
        if self._line is None:
            # The first offset defines the channel's constant offset, so it has no error.
            self._begin(Alignment(offset.at, offset.delay, self._guess.drift, 0.0, self._guess.drift_std))
            return None
        self._search = None
        line = self._carried_to(self._line, offset.at)
        lead = offset.delay - line.delay_at(offset.at)
        suspected, self._suspected_slip = self._suspected_slip, None
        if abs(lead) < SLIP_S * self._rate and not self._jumped:
            self._watch_at, self._confirmed_at = offset.at + WATCH_EVERY_S * self._rate, self._searched_from
            return None
        if suspected is None or abs(lead - suspected) > AGREEMENT_S * self._rate:
            self._suspected_slip = lead  # a second search, on other sound, has to agree
            return None
        self._line = replace(line, delay=line.delay + lead, delay_std=OFFSET_STD_S * self._rate)
        announced, self._jumped = self._jumped, False
        return Slip(self._searched_from, lead, OFFSET_STD_S * self._rate, self._confirmed_at, offset.at, announced)
