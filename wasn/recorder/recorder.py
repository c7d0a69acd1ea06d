"""Lays blocks of audio on one unbroken timeline, and decides where a new part begins."""

import logging
import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wasn.errors import WasnError
from wasn.files.names import printable
from wasn.recorder.names import Names
from wasn.recorder.part import Part
from wasn.recorder.side_file import Cause, Key
from wasn.wire.topics import Audio

MAX_SILENCE_S = 300.0  # a longer break in the whole stream begins a new part, and is not filled with zeros
MAX_REWRITE_SAMPLES = 64_000_000  # a late node gets into the same file up to here: 11 minutes of 6 channels
MAX_SIDE_ENTRIES = 20_000  # about 1.5 MB of side file

log = logging.getLogger(__name__)


class Recorder:
    """`seconds` ends the recording, and `split_s` each part. A failure of the disk is a `WasnError`."""

    def __init__(
        self, names: Names, *, seconds: float | None = None, split_s: float | None = None, with_side: bool = True
    ) -> None:
        self._names, self._with_side = names, with_side
        self._remaining_s = seconds or math.inf
        self._split_s = split_s or math.inf
        self._part: Part | None = None
        self._parts = 0
        self._columns: list[Key] = []
        self._last: Audio | None = None
        self.finished = False
        self.stored_s = 0.0
        self.first_path: Path | None = None
        self.files = 0
        self.clipped = 0
        self.gaps_s: defaultdict[str, float] = defaultdict(float)

    def write(self, audio: Audio) -> None:
        """Whatever of it was written before is skipped."""
        last = self._last
        if last and (audio.stream, audio.rate) == (last.stream, last.rate):
            audio = _from(audio, max(0, last.sample + last.length - audio.sample))
        if not audio.length or not audio.channels or self.finished:
            return
        try:
            if last:
                self._bridge(last, audio)
            self._last = audio
            while audio.length and not self.finished:
                part = self._part_for(audio)
                length = self._take(part, audio.length)
                part.add_audio(replace(audio, samples=audio.samples[:, :length]))
                audio = _from(audio, length)
        except OSError as error:
            raise self._fail(error) from None
        self.tend()

    def tend(self) -> None:
        """Call it now and then while no audio comes."""
        try:
            if self._part:
                self._part.tend()
        except (OSError, WasnError) as error:
            raise self._fail(error) from None

    def close(self) -> None:
        self.finished = True
        try:
            self._end_part()
        except OSError as error:
            raise self._fail(error) from None

    def _bridge(self, last: Audio, audio: Audio) -> None:
        """Keeps the files' time true across lost blocks and across a restart of the fusion."""
        cause: Cause = "lost"
        length = audio.sample - last.sample - last.length
        if audio.stream != last.stream:
            cause, length = "restart", (audio.time_ns - last.time_ns) * audio.rate // 10**9 - last.length
            log.info("the fusion began a new stream, so the channels' offsets may differ from here on")
        if audio.rate != last.rate or length > MAX_SILENCE_S * audio.rate:
            self._end_part()
            return
        while length > 0 and not self.finished:
            part = self._part_for(replace(last, time_ns=audio.time_ns - length * 10**9 // audio.rate))
            taken = self._take(part, length)
            part.add_silence(taken, cause)
            length -= taken

    def _take(self, part: Part, length: int) -> int:
        length = min(length, self._room(part), max(1, round(min(self._remaining_s * part.rate, length))))
        self._remaining_s -= length / part.rate
        self.finished = self._remaining_s * part.rate < 0.5
        return length

    def _room(self, part: Part, more_channels: int = 0) -> int:
        if part.side.entries >= MAX_SIDE_ENTRIES:
            return 0
        return max(1, round(min(self._split_s * part.rate, part.max_length(more_channels)))) - part.length

    def _part_for(self, audio: Audio) -> Part:
        keys = list(dict.fromkeys((row.node, row.channel) for row in audio.channels))
        if part := self._part:
            known = set(part.keys)
            new = [key for key in keys if key not in known]
            if self._room(part, len(new)) > 0 and (not new or self._widen(part, new)):
                return part
            self._end_part()
        if not self._parts:
            self._names.make_way()
        self._parts += 1
        columns = list(dict.fromkeys([*self._columns, *keys]))
        self._part = Part(self._names, self._parts, audio.rate, audio.time_ns, columns, self._with_side)
        log.info("writing %s", printable(str(self._names.sound(self._parts))))
        return self._part

    def _widen(self, part: Part, keys: list[Key]) -> bool:
        if part.length * (len(part.keys) + len(keys)) > MAX_REWRITE_SAMPLES:
            return False
        try:
            part.widen(keys)
        except OSError:  # no room for the copy, or Windows, which cannot rename an open file
            return False
        return True

    def _end_part(self, complete: bool = True) -> None:
        part, self._part = self._part, None
        if part is None:
            return
        try:
            part.close(complete)
        finally:
            self._columns = part.side.present()
            self.stored_s += part.stored_length / part.rate
            self.first_path = self.first_path or next(iter(part.paths), None)
            self.files += len(part.paths)
            self.clipped += part.clipped
            for (node, channel), length in part.side.gap_lengths().items():
                if length and not channel:
                    self.gaps_s[node] += length / part.rate

    def _fail(self, error: OSError | WasnError) -> WasnError:
        self.finished = True
        with suppress(OSError, WasnError):
            self._end_part(complete=False)
        label = printable(str(self._names.sound(self._parts)))
        problem = f"{label}: cannot be written: {error.strerror or error}" if isinstance(error, OSError) else error
        return WasnError(f"{problem}\nThe first {self.stored_s:.1f} s are saved." if self.stored_s else str(problem))


def _from(audio: Audio, first: int) -> Audio:
    time_ns = audio.time_ns + first * 10**9 // audio.rate
    return replace(audio, sample=audio.sample + first, time_ns=time_ns, samples=audio.samples[:, first:])
