"""In silence an estimator coasts, and its error grows without bound. The clocks are coarse, but theirs does not."""

import math

from wasn.engine.graph.mapping import extend
from wasn.engine.intake.clock import ClockModel
from wasn.engine.pair import Alignment

MIN_LESSONS = 24  # about ten seconds of lock
MEMORY_LESSONS = 400  # a few minutes, so that the clocks' poor first guesses are forgotten
FLOOR_S = 60e-6  # no timestamp is trusted further
TRUST_SIGMAS = 4  # the clocks' errors last for minutes, so the spread that we have seen understates them


class Holdover:
    """Learns how far the clocks' delay lies from the sound's: device latencies, and the way through the room."""

    def __init__(self, rate: int) -> None:
        self.bias = 0.0
        self._rate = rate
        self._variance = 0.0
        self._lessons = 0

    def forget(self) -> None:
        self._lessons = 0

    def learn(self, heard: Alignment, clocks: Alignment) -> None:
        self._lessons += 1
        weight = 1 / min(self._lessons, MEMORY_LESSONS)
        surprise = heard.delay_at(clocks.at) - clocks.delay - self.bias
        self.bias += weight * surprise
        self._variance = (1 - weight) * (self._variance + weight * surprise**2)

    def reach(self, *clocks: ClockModel) -> float | None:
        """How far the truth can lie from the clocks' delay plus the bias, in samples. None until that is known."""
        if self._lessons < MIN_LESSONS:
            return None
        std_s = math.hypot(math.sqrt(self._variance) / self._rate, FLOOR_S, *(clock.scatter_s for clock in clocks))
        return (TRUST_SIGMAS * std_s + sum(clock.lateness_s for clock in clocks)) * self._rate

    def bound(self, coasting: Alignment, clocks: Alignment, reach: float) -> Alignment:
        """Lean on the clocks as far as coasting has become the less certain, and never stray beyond their reach."""
        coasting = extend(coasting, clocks.at, self._rate)
        centre = clocks.delay + self.bias
        kept = 1 / (1 + (coasting.delay_std / reach) ** 2)
        astray = (coasting.delay - centre) * kept
        delay_std = reach if abs(astray) > reach else min(coasting.delay_std, reach)
        outdated = abs(clocks.drift - coasting.drift) > TRUST_SIGMAS * clocks.drift_std
        rate = clocks if delay_std == reach and (outdated or clocks.drift_std < coasting.drift_std) else coasting
        return Alignment(clocks.at, centre + min(max(astray, -reach), reach), rate.drift, delay_std, rate.drift_std)
