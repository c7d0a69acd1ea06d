"""Turns what the engine makes into the published topics. Wall-clock time enters here, and only as a label."""

import logging
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from wasn.engine import results
from wasn.fusion.session import Session
from wasn.fusion.sessions import Notice, Sessions
from wasn.wire import topics

log = logging.getLogger(__name__)

OUTPUTS = {topics.STFT: "stft", topics.SSTFT: "sstft", topics.AUDIO: "audio", topics.DELAYED: "delayed"}
WALL_STEP_NS = 1_000_000  # smaller changes are the time between reading the two clocks
_MEASURED = [entry.name for entry in fields(results.EngineNodeStatus)]


class Publisher:
    def __init__(self, rate: int, size: int, hop: int, send: Callable[[list[Any]], None]) -> None:
        self._rate, self._size, self._hop, self._send = rate, size, hop, send
        self._wall_offset_ns = 0
        self._rows: dict[bytes, tuple[object, tuple[topics.Channel, ...]]] = {}

    def set_wall_clock(self, wall_ns: int, now_ns: int) -> None:
        if abs(wall_ns - now_ns - self._wall_offset_ns) > WALL_STEP_NS:
            self._wall_offset_ns = wall_ns - now_ns

    def publish(self, output: results.EngineOutput, now_ns: int) -> None:
        for topic, runs in ((topics.STFT, output.stft), (topics.SSTFT, output.sstft)):
            for frames in runs:
                self._publish_frames(topic, frames)
        for topic, blocks in ((topics.AUDIO, output.audio), (topics.DELAYED, output.delayed)):
            for block in blocks:
                start = (_stream_name(block.stream), block.seq, block.sample, self._wall_ns(block.time_ns))
                audio = topics.Audio(*start, self._rate, self._channels(topic, block.channels), block.samples)
                self._send(topics.encode(topic, audio))
        for event in output.events:
            self.announce(Notice(event.kind, event.node, event.text), now_ns, sample=event.sample)

    def announce(self, notice: Notice, now_ns: int, **details: object) -> None:
        log.info("%s", notice.text)
        self._send(topics.encode(topics.EVENT, topics.Event(self._wall_ns(now_ns), *notice, details)))

    def report(self, status: results.EngineStatus, sessions: Sessions, now_ns: int) -> None:
        measured = {node.name: node for node in status.nodes}
        names = [*measured, *(name for name in sessions.by_name if name not in measured)]  # in the rows' order
        nodes = tuple(_describe(sessions.by_name[name], measured.get(name)) for name in names)
        stream, time_ns = _stream_name(status.stream), self._wall_ns(now_ns)
        drift = topics.Drift(stream, time_ns, self._rate, status.reference, nodes, sessions.dropped_messages)
        self._send(topics.encode(topics.DRIFT, drift))

    def _publish_frames(self, topic: bytes, frames: results.EngineFrames) -> None:
        stream, channels = _stream_name(frames.stream), self._channels(topic, frames.channels)
        form = (self._rate, self._size, self._hop, "hann", channels)
        padding = self._size // 4 if topic == topics.SSTFT else 0
        first = topics.Frame(
            stream, frames.seq, frames.sample, self._wall_ns(frames.time_ns), *form, frames.spectra[0], padding
        )
        for parts in topics.encode_frames(topic, first, frames.spectra):
            self._send(parts)

    def _channels(self, topic: bytes, rows: tuple[results.EngineChannel, ...]) -> tuple[topics.Channel, ...]:
        if topic not in self._rows or self._rows[topic][0] is not rows:
            self._rows[topic] = rows, tuple(topics.Channel(row.node, row.channel, row.state, row.valid) for row in rows)
        return self._rows[topic][1]

    def _wall_ns(self, time_ns: int | None) -> int:
        assert time_ns is not None  # a live engine has a clock
        return int(time_ns) + self._wall_offset_ns


def _stream_name(stream: int | None) -> str:
    return "" if stream is None else f"{stream:016x}"


def _describe(session: Session, measured: results.EngineNodeStatus | None) -> topics.NodeStatus:
    hello = session.hello
    values: dict[str, Any] = {"name": hello.name, "state": "missing", "channels": 0}
    if measured is not None:
        values = {key: getattr(measured, key) for key in _MEASURED}
    values["dropped_messages"] = values.get("dropped_messages", 0) + session.dropped_messages
    values["fault"] = hello.fault or values.get("fault")
    if session.left:
        values["state"] = "missing"  # the engine says so only once its last samples are out
    return topics.NodeStatus(**values, device=hello.device or None, left=session.left)
