"""What the fusion publishes: the messages, and their one encoder and decoder. See docs/protocol.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from wasn.errors import WasnError

VERSION = 1
STFT, SSTFT, AUDIO, DELAYED, DRIFT, EVENT = b"stft/", b"sstft/", b"audio/", b"delayed/", b"drift/", b"event/"
TOPICS = (STFT, SSTFT, AUDIO, DELAYED, DRIFT, EVENT)
STATUS_TOPICS = (DRIFT, EVENT)  # they hold no sound

State = Literal["searching", "locked", "holding", "missing"]
ALIGNED_STATES = ("locked", "holding")


class TopicError(WasnError):
    """A published message cannot be read."""


class Channel(NamedTuple):
    """One row of a frame or a block. `valid` is false where samples were lacking."""

    node: str
    channel: int  # among those that its node sends, from 0
    state: State
    valid: bool


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """`stft/` and `sstft/`: one frame of every channel."""

    stream: str  # changes when the timeline starts anew
    seq: int  # rises by 1 with each message of its topic
    sample: int  # the frame's first sample on the output timeline
    time_ns: int  # when that sample was captured, in Unix time on the fusion's machine
    rate: int
    size: int
    hop: int
    window: str  # a name for `scipy.signal.get_window`
    channels: tuple[Channel, ...]  # one for each row
    spectra: NDArray[np.complex64]  # [channel, size // 2 + 1]
    padding: int = 0  # on `sstft/`, the zeros on each side of the window
    topic: str = "stft"


@dataclass(frozen=True, slots=True, eq=False)
class Audio:
    """`audio/` and `delayed/`: aligned samples of every channel. The other fields are as in a `Frame`."""

    stream: str
    seq: int
    sample: int
    time_ns: int
    rate: int
    channels: tuple[Channel, ...]
    samples: NDArray[np.float32]  # [channel, length]
    topic: str = "audio"

    @property
    def length(self) -> int:
        return self.samples.shape[1]


@dataclass(frozen=True, slots=True)
class NodeStatus:
    """One node in `drift/`. What is unknown is None."""

    name: str
    state: State
    channels: int = 1  # 0 if its device has never opened
    sro_ppm: float | None = None  # above 0: it samples faster than the timeline
    sro_std_ppm: float | None = None  # one standard deviation
    delay_samples: float | None = None  # the timeline's sample `n` is the node's sample `n + delay_samples`
    delay_std_samples: float | None = None  # one standard deviation, without the constant offset
    level_dbfs: float | None = None  # without DC
    lost_samples: int = 0  # that never arrived; back-fill lowers it again
    dropped_messages: int = 0  # malformed, repeated, out of order, or over its rate
    slips: int = 0  # how often its device lost or repeated samples
    round_trip_ms: float | None = None  # of the clock probes
    device: str | None = None  # its name
    fault: str | None = None  # the cause, in words
    follows: str | None = None  # the neighbour through which it is aligned
    held_by: str | None = None  # the sound that holds its lock: "background" or "talker"
    left: bool = False  # it said goodbye, so it is `missing` and nobody waits for it


@dataclass(frozen=True, slots=True)
class Drift:
    """`drift/`: the state of every node, the reference among them."""

    stream: str  # empty before the first timeline
    time_ns: int  # in Unix time on the fusion's machine
    rate: int
    reference: str | None  # its name
    nodes: tuple[NodeStatus, ...]
    dropped_messages: int = 0  # from peers that have not joined


@dataclass(frozen=True, slots=True)
class Event:
    """`event/`: something that happened once."""

    time_ns: int
    kind: str  # docs/protocol.md lists the kinds
    node: str | None
    text: str
    details: Mapping[str, Any] = field(default_factory=dict)  # further keys of the map, which depend on the kind


Message = Frame | Audio | Drift | Event

_pack = msgpack.Packer().pack  # `packb` makes a new packer each time. Only the fusion's one thread encodes frames.
_NUMBER = (int, float, type(None))
_TEXT = (str, type(None))
_BLOCK_KEYS = {"stream": str, "seq": int, "sample": int, "time_ns": int, "rate": int}
_FRAME_KEYS = _BLOCK_KEYS | {"size": int, "hop": int, "window": str, "padding": int}
_CHANNEL_KEYS = {"node": str, "channel": int, "state": str, "valid": bool}
_DRIFT_KEYS = {"stream": str, "time_ns": int, "rate": int, "reference": _TEXT, "dropped_messages": int}
_EVENT_KEYS = {"time_ns": int, "kind": str, "node": _TEXT, "text": str}
_NODE_KEYS = {
    entry.name: _NUMBER if entry.type == float | None else _TEXT if entry.type in (str | None, State) else entry.type
    for entry in fields(NodeStatus)
}
_NEWER_NODE_KEYS = {"follows": None, "held_by": None, "left": False}  # which the first release does not publish


def as_map(message: Drift | Event) -> dict[str, Any]:
    """The message's map as it is published, which is also valid JSON."""
    if isinstance(message, Event):
        return {**message.details, "v": VERSION, **_attributes(message, _EVENT_KEYS)}
    nodes = [_attributes(node, _NODE_KEYS) for node in message.nodes]
    return {"v": VERSION, **_attributes(message, _DRIFT_KEYS), "nodes": nodes}


def encode(topic: bytes, message: Message) -> list[Any]:
    """The parts of one ZeroMQ message. An array part is not copied."""
    if isinstance(message, Drift | Event):
        return [topic, msgpack.packb(as_map(message))]
    if isinstance(message, Frame):
        return encode_frames(topic, message, message.spectra[None])[0]
    header = _attributes(message, _BLOCK_KEYS) | {"length": message.length}
    # The channels are most of a header and seldom change, so they are packed once. They replace a last value of nil.
    packed = msgpack.packb({"v": VERSION, **header, "channels": None})[:-1] + _pack_channels(message.channels)
    return [topic, packed, np.ascontiguousarray(message.samples, "<f4")]


def encode_frames(topic: bytes, first: Frame, spectra: NDArray[np.complex64]) -> list[list[Any]]:
    """The messages for `first` and the frames that follow it. `spectra` is `[frame, channel, bin]`."""
    rate, hop, spectra = first.rate, first.hop, np.ascontiguousarray(spectra, "<c8")
    head = _pack_frame_head(first.stream, rate, first.size, hop, first.window, first.padding, first.channels)
    messages = []
    for index in range(len(spectra)):
        time_ns = first.time_ns + index * hop * 1_000_000_000 // rate
        tail = _pack({"seq": first.seq + index, "sample": first.sample + index * hop, "time_ns": time_ns})
        messages.append([topic, head + tail[1:], spectra[index]])
    return messages


def decode(parts: Sequence[bytes]) -> Message:
    """The message in the parts that a SUB socket received. Unknown keys are ignored; arrays are read-only views."""
    try:
        topic, packed, *payload = parts
        header = msgpack.unpackb(packed)
        if header["v"] != VERSION:
            raise TopicError(f"The fusion publishes version {header['v']!r:.20}, not {VERSION}. Upgrade wasn here.")
        return _decode(bytes(topic), header, payload)
    except (ValueError, TypeError, LookupError, OverflowError, msgpack.UnpackException) as error:
        raise TopicError(f"A published message is malformed: {error!r:.120}") from None


def _decode(topic: bytes, header: dict[str, Any], payload: list[bytes]) -> Message:
    if topic == DRIFT:
        nodes = tuple(NodeStatus(**_checked(_NEWER_NODE_KEYS | node, _NODE_KEYS)) for node in header["nodes"])
        return Drift(**_checked(header, _DRIFT_KEYS), nodes=nodes)
    if topic == EVENT:
        details = {key: value for key, value in header.items() if key != "v" and key not in _EVENT_KEYS}
        return Event(**_checked(header, _EVENT_KEYS), details=details)
    if topic not in TOPICS:
        raise ValueError(f"unknown topic {topic!r:.20}")
    channels = tuple(Channel(**_checked(row, _CHANNEL_KEYS)) for row in header["channels"])
    if topic in (STFT, SSTFT):
        spectra = np.frombuffer(payload[0], "<c8").reshape(len(channels), header["size"] // 2 + 1)
        return Frame(**_checked(header, _FRAME_KEYS), channels=channels, spectra=spectra, topic=topic[:-1].decode())
    samples = np.frombuffer(payload[0], "<f4").reshape(len(channels), header["length"])
    return Audio(**_checked(header, _BLOCK_KEYS), channels=channels, samples=samples, topic=topic[:-1].decode())


def _attributes(message: object, keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: getattr(message, key) for key in keys}


def _checked(header: dict[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    for key, kind in keys.items():
        if not isinstance(header[key], kind):
            raise TypeError(f"{key} has the wrong type")
    return {key: header[key] for key in keys}


@lru_cache(maxsize=8)
def _pack_frame_head(
    stream: str, rate: int, size: int, hop: int, window: str, padding: int, channels: tuple[Channel, ...]
) -> bytes:
    """A frame's map without its last three entries, which change with each frame."""
    entries = {"v": VERSION, "stream": stream, "rate": rate, "size": size, "hop": hop, "window": window}
    entries |= {"padding": padding, "channels": None}
    length = msgpack.Packer().pack_map_header(len(entries) + 3)
    return length + msgpack.packb(entries)[1:-1] + _pack_channels(channels)


@lru_cache(maxsize=8)
def _pack_channels(channels: tuple[Channel, ...]) -> bytes:
    return msgpack.packb([dict(zip(_CHANNEL_KEYS, row, strict=True)) for row in channels])
