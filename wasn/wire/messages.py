"""What a node and the fusion say to each other. See docs/protocol.md.

A message is one msgpack array: the version, the kind's number, then the kind's fields in order. A later release may
append fields, which this one ignores; those with a default may be left out. Each time is in nanoseconds on the
monotonic clock of the side that it names.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from wasn.errors import UsageError
from wasn.wire import limits
from wasn.wire.names import check_name, one_line

VERSION = 1
MAX_COUNT = 1 << 62  # of samples or nanoseconds: sums of two still fit NumPy's int64
SAMPLE_BYTES = 4
MAX_SAMPLE_BYTES = limits.MAX_MESSAGE_BYTES - 64  # the rest is for a block's other fields

Spans = tuple[tuple[int, int], ...]  # of samples, each from its start up to its end; rising, and apart


class MessageError(Exception):
    """A peer sent something that is not a message."""


class VersionError(MessageError):
    """A peer speaks another version of the protocol."""


class Hello(NamedTuple):
    """Node: who I am and what I capture. Sent until it is welcomed, on any change, and while no audio flows."""

    name: str
    instance: int  # random for each start of the node; tells a reconnection from another node of the same name
    stream: int  # random for each unbroken count of samples
    rate: int
    channels: int  # 0 while no device is open
    device: str
    fault: str | None


class Block(NamedTuple):
    """Node: some audio."""

    stream: int
    first_sample: int
    node_ns: int  # when the last sample had been captured; late by a varying amount, never early
    overflow: bool  # the card lost an unknown number of samples just before these
    backfill: bool  # from the backlog, not live
    samples: bytes  # little-endian float32, [channel, sample]


class Echo(NamedTuple):
    """Node: the answer to a probe."""

    fusion_ns: int
    node_ns: int
    period_ns: int = 0  # I capture this much at a time, and you may choose when I send it; 0: I would rather not wait


class Goodbye(NamedTuple):
    """Node: I am stopping, and will send no backlog."""

    reason: str


class Welcome(NamedTuple):
    """Fusion: the answer to a hello. A node whose rate is not the network's starts a new stream at this one."""

    stream: int
    rate: int
    received: Spans  # none if the stream is new to this fusion


class Probe(NamedTuple):
    """Fusion: a clock probe, an acknowledgement and a sign of life."""

    fusion_ns: int
    stream: int
    received: Spans
    batch_ns: int = 0  # send audio once in each such time; 0: as it is captured
    due_ns: int = 0  # from the probe's arrival until a batch is due
    state: str = ""  # the node's, as in `drift/`, or "reference"; empty while it is unknown
    fault: str | None = None  # what is wrong with its sound


class Refusal(NamedTuple):
    """Fusion: you may not join, or not stay. Its form is the same in every version."""

    reason: str


class Stranger(NamedTuple):
    """Fusion: I do not know this connection, so say hello."""


class Watch(NamedTuple):
    """In place of a hello: send me `drift/` and `event/` for a few seconds."""


Message = Hello | Block | Echo | Goodbye | Welcome | Probe | Refusal | Stranger | Watch


def _integer(low: int, high: int) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        if type(value) is not int or not low <= value <= high:
            raise MessageError(f"expected a whole number from {low} to {high}")
        return value

    return check


def _exactly(kind: type) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if type(value) is not kind:
            raise MessageError(f"expected {kind.__name__}")
        return value

    return check


_count, _flag, _string, _array = _integer(0, MAX_COUNT), _exactly(bool), _exactly(str), _exactly(tuple)
_rate, _channels = _integer(limits.MIN_RATE, limits.MAX_RATE), _integer(0, limits.MAX_NODE_CHANNELS)


def _text(value: Any) -> str:
    return one_line(_string(value))


def _optional_text(value: Any) -> str | None:
    return None if value is None else _text(value)


def _name(value: Any) -> str:
    try:
        return check_name(_string(value))
    except UsageError as error:
        raise MessageError(str(error)) from None


def _spans(value: Any) -> Spans:
    previous_end = -1
    for span in _array(value):
        if len(_array(span)) != 2 or not previous_end < _count(span[0]) < _count(span[1]):
            raise MessageError("expected rising spans")
        previous_end = span[1]
    return value


# A kind's number is its place here, so new kinds go at the end.
_FIELDS: dict[Any, tuple[Callable[[Any], Any], ...]] = {
    Refusal: (_text,),
    Hello: (_name, _count, _count, _rate, _channels, _text, _optional_text),
    Block: (_count, _count, _count, _flag, _flag, _exactly(bytes)),
    Echo: (_count, _count, _count),
    Goodbye: (_text,),
    Welcome: (_count, _rate, _spans),
    Probe: (_count, _count, _spans, _count, _count, _text, _optional_text),
    Stranger: (),
    Watch: (),
}
_BLOCK_TYPES = (int, int, int, bool, bool, bytes)
_KINDS = tuple(_FIELDS)
_NUMBERS = {kind: number for number, kind in enumerate(_KINDS)}


def encode(message: Message) -> bytes:
    return msgpack.packb((VERSION, _NUMBERS[type(message)], *message))


def decode(data: bytes) -> Message:
    """The message, with each field's type and range checked. Anything else raises a `MessageError`."""
    if len(data) > limits.MAX_MESSAGE_BYTES:
        raise MessageError("too large")
    try:
        version, number, *values = _array(
            msgpack.unpackb(data, use_list=False, max_array_len=limits.MAX_SPANS, max_map_len=0, max_ext_len=0)
        )
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise MessageError(f"not a msgpack array of ours: {type(error).__name__}") from None
    if type(version) is not int or type(number) is not int:
        raise MessageError("no version and kind")
    if version != VERSION and number != _NUMBERS[Refusal]:
        raise VersionError(f"protocol version {version}")
    if not 0 <= number < len(_KINDS):
        raise MessageError("unknown kind")
    kind = _KINDS[number]
    if kind is Block and tuple(map(type, values)) == _BLOCK_TYPES:  # nearly every message: the same checks, at once
        counts = values[:3]
        if min(counts) >= 0 and max(counts) <= MAX_COUNT:
            return Block._make(values)
    checks = _FIELDS[kind]
    if len(values) < len(checks) - len(kind._field_defaults):
        raise MessageError("too few fields")
    return kind(*[check(value) for check, value in zip(checks, values, strict=False)])


def pack_samples(samples: NDArray[np.float32]) -> bytes:
    """`[channel, sample]` for a block. Single precision holds 24-bit samples exactly."""
    return samples.astype("<f4", copy=False).tobytes()


def unpack_samples(data: bytes, channels: int) -> NDArray[np.float32]:
    """A read-only `[channel, sample]` view of a block's samples, which may be anything, NaN included."""
    if not data or not channels or len(data) % (channels * SAMPLE_BYTES):
        raise MessageError("the samples do not fill the channels")
    return np.ndarray((channels, len(data) // (channels * SAMPLE_BYTES)), "<f4", data)
