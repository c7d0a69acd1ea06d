"""Whether a device delivers as many samples as its rate promises."""

from collections import deque
from itertools import pairwise
from statistics import median

MARKS = 7  # half a second apart: three spans of a second, so that a slip or two is not taken for a wrong rate
TOLERANCE = 0.005  # five times what a supported clock may be off


class Delivery:
    def __init__(self) -> None:
        self.share: float | None = None  # samples delivered over samples due, while that is clearly not 1
        self._marks: deque[tuple[float, float]] = deque(maxlen=MARKS)

    def mark(self, sound_s: float, stamp_s: float) -> None:
        """Take a punctual block: how much sound the device had delivered by then, and its stamp."""
        self._marks.append((sound_s, stamp_s))
        if len(self._marks) < MARKS:
            return
        excess = [(b[0] - a[0]) / max(b[1] - a[1], 1e-3) - 1 for a, b in pairwise(list(self._marks)[::2])]
        if min(excess) > TOLERANCE or max(excess) < -TOLERANCE:
            self.share = 1 + median(excess)
        elif max(map(abs, excess)) <= TOLERANCE:
            self.share = None
