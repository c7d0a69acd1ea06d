"""Judges a sound card by its callbacks. The overflow flag alone is not enough: several back ends never set it."""

from wasn.service import SECOND_NS

FIRST_CALLBACK_NS = 4 * SECOND_NS  # sound servers and Bluetooth take seconds to start
STALL_NS = 3 * SECOND_NS // 2
PACE_WINDOW_NS = 3 * SECOND_NS // 2
PACE_TOLERANCE = 0.05  # far beyond any clock's error; smaller losses are slips, which the fusion undoes
OVERFLOW_SHOWN_NS = 5 * SECOND_NS


class Health:
    """Judges one `Capture`."""

    def __init__(self, rate: float, opened_ns: int) -> None:
        self.pace: float | None = None  # the share of its samples that the card delivers, while that is far from 1
        self._rate = rate
        self._deadline_ns = opened_ns + FIRST_CALLBACK_NS
        self._overflow_until_ns = 0
        self._window_ns: int | None = None
        self._window_samples = 0
        self._last_pace = 1.0

    def stalled(self, now_ns: int) -> bool:
        return now_ns > self._deadline_ns

    def observe(self, node_ns: int, length: int, overflow: bool) -> None:
        self._deadline_ns = node_ns + STALL_NS
        if overflow:
            self._overflow_until_ns = node_ns + OVERFLOW_SHOWN_NS
        if self._window_ns is None:
            self._window_ns = node_ns
            return
        self._window_samples += length
        if node_ns - self._window_ns >= PACE_WINDOW_NS:
            self._judge(self._window_samples / self._rate * SECOND_NS / (node_ns - self._window_ns))
            self._window_ns, self._window_samples = node_ns, 0

    def fault(self, now_ns: int) -> str | None:
        if self.pace is not None:
            share = f"only {self.pace:.0%}" if self.pace < 1 else f"{self.pace:.0%}"
            return f"the device delivers {share} of its samples; try another USB port, power supply or --device-rate"
        if now_ns < self._overflow_until_ns:
            return "the device overflowed and lost samples; the machine may be too busy"
        return None

    def _judge(self, pace: float) -> None:
        # One late callback makes a window slow and the next one fast, so it takes two that agree.
        slower, faster = sorted((pace, self._last_pace))
        if faster < 1 - PACE_TOLERANCE or slower > 1 + PACE_TOLERANCE:
            if self.pace is None or abs(pace - self.pace) > PACE_TOLERANCE:
                self.pace = (pace + self._last_pace) / 2
        elif slower > 1 - PACE_TOLERANCE and faster < 1 + PACE_TOLERANCE:
            self.pace = None
        self._last_pace = pace
