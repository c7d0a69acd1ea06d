"""Chaining, reversing and extending alignments."""

import math
from dataclasses import replace

from wasn.engine.pair import DRIFT_WANDER, Alignment

IDENTITY = Alignment(at=0.0, delay=0.0, drift=0.0, delay_std=0.0, drift_std=0.0)


def compose(first: Alignment, second: Alignment) -> Alignment:
    """From A to B and from B to C, the alignment from A to C."""
    at = first.at + (second.at - first.at - first.delay) / (1 + first.drift)
    return Alignment(
        at,
        first.delay_at(at) + second.delay,
        first.drift + second.drift + first.drift * second.drift,
        math.hypot(first.delay_std, second.delay_std),
        math.hypot(first.drift_std, second.drift_std),
    )


def invert(line: Alignment) -> Alignment:
    return replace(line, at=line.at + line.delay, delay=-line.delay, drift=-line.drift / (1 + line.drift))


def extend(line: Alignment, sample: float, rate: int) -> Alignment:
    """The same line through `sample`, with the uncertainty that the way there adds."""
    if not (way := abs(sample - line.at)):
        return line
    wander = DRIFT_WANDER * math.sqrt(way / rate)
    delay_std = math.hypot(line.delay_std, line.drift_std * way, wander * way / math.sqrt(3))
    return Alignment(sample, line.delay_at(sample), line.drift, delay_std, math.hypot(line.drift_std, wander))
