"""The one engine, without I/O: blocks, clock probes and the time go in; aligned frames, status and events come out."""

import math
from collections import Counter, deque
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from wasn.engine.alignment.agenda import Agenda
from wasn.engine.alignment.roster import Roster
from wasn.engine.estimators.factory import EstimatorMaker, estimator_maker
from wasn.engine.intake.feed import BACKFILL_S
from wasn.engine.memory import Memory, decode
from wasn.engine.output.delayed import DelayedOutput
from wasn.engine.output.framer import Framer
from wasn.engine.output.pacing import Pacer
from wasn.engine.output.render import Renderer
from wasn.engine.results import EngineEvent, EngineOutput, EngineStatus, EventKind
from wasn.engine.settings import Settings
from wasn.errors import UsageError

OUTPUTS = frozenset({"stft", "sstft", "audio", "delayed"})
MAX_CHANNELS = 256
MAX_BLOCK_S = 10.0
MAX_UNPOLLED_S = 40.0  # more, on top of the wait, would overwrite samples that no frame has used
MAX_EVENTS = 1000
REVIEW_S = 0.25
LOCKED_REVIEW_S = (0.4, 0.6)  # while all are locked: after a new estimate against the reference, and without one
CATCH_UP = 4  # the delayed output's frames for each live one, and always a block at least
LIVE_BURST_S = 1.0  # the most that one poll returns, after the caller has stalled


class Engine:
    """Aligns the streams of several devices, as they arrive.

        engine = Engine(outputs=["audio"])
        engine.join("a")  # the first is the reference
        engine.join("b")
        for a, b in blocks:
            engine.push("a", a)
            engine.push("b", b)
            for audio in engine.poll().audio:
                ...
            while engine.work():
                pass
        rest = engine.flush().audio

    With `live=True`, `push` and `poll` need `now_ns` from one monotonic clock. The output then never waits for a node
    longer than `max_wait_s` (by default, what the network has needed lately), and the reference may die.
    Without it, feed the inputs in lockstep; their true starts may be 5 s apart.

    rate, size, hop: the nominal rate in Hz, and the frames' length and step in samples.
    reference: the node whose clock the output has. Default: the first.
    estimator: "auto", "dxcp" or "fs-dxcp".
    calibration: maps names to ppm against any one clock.
    outputs: which of "stft", "sstft", "audio" and "delayed" are made.
    memory: what an earlier engine's `memory()` returned. If it cannot be read, a `WasnError` says why.

    `name in engine` is true from when a node joins until it is forgotten.
    """

    def __init__(
        self,
        rate: int = 16_000,
        size: int = 1024,
        hop: int = 256,
        *,
        live: bool = False,
        reference: str | None = None,
        estimator: str | EstimatorMaker = "auto",
        max_wait_s: float | None = None,
        calibration: Mapping[str, float] | None = None,
        outputs: Iterable[str] = ("stft",),
        memory: bytes | None = None,
    ) -> None:
        maker = estimator_maker(estimator) if isinstance(estimator, str) else estimator
        settings = Settings(rate, size, hop, maker, dict(calibration or {}))
        self.rate, self.size, self.hop = rate, size, hop
        self._live = live
        self._memory = Memory(rate) if memory is None else decode(memory, rate)
        self._roster = Roster(settings, live, reference, self._memory, self._report)
        self._pacer = Pacer(rate, size, live, max_wait_s)
        self._agenda = Agenda()
        self._delayed = DelayedOutput(settings)
        self._framer = Framer(settings, live, self._roster, self._pacer)
        self._renderer = Renderer(settings)
        self._events: deque[EngineEvent] = deque(maxlen=MAX_EVENTS)
        self._unpolled: Counter[str] = Counter()
        self._now_s = 0.0
        self._review_s = self._reviewed_s = -math.inf  # when the next review is due, and when the last one was
        self.outputs = outputs

    @property
    def outputs(self) -> frozenset[str]:
        """Which of `stft`, `sstft`, `audio` and `delayed` are made. It may be set at any time."""
        return self._outputs

    @outputs.setter
    def outputs(self, names: Iterable[str]) -> None:
        wanted = frozenset([names] if isinstance(names, str) else names)
        if not wanted <= OUTPUTS:
            raise UsageError(f"the outputs are {', '.join(sorted(OUTPUTS))}; there is no {min(wanted - OUTPUTS)!r}")
        if "sstft" in wanted and 4 * self.hop != self.size:
            raise UsageError("the synchronized STFT needs a hop of a quarter of the frame size")
        if "delayed" not in wanted:
            self._delayed.clear()
        self._outputs = wanted

    @property
    def deadline_ns(self) -> int | None:
        """Live: call `poll` by this time, even if nothing arrives."""
        if not self._live or not (self._roster.members or self._delayed.behind):
            return None
        deadline_s = max(self._review_s, self._now_s) + REVIEW_S  # a review can wait for a poll that comes anyway
        if self._roster.timeline:
            deadline_s = min(deadline_s, self._pacer.deadline_s(self._roster.timeline))
        if self._delayed.behind:
            deadline_s = min(deadline_s, self._now_s + self.hop / self.rate)
        return math.ceil(max(deadline_s, self._now_s) * 1e9)

    @property
    def captured_ns(self) -> int | None:
        """Live: when the last of the nodes will have captured the next frame. A caller can time its polls by it."""
        roster = self._roster
        time_s = self._pacer.captured_s(roster.timeline, roster.in_order) if roster.timeline else None
        return None if time_s is None else round(time_s * 1e9)

    def __contains__(self, name: str) -> bool:
        """Whether the node has joined. A live engine forgets one that has been missing for 15 minutes."""
        return name in self._roster.members

    def join(self, name: str, channels: int = 1, stream: Hashable = 0) -> None:
        """Add a node. For a known name, the same `stream` means that it reconnected, and another that it restarted."""
        if not 1 <= channels <= MAX_CHANNELS:
            raise UsageError(f"a node has 1 to {MAX_CHANNELS} channels, not {channels}")
        self._roster.join(name, channels, stream)

    def leave(self, name: str) -> None:
        """The node's stream has ended, so nothing waits for it. Its row stays, flagged, and it may join again."""
        feed = self._roster[name].feed
        if not feed.ended:
            feed.ended = True
            self._report("leave", name, f"{name} left")

    def forget(self, name: str) -> None:
        """Remove the node's row, and all that was learned about it."""
        self._roster.forget(name, "was removed")

    def push(
        self,
        name: str,
        samples: ArrayLike,
        index: int | None = None,
        *,
        now_ns: int | None = None,
        stamp_ns: int | None = None,
        overflow: bool = False,
    ) -> bool:
        """Take up to 10 s of `[channel, sample]` or `[sample]`, at full scale 1.0. False if the block was dropped.

        `index` counts the first sample on the node's own counter; by default the block follows the last one. An older
        block fills a hole. `stamp_ns` is the node's monotonic clock at the block's last sample. `overflow` says that
        the device lost samples before this block.
        """
        member = self._roster[name]
        feed, block = member.feed, _as_block(samples)
        if block.shape[-1] > MAX_BLOCK_S * self.rate or (not self._live and len(block) != feed.channels):
            raise UsageError(
                f"a block of {name} must be [channel, sample], with {feed.channels} channel(s) and "
                f"{MAX_BLOCK_S:.0f} s at the most, not {block.shape}"
            )
        if block.ndim != 2 or len(block) != feed.channels:
            feed.dropped_messages += 1
            return False
        if not block.size:
            return True
        stamp_s = None
        if self._live:
            self._set_time(now_ns)
            stamp_s = self._now_s if stamp_ns is None else stamp_ns / 1e9
        elif self._unpolled[name] + block.shape[1] > MAX_UNPOLLED_S * self.rate:
            raise UsageError(f"call poll at least once for every {MAX_UNPOLLED_S:.0f} s that you push of {name}")
        else:
            self._unpolled[name] += block.shape[1]
        taken, jumps = feed.push(block, index, stamp_s, self._now_s, overflow)
        if taken and (overflow or member.missing):
            self._review_s = -math.inf
        if jumps and self._roster.timeline:
            self._roster.timeline.take_jumps(feed, jumps, self._roster.in_order)
        return taken

    def probe(self, name: str, sent_ns: int, node_ns: int, received_ns: int) -> None:
        """Take a round trip: when we asked, what the node's monotonic clock said, and when the answer came."""
        self._roster[name].feed.probe(sent_ns / 1e9, node_ns / 1e9, received_ns / 1e9)

    def poll(self, now_ns: int | None = None) -> EngineOutput:
        """Everything that is ready. Push all that has arrived first."""
        if self._live:
            self._set_time(now_ns)
        self._unpolled.clear()
        return self._advance(LIVE_BURST_S * self.rate / self.hop if self._live else math.inf)

    def flush(self) -> EngineOutput:
        """End every stream and return the rest. The audio then reaches the reference's last sample."""
        for member in self._roster.in_order:
            member.feed.ended = True
        output = self._advance(math.inf)
        if self._roster.timeline:
            self._roster.timeline.announce_slips()
            output.events += self._take_events()
        output.delayed += self._delayed.release(math.inf, None, self._now_s)
        return output

    def work(self) -> bool:
        """Let one estimator do one small step, and say whether more is due. Call it after `poll`, as time allows."""
        link, timeline = self._agenda.next(), self._roster.timeline
        if link and timeline:
            timeline.work(link, self._roster.in_order)
            self._agenda.consider(link)
            if link.state != "locked" or link.first is timeline.reference.feed:
                wait_s = LOCKED_REVIEW_S[0] if link.state == "locked" else REVIEW_S
                self._review_s = min(self._review_s, self._reviewed_s + wait_s)
        return bool(self._agenda)

    def memory(self) -> bytes:
        """The room's landmarks, the nodes' rates and the order of the rows, for a later engine. It holds no audio."""
        self._roster.remember()
        return self._memory.encode()

    def status(self) -> EngineStatus:
        """Each node's state, rate and delay, and whom it follows."""
        timeline = self._roster.timeline
        sample = self._sample()
        return EngineStatus(
            stream=timeline.stream if timeline else None,
            reference=timeline.reference.feed.name if timeline else None,
            sample=sample,
            wait_s=self._pacer.wait_s,
            nodes=tuple(member.status(sample) for member in self._roster.in_order),
        )

    def _sample(self) -> int | None:
        timeline = self._roster.timeline
        return max(timeline.sample, timeline.start) if timeline else None

    def _set_time(self, now_ns: int | None) -> None:
        if now_ns is None:
            raise UsageError("a live engine needs now_ns")
        self._now_s = now_ns / 1e9

    def _report(self, kind: EventKind, node: str | None, text: str, sample: int | None = None) -> None:
        time_ns = round(self._now_s * 1e9) if self._live and self._now_s else None
        self._events.append(EngineEvent(kind, node, text, time_ns, self._sample() if sample is None else sample))

    def _advance(self, most_frames: float) -> EngineOutput:
        output, roster, frames = EngineOutput(), self._roster, 0
        reviewed = not self._live or self._now_s >= self._review_s
        if reviewed:
            self._review()
        for plan in self._framer.due(self._now_s, most_frames):
            frames += plan.frames
            self._renderer.render(plan, self._outputs, output)
            if "delayed" in self._outputs:
                self._delayed.add(plan)
        if frames or reviewed or self._delayed.behind:
            stream = roster.timeline.stream if roster.timeline else None
            output.delayed += self._delayed.release(CATCH_UP * frames if self._live else math.inf, stream, self._now_s)
            for link in roster.timeline.graph.ties if roster.timeline else ():
                self._agenda.consider(link)
        if self._events:
            output.events += self._take_events()
        return output

    def _take_events(self) -> list[EngineEvent]:
        events = list(self._events)
        self._events.clear()
        return events

    def _review(self) -> None:
        roster = self._roster
        if self._live and roster.timeline:
            if abs(roster.timeline.sample_at(self._now_s) - roster.timeline.sample) > BACKFILL_S * self.rate:
                roster.end_timeline()  # we were suspended, and the samples in between are gone
            else:
                self._pacer.adapt(roster.timeline, roster.in_order, self._now_s)
        roster.review(self._now_s, self._pacer.wait_s)
        locked = all(member.row.state == "locked" for member in roster.in_order) and len(roster.in_order) > 1
        self._reviewed_s, self._review_s = self._now_s, self._now_s + (LOCKED_REVIEW_S[1] if locked else REVIEW_S)


def _as_block(samples: ArrayLike) -> np.ndarray:
    block = np.asarray(samples)
    if block.dtype != np.float32:
        if block.dtype.kind != "f":
            raise UsageError(f"samples must be floats with full scale at 1.0, not {block.dtype}")
        with np.errstate(over="ignore"):
            block = block.astype(np.float32)
    return block if block.ndim > 1 else block.reshape(1, -1)
