"""Writes a recording's timeline to files, and decides where a new part begins."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from wasn.errors import WasnError
from wasn.files.atomic import write_error
from wasn.files.names import printable
from wasn.recorder.columns import Column, columns_of
from wasn.recorder.names import FileNames
from wasn.recorder.part import Part
from wasn.recorder.splicer import Break, Silence, Splicer, cut
from wasn.recorder.tally import Tally
from wasn.wire.topics import Audio

MAX_REWRITE_SAMPLES = 64_000_000  # a late node gets into the same file up to here: 11 minutes of 6 channels
MAX_SIDE_ENTRIES = 20_000  # about 1.5 MB of side file

log = logging.getLogger(__name__)


class Recorder:
    """`seconds` ends the recording, and `split_s` each part. A failure of the disk is a `WasnError`."""

    def __init__(
        self, names: FileNames, *, seconds: float | None = None, split_s: float | None = None, with_side: bool = True
    ) -> None:
        self._names, self._with_side = names, with_side
        self._splicer = Splicer(seconds)
        self._split_s = split_s or math.inf
        self._part: Part | None = None
        self._parts = 0
        self._carried_over: list[Column] = []  # from the last part to the next
        self._closed = False
        self._paths: list[Path] = []
        self._stored_s = 0.0
        self.tally = Tally(names.encoding.clips)

    @property
    def finished(self) -> bool:
        return self._closed or self._splicer.finished

    def write(self, audio: Audio) -> None:
        """Samples that were written before are skipped."""
        if self._closed:
            return
        try:
            for piece in self._splicer.push(audio):
                if isinstance(piece, Break):
                    self._end_part()
                else:
                    self._write(piece)
                    self.tally.add(piece)
        except (OSError, WasnError) as error:
            raise self._fail(error) from None
        self.tend()

    def tend(self) -> None:
        """Call it now and then while no audio comes."""
        if self._part:
            self._part.tend()

    def close(self) -> None:
        self._closed = True
        try:
            self._end_part()
        except (OSError, WasnError) as error:
            raise self._fail(error) from None

    def summary(self) -> list[str]:
        """What was written, once it is closed. Empty if that is nothing."""
        if not self._paths:
            return []
        more = f" and {len(self._paths) - 1} more" if len(self._paths) > 1 else ""
        return [f"Wrote {self._stored_s:.1f} s to {printable(str(self._paths[0]))}{more}.", *self.tally.lines()]

    def _write(self, piece: Audio | Silence) -> None:
        first = 0
        while first < piece.length:
            columns = columns_of(piece) if isinstance(piece, Audio) else []
            part = self._part_for(columns, piece.rate, piece.time_ns + first * 10**9 // piece.rate)
            length = min(piece.length - first, max(1, self._room(part)))
            if isinstance(piece, Audio):
                part.add_audio(cut(piece, first, first + length))
            else:
                part.add_silence(length, piece.cause)
            first += length

    def _room(self, part: Part, more: Sequence[Column] = ()) -> int:
        if part.side.entries >= MAX_SIDE_ENTRIES:
            return 0
        return max(1, round(min(self._split_s * part.rate, part.max_length(more)))) - part.length

    def _part_for(self, columns: list[Column], rate: int, time_ns: int) -> Part:
        if part := self._part:
            known = set(part.columns)
            new = [column for column in columns if column not in known]
            if self._room(part, new) > 0 and (not new or self._widen(part, new)):
                return part
            self._end_part()
        if not self._parts:
            self._names.remove_earlier()
        self._parts += 1
        columns = list(dict.fromkeys([*self._carried_over, *columns]))
        self._part = Part(self._names, self._parts, rate, time_ns, columns, self._with_side)
        log.info("writing %s", ", ".join(printable(str(path)) for path in self._part.layout))
        return self._part

    def _widen(self, part: Part, columns: list[Column]) -> bool:
        if part.rewritten_samples(columns) > MAX_REWRITE_SAMPLES:
            return False
        try:
            part.widen(columns)
        except OSError:  # no room for the copy, or, on Windows, another program has the file open
            return False
        return True

    def _end_part(self, complete: bool = True) -> None:
        part, self._part = self._part, None
        if part is None:
            return
        try:
            part.close(complete)
        finally:
            self._carried_over = part.side.present()
            self._stored_s += part.stored_length / part.rate
            self._paths += part.layout if part.stored_length else []

    def _fail(self, error: OSError | WasnError) -> WasnError:
        self._closed = True
        with suppress(OSError, WasnError):
            self._end_part(complete=False)
        problem = str(write_error(error.filename, error.strerror) if isinstance(error, OSError) else error)
        return WasnError(f"{problem}\nThe first {self._stored_s:.1f} s are saved." if self._stored_s else problem)
