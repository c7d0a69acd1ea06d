"""One node's input: checks its blocks, keeps them, times them, and notices when its device misbehaves.

Inside the engine a node has one counter for life. A restart becomes a gap in it, as long as the clocks say that the
node was away, so the estimator keeps what it has learned and only has to find the remainder.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from wasn.engine.intake.buffer import RingBuffer
from wasn.engine.intake.clock import ClockModel, Timebase
from wasn.engine.intake.delivery import Delivery
from wasn.engine.intake.lateness import LagStep
from wasn.engine.intake.meter import Meter
from wasn.engine.results import EventKind

BACKFILL_S = 70.0  # an outage of 60 s, and the time to reconnect
HISTORY_S = 75.0  # and a node may run a little ahead of the timeline
MAX_AMPLITUDE = 65_536.0  # admits floats that were scaled like 16-bit integers, and cannot overflow an FFT
MAX_INDEX = 2**40  # beyond this, a float no longer resolves a thousandth of a sample, so we count from 0 instead
METER_S = 0.5
AHEAD_S = 1.0  # how far samples may run ahead of their stamps, or a stamp ahead of the present
STUCK_S = 2.0  # a node whose every block is refused for so long has begun anew without saying so
MAX_SLIP_S = 0.6  # a longer loss would leave the counter too far behind the timeline, so it counts as a restart
RESTART_STD_S = 0.005  # a device's latency differs from one opening to the next
OVERFLOW_STD_S = 0.003
UNTIMED_OVERFLOW_STD_S = 0.1

MUTE = "it sends exact zeros: the microphone is muted, or the node lacks microphone permission"


class Report(Protocol):
    def __call__(self, kind: EventKind, node: str | None, text: str, sample: int | None = None) -> None:
        """Announce an event. `sample` is where on the timeline it happened, if not just now."""


@dataclass(frozen=True, slots=True)
class Jump:
    """A node's counter moved against true time, near its sample `at`. `samples < 0`: it lost some."""

    at: float
    samples: float
    std: float
    cause: Literal["overflow", "clock", "restart"]


class Feed:
    """Also a `Signal`: the channel that the node is synchronized by."""

    def __init__(self, name: str, channels: int, stream: Hashable, rate: int, report: Report) -> None:
        self.name, self.channels, self.stream, self.rate = name, channels, stream, rate
        self.buffer = RingBuffer(channels, round(HISTORY_S * rate))
        self.meter = Meter(channels, rate)
        self.clock = ClockModel(rate)
        self.line: Timebase | None = None  # outlasts a restart, unlike the clock
        self.base = 0  # our counter minus the device's
        self.started = False
        self.ended = False
        self.settling = False  # it has restarted, and the clocks have not yet said where its counter stands
        self.overflowed = False  # it has lost samples, and its stamps have not yet said how many
        self.paused_at: int | None = None  # its stamps paused here: a stalled process, or a device that lost much
        self.delivery: float | None = None  # set while the device delivers clearly too few or too many samples
        self.heard_s = -math.inf  # when the newest samples came
        self.peak_age_s = 0.0  # the longest that a sample was under way, since the pacer last looked
        self.dropped_messages = 0
        self.slips = 0
        self._report = report
        self._delivery = Delivery()
        self._stream_start: int | None = None
        self._trusted_line: Timebase | None = None
        self._stamp_s = 0.0
        self._refused_since_s: float | None = None
        self._metered = 0
        self._meter_samples = round(METER_S * rate)
        self._spoiled_until = -math.inf
        self._announced: str | None = None

    @property
    def start(self) -> int:
        return self.buffer.start

    @property
    def end(self) -> int:
        return self.buffer.end

    @property
    def channel(self) -> int:
        return self.meter.channel

    def read(self, start: int, length: int) -> NDArray[np.float32]:
        return self.buffer.read(start, length)[self.meter.channel]

    @property
    def fault(self) -> str | None:
        if self.delivery is not None:
            digits = 3 if abs(self.delivery - 1) > 0.02 else 4
            return (
                f"the device delivers {self.delivery * 100:.{digits}g}% of the samples that its rate promises: "
                "it is overloaded or runs at another rate"
            )
        if self.meter.mute_s:
            return MUTE
        if self.end < self._spoiled_until:
            return "it sends samples that are NaN, infinite or far beyond full scale; they are replaced by zeros"
        return None

    def restart(self) -> None:
        """The next block begins a new stream."""
        self._delivery = Delivery()
        self._resume(same_clock=False)

    def _resume(self, *, same_clock: bool) -> None:
        """The next block is placed by the clocks, whatever its index."""
        if self.started and not self.settling and self.delivery is None:
            self._trusted_line = self.line
        self.settling = self._trusted_line is not None
        self.clock = self.clock.successor(same_clock=same_clock)
        self.delivery = self.paused_at = self._stream_start = None
        self.overflowed = False

    def probe(self, sent_s: float, node_s: float, received_s: float) -> None:
        if received_s < sent_s:
            self.dropped_messages += 1
            return
        if not self.clock.fits(sent_s, node_s, received_s):
            self._restart_unasked("its clock jumped, as it does after sleep")
        self.clock.probe(sent_s, node_s, received_s)

    def push(
        self, samples: NDArray[np.float32], index: int | None, stamp_s: float | None, now_s: float, overflow: bool
    ) -> tuple[bool, list[Jump]]:
        """Returns false if the block was dropped, and the jumps. `stamp_s` is None for input without timestamps."""
        buffer, length, jumps = self.buffer, samples.shape[1], []
        if index is None:
            index = buffer.end - self.base if self._stream_start is not None else 0
        if self._stream_start is None:
            if self.started and not (self._trusted_line and stamp_s is not None):
                jumps.append(Jump(self.end, 0.0, HISTORY_S * self.rate, "restart"))
            self._stream_start = self._metered = self._begin_stream(index, length, stamp_s, now_s)
        start, before = index + self.base, buffer.end
        if before - buffer.capacity < start + length <= self._stream_start and now_s - self.heard_s < STUCK_S:
            return False, jumps  # backlog from before we listened: useless, but nobody's fault
        if start + length > before and not self._plausible(start + length, stamp_s, now_s):
            return self._refuse(now_s), jumps
        clean = np.vdot(samples, samples) < MAX_AMPLITUDE**2
        bad = None if clean else ~(np.abs(samples) <= MAX_AMPLITUDE)
        if not buffer.write(start, samples if bad is None else np.where(bad, np.float32(0), samples)):
            return self._refuse(now_s), jumps
        if bad is not None and len(places := np.flatnonzero(bad.any(axis=0))):
            buffer.spoil(start + int(places[0]), start + int(places[-1]) + 1)
            self._spoiled_until = buffer.end + STUCK_S * self.rate
        if buffer.end > before:
            self.heard_s, self._refused_since_s = now_s, None
            if stamp_s is not None:
                jumps += self._time(before, stamp_s, now_s, overflow)
            elif overflow:
                jumps.append(Jump(start, 0.0, UNTIMED_OVERFLOW_STD_S * self.rate, "overflow"))
            if buffer.end - self._metered >= self._meter_samples:
                self._measure()
        return True, jumps

    def _begin_stream(self, index: int, length: int, stamp_s: float | None, now_s: float) -> int:
        if not self.started:
            start = index if abs(index) < MAX_INDEX else 0
        elif self._trusted_line and stamp_s is not None:
            age_s = min(max(self.clock.age_s(stamp_s, now_s) or 0.0, 0.0), BACKFILL_S)
            start = max(self.end, round(self._trusted_line.sample_at(now_s - age_s)) - length)
        else:
            start = self.end
        self.buffer.resume(start)
        self.base, self.started = start - index, True
        return start

    def _plausible(self, end: int, stamp_s: float | None, now_s: float) -> bool:
        if self.buffer.end == self._stream_start:
            return True
        advance_s = (end - self.buffer.end) / self.rate
        if stamp_s is None:
            return advance_s < HISTORY_S
        if advance_s > (stamp_s - self._stamp_s) * 1.01 + AHEAD_S:
            return False
        age_s = self.clock.age_s(stamp_s, now_s)
        if age_s is None:  # the block before may have been old backlog
            return stamp_s - self._stamp_s < now_s - self.heard_s + BACKFILL_S
        return age_s > -AHEAD_S

    def _refuse(self, now_s: float) -> bool:
        self.dropped_messages += 1
        if self._refused_since_s is None:
            self._refused_since_s = now_s
        elif self.line and now_s - self._refused_since_s > STUCK_S:
            self._refused_since_s = None
            self._restart_unasked("its sample counter no longer fits its clock")
        return False

    def _restart_unasked(self, cause: str) -> None:
        if self.started:
            self._report("restart", self.name, f"{self.name} is taken as restarted: {cause}")
        self.restart()

    def _time(self, before: int, stamp_s: float, now_s: float, overflow: bool) -> list[Jump]:
        pause_s, self._stamp_s = stamp_s - self._stamp_s - (self.buffer.end - before) / self.rate, stamp_s
        if self.line and (age_s := now_s - self.line.time_of(before)) > self.peak_age_s:
            self.peak_age_s = age_s
        if pause_s > MAX_SLIP_S and self.paused_at is None and before != self._stream_start:
            self.paused_at = before
            self.clock.start_window()
        if overflow and not self.overflowed:
            self.overflowed = True
            self.clock.start_window()
        step = self.clock.observe(self.buffer.end, stamp_s, now_s)
        jump = self._judge(step) if step else None
        if self._stream_start is not None:  # or else it has to begin anew
            self.line = self.clock.line
        return [jump] if jump else []

    def _judge(self, step: LagStep) -> Jump | None:
        """Act on half a second of stamps."""
        at, step_s = step.sound_s * self.rate, step.size_s
        overflowed, paused_at = self.overflowed, self.paused_at
        self.overflowed, self.paused_at = False, None
        sample, stamp_s = self.clock.punctual
        self._delivery.mark((sample - self.base) / self.rate, stamp_s)
        if self._delivery.share is not None:
            if self.delivery is None and not self.settling:
                self._trusted_line = self.line
            self.delivery = self._delivery.share
        elif self.delivery is not None:
            self._resume(same_clock=True)
        elif self.settling:
            assert self._trusted_line
            assert self.clock.line
            samples = self.end - self._trusted_line.sample_at(self.clock.line.time_of(self.end))
            std_s = math.hypot(RESTART_STD_S, (self.clock.round_trip_s or RESTART_STD_S) / 2)
            self.settling = False
            return Jump(self._stream_start or 0, samples, std_s * self.rate, "restart")
        elif step_s > MAX_SLIP_S:
            if paused_at is not None:
                self.buffer.spoil(paused_at, self.end)  # they belong after the gap
            self._report("restart", self.name, f"{self.name} is taken as restarted: its device lost {step_s:.1f} s")
            self._resume(same_clock=True)
        elif overflowed:
            std_s = math.hypot(OVERFLOW_STD_S, self.clock.scatter_s, self.clock.lateness_s / 2)
            return Jump(at, -step_s * self.rate, std_s * self.rate, "overflow")
        elif step_s:  # a sound server may only have changed its latency, so no change at all is within reach
            return Jump(at, -step_s * self.rate, abs(step_s) * self.rate / 2, "clock")
        return None

    def _measure(self) -> None:
        start = max(self._metered, self.end - 4 * self._meter_samples)
        self._metered = self.end
        if not self.buffer.awaits(start, self.end):
            self.meter.measure(self.buffer.read(start, self.end - start))
        fault = self.fault
        if fault is None and self._announced:
            self._report("recovery", self.name, f"{self.name} delivers sound again")
        elif fault and (not self._announced or (fault == MUTE) != (self._announced == MUTE)):
            self._report("fault", self.name, f"{self.name}: {fault}")
        self._announced = fault
