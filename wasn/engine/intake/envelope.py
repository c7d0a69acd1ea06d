"""The line under a cloud of delays. Queues only ever add time, so the earliest arrivals tell the truth.

The line is the edge of the points' lower hull below their middle (Moon, Skelly and Towsley 1999).
"""

import math
from collections import deque
from statistics import median

MAX_SLOPE = 2000e-6  # twice what a supported clock may be off
USUAL_SLOPE = 300e-6  # a fit that is less sure than this is drawn towards the expected slope
MIN_POINTS = 4
REFIT_SHARE = 8  # fit again once an eighth of the points is new


class Envelope:
    """Keeps the lowest point of each `bin_s`, for the last `bins` of them. Both axes are in seconds."""

    def __init__(self, bin_s: float, bins: int, expected_slope: float = 0.0) -> None:
        self.known = False
        self.slope = self._expected_slope = expected_slope
        self.slope_std = math.inf
        self.std_s = 0.0  # of the line's height
        self.lateness_s = 0.0  # by which all the points may be late for a long time, as in a sawtooth
        self._bin_s = bin_s
        self._points: deque[tuple[float, float]] = deque(maxlen=bins)
        self._x = self._y = 0.0
        self._bin_end = -math.inf
        self._bin_height = math.inf
        self._unfitted = 0

    def at(self, x: float) -> float:
        return self._y + self.slope * (x - self._x)

    def add(self, x: float, y: float) -> None:
        if x >= self._bin_end:
            self._open_bin(x, y)
        height = y - self._y - self.slope * (x - self._x)
        if height < self._bin_height:
            self._points[-1] = (x, y)
            self._bin_height = max(height, 0.0)
            self._y += min(height, 0.0)

    def shift(self, step_s: float, at: float) -> None:
        """Move what came before `at`, where the measured value stepped."""
        self._points = deque(((x, y + step_s * (x < at)) for x, y in self._points), self._points.maxlen)
        self._y += step_s
        self._unfitted = len(self._points)

    def _open_bin(self, x: float, y: float) -> None:
        if not self.known:
            self._x, self._y, self.known = x, y, True
        self._unfitted += 1
        if len(self._points) >= MIN_POINTS and self._unfitted > len(self._points) // REFIT_SHARE:
            self._fit()
        self._points.append((x, y))
        self._bin_end, self._bin_height = x + self._bin_s, math.inf

    def _fit(self) -> None:
        points = self._points
        middle = sum(x for x, _ in points) / len(points)
        span = points[-1][0] - points[0][0]
        hull: list[tuple[float, float]] = []
        for x, y in points:
            while len(hull) > 1 and (hull[-1][1] - hull[-2][1]) * (x - hull[-1][0]) >= (y - hull[-1][1]) * (
                hull[-1][0] - hull[-2][0]
            ):
                hull.pop()
            hull.append((x, y))
        right = next((i for i in range(1, len(hull)) if hull[i][0] >= middle), 0)
        if not right or hull[right][0] <= hull[right - 1][0]:
            return
        (x0, y0), (x1, y1) = hull[right - 1], hull[right]
        slope = min(max((y1 - y0) / (x1 - x0), -MAX_SLOPE), MAX_SLOPE)
        heights = [y - slope * (x - middle) for x, y in points]
        scatter_s = median(heights) - min(heights)
        # Both cover what exponential jitter gives, and leave room for a real network's moods.
        self.std_s = 2 * scatter_s / math.sqrt(len(points))
        self.slope_std = ((0.5 + 48 / len(points)) * scatter_s + self.lateness_s) / span
        self.slope = self._expected_slope + (slope - self._expected_slope) / (1 + (self.slope_std / USUAL_SLOPE) ** 2)
        self._x, self._y = middle, min(y - self.slope * (x - middle) for x, y in points)
        self._unfitted = 0
