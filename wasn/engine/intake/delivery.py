"""Whether a device delivers as many samples as its rate promises."""

from collections import deque
from itertools import pairwise
from statistics import median

MARKS = 7  # half a second apart: three spans of a second, so that a slip or two is not taken for a wrong rate
TOLERANCE = 0.0015  # half as much again as a supported clock may be off
EVENNESS = 2.0  # the spans of a wrong rate differ by less than this factor, and those with slips by more
LEAST_EXCESS_S = 0.15  # more than a sound server's lateness ever gathers


class Delivery:
    def __init__(self) -> None:
        self.share: float | None = None  # samples delivered over samples due, while that is clearly not 1
        self._marks: deque[tuple[float, float]] = deque(maxlen=MARKS)
        self._off_since: tuple[float, float] | None = None

    def mark(self, sound_s: float, stamp_s: float) -> None:
        """Take a punctual block: how much sound the device had delivered by then, and its stamp."""
        self._marks.append((sound_s, stamp_s))
        if len(self._marks) < MARKS:
            return
        excess = [(b[0] - a[0]) / max(b[1] - a[1], 1e-3) - 1 for a, b in pairwise(list(self._marks)[::2])]
        if min(excess) > TOLERANCE or max(excess) < -TOLERANCE:
            first = self._off_since = self._off_since or self._marks[0]
            gathered_s, sizes = sound_s - first[0] - (stamp_s - first[1]), sorted(map(abs, excess))
            uneven_for_long = stamp_s - first[1] > 3 * MARKS / 2
            if abs(gathered_s) > LEAST_EXCESS_S and (sizes[-1] < EVENNESS * sizes[0] or uneven_for_long):
                self.share = 1 + median(excess)
        else:
            self._off_since = None
            if abs(median(excess)) <= TOLERANCE or (self.share and max(map(abs, excess)) < abs(self.share - 1) / 10):
                self.share = None
