"""Translates between one page and the fusion's protocol for nodes. It owns no socket and reads no clock.

The page keeps its last `BACKLOG_S` of sound, and this asks it for what the fusion lacks. So nothing here has to outlast
a connection. Probes and echoes pass straight through: it is the page's clock that the fusion measures.
"""

import json
import struct
from collections.abc import Callable
from typing import Any

from wasn.browser.conversion import Converter, Rates, Samples
from wasn.service import MS_NS, SECOND_NS
from wasn.wire import limits, messages
from wasn.wire.messages import Block, Echo, Goodbye, Hello, MessageError, Probe, Refusal, Spans, Stranger, Welcome

VERSION = 1
MAX_TEXT_LENGTH = 4096
MAX_PAGE_RATE = 192_000
HEADER = struct.Struct("<dddI")  # of a block: its stream, first sample, stamp in ms, and whether it was asked for
BACKLOG_S = 90
PIECE_S = 0.1  # of back-fill: live audio waits behind no more than this
PIECE_INTERVAL_NS = round(PIECE_S * SECOND_NS / limits.BACKFILL_SPEED)
BURST_NS = 50 * MS_NS  # a page's blocks come in bursts, and pieces are asked for only then
ASK_AGAIN_NS = 2 * SECOND_NS

# What each message counts against a page's rate limit, in seconds of audio. The first three are the fusion's.
MESSAGE_S, HELLO_S, NEW_STREAM_S = limits.MIN_BLOCK_MS / 1000, 0.25, 2.0
NEW_CONVERTER_S = 0.1


class TooFast(Exception):
    """The page has exceeded its rate limit."""


def read_text(text: str) -> dict[str, Any]:
    try:
        message = json.loads(text) if len(text) <= MAX_TEXT_LENGTH else None
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        raise MessageError("expected a short JSON object")
    return message


def goodbye(reason: str) -> bytes:
    return messages.encode(Goodbye(reason))


class Bridge:
    """`afford(seconds)` says whether the page may still send so much audio."""

    def __init__(
        self,
        name: str,
        rate: int,
        to_fusion: Callable[[bytes], object],
        to_page: Callable[[dict[str, Any]], object],
        afford: Callable[[float], bool],
    ) -> None:
        self._name, self._rate = name, rate
        self._to_fusion, self._to_page, self._afford = to_fusion, to_page, afford
        self._stream: int | None = None
        self._rates = Rates(rate, rate)
        self._live: Converter | None = None
        self._received: Spans = ()
        self._asked: tuple[int, int] | None = None  # at the network's rate, as `_filled_to` is
        self._filled_to = self._due_ns = 0

    def from_page(self, data: str | bytes, now_ns: int) -> None:
        """Raises `MessageError` or `TooFast`."""
        if isinstance(data, bytes):
            self._take_block(data)
            self._ask_for_backlog(now_ns)
            return
        self._charge(MESSAGE_S)
        match read_text(data):
            case {
                "kind": "hello",
                "instance": instance,
                "stream": stream,
                "rate": int(rate),
                "device": device,
            } as hello:
                self._take_hello(Hello(self._name, instance, stream, self._rate, 1, device, hello.get("fault")), rate)
            case {"kind": "echo", "probe": str(probe), "ms": float(ms) | int(ms)} if (
                probe.isascii() and probe.isdigit()
            ):
                self._to_fusion(_checked(Echo(int(probe), _nanoseconds(ms))))
            case {"kind": "goodbye"}:
                self._to_fusion(goodbye("its page was stopped"))
            case _:
                raise MessageError("unknown kind, or wrong fields")

    def from_fusion(self, data: bytes) -> None:
        match message := messages.decode(data):
            case Probe():
                # As text, because JavaScript's numbers hold only 104 days of nanoseconds.
                probe = {"kind": "probe", "probe": str(message.fusion_ns)}
                self._to_page(probe | {"state": message.state, "fault": message.fault})
            case Welcome():
                self._to_page({"kind": "welcome", "stream": message.stream})
            case Stranger():
                self._to_page({"kind": "stranger"})
            case Refusal():
                cause = "twin" if message.reason.startswith("another node named") else "fusion"
                self._to_page({"kind": "refusal", "cause": cause, "reason": message.reason})
        if isinstance(message, Probe | Welcome) and message.stream == self._stream:
            self._received = message.received

    def _charge(self, seconds: float) -> None:
        if not self._afford(seconds):
            raise TooFast

    def _take_hello(self, hello: Hello, rate: int) -> None:
        data = _checked(hello)
        if not limits.MIN_RATE <= rate <= MAX_PAGE_RATE:
            raise MessageError(f"its rate must be from {limits.MIN_RATE} to {MAX_PAGE_RATE} Hz")
        if hello.stream == self._stream and rate != self._rates.rate_in:
            raise MessageError("another rate needs another stream")
        self._charge(HELLO_S if self._stream in (None, hello.stream) else NEW_STREAM_S)
        if hello.stream != self._stream:
            self._stream, self._rates, self._live = hello.stream, Rates(rate, self._rate), None
            self._received, self._asked, self._filled_to = (), None, 0
        self._to_fusion(data)

    def _take_block(self, data: bytes) -> None:
        samples = messages.unpack_samples(data[HEADER.size :], 1)[0]
        stream, first, stamp_ms, was_asked_for = HEADER.unpack_from(data)
        if stream != self._stream or not (first.is_integer() and 0 <= first < 2**53):
            raise MessageError("a block needs the last hello's stream, and a whole count")
        first, stamp_ns, rates = int(first), _nanoseconds(stamp_ms), self._rates
        seconds = len(samples) / rates.rate_in
        if seconds > 1:
            raise MessageError("a block holds at most 1 s")
        continues = not was_asked_for and self._live is not None and self._live.next_in == first
        self._charge(max(seconds, MESSAGE_S if continues else NEW_CONVERTER_S))
        if was_asked_for:
            start, converted = self._wanted_part(*rates.piece(first, samples))
        else:
            self._live = self._live if self._live and continues else Converter(rates, first)
            start, converted = self._live.add(samples)
        # The converter holds some samples back, so its output ends before the page's stamp.
        stamp_ns -= (first + len(samples)) * SECOND_NS // rates.rate_in
        self._send(start, converted, stamp_ns, bool(was_asked_for))

    def _wanted_part(self, start: int, samples: Samples) -> tuple[int, Samples]:
        """Trims a piece to what was asked for, because the fusion drops a block that overlaps what it has."""
        (low, high), self._asked = self._asked or (0, 0), None
        self._filled_to = max(self._filled_to, high)
        return max(start, low), samples[max(0, low - start) : max(0, high - start)]

    def _send(self, start: int, samples: Samples, origin_ns: int, backfill: bool) -> None:
        assert self._stream is not None
        longest = self._rate * limits.MAX_BLOCK_MS // 1000
        for offset in range(0, len(samples), longest):
            part = samples[offset : offset + longest]
            stamp_ns = max(0, origin_ns + (start + offset + len(part)) * SECOND_NS // self._rate)
            block = Block(self._stream, start + offset, stamp_ns, False, backfill, messages.pack_samples(part))
            self._to_fusion(messages.encode(block))

    def _ask_for_backlog(self, now_ns: int) -> None:
        """One piece at a time, so that a slow link slows the back-fill, and not the live audio."""
        if now_ns - self._due_ns > ASK_AGAIN_NS:  # whatever is still lacking was dropped on its way
            self._asked, self._filled_to = None, 0
        if self._asked or len(self._received) < 2 or now_ns < self._due_ns:
            return
        oldest = max(self._filled_to, self._received[-1][1] - BACKLOG_S * self._rate)
        for (_, start), (end, _) in zip(self._received, self._received[1:], strict=False):
            if (start := max(start, oldest)) < end:
                self._asked = start, min(end, start + round(PIECE_S * self._rate))
                self._due_ns = max(self._due_ns, now_ns - BURST_NS) + PIECE_INTERVAL_NS
                first, last = self._rates.needed_for(*self._asked)
                self._to_page({"kind": "fetch", "stream": self._stream, "start": first, "end": last})
                return


def _nanoseconds(ms: float) -> int:
    if not 0 <= ms < messages.MAX_COUNT // MS_NS:  # NaN fails too
        raise MessageError("a time is out of range")
    return round(ms * MS_NS)


def _checked(message: Hello | Echo) -> bytes:
    """Encoded, after the fusion's own checks of each field."""
    try:
        data = messages.encode(message)
    except (ValueError, OverflowError):
        raise MessageError("a field is out of range") from None
    messages.decode(data)
    return data
