"""The public client, for asyncio."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack, overload

from wasn.client.blocks import Block, Stacker
from wasn.client.subscriber import AudioTopic, Closed, FrameTopic, M, Names, Options, Subscription
from wasn.wire.topics import Audio, Drift, Event, Frame, Message


class AsyncSubscriber(Subscription[M]):
    """`Subscriber` for asyncio, with the same arguments. Cancelling a `receive` loses no message."""

    if TYPE_CHECKING:  # which messages the topics bring

        @overload
        def __init__(
            self: "AsyncSubscriber[Frame]",
            endpoint: str | None = ...,
            topics: FrameTopic = ...,
            **options: Unpack[Options],
        ) -> None: ...
        @overload
        def __init__(
            self: "AsyncSubscriber[Audio]",
            endpoint: str | None = ...,
            topics: AudioTopic = ...,
            **options: Unpack[Options],
        ) -> None: ...
        @overload
        def __init__(
            self: "AsyncSubscriber[Drift]",
            endpoint: str | None = ...,
            topics: Literal["drift"] = ...,
            **options: Unpack[Options],
        ) -> None: ...
        @overload
        def __init__(
            self: "AsyncSubscriber[Event]",
            endpoint: str | None = ...,
            topics: Literal["event"] = ...,
            **options: Unpack[Options],
        ) -> None: ...
        @overload
        def __init__(
            self: "AsyncSubscriber[Message]",
            endpoint: str | None = ...,
            topics: Names = ...,
            **options: Unpack[Options],
        ) -> None: ...
        def __init__(self, *arguments: Any, **options: Any) -> None: ...

    def _prepare(self) -> None:
        # The socket has a thread of its own: dialling can block, and Windows' event loop cannot watch ZeroMQ.
        self._thread = ThreadPoolExecutor(1, "wasn-subscriber")
        self._pending: asyncio.Future[list[bytes] | None] | None = None
        self._one_at_a_time = asyncio.Lock()

    async def receive(self, timeout_s: float | None = None) -> M:
        """The next message. Raises `Timeout` or `Refused`, and can be called again after either."""
        waits_s = self._waits_s(timeout_s)
        while (message := self._read(await self._next_parts(waits_s))) is None:
            pass
        return message

    def blocks(self: "AsyncSubscriber[Frame]", frames: int) -> AsyncIterator[Block]:
        """Blocks of so many frames. One that a loss or a change of channels would tear is left out."""
        return _AsyncBlocks(self, Stacker(frames, self._reception.topics))

    async def close(self) -> None:
        if not self._closed:
            self._closed = True
            closing = self._thread.submit(self._connection.close)
            self._thread.shutdown(wait=False)
            await asyncio.shield(asyncio.wrap_future(closing))
            if self._pending and self._pending.done():
                self._pending.exception()  # or asyncio would complain of a refusal that nobody asked for

    async def _next_parts(self, waits_s: Iterator[float]) -> list[bytes] | None:
        async with self._one_at_a_time:
            wait_s = next(waits_s)
            if self._pending is None:
                self._pending = asyncio.wrap_future(self._thread.submit(self._connection.receive, wait_s))
            await asyncio.wait([self._pending])  # which, unlike awaiting it, leaves it running when we are cancelled
            done, self._pending = self._pending, None
            return done.result()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> M:
        try:
            return await self.receive()
        except Closed:
            raise StopAsyncIteration from None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


class _AsyncBlocks(AsyncIterator[Block]):
    """Not a generator, which a `Timeout` would end."""

    def __init__(self, frames: AsyncIterator[Frame], stacker: Stacker) -> None:
        self._frames, self._stacker = frames, stacker

    async def __anext__(self) -> Block:
        while (block := self._stacker.push(await anext(self._frames))) is None:
            pass
        return block
