"""Moves the timeline on: plans the frames that are due, and ends it after the last sample."""

import math
from collections.abc import Iterator

from wasn.engine.alignment.member import Row
from wasn.engine.alignment.roster import Roster
from wasn.engine.alignment.timeline import Timeline
from wasn.engine.output.pacing import Pacer
from wasn.engine.output.render import Plan
from wasn.engine.settings import Settings

BATCH_SAMPLES = 1 << 16  # frames × channels × size in one transform; more would fall out of the cache


class Framer:
    def __init__(self, settings: Settings, live: bool, roster: Roster, pacer: Pacer) -> None:
        self._size, self._hop = settings.size, settings.hop
        self._live, self._roster, self._pacer = live, roster, pacer
        self._rows: tuple[Row, ...] = ()

    def due(self, now_s: float, most_frames: float) -> Iterator[Plan]:
        """The plans for the frames that are ready. Iterating moves the timeline on, so take them all."""
        timeline, members = self._roster.timeline, self._roster.in_order
        if timeline is None:
            return
        last = self._pacer.last_frame(timeline, members, now_s)
        stop = self._stop(timeline)
        if stop is not None:
            last = stop - 1 if self._live else min(last, stop - 1)
        count = 0 if last < timeline.sample else int((last - timeline.sample) // self._hop) + 1
        count = math.ceil(min(count, most_frames))
        if count:
            rows = tuple([member.row for member in members])
            self._rows = self._rows if rows == self._rows else rows
            batch = max(1, BATCH_SAMPLES // (self._size * sum([row.feed.channels for row in rows])))
            for done in range(0, count, batch):
                yield self._plan(timeline, min(batch, count - done), stop)
        if stop is not None and timeline.sample >= stop and self._live:
            self._roster.end_timeline()

    def _stop(self, timeline: Timeline) -> int | None:
        """One past the timeline's last sample, once that is known."""
        reference, members = timeline.reference, self._roster.in_order
        if not reference.feed.ended or (self._live and not all(member.feed.ended for member in members)):
            return None
        carriers = members if self._live else [reference]
        return int(max(m.steering.last_frame(m.feed.end) for m in carriers if m.steering) // 1) + self._size

    def _plan(self, timeline: Timeline, count: int, stop: int | None) -> Plan:
        sample, nowhere = timeline.sample, [0.0] * count
        positions = [m.steering.advance(sample, count) if m.steering else nowhere for m in self._roster.in_order]
        timeline.sample += count * self._hop
        time_s = timeline.time_of(sample)
        return Plan(timeline.stream, timeline.start, stop, sample, time_s, self._rows, positions)
