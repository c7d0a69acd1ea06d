"""The array's live sound for the page. It is subscribed to only while somebody looks or listens."""

import asyncio
import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterator

from wasn import AsyncSubscriber, Audio, Timeout
from wasn.dashboard.waveforms import MAX_SPAN_S
from wasn.errors import WasnError
from wasn.wire.names import one_line
from wasn.wire.topics import Message

LINGER_S = 3.0  # after the last request; a page asks twice a second
STALE_S = 1.0  # without a block for so long, what is kept is no longer live
RETRY_S = 5.0  # after a refusal
MAX_KEPT_BYTES = 64 * 1024 * 1024
QUEUE_BLOCKS = 64  # a second by default; a slower listener loses the oldest

Subscribe = Callable[[list[str]], AsyncSubscriber[Message]]
Blocks = asyncio.Queue[Audio]


def is_keyed(subscriber: AsyncSubscriber[Message]) -> bool:
    return subscriber._connection.keyed


class LiveSound:
    def __init__(self, subscribe: Subscribe) -> None:
        self.listeners: set[Blocks] = set()
        self.keyed = False  # whether the newest block came over a connection with a key
        self.trouble: str | None = None  # why the fusion gives no sound
        self._subscribe = subscribe
        self._recent: deque[Audio] = deque()
        self._wanted = asyncio.Event()
        self._asked_s = self._heard_s = -math.inf

    def recent(self) -> list[Audio]:
        """The newest blocks, without a gap and with the same rows. Empty until the first ones have come."""
        self._want()
        return list(self._recent) if time.monotonic() - self._heard_s < STALE_S else []

    @contextlib.contextmanager
    def listening(self) -> Iterator[Blocks]:
        blocks = Blocks(QUEUE_BLOCKS)
        self.listeners.add(blocks)
        self._want()
        try:
            yield blocks
        finally:
            self.listeners.remove(blocks)

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            try:
                async with self._subscribe(["audio"]) as subscriber:
                    await self._receive(subscriber)
            except WasnError as error:  # a machine may be allowed the status and not the sound
                self.trouble = one_line(str(error))
                await asyncio.sleep(RETRY_S)
            if not self.listeners:
                self._wanted.clear()
            self._recent.clear()
            self.keyed = False

    async def _receive(self, subscriber: AsyncSubscriber[Message]) -> None:
        while self.listeners or time.monotonic() - self._asked_s < LINGER_S:
            with contextlib.suppress(Timeout):
                if isinstance(block := await subscriber.receive(STALE_S), Audio) and block.length:
                    self.keyed, self.trouble = is_keyed(subscriber), None
                    self._take(block)

    def _want(self) -> None:
        self._asked_s = time.monotonic()
        self._wanted.set()

    def _take(self, block: Audio) -> None:
        self._heard_s, recent = time.monotonic(), self._recent
        if recent and not _continues(block, recent[-1]):
            recent.clear()
        recent.append(block)
        most_samples = min(
            MAX_SPAN_S * block.rate, MAX_KEPT_BYTES / block.samples.itemsize / (len(block.channels) or 1)
        )
        while len(recent) > 1 and block.sample + block.length - recent[1].sample >= most_samples:
            recent.popleft()
        for blocks in self.listeners:
            if blocks.full():
                blocks.get_nowait()
            blocks.put_nowait(block)


def _continues(block: Audio, last: Audio) -> bool:
    same_rows = [row[:2] for row in block.channels] == [row[:2] for row in last.channels]
    return same_rows and (block.stream, block.sample) == (last.stream, last.sample + last.length)
