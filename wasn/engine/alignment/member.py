"""A node as the output sees it: its samples, its link to the reference, and the delay that is applied to it."""

import math
from dataclasses import dataclass

from wasn.engine.alignment.link import Link
from wasn.engine.alignment.mapping import IDENTITY
from wasn.engine.alignment.steering import Steering
from wasn.engine.intake.feed import Feed
from wasn.engine.pair import USEFUL_DRIFT_STD, State
from wasn.engine.results import NodeStatus


@dataclass(frozen=True, slots=True)
class Row:
    """What a frame needs to know of a node, besides its position."""

    feed: Feed
    state: State
    state_if_filled: State  # for the delayed output, where a missing node's samples may have come after all
    usable: bool
    exact: bool  # the timeline is this node's own counter


class Member:
    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.link: Link | None = None  # None for the reference, and until the node has a place on a timeline
        self.steering: Steering | None = None
        self.missing = True
        self.missing_since_s: float | None = None
        self.state: State = "searching"  # of its alignment, whether or not it is missing
        self.row = Row(feed, "missing", "searching", usable=False, exact=False)

    @property
    def able(self) -> bool:
        """Whether its samples are arriving, and can be placed."""
        return not self.missing and self.feed.delivery is None

    @property
    def steady(self) -> bool:
        """Whether an estimator can trust its counter."""
        return self.able and not self.feed.settling and not self.feed.overflowed

    def update_row(self) -> None:
        state: State = "missing" if self.missing else self.state
        usable = self.steering is not None and self.feed.delivery is None
        exact = self.steering is not None and self.steering.target is IDENTITY and not self.steering.error
        row = self.row
        if (state, self.state, usable, exact) != (row.state, row.state_if_filled, row.usable, row.exact):
            self.row = Row(self.feed, state, self.state, usable, exact)

    def status(self, sample: int | None) -> NodeStatus:
        feed = self.feed
        line = self.steering.target if self.steering else None
        sro_ppm = sro_std_ppm = delay = delay_std = None
        if line and sample is not None and feed.delivery is None:
            if line.drift_std < USEFUL_DRIFT_STD:
                sro_ppm, sro_std_ppm = float(line.drift * 1e6), float(line.drift_std * 1e6)
            if math.isfinite(line.delay_std):
                delay, delay_std = float(line.delay_at(sample) - feed.base), float(line.delay_std)
                if self.link and self.link.paused and sro_ppm is not None:
                    delay_std = math.hypot(delay_std, line.drift_std * (sample - line.at))
        trip_s = feed.clock.round_trip_s
        return NodeStatus(
            name=feed.name,
            state=self.row.state,
            channels=feed.channels,
            sro_ppm=sro_ppm,
            sro_std_ppm=sro_std_ppm,
            delay_samples=delay,
            delay_std_samples=delay_std,
            level_dbfs=None if self.missing else feed.meter.level_dbfs,
            lost_samples=feed.buffer.lost_samples,
            dropped_messages=feed.dropped_messages,
            slips=feed.slips,
            round_trip_ms=None if trip_s is None or self.missing else trip_s * 1e3,
            fault=None if self.missing else feed.fault,
        )
