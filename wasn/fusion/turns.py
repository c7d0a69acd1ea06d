"""When the fusion's loop wakes.

Waking, and each message, cost more than the signal processing does. So a crowd of nodes is batched: the loop wakes on
a slow beat, and each node sends once, just in time for it.
"""

from wasn.fusion.settings import FusionSettings
from wasn.service import MS_NS, SECOND_NS

# Without a beat, a frame waits half a turn on average. So few nodes get short turns.
MIN_TURN_NS, TURN_PER_NODE_NS, MAX_TURN_NS = 4 * MS_NS, MS_NS, 16 * MS_NS
CROWD_NODES, CROWD_HOPS, MAX_CROWD_BATCH_NS = 12, 4, 64 * MS_NS
BATCHES_IN_A_WAIT = 3  # a batch, a block and the way here must all fit into the time that a frame waits


class Turns:
    """The beat falls on the multiples of the batch, on the fusion's clock."""

    def __init__(self, settings: FusionSettings, hop: int) -> None:
        hop_ns = hop * SECOND_NS // settings.rate
        self._longest_turn_ns = min(hop_ns, MAX_TURN_NS)
        self._fixed_batch_ns = None if settings.batch_ms is None else round(settings.batch_ms * MS_NS)
        self._crowd_batch_ns = min(CROWD_HOPS * hop_ns, MAX_CROWD_BATCH_NS)
        if settings.max_wait_ms is not None:
            self._crowd_batch_ns = min(self._crowd_batch_ns, round(settings.max_wait_ms * MS_NS / BATCHES_IN_A_WAIT))

    def batch_ns(self, nodes: int) -> int:
        """From one beat to the next, or 0 for none."""
        if self._fixed_batch_ns is not None:
            return self._fixed_batch_ns
        return self._crowd_batch_ns if nodes >= CROWD_NODES else 0

    def next_ns(self, start_ns: int, nodes: int, stragglers: bool) -> int:
        """When the turn that began at `start_ns` ends. Nodes that missed the beat need not wait for the next one."""
        turn_ns = min(max(MIN_TURN_NS, nodes * TURN_PER_NODE_NS) if nodes else MAX_TURN_NS, self._longest_turn_ns)
        batch_ns = self.batch_ns(nodes)
        if batch_ns <= turn_ns:
            return start_ns + turn_ns
        beat_ns = start_ns - start_ns % batch_ns + batch_ns
        return min(beat_ns, start_ns + turn_ns) if stragglers else beat_ns
