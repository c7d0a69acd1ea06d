"""A rate limiter, by the token-bucket algorithm."""

import time
from collections.abc import Callable


class Allowance:
    def __init__(self, per_s: float, at_once: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_s, self._at_once, self._clock = per_s, at_once, clock
        self._left, self._at_s = at_once, clock()

    def afford(self, cost: float) -> bool:
        """Deducts `cost` and returns True, if so much is left."""
        now_s = self._clock()
        left = min(self._at_once, self._left + (now_s - self._at_s) * self._per_s)
        self._left, self._at_s = left - cost if cost <= left else left, now_s
        return cost <= left
