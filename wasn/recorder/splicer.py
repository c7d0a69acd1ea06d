"""Lays blocks of audio end to end: each sample once, and silence for the time that no block covers."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from wasn.recorder.side_file import Cause
from wasn.wire.topics import Audio

MAX_SILENCE_S = 300.0  # a longer break in the whole stream is not filled with zeros

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Silence:
    time_ns: int
    rate: int
    length: int
    cause: Cause


class Break:
    """What follows does not continue what came before: it is much later, or has another rate."""


class Splicer:
    """It is `finished` once it has given out `seconds` of sound and silence."""

    def __init__(self, seconds: float | None) -> None:
        self._remaining_s = seconds or math.inf
        self._last: Audio | None = None
        self.finished = False

    def push(self, audio: Audio) -> Iterator[Audio | Silence | Break]:
        last, adjoins = self._last, False
        if last and (audio.stream, audio.rate) == (last.stream, last.rate):
            overlap = last.sample + last.length - audio.sample
            adjoins = overlap >= 0
            if overlap > 0:
                audio = cut(audio, overlap)
        if not audio.length or not audio.channels or self.finished:
            return
        self._last = audio
        if last and not adjoins:
            yield from self._bridge(last, audio)
        if not self.finished:
            yield cut(audio, 0, self._take(audio.length, audio.rate))

    def _bridge(self, last: Audio, audio: Audio) -> Iterator[Silence | Break]:
        """Fills the time of lost blocks, or of a restart of the fusion, with silence."""
        cause: Cause = "lost"
        length = audio.sample - last.sample - last.length
        if audio.stream != last.stream:
            cause, length = "restart", (audio.time_ns - last.time_ns) * audio.rate // 10**9 - last.length
            log.info("the fusion began a new stream, so the channels' offsets may differ from here on")
        if audio.rate != last.rate or length > MAX_SILENCE_S * audio.rate:
            yield Break()
        elif length > 0:
            time_ns = audio.time_ns - length * 10**9 // audio.rate
            yield Silence(time_ns, audio.rate, self._take(length, audio.rate), cause)

    def _take(self, length: int, rate: int) -> int:
        length = max(1, round(min(self._remaining_s * rate, length)))
        self._remaining_s -= length / rate
        self.finished = self._remaining_s * rate < 0.5
        return length


def cut(audio: Audio, first: int, end: int | None = None) -> Audio:
    if not first and end in (None, audio.length):
        return audio
    time_ns = audio.time_ns + first * 10**9 // audio.rate
    return replace(audio, sample=audio.sample + first, time_ns=time_ns, samples=audio.samples[:, first:end])
