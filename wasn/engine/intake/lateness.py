"""Tells lost samples from late stamps.

It sees the *lag*, a stamp less the sound's own time, of the most punctual block of each half second. A loss raises the
lag at once and for good. Behind a sound server the lag also runs in a sawtooth of one block, and that comes back. So
the range of the lateness is learned. A rise beyond it counts within two seconds, and one within it only when the lag
has stayed up for longer than a sawtooth's period.
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import islice
from statistics import median

LEAST_STEP_S, PLAIN_STEP_S = 0.003, 0.03  # for the steadiest stamps; and beyond the range, for one window to suffice
STEP_SCATTERS = 6
STEP_WINDOWS = 3  # a small step must last this long, since now and then a whole window is late by chance
SCATTER_WINDOWS = 21
PERIOD_S = 45.0  # measured behind PulseAudio: 10 to 30 s
MEMORY_S = 600.0
USUAL_BLOCK_S = 0.03  # a server's own period may be this long, however short our blocks are
SAWTOOTH_BLOCKS = 1.5  # a larger fall is no sawtooth
CRYSTAL_SLOPE = 250e-6  # a lag that climbs faster may be a tooth, until it has kept on for more than a period


@dataclass(slots=True)
class LagStep:
    sound_s: float  # where it happened
    size_s: float  # above 0 if samples were lost


@dataclass(slots=True)
class _Rise(LagStep):
    slope: float
    before_s: float  # the lag just before it
    floor_s: float  # and the lowest of the period before
    lowest_s: float = math.inf  # since then. All three are carried to `sound_s`.
    windows: int = 0


class Lateness:
    def __init__(self) -> None:
        self.seen_s = 0.0  # the furthest that the lag has come back down lately
        self._lags: deque[tuple[float, float]] = deque()
        self._changes: deque[float] = deque([0.0], maxlen=SCATTER_WINDOWS)
        self._falls: deque[tuple[float, float]] = deque()
        self._rises: list[_Rise] = []
        self._first_s: float | None = None
        self._block_s = USUAL_BLOCK_S
        self.range_s = self._range_s()  # how much later than their floor the stamps may be

    @property
    def scatter_s(self) -> float:
        return median(self._changes)

    @property
    def rising(self) -> bool:
        """Whether the last window may be the start of a step, and must not bend the line."""
        return any(rise.windows < STEP_WINDOWS for rise in self._rises)

    def add(self, sound_s: float, lag_s: float, slope: float, block_s: float, *, warned: bool) -> LagStep | None:
        """`slope` is the lag's usual one. `warned`: the device has said that it lost samples."""
        lags, self._block_s = self._lags, max(block_s, USUAL_BLOCK_S)
        if self._first_s is None:
            self._first_s = sound_s
            lags.append((sound_s, lag_s))
            self.range_s = self._range_s()
            return None
        before_s = min([y + slope * (sound_s - x) for x, y in islice(reversed(lags), STEP_WINDOWS)])
        change_s = lag_s - lags[-1][1] - slope * (sound_s - lags[-1][0])
        least_s = min(max(STEP_SCATTERS * self.scatter_s, LEAST_STEP_S), PLAIN_STEP_S)
        self._changes.append(min(abs(change_s), PLAIN_STEP_S))
        range_s, step, began_s = self.range_s, None, (lags[-1][0] + sound_s) / 2
        if lag_s - before_s < -SAWTOOTH_BLOCKS * self._block_s or (warned and lag_s - before_s > least_s):
            step = LagStep(began_s, lag_s - before_s)
        elif lag_s - before_s < -least_s:
            self._falls.append((sound_s, before_s - lag_s))
        elif change_s > least_s and lag_s - before_s > least_s:
            climb_s, floor_s = slope * (sound_s - began_s), min(y + slope * (sound_s - x) for x, y in lags)
            self._rises.append(_Rise(began_s, change_s, slope, before_s - climb_s, floor_s - climb_s))
        step = step or self._judge_rises(sound_s, lag_s, least_s, range_s)
        if step:
            self._shift(step)
        lags.append((sound_s, lag_s))
        while lags[0][0] < sound_s - PERIOD_S:
            lags.popleft()
        while self._falls and self._falls[0][0] < sound_s - MEMORY_S:
            self._falls.popleft()
        self.seen_s = max((size_s for _, size_s in self._falls), default=0.0)
        self.range_s = self._range_s()
        return step

    def _range_s(self) -> float:
        young = self._first_s is None or self._lags[-1][0] - self._first_s < PERIOD_S
        return max(self.seen_s, 1.2 * self._block_s if young and self._may_be_a_tooth() else 0.0)

    def _judge_rises(self, sound_s: float, lag_s: float, least_s: float, range_s: float) -> LagStep | None:
        for rise in list(self._rises):
            rise.lowest_s = min(rise.lowest_s, lag_s - rise.slope * (sound_s - rise.sound_s))
            rise.windows += 1
            stayed_s, raised_s = min(rise.lowest_s - rise.before_s, rise.size_s), rise.lowest_s - rise.floor_s
            quick = stayed_s > range_s + (least_s if rise.windows >= STEP_WINDOWS else PLAIN_STEP_S)
            came_back = min(raised_s, rise.size_s) < max(least_s, range_s / 2)
            if quick or (not came_back and sound_s - rise.sound_s > PERIOD_S):
                self._rises.remove(rise)
                return LagStep(rise.sound_s, stayed_s if quick else min(rise.size_s, raised_s))
            if came_back and (rise.windows >= STEP_WINDOWS or stayed_s < least_s):
                self._rises.remove(rise)
                if rise.windows > STEP_WINDOWS:
                    self._falls.append((sound_s, rise.size_s))
        return None

    def _shift(self, step: LagStep) -> None:
        """Move the past, as if the step had always been there."""
        self._lags = deque((x, y + step.size_s * (x < step.sound_s)) for x, y in self._lags)
        for rise in self._rises:
            if rise.sound_s < step.sound_s:
                rise.before_s, rise.lowest_s = rise.before_s + step.size_s, rise.lowest_s + step.size_s
            rise.floor_s += step.size_s

    def _may_be_a_tooth(self) -> bool:
        if len(self._lags) < 2 * STEP_WINDOWS:
            return True
        lags = list(self._lags)
        slopes = [(b[1] - a[1]) / max(b[0] - a[0], 1e-3) for a, b in zip(lags, lags[STEP_WINDOWS:], strict=False)]
        return abs(median(slopes)) > CRYSTAL_SLOPE
