"""Places a track's frames by their timestamps. It does no I/O.

A frame's *offset* is its timestamp less the place where the sound before it ended. Timestamps are rounded, jitter, and
may come from another clock than the samples, so an offset alone means little. It is a gap or an overlap only if all the
next frames' offsets lie clear of all the last ones'. Anything else leaves the samples end to end.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import takewhile
from statistics import median
from typing import Generic, NamedTuple, TypeVar

WINDOW = 32  # frames that are compared on each side of a step
MIN_STEP_S = 0.002  # Matroska rounds to 1 ms
MAX_WANDER_S = 0.05  # the most to which timestamps that wander raise that threshold
OUTLIER_S = 0.1  # a lone timestamp that is so far off says nothing about the jitter
MAX_OVERLAP_S = 0.5  # a longer step back is a timeline that starts anew
# All gaps together may last MAX_GAP_S plus MAX_GAP_RATIO times the sound before them, so that a small file cannot ask
# for days of silence.
MAX_GAP_S, MAX_GAP_RATIO = 3600.0, 20

T = TypeVar("T")


class Placed(NamedTuple, Generic[T]):
    frame: T
    at_s: float
    step_s: float = 0.0  # the gap before it, or below 0 the overlap
    leap_s: float = 0.0  # a step of the timestamps that was not followed
    after_loss: bool = False


class _Waiting(NamedTuple, Generic[T]):
    frame: T
    stamp_s: float | None
    length_s: float
    after_loss: bool


class FramePlacer(Generic[T]):
    """The first frame lies at `first_s`, and its timestamp is taken to be `first_stamp_s`."""

    def __init__(self, first_s: float, first_stamp_s: float, tick_s: float) -> None:
        self.drift_s = 0.0  # how far the timestamps have crept ahead of the samples
        self._end_s, self._shift_s = first_s, first_stamp_s - first_s
        self._tick_s = min(tick_s, MIN_STEP_S / 2) + 1e-7
        self._waiting: deque[_Waiting[T]] = deque()
        self._offsets: deque[float] = deque(maxlen=WINDOW)
        self._lengths: deque[float] = deque(maxlen=WINDOW)
        self._least_drift_s = self._most_drift_s = 0.0
        self._sound_s = self._gaps_s = 0.0

    def push(self, frame: T, stamp_s: float | None, length_s: float, after_loss: bool = False) -> list[Placed[T]]:
        """The frames whose places are now known. `after_loss`: a packet before it could not be decoded."""
        offset = self._offset(stamp_s) if self._offsets else 0.0
        if not self._waiting and abs(offset - self.drift_s) <= self._tick_s:
            return [Placed(frame, self._advance(offset, length_s))]
        self._waiting.append(_Waiting(frame, stamp_s, length_s, after_loss))
        return list(self._release(WINDOW))

    def flush(self) -> list[Placed[T]]:
        return list(self._release(1))

    def _offset(self, stamp_s: float | None) -> float:
        return self.drift_s if stamp_s is None else stamp_s - self._shift_s - self._end_s

    def _advance(self, offset: float, length_s: float) -> float:
        if abs(offset - self.drift_s) < OUTLIER_S:
            self._offsets.append(offset)
        self._lengths.append(length_s)
        at_s = self._end_s
        self._end_s += length_s
        self._sound_s += length_s
        return at_s

    def _release(self, needed: int) -> Iterator[Placed[T]]:
        while self._waiting:
            first, step_s, leap_s = self._waiting[0], 0.0, 0.0
            offset = self._offset(first.stamp_s)
            if abs(offset - self.drift_s) > self._tick_s:
                if len(self._waiting) < needed:
                    return
                step_s = self._step_s(first.after_loss)
                offset -= step_s
                if -MAX_OVERLAP_S <= step_s <= MAX_GAP_S + MAX_GAP_RATIO * self._sound_s - self._gaps_s:
                    self._end_s += step_s
                    self._gaps_s += max(step_s, 0)
                else:
                    self._shift_s += step_s
                    step_s, leap_s = 0.0, step_s
            self._waiting.popleft()
            yield Placed(first.frame, self._advance(offset, first.length_s), step_s, leap_s, first.after_loss)

    def _step_s(self, after_loss: bool) -> float:
        """The step before the first waiting frame, or 0."""
        before, after, end_s = self._offsets, [], self._end_s
        for each in self._waiting:
            if each.stamp_s is not None:
                after.append(each.stamp_s - self._shift_s - end_s)
            end_s += each.length_s
        self.drift_s = median(before)
        self._least_drift_s = min(self._least_drift_s, self.drift_s)
        self._most_drift_s = max(self._most_drift_s, self.drift_s)
        spread_s = max(before) - min(before)
        if min(after) - max(before) > MIN_STEP_S:
            nearest = min(after)
        elif min(before) - max(after) > MIN_STEP_S:
            nearest = max(after)
        else:
            return 0.0
        # The offsets up to the next step. A frame that no neighbour confirms yields to the nearest later one.
        level = list(takewhile(lambda offset: abs(offset - after[0]) <= spread_s + MIN_STEP_S, after))
        if len(level) < 2:
            level = [offset for offset in after if abs(offset - nearest) <= spread_s + MIN_STEP_S]
        step_s = median(level) - self.drift_s
        standing = after[-1] - after[0] <= -(end_s - self._end_s - self._waiting[-1].length_s) / 2
        if standing and -MAX_OVERLAP_S <= step_s < 0:  # timestamps that do not advance are no reason to drop sound
            return 0.0
        restless_s = max(spread_s, min(self._most_drift_s - self._least_drift_s, MAX_WANDER_S))
        if abs(step_s) < 1.25 * restless_s and not after_loss:
            return 0.0
        return self._in_whole_packets(step_s, max(self._tick_s, spread_s, max(level) - min(level)))

    def _in_whole_packets(self, step_s: float, doubt_s: float) -> float:
        """The step as a whole number of packets, if it is within `doubt_s` of one. Otherwise as it is."""
        lengths = [*self._lengths, self._waiting[0].length_s]
        packet_s = median(lengths[-WINDOW + 1 :]) if len(lengths) > 2 else lengths[-1]
        whole_s = round(step_s / packet_s) * packet_s
        return whole_s if math.isclose(whole_s, step_s, abs_tol=min(1.1 * doubt_s, packet_s / 4)) else step_s
