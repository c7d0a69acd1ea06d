"""The rhythm in which the fusion reads and the nodes send. Waking, and each message, cost more than the FFTs do.

A beat is a few hops long, and falls just after every node can have sent a frame. So the newest frame of each beat
waits only for a node's block and the network, and the others a hop more each. That takes nodes with short blocks.
A very large array gets a beat whatever its blocks, since the fusion could not keep up otherwise.
"""

import math
from typing import NamedTuple

from wasn.fusion.settings import FusionSettings
from wasn.service import MS_NS

CROWD = 65  # nodes
HOPS, CROWD_HOPS = 3, 4
USUAL_HOP_NS = 16 * MS_NS  # longer hops make no longer beat
PERIODS_IN_A_BEAT = 4  # at least
BEATS_IN_A_WAIT = 3  # a beat, a block and the way here must all fit into the time that a frame waits
MARGIN_NS = 2 * MS_NS  # from when audio should arrive until it is read, since a node wakes late by about as much
CLOCK_ERROR_NS = MS_NS // 2


class Senders(NamedTuple):
    """The worst among the nodes that are sending audio."""

    period_ns: float  # that one captures at a time; infinite if one wants no beat
    round_trip_ns: int


class Beat:
    def __init__(self, settings: FusionSettings, hop_ns: int) -> None:
        self.batch_ns = 0  # from one beat to the next, or 0 for none
        self._phase_ns = 0
        self._settings, self._hop_ns = settings, hop_ns

    def since_ns(self, now_ns: int) -> int:
        """The time since the last beat."""
        return (now_ns - self._phase_ns) % self.batch_ns

    def due_ns(self, now_ns: int, round_trip_ns: int) -> int:
        """From when a probe that leaves now reaches a node, until that must send."""
        return -self.since_ns(now_ns + round_trip_ns + MARGIN_NS) % self.batch_ns if self.batch_ns else 0

    def plan(self, nodes: int, senders: Senders, captured_ns: int | None) -> None:
        """`captured_ns` is when the last of the nodes has captured some frame."""
        self.batch_ns = self._choose_batch_ns(nodes, senders.period_ns)
        if captured_ns is not None and math.isfinite(senders.period_ns):
            sent_ns = captured_ns + CLOCK_ERROR_NS + round(senders.period_ns)
            wanted_ns, half_ns = sent_ns + senders.round_trip_ns // 2 + MARGIN_NS, self._hop_ns // 2
            self._phase_ns += (wanted_ns - self._phase_ns + half_ns) % self._hop_ns - half_ns  # any frame will do

    def _choose_batch_ns(self, nodes: int, period_ns: float) -> int:
        settings, hop_ns = self._settings, self._hop_ns
        if settings.batch_ms is not None:
            return round(settings.batch_ms * MS_NS)
        batch_ns = (HOPS if nodes < CROWD else CROWD_HOPS) * min(hop_ns, USUAL_HOP_NS)
        if settings.max_wait_ms is not None:
            batch_ns = min(batch_ns, round(settings.max_wait_ms * MS_NS / BEATS_IN_A_WAIT))
        batch_ns = batch_ns // hop_ns * hop_ns or batch_ns
        return batch_ns if nodes >= CROWD or PERIODS_IN_A_BEAT * period_ns <= batch_ns else 0
