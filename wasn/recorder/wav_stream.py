"""`-o -`: a recording as one WAV stream. Its rate and its channels are those of the first block."""

import logging
import os
import stat
from contextlib import suppress
from dataclasses import replace
from typing import Self

from wasn.errors import WasnError
from wasn.files.wav_format import Bits, WavFormat
from wasn.recorder.columns import Column, arrange, columns_of, describe
from wasn.recorder.pipe import Pipe
from wasn.recorder.splicer import Break, Silence, Splicer
from wasn.recorder.tally import Tally
from wasn.wire.names import one_line
from wasn.wire.topics import Audio, Channel

log = logging.getLogger(__name__)


class WavStream:
    """An `Output`. If it is `described`, the header has the channels' names and the start time."""

    def __init__(self, pipe: Pipe, bits: Bits, seconds: float | None, described: bool) -> None:
        self._pipe, self._bits, self._described = pipe, bits, described
        self._seconds = seconds
        self._splicer = Splicer(seconds)
        self._tally = Tally(clips=bits != "float")
        self._columns: list[Column] = []
        self._matching_rows: tuple[Channel, ...] | None = None  # the last rows that matched the columns exactly
        self._left_out: set[str] = set()
        self._rate = self._frames = 0
        self._format: WavFormat

    @property
    def finished(self) -> bool:
        return self._splicer.finished or self._pipe.reader_left

    def write(self, audio: Audio) -> None:
        if self._rate not in (0, audio.rate):
            raise WasnError(f"The fusion's rate changed from {self._rate} to {audio.rate} Hz, which ends the stream.")
        for piece in self._splicer.push(audio):
            if isinstance(piece, Break):
                log.warning("the break was too long to fill with silence, so the stream skips it")
            elif isinstance(piece, Silence):
                self._tally.add(piece)
                second = bytes(self._format.frame_bytes * self._rate)
                for first in range(0, piece.length, self._rate):
                    self._send(second[: self._format.frame_bytes * (piece.length - first)])
            else:
                self._write_audio(piece)

    def tend(self) -> None:
        pass

    def summary(self) -> list[str] | None:
        if self._pipe.reader_left:
            return None
        seconds = max(0, self._tally.seconds - self._pipe.dropped_s)
        return [f"Wrote {seconds:.1f} s to standard output.", *self._tally.lines()] if self._frames else []

    def failures(self) -> list[str]:
        dropped_s = self._pipe.dropped_s
        return [f"{dropped_s:.1f} s were dropped, because the reader did not take them."] if dropped_s else []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pipe.close()
        if self._frames and not self._pipe.dropped_s:
            self._state_length()

    def _write_audio(self, audio: Audio) -> None:
        if not self._columns:
            self._columns, self._rate = columns_of(audio), audio.rate
            description = describe(self._columns, audio.time_ns) if self._described else None
            self._format = WavFormat(self._rate, len(self._columns), self._bits, description)
            # Where the length is known, sox and ffmpeg then do not warn of an early end.
            self._pipe.start(self._format.stream_header(round(self._seconds * self._rate) if self._seconds else None))
            log.info("writing %d channel(s) at %d Hz to standard output", len(self._columns), self._rate)
        if audio.channels is self._matching_rows or [row[:2] for row in audio.channels] == self._columns:
            self._matching_rows, samples = audio.channels, audio.samples
        else:
            audio = self._without_newcomers(audio)
            samples = arrange(audio, self._columns)
        self._tally.add(audio)
        self._send(self._format.encode(samples))

    def _without_newcomers(self, audio: Audio) -> Audio:
        known = set(self._columns)
        rows = [index for index, row in enumerate(audio.channels) if (row.node, row.channel) in known]
        if len(rows) < len(audio.channels):
            for node in {node for node, _ in set(columns_of(audio)) - known} - self._left_out:
                self._left_out.add(node)
                log.warning("%s is left out: a stream cannot gain channels. Start it again.", one_line(node))
            audio = replace(audio, channels=tuple(audio.channels[row] for row in rows), samples=audio.samples[rows])
        return audio

    def _send(self, data: bytes) -> None:
        frames = len(data) // self._format.frame_bytes
        self._frames += frames
        self._pipe.write(data, frames / self._rate)

    def _state_length(self) -> None:
        """Puts the true length in the header, if standard output is a file that holds just this stream."""
        header, descriptor = self._format.stream_header(self._frames), self._pipe.descriptor
        with suppress(OSError):
            status = os.fstat(descriptor)
            if stat.S_ISREG(status.st_mode) and status.st_size == len(header) + self._frames * self._format.frame_bytes:
                os.lseek(descriptor, 0, os.SEEK_SET)
                os.write(descriptor, header)
                os.ftruncate(descriptor, status.st_size)  # after `>>`, that write went to the end
                os.lseek(descriptor, 0, os.SEEK_END)
