"""A node as the output sees it: its samples, its place in the graph, and the delay that is applied to it."""

import math
from dataclasses import dataclass

from wasn.engine.alignment.steering import Steering
from wasn.engine.graph.mapping import IDENTITY
from wasn.engine.graph.solver import Place, Trust
from wasn.engine.intake.feed import Feed
from wasn.engine.pair import USEFUL_DRIFT_STD, Holder, State
from wasn.engine.results import EngineNodeStatus, EventKind
from wasn.engine.settings import Settings

LOCKED_STEP_S = 60e-6  # a locked channel that is further off steps, since slewing would leave it wrong for too long
UNLOCKED_STEP_S = 2e-3  # what takes several seconds to slew
JUMP_STEP_S = 25e-6  # after a slip, less than this is slewed
FIRST_LOCK_STEP_S = 3e-6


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
        self.steering: Steering | None = None  # None until the node has a place on a timeline
        self._follows: str | None = None
        self._held_by: Holder | None = None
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

    def steer(
        self, place: Place[Feed], held_by: Holder | None, sample: int, settings: Settings, jumped: bool
    ) -> list[tuple[EventKind, str]]:
        """Follow the node's place from the timeline's `sample` on. Returns what is to be announced."""
        feed, leads = self.feed, place.parent is None and place.state == "locked"
        unsettled = feed.delivery is not None or (feed.settling and not leads)
        state: State = "searching" if unsettled else place.state
        first_lock = state == "locked" and self.state == "searching" and not leads
        usual_s = JUMP_STEP_S if jumped else LOCKED_STEP_S if state == "locked" else UNLOCKED_STEP_S
        self.steering = self.steering or Steering(place.line, settings.rate, settings.size, settings.hop)
        step = self.steering.aim(place.line, sample, (FIRST_LOCK_STEP_S if first_lock else usual_s) * feed.rate)
        self._follows = place.parent.name if place.parent and place.edge and place.edge.trust < Trust.ROUGH else None
        self.state, self._held_by = state, held_by
        self.update_row()
        if first_lock:
            return [("lock", f"{feed.name} is locked at {place.line.drift * 1e6:+.2f} ppm")]
        if step and state != "searching":
            return [("step", f"{feed.name} is moved by {step:+.2f} samples to stay aligned")]
        return []

    def unplace(self) -> None:
        self.steering = self._follows = self._held_by = None
        self.state = "searching"
        self.update_row()

    def update_row(self) -> None:
        state: State = "missing" if self.missing else self.state
        usable = self.steering is not None and self.feed.delivery is None
        exact = self.steering is not None and self.steering.target is IDENTITY and not self.steering.error
        row = self.row
        if (state, self.state, usable, exact) != (row.state, row.state_if_filled, row.usable, row.exact):
            self.row = Row(self.feed, state, self.state, usable, exact)

    def status(self, sample: int | None) -> EngineNodeStatus:
        feed = self.feed
        line = self.steering.target if self.steering else None
        sro_ppm = sro_std_ppm = delay = delay_std = None
        if line and sample is not None and feed.delivery is None:
            if line.drift_std < USEFUL_DRIFT_STD:
                sro_ppm, sro_std_ppm = float(line.drift * 1e6), float(line.drift_std * 1e6)
            if math.isfinite(line.delay_std):
                delay, delay_std = float(line.delay_at(sample) - feed.base), float(line.delay_std)
        trip_s = feed.clock.round_trip_s
        return EngineNodeStatus(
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
            follows=self._follows,
            held_by=self._held_by if self.row.state == "locked" else None,
        )
