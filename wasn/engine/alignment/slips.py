"""Whose slip it was. A pair only sees that its delay jumped, which either side may have caused."""

from dataclasses import dataclass

from wasn.engine.intake.feed import Feed, Report

HEARING_S = 3.0  # for the stamps and the other pairs to speak
SAME_SLIP_S = 10.0
TIMED_TOLERANCE_S = 0.003
HEARD_TOLERANCE = 0.05  # of the amount


@dataclass(frozen=True, slots=True)
class _Sighting:
    feed: Feed
    sample: int  # on the timeline
    samples: float  # by which the feed's counter moved


class SlipJudge:
    def __init__(self, rate: int, report: Report) -> None:
        self._rate, self._report = rate, report
        self._heard: list[_Sighting] = []
        self._timed: _Sighting | None = None
        self._verdicts: dict[str, _Sighting] = {}

    def heard(self, node: Feed, sample: int, samples: float) -> None:
        """The delay of `node` against the reference jumped."""
        self._heard.append(_Sighting(node, sample, samples))

    def timed(self, reference: Feed, sample: int, samples: float) -> None:
        """The reference's stamps stepped, which proves nothing alone."""
        self._timed = _Sighting(reference, sample, samples)

    def flagged(self, feed: Feed, sample: int, samples: float) -> None:
        amount = f"about {-samples:.0f} samples" if samples < 0 else "samples"
        self._announce(_Sighting(feed, sample, samples), f"lost {amount}: its device overflowed")

    def decide(self, reference: Feed, pairs: int, sample: float) -> None:
        """Report the slips that have had their hearing by `sample`. `pairs` is how many could have seen them."""
        while self._heard and sample - self._heard[0].sample >= HEARING_S * self._rate:
            first = self._heard[0]
            alike = [other for other in self._heard if self._same(first, other)]
            theirs = _Sighting(reference, first.sample, -first.samples)
            if (
                len({other.feed.name for other in alike}) >= max(pairs, 2)
                or self._same(theirs, self._timed)
                or self._same(theirs, self._verdicts.get(reference.name))
            ):
                self._heard = [other for other in self._heard if other not in alike]
                verdict = theirs
            else:
                verdict = self._heard.pop(0)
            known = self._verdicts.get(verdict.feed.name)
            if not (known and known.feed is verdict.feed and self._same(verdict, known)):
                verb = "lost" if verdict.samples < 0 else "repeated"
                self._announce(verdict, f"{verb} {abs(verdict.samples):.0f} samples")
        self._verdicts = {
            name: seen for name, seen in self._verdicts.items() if sample - seen.sample < 2 * SAME_SLIP_S * self._rate
        }

    def _same(self, one: _Sighting, other: _Sighting | None) -> bool:
        if other is None or abs(one.sample - other.sample) > SAME_SLIP_S * self._rate:
            return False
        tolerance = min(TIMED_TOLERANCE_S * self._rate, abs(one.samples) / 2) + HEARD_TOLERANCE * abs(one.samples)
        return abs(one.samples - other.samples) <= tolerance

    def _announce(self, slip: _Sighting, deed: str) -> None:
        slip.feed.slips += 1
        self._verdicts[slip.feed.name] = slip
        self._report("slip", slip.feed.name, f"{slip.feed.name} {deed}")
