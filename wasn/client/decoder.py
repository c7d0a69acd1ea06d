"""Decodes messages, and checks a frame's header in full only when it says something new."""

from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np

from wasn.wire.topics import Frame, Message, decode


class Decoder:
    """Gives what `decode` gives. From one frame to the next, mostly just the three counters differ."""

    def __init__(self) -> None:
        self._last: dict[bytes, tuple[dict[str, Any], Frame]] = {}  # for each topic: a header, and its frame

    def decode(self, parts: Sequence[bytes]) -> Message:
        if frame := self._like_the_last(parts):
            return frame
        message = decode(parts)
        if isinstance(message, Frame):
            self._last[bytes(parts[0])] = msgpack.unpackb(parts[1]), message
        return message

    def _like_the_last(self, parts: Sequence[bytes]) -> Frame | None:
        try:
            topic, packed, payload = parts
            (known, last), header = self._last[topic], msgpack.unpackb(packed)
            seq = known["seq"] = header["seq"]
            sample = known["sample"] = header["sample"]
            time_ns = known["time_ns"] = header["time_ns"]
            if header != known or not type(seq) is type(sample) is type(time_ns) is int:
                return None
            spectra = np.frombuffer(payload, last.spectra.dtype).reshape(last.spectra.shape)
        except (ValueError, TypeError, LookupError, msgpack.UnpackException):
            return None  # `decode` will say what is wrong, if anything is
        framing = last.rate, last.size, last.hop, last.window
        return Frame(last.stream, seq, sample, time_ns, *framing, last.channels, spectra, last.padding, last.topic)
