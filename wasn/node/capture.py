"""One capture from a card, from opening it to closing it. Gathers callbacks of any length into stamped blocks."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wasn.service import SECOND_NS, now_ns

QUEUE_S = 10  # far longer than the node's loop ever pauses; what a full queue drops shows as a gap in the count
LEAST_BLOCK = 0.9  # of the length asked for: a period that is a few samples short need not wait for the next


class CapturedBlock(NamedTuple):
    first_sample: int
    node_ns: int  # by when its last sample had been captured
    samples: NDArray[np.float32]  # [sample, channel]
    overflow: bool  # samples were lost just before it


class Capture:
    """The card's thread adds to `blocks`, and any thread may set `ended`."""

    def __init__(self, name: str, block_ms: float, wake: Callable[[], None]) -> None:
        self.name = name
        self.rate, self.channels = 0.0, 0  # known once the stream is open, which is before its first callback
        self.blocks: deque[CapturedBlock] = deque(maxlen=round(QUEUE_S * 1000 / block_ms))
        self.ended = threading.Event()
        self.wake_after = 0  # the node is not woken for a block that ends by this sample
        self._least_s, self._wake = LEAST_BLOCK * block_ms / 1000, wake
        self._pieces: list[NDArray[np.float32]] = []
        self._first = self._count = self._node_ns = 0
        self._overflow = False

    def callback(self, samples: NDArray[np.float32], _length: int, _times: object, status: Any) -> None:
        """PortAudio's callback. It reads our clock, since PortAudio's times are wrong or missing on some back ends."""
        self.take(samples, now_ns(), bool(status.input_overflow))

    def take(self, samples: NDArray[np.float32], at_ns: int, overflow: bool = False) -> None:
        if overflow:
            self._release()
            self._overflow = True
        # A stamp can only be late, so the block's stamp comes from the piece that was least late.
        expected_ns = self._node_ns + round(len(samples) * SECOND_NS / self.rate)
        self._node_ns = min(at_ns, expected_ns) if self._pieces else at_ns
        self._pieces.append(samples.copy())  # the buffer is the caller's
        self._count += len(samples)
        if self._count - self._first >= self._least_s * self.rate:
            self._release()

    def _release(self) -> None:
        if self._pieces:
            samples = self._pieces[0] if len(self._pieces) == 1 else np.concatenate(self._pieces)
            self.blocks.append(CapturedBlock(self._first, self._node_ns, samples, self._overflow))
            self._pieces, self._first, self._overflow = [], self._count, False
            if self._count > self.wake_after:
                self._wake()
