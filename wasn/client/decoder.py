"""Decodes messages, and unpacks a frame's header in full only when more than its counters have changed."""

from collections.abc import Sequence

import msgpack
import numpy as np

from wasn.wire.topics import Frame, Message, decode

COUNTERS = ("seq", "sample", "time_ns")  # neighbours in the header, as a fusion packs it
ARRAY_OF_SIX = b"\x96"  # in msgpack: the counters' keys and values, in turn


class MessageDecoder:
    """Gives what `decode` gives. A header whose counters are packed in another way just takes longer."""

    def __init__(self) -> None:
        # For each topic: the last frame that was decoded in full, and its header before and after the counters.
        self._last: dict[bytes, tuple[Frame, bytes, bytes]] = {}

    def decode(self, parts: Sequence[bytes]) -> Message:
        if frame := self._like_the_last(parts):
            return frame
        message = decode(parts)
        if isinstance(message, Frame):
            counters = msgpack.packb({key: getattr(message, key) for key in COUNTERS})[1:]
            if len(around := parts[1].split(counters)) == 2:
                self._last[parts[0]] = message, around[0], around[1]
        return message

    def _like_the_last(self, parts: Sequence[bytes]) -> Frame | None:
        try:
            topic, packed, payload = parts
            last, before, after = self._last[topic]
            if not (packed.startswith(before) and packed.endswith(after)):
                return None
            counters = msgpack.unpackb(ARRAY_OF_SIX + packed[len(before) : len(packed) - len(after)], use_list=False)
            seq, sample, time_ns = counters[1::2]
            if counters[::2] != COUNTERS or not type(seq) is type(sample) is type(time_ns) is int:
                return None
            spectra = np.frombuffer(payload, last.spectra.dtype).reshape(last.spectra.shape)
        except (ValueError, TypeError, LookupError, msgpack.UnpackException):
            return None  # `decode` will say what is wrong, if anything is
        framing = last.rate, last.size, last.hop, last.window
        return Frame(last.stream, seq, sample, time_ns, *framing, last.channels, spectra, last.padding, last.topic)
