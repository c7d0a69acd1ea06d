"""What the fusion knows of one node, and how much it takes from it."""

from collections import deque
from dataclasses import dataclass, field

from wasn.fusion.receipts import Receipts
from wasn.service import SECOND_NS
from wasn.wire import limits
from wasn.wire.messages import Hello

BURST_NS = limits.MAX_BURST_S * SECOND_NS
HOLE_KEPT_S = 120  # longer than the delayed output waits for back-fill
PROBES_REMEMBERED = 8


@dataclass(slots=True, eq=False)
class Session:
    hello: Hello
    peer: bytes | None  # None once the node has said goodbye, or its connection is known to be closed
    heard_ns: int
    receipts: Receipts = field(default_factory=Receipts)
    left: bool = False  # it said goodbye, and has not come back
    state: str = ""  # these two are what the engine last said, for the node itself
    fault: str | None = None
    dropped_messages: int = 0
    stream_began_ns: int = 0
    block_ns: int = 0  # when its last audio came
    block_stamp_ns: int = 0  # that block's stamp, on the node's clock
    block_length_ns: int = 0
    period_ns: int | None = None  # as in its last echo
    transit_ns: int = 0  # from a time on the node's clock until a message from then is here, on ours
    round_trip_ns: int = 0
    probe_due_ns: int = 0
    probes_ns: deque[int] = field(default_factory=lambda: deque(maxlen=PROBES_REMEMBERED))  # not yet answered
    challenged: tuple[int, int] | None = None  # the instance of another node that wants this name, and since when
    _allowance_ns: int = BURST_NS

    def afford(self, audio_ns: int, now_ns: int) -> bool:
        """Note a message that costs as much as this much audio. False if the node is over its rate."""
        allowance_ns = min(BURST_NS, self._allowance_ns + (now_ns - self.heard_ns) * limits.MAX_SPEED)
        self.heard_ns = now_ns
        affordable = audio_ns <= allowance_ns
        self._allowance_ns = allowance_ns - audio_ns if affordable else allowance_ns
        return affordable

    def give_up_old_holes(self) -> None:
        self.receipts.give_up_before((self.receipts.end or 0) - HOLE_KEPT_S * self.hello.rate)
