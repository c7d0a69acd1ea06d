"""The public client. docs/python.md describes it."""

import math
import time
from collections.abc import Iterable, Iterator
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, Self, TypedDict, TypeVar, Unpack, cast, overload

import zmq

from wasn.client.blocks import Block, Stacker
from wasn.client.reception import Reception, as_names
from wasn.errors import UsageError, WasnError
from wasn.wire.connection import connect_subscriber
from wasn.wire.tokens import find_token
from wasn.wire.topics import Audio, Drift, Event, Frame, Message

TURN_S = 0.05  # the longest wait on the socket, and so the longest that closing an AsyncSubscriber takes
POLLIN = int(zmq.POLLIN)

M = TypeVar("M", bound=Message, covariant=True)
Names = str | Iterable[str]
FrameTopic = Literal["stft", "sstft"]
AudioTopic = Literal["audio", "delayed"]


class Options(TypedDict, total=False):
    nodes: Names | None
    timeout_s: float | None
    token: str | None
    token_file: str | Path | None
    discover: Names


class Closed(WasnError):
    """The subscriber was closed, which ends a loop over it."""


class Timeout(WasnError, TimeoutError):
    """Nothing arrived in time. The subscriber can be used further."""


class Subscription(Generic[M]):
    """What the two subscribers share."""

    def __init__(
        self,
        endpoint: str | None = None,
        topics: Names = "stft",
        *,
        nodes: Names | None = None,
        timeout_s: float | None = None,
        token: str | None = None,
        token_file: str | Path | None = None,
        discover: Names = (),
    ) -> None:
        self._reception = Reception(topics, nodes)
        self._timeout_s = _checked_timeout(timeout_s, math.inf)
        interfaces = as_names(discover, "discover") if discover else []
        self._connection = connect_subscriber(
            endpoint, self._reception.topics, find_token(token, token_file), interfaces
        )
        self._closed = False
        self._prepare()

    @property
    def endpoint(self) -> str:
        """Where the fusion is looked for."""
        return str(self._connection.endpoint)

    @property
    def lost_frames(self) -> int:
        """How many frames, or blocks of audio, the fusion published that never arrived here."""
        return self._reception.lost_frames

    @property
    def malformed_messages(self) -> int:
        """How many messages could not be read, and were skipped."""
        return self._reception.malformed_messages

    def _prepare(self) -> None:
        pass

    def _waits_s(self, timeout_s: float | None) -> Iterator[float]:
        """How long each turn may wait on the socket. Raises `Timeout` when the time is up."""
        timeout_s = _checked_timeout(timeout_s, self._timeout_s)
        deadline_s = time.monotonic() + timeout_s
        while not self._closed:
            yield min(max(deadline_s - time.monotonic(), 0), TURN_S)
            if time.monotonic() >= deadline_s:
                raise Timeout(self._explain_silence(timeout_s))
        raise Closed("The subscriber is closed.")

    def _read(self, parts: list[bytes] | None) -> M | None:
        return None if parts is None else cast("M | None", self._reception.read(parts))

    def _explain_silence(self, timeout_s: float) -> str:
        if not self._connection.connected:
            return self._connection.explain_absence()
        topics = " or ".join(topic.decode() for topic in self._reception.topics)
        hint = self._reception.last_problem or "'wasn status' shows whether any node has joined."
        return f"The fusion at {self.endpoint} sent no {topics} for {timeout_s:g} s. {hint}"


class Subscriber(Subscription[M]):
    """Receives what a fusion publishes, and reconnects by itself. It belongs to one thread.

    endpoint: where the fusion publishes. Default: as the token says, or tcp://127.0.0.1:5571.
    topics: one or several of "stft", "sstft", "audio", "delayed", "drift" and "event".
    nodes: only these nodes, in this order. One that is absent is zeros, and `missing`.
    timeout_s: how long to wait for each message before raising `Timeout`. Default: for ever.
    token, token_file: from `wasn invite NAME --subscriber`. Default: WASN_TOKEN or WASN_TOKEN_FILE.
    discover: network interfaces on which to look for the token's fusion by zeroconf, or "all".
    """

    if TYPE_CHECKING:  # which messages the topics bring

        @overload
        def __init__(
            self: "Subscriber[Frame]", endpoint: str | None = ..., topics: FrameTopic = ..., **options: Unpack[Options]
        ) -> None: ...
        @overload
        def __init__(
            self: "Subscriber[Audio]", endpoint: str | None = ..., topics: AudioTopic = ..., **options: Unpack[Options]
        ) -> None: ...
        @overload
        def __init__(
            self: "Subscriber[Drift]",
            endpoint: str | None = ...,
            topics: Literal["drift"] = ...,
            **options: Unpack[Options],
        ) -> None: ...
        @overload
        def __init__(
            self: "Subscriber[Event]",
            endpoint: str | None = ...,
            topics: Literal["event"] = ...,
            **options: Unpack[Options],
        ) -> None: ...
        @overload
        def __init__(
            self: "Subscriber[Message]", endpoint: str | None = ..., topics: Names = ..., **options: Unpack[Options]
        ) -> None: ...
        def __init__(self, *arguments: Any, **options: Any) -> None: ...

    def receive(self, timeout_s: float | None = None) -> M:
        """The next message. Raises `Timeout` or `Refused`, and can be called again after either."""
        waits_s = self._waits_s(timeout_s)
        while (message := self._read(self._next_parts(next(waits_s)))) is None:
            pass
        return message

    def blocks(self: "Subscriber[Frame]", frames: int) -> Iterator[Block]:
        """Blocks of so many frames. One that a loss or a change of channels would tear is left out."""
        return filter(None, map(Stacker(frames, self._reception.topics).push, self))

    def close(self) -> None:
        self._closed = True
        self._connection.close()

    def _next_parts(self, wait_s: float) -> list[bytes] | None:
        if not self._connection.connected:
            return self._connection.receive(wait_s)
        # The next message has seldom come yet, and a read that fails costs as much as one that succeeds.
        zmq.zmq_poll([(self._connection.socket, POLLIN)], math.ceil(1000 * wait_s))
        return self._connection.receive()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> M:
        try:
            return self.receive()
        except Closed:
            raise StopIteration from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _checked_timeout(timeout_s: float | None, default_s: float) -> float:
    if timeout_s is None:
        return default_s
    if not isinstance(timeout_s, (float, Real)) or not float(timeout_s) >= 0:
        raise UsageError(f"timeout_s must be None or a number of seconds from 0 up, not {timeout_s!r:.40}.")
    return float(timeout_s)
