"""The node's end of the protocol. It owns no socket and reads no clock."""

import logging
from collections.abc import Callable

from wasn.errors import WasnError
from wasn.node.backlog import Backlog, Entry
from wasn.node.bundle import Bundle
from wasn.node.source import Chunk
from wasn.node.stream import Stream, random_id
from wasn.service import MS_NS, SECOND_NS
from wasn.wire import limits, messages
from wasn.wire.messages import Echo, Goodbye, Hello, Probe, Refusal, Stranger, Welcome

log = logging.getLogger(__name__)

HELLO_INTERVAL_NS = SECOND_NS // 4  # also the longest that a node is silent, by which a restart is told from a twin
LIVE_NS = SECOND_NS  # older audio can no longer make the live output, so it waits its turn as backlog
FRESH_NS = SECOND_NS // 10  # a fusion that has never heard this stream gets no audio older than this
WINDOW_S = 1.0  # backlog is sent only while less than this is unacknowledged, so a slow link keeps live audio near
BACKFILL_BURST_NS = SECOND_NS // 20
MAX_BACKLOG_BYTES = 256 << 20


class Uplink:
    """Says hello, sends audio, answers probes, and sends again what the fusion lacks.

    `send` returns whether the connection took the message. If `flexible`, the fusion may choose when audio is sent.
    """

    def __init__(self, name: str, backlog_s: float, send: Callable[[bytes], bool], flexible: bool = False) -> None:
        self.joined = self.has_joined = False
        self.state = ""  # these two are as the fusion's last probe had them
        self.fault: str | None = None
        self._hello = Hello(name, random_id(), random_id(), limits.DEFAULT_RATE, 0, "", None)
        self._backlog_s, self._send = backlog_s, send
        self._stream: Stream | None = None
        self._bundle, self._backlog = Bundle(flexible), Backlog(0)
        self._welcomed = False  # for this stream, on this connection
        self._hello_due_ns = self._backfill_due_ns = 0
        self._hello_pending = True

    @property
    def rate(self) -> int:
        return self._hello.rate

    @property
    def unacknowledged_blocks(self) -> int:
        return len(self._backlog) + bool(self._bundle)

    @property
    def spare_ns(self) -> int:
        """How much more audio may be captured before any is due."""
        return self._bundle.spare_ns

    def describe(self, device: str, channels: int, fault: str | None) -> None:
        hello = self._hello
        if (device, channels, fault) != (hello.device, hello.channels, hello.fault):
            if channels != hello.channels:
                self._bundle.release()  # the old stream's backlog goes the same way
                self._begin_stream(channels=channels)
            self._change_hello(device=device, fault=fault)

    def capture(self, chunk: Chunk, now_ns: int) -> None:
        for bundled in self._bundle.add(chunk):
            self._take(bundled, now_ns)

    def _take(self, chunk: Chunk, now_ns: int) -> None:
        if self._stream is not None and chunk.take != self._stream.take:
            self._begin_stream()
        if self._stream is None:
            self._stream = Stream(chunk, self.rate)
        for block in self._stream.blocks(chunk, self._hello.stream):
            length = len(block.samples) // (self._hello.channels * messages.SAMPLE_BYTES)
            self._offer(Entry(block.first_sample, block.first_sample + length, block), now_ns)

    def receive(self, data: bytes, now_ns: int) -> None:
        try:
            message = messages.decode(data)
        except messages.MessageError:
            return
        match message:
            case Probe():
                self._send(messages.encode(Echo(message.fusion_ns, now_ns, self._bundle.period_ns)))
                self._bundle.follow(min(message.batch_ns, limits.MAX_BATCH_MS * MS_NS), now_ns + message.due_ns)
                self.state, self.fault = message.state, message.fault
                if self._welcomed and message.stream == self._hello.stream:
                    self._backlog.acknowledge(message.received)
            case Welcome() if message.stream == self._hello.stream:
                self._welcome(message, now_ns)
            case Stranger() if self._welcomed:
                self.connection_changed()
            case Refusal():
                raise WasnError(f"The fusion refused this node: {message.reason}")

    def tick(self, now_ns: int) -> int:
        """Send what is due, and say when to call again at the latest."""
        if now_ns >= (self._bundle.overdue_ns or now_ns + 1):
            self._release(now_ns)
        return min(self._send_due(now_ns), self._bundle.overdue_ns or now_ns + HELLO_INTERVAL_NS)

    def _release(self, now_ns: int) -> None:
        for chunk in self._bundle.release():
            self._take(chunk, now_ns)

    def _send_due(self, now_ns: int) -> int:
        if now_ns >= self._hello_due_ns:
            self._send(messages.encode(self._hello))
            self._hello_due_ns = now_ns + HELLO_INTERVAL_NS
        while self._welcomed and (entry := self._backlog.oldest_unsent):
            if self._backlog.in_flight_samples >= WINDOW_S * self.rate:
                break
            if now_ns < self._backfill_due_ns:
                return min(self._backfill_due_ns + BACKFILL_BURST_NS // 2, self._hello_due_ns)
            if not self._send(messages.encode(entry.block._replace(backfill=True))):
                break
            self._backlog.mark_oldest_sent()
            cost_ns = (entry.end - entry.start) * SECOND_NS // (self.rate * limits.BACKFILL_SPEED)
            self._backfill_due_ns = max(self._backfill_due_ns, now_ns - BACKFILL_BURST_NS) + cost_ns
        return self._hello_due_ns

    def connection_changed(self) -> None:
        if self.joined:
            log.warning("lost the fusion; keeping up to %g s of audio until it is back", self._backlog_s)
        self.joined = self._welcomed = False
        self.state = ""
        self._hello_due_ns = 0

    def say_goodbye(self, reason: str, now_ns: int) -> None:
        if self.joined:
            self._release(now_ns)
            self._send(messages.encode(Goodbye(reason)))

    def give_up_backlog(self) -> float:
        """The seconds of sound from an outage that the fusion will now never get."""
        in_flight_samples = self._backlog.in_flight_samples
        return (sum(entry.end - entry.start for entry in self._backlog.take_all()) - in_flight_samples) / self.rate

    def _offer(self, entry: Entry, now_ns: int) -> None:
        live = self._welcomed and now_ns - entry.block.node_ns < LIVE_NS
        sent = live and self._send(messages.encode(entry.block))
        if sent and not self._hello_pending:
            self._hello_due_ns = now_ns + HELLO_INTERVAL_NS
        self._backlog.add(entry, sent)

    def _welcome(self, welcome: Welcome, now_ns: int) -> None:
        if not self.joined:
            log.info("joined the fusion at %d Hz", welcome.rate)
        self.joined, self.has_joined, self._hello_pending = True, True, False
        if welcome.rate != self.rate:
            self._begin_stream(rate=welcome.rate)
        elif self._welcomed:
            self._backlog.acknowledge(welcome.received)
        elif welcome.received:
            self._welcomed = True
            self._backlog.resume(welcome.received)
            if self._backlog.given_up_samples:
                log.warning("the outage outlasted the backlog by %.1f s", self._backlog.given_up_samples / self.rate)
        else:
            self._welcomed = True
            for entry in self._backlog.take_all():
                if now_ns - entry.block.node_ns < FRESH_NS:
                    self._offer(entry, now_ns)
        self._backlog.given_up_samples = 0

    def _begin_stream(self, **changes: int) -> None:
        self._change_hello(stream=random_id(), **changes)
        self._stream, self._welcomed = None, False
        fitting = MAX_BACKLOG_BYTES // (max(self._hello.channels, 1) * messages.SAMPLE_BYTES)
        self._backlog = Backlog(min(round(self._backlog_s * self.rate), fitting))

    def _change_hello(self, **changes: object) -> None:
        self._hello = self._hello._replace(**changes)  # type: ignore[arg-type]
        self._hello_pending, self._hello_due_ns = True, 0
