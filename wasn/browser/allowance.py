"""A token bucket."""

import time


class Allowance:
    def __init__(self, per_s: float, at_once: float) -> None:
        self._per_s, self._at_once = per_s, at_once
        self._left, self._at_s = at_once, time.monotonic()

    def afford(self, cost: float) -> bool:
        now_s = time.monotonic()
        left = min(self._at_once, self._left + (now_s - self._at_s) * self._per_s)
        self._left, self._at_s = left - cost if cost <= left else left, now_s
        return cost <= left
