"""When a frame goes out: as soon as every node has delivered it, but never later than the bound.

A node whose next sample is already older than the bound is not waited for at all. So a stall delays a few frames,
and the latency is back to normal while the stall still lasts.
"""

import math
from collections import deque
from collections.abc import Iterable

from wasn.engine.alignment.member import Member
from wasn.engine.alignment.timeline import Timeline
from wasn.errors import UsageError

WAIT_RANGE_S = (0.15, 1.0)  # from a busy machine's scheduling, to Wi-Fi with power saving
WAIT_MARGIN = 1.3
WAIT_MEMORY_S = 20
MAX_WAIT_S = 30.0  # well inside the history that is kept
UNTIMED_WAIT_S = 30.0  # starts 5 s apart, and seven hours at 1,000 ppm


class Pacer:
    def __init__(self, rate: int, size: int, live: bool, max_wait_s: float | None) -> None:
        if max_wait_s is not None and not 0 <= max_wait_s <= MAX_WAIT_S:
            raise UsageError(f"the longest wait must be from 0 to {MAX_WAIT_S:.0f} s, not {max_wait_s}")
        self.wait_s = max_wait_s if max_wait_s is not None else WAIT_RANGE_S[0] if live else UNTIMED_WAIT_S
        self._rate, self._size, self._live = rate, size, live
        self._adaptive = live and max_wait_s is None
        self._peaks_s: deque[float] = deque([0.0, 0.0], maxlen=WAIT_MEMORY_S)
        self._next_look_s = -math.inf
        self._slowest: Member | None = None

    def last_frame(self, timeline: Timeline, members: Iterable[Member], now_s: float) -> float:
        """The latest sample at which a frame may now begin."""
        led = self._reach(timeline.reference, timeline)
        if self._live:
            overdue = timeline.sample_at(now_s - self.wait_s) - self._size
            limit = max(led, timeline.sample_at(now_s) - self._size)
        else:
            overdue = led - self.wait_s * self._rate
            limit = math.inf if timeline.reference.feed.ended else led
        slowest = self._slowest
        if (
            slowest
            and self._awaited(slowest)
            and overdue <= (reach := self._reach(slowest, timeline)) < timeline.sample
        ):
            return reach  # spares the look at all the others, after each of their blocks
        earliest, self._slowest = math.inf, None
        for member in members:
            if self._awaited(member) and overdue <= (reach := self._reach(member, timeline)) < earliest:
                earliest, self._slowest = reach, member
        if not self._live:
            return min(earliest, limit)
        return overdue if self._slowest is None else min(earliest, limit)

    def deadline_s(self, timeline: Timeline) -> float:
        """When the next frame stops waiting."""
        return (timeline.time_of(timeline.sample + self._size + 1) or 0.0) + self.wait_s

    def captured_s(self, timeline: Timeline, members: Iterable[Member]) -> float | None:
        """When the last of the nodes stamps the next frame's last sample."""
        end = timeline.sample + self._size
        times_s = [
            line.time_of(end + member.steering.target.delay_at(end))
            for member in members
            if member.able and member.steering and (line := member.feed.line)
        ]
        return max(times_s, default=None)

    def adapt(self, timeline: Timeline, members: Iterable[Member], now_s: float) -> None:
        """Wait a little longer than the slowest node has needed lately, but not for what happened just once."""
        if not self._adaptive or now_s < self._next_look_s:
            return
        self._next_look_s = now_s + 1
        peak_s = 0.0
        for member in members:
            feed, steering = member.feed, member.steering
            if member.able and steering and feed.line:
                # A device with a long latency stamps the same sound later than the reference does.
                stamped_s = feed.line.time_of(timeline.sample + steering.target.delay_at(timeline.sample))
                age_s = feed.peak_age_s + stamped_s - (timeline.time_of(timeline.sample) or stamped_s)
                if age_s <= WAIT_RANGE_S[1]:
                    peak_s = max(peak_s, age_s)
            feed.peak_age_s = 0.0
        self._peaks_s.append(peak_s)
        self.wait_s = min(max(WAIT_MARGIN * sorted(self._peaks_s)[-2], WAIT_RANGE_S[0]), WAIT_RANGE_S[1])

    def _awaited(self, member: Member) -> bool:
        feed = member.feed
        return not feed.ended and feed.delivery is None and (member.steering is not None or not self._live)

    def _reach(self, member: Member, timeline: Timeline) -> float:
        """A file that has yet to give its first sample is taken to begin with the reference."""
        return member.steering.last_frame(member.feed.end) if member.steering else timeline.start - self._size
