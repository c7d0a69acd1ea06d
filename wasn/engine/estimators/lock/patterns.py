"""Landmarks as they are remembered from one run to the next, and the offset between two runs' landmarks."""

import math
from collections.abc import Sequence

import numpy as np

from wasn.engine.estimators.lock.fingerprint import echo_strength, far_peak, time_product
from wasn.engine.estimators.lock.search import SHIFT_REACH
from wasn.engine.estimators.lock.spectra import HOP, samples_per_tick
from wasn.engine.pair import Pattern

RECOGNIZED_STRENGTH = 10.0  # two sums of blocks from one place reach 15 to 35, and strangers stay below 6
RECOGNIZED_LIKENESS = 0.35  # a microphone that was moved by a hand's width stays below it
ECHO_STRENGTH = 7.0
AGREEMENT_TICKS = 3.0


def offset_between(present: Sequence[Pattern], known: Sequence[Pattern], rate: int) -> float | None:
    """By how many samples the delay that `present` refers to exceeds that of `known`. None if they have no source in
    common."""
    tick, found = samples_per_tick(rate), []
    for pattern in present:
        alike = [other for other in known if other.steady == pattern.steady]
        if not alike:
            continue
        spectrum = pattern.matched_filter.conj()
        row, lag, strength = far_peak(np.stack([other.matched_filter for other in alike]) * spectrum, SHIFT_REACH)
        other = alike[row]
        if strength < RECOGNIZED_STRENGTH or echo_strength(spectrum, other.matched_filter, lag) < ECHO_STRENGTH:
            continue
        timing = time_product(spectrum * other.matched_filter, lag)
        if timing.likeness > RECOGNIZED_LIKENESS and math.isfinite(timing.variance):
            offset = other.lag - pattern.lag - (timing.lag + (pattern.hops - other.hops) * HOP) * tick
            # A source that has moved errs by far more than the timing's own deviation, and matches less sharply.
            variance = (
                (timing.variance + (5 * timing.variance) ** 2 * 1e3) * tick**2 + pattern.variance + other.variance
            )
            found.append((offset, 1 / variance))
    if not found:
        return None
    offsets, weights = np.array(found).T
    near = np.abs(offsets - offsets[weights.argmax()]) < AGREEMENT_TICKS * tick
    return float(np.average(offsets[near], weights=weights[near]))
