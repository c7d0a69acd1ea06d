"""From a message's raw parts to what a subscriber hands out. It does no I/O, so both subscribers share it."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wasn.client.decoder import MessageDecoder
from wasn.errors import UsageError
from wasn.wire.names import check_name
from wasn.wire.topics import TOPICS, Audio, Channel, Drift, Event, Frame, Message, TopicError

MAX_RATE = 384_000

log = logging.getLogger(__name__)


class Reception:
    def __init__(self, topics: str | Iterable[str], nodes: str | Iterable[str] | None) -> None:
        self.topics = tuple(dict.fromkeys(_topic(name) for name in as_names(topics, "topics")))
        self.lost_frames = 0
        self.malformed_messages = 0
        self.last_problem: str | None = None
        self._decoder = MessageDecoder()
        self._last: dict[str, tuple[str, int]] = {}  # each topic's stream and seq
        # A chosen node keeps its rows while it is away, so that the arrays keep their shape.
        self._widths = None if nodes is None else {check_name(name): 1 for name in as_names(nodes, "nodes")}

    def read(self, parts: Sequence[bytes]) -> Message | None:
        """None for a message that is malformed or not wanted."""
        try:
            message = self._decoder.decode(parts)
            if isinstance(message, (Frame, Audio)):
                _check(message)
                self._count_losses(message)
        except TopicError as error:
            if self.last_problem is None:
                log.warning("%s Such messages are skipped.", error)
            self.malformed_messages += 1
            self.last_problem = str(error)
            return None
        return message if self._widths is None else self._narrow(message, self._widths)

    def _count_losses(self, message: Frame | Audio) -> None:
        stream, seq = self._last.get(message.topic, (None, 0))
        if stream == message.stream:
            self.lost_frames += max(0, message.seq - seq - 1)
        self._last[message.topic] = message.stream, message.seq

    def _narrow(self, message: Message, widths: dict[str, int]) -> Message | None:
        if isinstance(message, Event):
            return message if message.node is None or message.node in widths else None
        if isinstance(message, Drift):
            by_name = {node.name: node for node in message.nodes}
            return replace(message, nodes=tuple(by_name[name] for name in widths if name in by_name))
        if isinstance(message, Frame):
            channels, spectra = _choose_rows(message.channels, message.spectra, widths)
            return replace(message, channels=channels, spectra=spectra)
        channels, samples = _choose_rows(message.channels, message.samples, widths)
        return replace(message, channels=channels, samples=samples)


def _choose_rows(
    channels: Sequence[Channel], values: NDArray[Any], widths: dict[str, int]
) -> tuple[tuple[Channel, ...], NDArray[Any]]:
    rows_of: dict[str, list[int]] = {name: [] for name in widths}
    for row, channel in enumerate(channels):
        if channel.node in rows_of:
            rows_of[channel.node].append(row)
    widths.update((name, len(rows)) for name, rows in rows_of.items() if rows)
    chosen: list[Channel] = []
    picked = np.zeros((sum(widths.values()), values.shape[1]), values.dtype)
    for name, rows in rows_of.items():
        picked[len(chosen) : len(chosen) + len(rows)] = values[rows]
        chosen += [channels[row] for row in rows] or [Channel(name, n, "missing", False) for n in range(widths[name])]
    return tuple(chosen), picked


def _check(message: Frame | Audio) -> None:
    """Refuses values that have the right types but are impossible, and would crash a subscriber's arithmetic."""
    if not 0 < message.rate <= MAX_RATE or (isinstance(message, Frame) and not 0 < message.hop <= message.size):
        raise TopicError("A published message is malformed: its rate, size or hop is impossible.")
    values = message.spectra.view("<f4") if isinstance(message, Frame) else message.samples
    if 0 in np.isfinite(values).tobytes():  # `all` takes several times as long on one frame
        raise TopicError("A published message is malformed: it holds NaN or infinity.")


def as_names(names: str | Iterable[str], what: str) -> list[str]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise UsageError(f"{what} must be a name or a list of at least one name, not {names!r:.60}.")
    return listed


def _topic(name: str) -> bytes:
    known = {topic.decode().removesuffix("/"): topic for topic in TOPICS}
    if name.removesuffix("/") not in known:
        raise UsageError(f"There is no topic {name!r:.40}. Choose from {', '.join(known)}.")
    return known[name.removesuffix("/")]
