"""Chaining and reversing alignments, which lets another node stand in for the reference."""

import math
from dataclasses import replace

from wasn.engine.pair import Alignment, Estimator, Slip, State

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


def extend(line: Alignment, sample: float) -> Alignment:
    """The same line through `sample`, with the uncertainty that the way there adds."""
    way = abs(sample - line.at)
    delay_std = math.hypot(line.delay_std, line.drift_std * way) if way else line.delay_std
    return Alignment(sample, line.delay_at(sample), line.drift, delay_std, line.drift_std)


class Reversed:
    """An estimator with its reference and its node exchanged.

    The old reference keeps the pair that it had with its stand-in, and so its landmarks and its constant offset.
    """

    def __init__(self, inner: Estimator) -> None:
        self.inner = inner

    @property
    def alignment(self) -> Alignment | None:
        line = self.inner.alignment
        return line and invert(line)

    @property
    def state(self) -> State:
        return self.inner.state

    def due(self) -> bool:
        return self.inner.due()

    def step(self) -> Slip | None:
        slip, line = self.inner.step(), self.inner.alignment
        return Slip(slip.at + line.delay_at(slip.at), -slip.samples) if slip and line else None

    def hint(self, guess: Alignment) -> None:
        self.inner.hint(invert(guess))

    def jump(self, samples: float, std: float) -> None:
        self.inner.jump(-samples, std)

    def adopt(self, alignment: Alignment) -> None:
        self.inner.adopt(invert(alignment))


def reverse(estimator: Estimator) -> Estimator:
    return estimator.inner if isinstance(estimator, Reversed) else Reversed(estimator)
