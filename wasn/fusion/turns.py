"""When the fusion's loop wakes. Waking, and each message, cost more than the signal processing does.

Where it can, the loop wakes on a beat, and each node sends once, just in time for it. A frame then waits for half a
beat on average, and for the last node's block. So that takes nodes with short blocks, or a very large array.

Otherwise it wakes once for each block's length, just after the arrival that precedes the longest pause. If the
arrivals have no long pause, or one is late, it wakes twice as often.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from wasn.fusion.settings import FusionSettings
from wasn.service import MS_NS, SECOND_NS

MIN_TURN_NS, MAX_TURN_NS = 4 * MS_NS, 16 * MS_NS
LONG_PAUSE = 0.45  # of a block's length; with a shorter one, waking once would add more latency than waking twice
ARRIVAL_MARGIN_NS = 2 * MS_NS  # a node wakes late by up to this
SMALL_ARRAY, LARGE_ARRAY = 8, 64  # nodes at the most; beyond the second, only a beat keeps up
SMALL_BEAT_HOPS, BEAT_HOPS, LONGEST_HOP_NS = 2.75, 4, 16 * MS_NS
PERIODS_IN_A_BEAT = 4  # at least
BATCHES_IN_A_WAIT = 3  # a batch, a block and the way here must all fit into the time that a frame waits


class Arrival(NamedTuple):
    """A node's next block: when it should be here, and how long its last one was."""

    due_ns: int
    length_ns: int


class Turns:
    """The beat falls on the multiples of the batch, on the fusion's clock."""

    def __init__(self, settings: FusionSettings, hop: int) -> None:
        hop_ns = hop * SECOND_NS // settings.rate
        self._longest_turn_ns = min(hop_ns, MAX_TURN_NS)
        self._fixed_batch_ns = None if settings.batch_ms is None else round(settings.batch_ms * MS_NS)
        longest_ns = math.inf if settings.max_wait_ms is None else settings.max_wait_ms * MS_NS / BATCHES_IN_A_WAIT
        self._small_beat_ns, self._beat_ns = (
            round(min(hops * min(hop_ns, LONGEST_HOP_NS), longest_ns)) for hops in (SMALL_BEAT_HOPS, BEAT_HOPS)
        )

    def batch_ns(self, nodes: int, period_ns: float) -> int:
        """From one beat to the next, or 0 for none. `period_ns` is the most that a node captures at a time."""
        if self._fixed_batch_ns is not None:
            return self._fixed_batch_ns
        beat_ns = self._small_beat_ns if nodes <= SMALL_ARRAY else self._beat_ns
        return beat_ns if nodes > LARGE_ARRAY or PERIODS_IN_A_BEAT * period_ns <= beat_ns else 0

    def on_beat_ns(self, start_ns: int, batch_ns: int, stragglers: bool) -> int:
        """When the turn that began at `start_ns` ends. Nodes that missed the beat need not wait for the next one."""
        since_ns = start_ns % batch_ns
        end_ns = start_ns - since_ns + batch_ns
        if stragglers:  # most are only just late
            end_ns = min(end_ns, start_ns + min(max(since_ns, MIN_TURN_NS), self._longest_turn_ns))
        return end_ns if batch_ns > MIN_TURN_NS else start_ns + MIN_TURN_NS

    def after_arrivals_ns(self, start_ns: int, arrivals: Sequence[Arrival]) -> int:
        """The same without a beat, for the nodes that are sending."""
        if not arrivals:
            return start_ns + self._longest_turn_ns
        block_ns = max(arrival.length_ns for arrival in arrivals)
        if 2 * MIN_TURN_NS <= block_ns <= 2 * self._longest_turn_ns and (
            wait_ns := _to_pause(start_ns, arrivals, block_ns)
        ):
            return start_ns + wait_ns
        return start_ns + min(max(block_ns // 2, MIN_TURN_NS), self._longest_turn_ns)


def _to_pause(start_ns: int, arrivals: Sequence[Arrival], block_ns: int) -> int:
    """The time until a long pause between arrivals begins. 0 if there is none, or if they cannot be foreseen."""
    if any(due_ns < start_ns or length_ns < 0.9 * block_ns for due_ns, length_ns in arrivals):
        return 0
    waits_ns = sorted((due_ns - start_ns) % block_ns for due_ns, _ in arrivals)
    pause_ns, wait_ns = max(
        (after - before, before)
        for before, after in zip(waits_ns, [*waits_ns[1:], waits_ns[0] + block_ns], strict=True)
    )
    return wait_ns + ARRIVAL_MARGIN_NS if pause_ns >= LONG_PAUSE * block_ns else 0
