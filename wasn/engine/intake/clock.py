"""When a node's samples were captured, on the fusion's monotonic clock, from its stamps and from clock probes."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import islice

from wasn.engine.intake.envelope import Envelope
from wasn.engine.intake.lateness import LagStep, Lateness

WINDOW_S = 0.5  # long enough to hold a punctual block, even behind a sound server
WINDOW_BLOCKS = 3
CATCHING_UP = 1.5  # a window with this much more sound than time is a backlog, and says nothing
RECENT_WINDOWS = 4  # the line's height follows these, since a real clock's rate bends
SAWTOOTH_WINDOWS = 80  # or these, if the stamps have been seen to run late
PROBE_TOLERANCE_S = 0.25  # a probe that misses the model by more has met a clock that stood still


@dataclass(frozen=True, slots=True)
class Timebase:
    """A sample counter against the fusion's clock."""

    sample: float
    time_s: float
    period_s: float

    def time_of(self, sample: float) -> float:
        return self.time_s + (sample - self.sample) * self.period_s

    def sample_at(self, time_s: float) -> float:
        return self.sample + (time_s - self.time_s) / self.period_s


class ClockModel:
    """Chains two maps: samples to the node's clock (its stamps), and that to the fusion's (both ways of the link)."""

    def __init__(self, rate: int, capture_slope: float = 0.0) -> None:
        self.line: Timebase | None = None
        self.round_trip_s: float | None = None
        self.punctual = (0.0, 0.0)  # the least late block of the last window: its end sample, and its stamp
        self._rate = rate
        self._capture = Envelope(bin_s=1.0, bins=120, expected_slope=capture_slope)
        self._up = Envelope(bin_s=1.0, bins=90)
        self._down = Envelope(bin_s=1.0, bins=90)
        self._newest_s = self._stamp_s = self._now_s = 0.0
        self._opened = (0.0, 0.0)
        self._blocks = 0
        self._lowest = (math.inf, 0.0)
        self._quickest_s = math.inf
        self._recent: deque[tuple[float, float]] = deque(maxlen=SAWTOOTH_WINDOWS)
        self._lateness = Lateness()
        self._height_s = 0.0
        self._warned = False
        self._inheritance: tuple[Envelope, Envelope] | None = None

    def successor(self, *, same_clock: bool) -> "ClockModel":
        """The model for the node's next stream. What we know of its machine's clock holds on, if that clock did."""
        clock = ClockModel(self._rate, self._capture.slope)
        if same_clock:
            clock._up, clock._down, clock.round_trip_s = self._up, self._down, self.round_trip_s
        else:
            clock._inheritance = self._inheritance or (self._up, self._down)  # the first probe will tell
        return clock

    @property
    def drift_std(self) -> float:
        if not self._down.known:
            return math.hypot(self._capture.slope_std, self._up.slope_std)
        return math.hypot(self._capture.slope_std, self._up.slope_std / 2, self._down.slope_std / 2)

    @property
    def scatter_s(self) -> float:
        """How much the model may wobble. Constant errors, such as a device's latency, come on top."""
        return math.hypot(self._lateness.scatter_s, self._up.std_s / 2, self._down.std_s / 2)

    @property
    def lateness_s(self) -> float:
        """How far a sound server's sawtooth may have drawn the model off."""
        return self._lateness.range_s

    def age_s(self, stamp_s: float, now_s: float) -> float | None:
        """How long ago the node made this stamp. None until a probe has tied the two clocks together."""
        return now_s - stamp_s - self._offset_s(now_s) if self._down.known else None

    def fits(self, sent_s: float, node_s: float, received_s: float) -> bool:
        age_s = self.age_s(node_s, received_s)
        return age_s is None or -PROBE_TOLERANCE_S < age_s < received_s - sent_s + PROBE_TOLERANCE_S

    def probe(self, sent_s: float, node_s: float, received_s: float) -> None:
        first = self.round_trip_s is None
        if self._inheritance:
            (up, down), self._inheritance = self._inheritance, None
            offset_s = (up.at(received_s) - down.at(received_s)) / 2
            if down.known and sent_s < node_s + offset_s < received_s:  # its machine has neither rebooted nor slept
                self._up, self._down = up, down
        self._up.add(received_s, received_s - node_s)
        self._down.add(received_s, node_s - sent_s)
        trip_s = received_s - sent_s
        self.round_trip_s = trip_s if self.round_trip_s is None else 0.75 * self.round_trip_s + 0.25 * trip_s
        if first and self.line:
            self._draw()

    def observe(self, end: int, stamp_s: float, now_s: float) -> LagStep | None:
        """Take the stamp of a block that ends at sample `end`.

        Each half second it returns the step that the stamps took against the samples, with a size of exactly 0 if
        there was none. The model has then followed the step.
        """
        sound_s = end / self._rate
        step = None
        if stamp_s - self._opened[1] >= WINDOW_S and self._blocks >= WINDOW_BLOCKS:
            step = self._close_window()
        if not self._blocks:
            self._opened, self._lowest, self._quickest_s = (sound_s, stamp_s), (math.inf, 0.0), math.inf
        self._blocks += 1
        self._newest_s, self._stamp_s, self._now_s = sound_s, stamp_s, now_s
        if stamp_s - sound_s < self._lowest[0]:
            self._lowest = (stamp_s - sound_s, sound_s)
        if now_s - stamp_s < self._quickest_s:
            self._quickest_s = now_s - stamp_s
            self._up.add(now_s, now_s - stamp_s)
        if step is not None or not self._recent:
            self._draw()
        return step

    def start_window(self) -> None:
        """Judge the blocks from here on by themselves: samples may just have been lost."""
        if self._recent:
            self._blocks, self._warned = 0, True

    def _close_window(self) -> LagStep | None:
        lag_s, sound_s = self._lowest
        blocks, self._blocks = self._blocks, 0
        late = bool(self._recent) and lag_s > self._capture.at(sound_s) + self._height_s
        if late and self._newest_s - self._opened[0] > CATCHING_UP * (self._stamp_s - self._opened[1]):
            return None
        self.punctual = (sound_s * self._rate, sound_s + lag_s)
        block_s = (self._newest_s - self._opened[0]) / max(blocks - 1, 1)
        step = self._lateness.add(sound_s, lag_s, self._capture.slope, block_s, warned=self._warned)
        self._warned = False
        if step:
            self._capture.shift(step.size_s, step.sound_s)
            self._recent = deque(((x, y + step.size_s * (x < step.sound_s)) for x, y in self._recent), SAWTOOTH_WINDOWS)
        if not self._lateness.rising:
            self._capture.lateness_s = self._lateness.range_s
            self._capture.add(sound_s, lag_s)
            self._recent.append((sound_s, lag_s))
            windows = SAWTOOTH_WINDOWS if self._lateness.seen_s else RECENT_WINDOWS
            self._height_s = min(y - self._capture.at(x) for x, y in islice(reversed(self._recent), windows))
        return step or LagStep(sound_s, 0.0)

    def _offset_s(self, now_s: float) -> float:
        return (self._up.at(now_s) - self._down.at(now_s)) / 2 if self._down.known else self._up.at(now_s)

    def _draw(self) -> None:
        sound_s = self._newest_s
        lag_s = self._capture.at(sound_s) + self._height_s if self._recent else self._lowest[0]
        slope = (self._up.slope - self._down.slope) / 2 if self._down.known else self._up.slope
        period_s = (1 + self._capture.slope) / (1 - slope) / self._rate
        captured_s = sound_s + lag_s + self._offset_s(self._now_s)
        self.line = Timebase(sound_s * self._rate, captured_s + slope * (captured_s - self._now_s), period_s)
