"""When the fusion's loop wakes: on the beat, if there is one.

Without one, a frame is complete only when the last of the nodes has sent its part. So the loop wakes once for each
block's length, just after the arrival that precedes the longest pause. If the arrivals have no long pause, or one is
late, it wakes twice as often.
"""

from collections.abc import Sequence
from typing import NamedTuple

from wasn.fusion.beat import MARGIN_NS, Beat
from wasn.service import MS_NS

MIN_TURN_NS, MAX_TURN_NS = 4 * MS_NS, 16 * MS_NS
LONG_PAUSE = 0.45  # of a block's length; with a shorter one, waking once would add more latency than waking twice


class Arrival(NamedTuple):
    """A node's next block: when it should be here, and how long its last one was."""

    due_ns: int
    length_ns: int


class Turns:
    def __init__(self, hop_ns: int) -> None:
        self._longest_turn_ns = min(hop_ns, MAX_TURN_NS)

    def on_beat_ns(self, start_ns: int, beat: Beat, stragglers: bool) -> int:
        """When the turn that began at `start_ns` ends. Nodes that missed the beat need not wait for the next one."""
        since_ns = beat.since_ns(start_ns)
        end_ns = start_ns - since_ns + beat.batch_ns
        if stragglers:  # most are only just late
            end_ns = min(end_ns, start_ns + min(max(since_ns, MIN_TURN_NS), self._longest_turn_ns))
        return end_ns if beat.batch_ns > MIN_TURN_NS else start_ns + MIN_TURN_NS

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
    return wait_ns + MARGIN_NS if pause_ns >= LONG_PAUSE * block_ns else 0
