"""Plays a file as a microphone would hear it."""

import logging
import math

import numpy as np
from numpy.typing import NDArray

from wasn.errors import UsageError, WasnError
from wasn.files.audio import AudioFile
from wasn.node.settings import NodeSettings
from wasn.node.source import Chunk
from wasn.service import SECOND_NS
from wasn.wire import limits
from wasn.wire.names import one_line

log = logging.getLogger(__name__)

READ_FRAMES = 1 << 14
SKIPS_AT_ONCE = 64  # files are read, never sought, so a long skip is spread over turns of the node's loop
ASLEEP_S = 45  # after a shorter pause of the process, what it missed is sent as backlog; after this, it is a new stream


class FileCursor:
    """A file's samples in order, and round and round if it loops."""

    def __init__(self, file: AudioFile, loop: bool) -> None:
        self.position = 0
        self.ended = False
        self._file, self._loop = file, loop
        self._length: int | None = None  # known after the first pass
        self._blocks = file.blocks(READ_FRAMES)
        first = next(self._blocks, None)
        if first is None:
            raise WasnError(f"{file.label}: holds no samples.")
        self._rest = first

    def read(self, length: int) -> NDArray[np.float32]:
        """The next samples; fewer than asked for only at the end."""
        pieces = []
        while length and not self.ended:
            piece, self._rest = self._rest[:, :length], self._rest[:, length:]
            pieces.append(piece)
            length -= piece.shape[1]
            self.position += piece.shape[1]
            if not self._rest.size:
                self._refill()
        return pieces[0] if len(pieces) == 1 else np.concatenate([self._rest[:, :0], *pieces], axis=1)

    def skip_towards(self, position: int) -> None:
        for _ in range(SKIPS_AT_ONCE):
            if self._length:
                self.position += (position - self.position) // self._length * self._length
            self.read(min(position - self.position, READ_FRAMES))

    def _refill(self) -> None:
        block = next(self._blocks, None)
        if block is None and self._loop:
            self._length = self._length or self.position
            self._blocks = self._file.blocks(READ_FRAMES)
            block = next(self._blocks, None)
        if block is None:
            self.ended = True
        else:
            self._rest = block


class FileSource:
    """A `Source` whose first sample falls at `start_ns`. Its stamps are exact, which no sound card's are."""

    identity = None

    def __init__(self, file: AudioFile, settings: NodeSettings, start_ns: int) -> None:
        if settings.channels is not None and max(settings.channels) >= file.channels:
            raise UsageError(f"{file.label}: has no channel {max(settings.channels)}, only 0 to {file.channels - 1}.")
        self.device = one_line(file.path.name)
        self.channels = len(settings.channels) if settings.channels else file.channels
        if self.channels > limits.MAX_NODE_CHANNELS:
            raise UsageError(f"{file.label}: choose up to {limits.MAX_NODE_CHANNELS} of its channels with --channels.")
        self.fault: str | None = None
        self.finished = False
        self._file, self._cursor = file, FileCursor(file, settings.loop)
        self._rows = list(settings.channels) if settings.channels else slice(None)
        self._start_ns = start_ns
        self._sample_ns = SECOND_NS / (file.rate * (1 + settings.clock_ppm * 1e-6))
        self._block = math.ceil(file.rate * settings.capture_ms(direct=True) / 1000)
        self._take = 0
        self._skipping = True
        self._problems_told = 0

    def read(self, now_ns: int) -> list[Chunk]:
        cursor = self._cursor
        heard = max(0, int((now_ns - self._start_ns) / self._sample_ns))
        if not self._skipping and heard - cursor.position > ASLEEP_S * self._file.rate:
            self._take += 1
            self._skipping = True
        if self._skipping and heard - cursor.position > self._block:
            cursor.skip_towards(heard)
            if cursor.ended:
                log.warning("the rest of %s lies in the past", self._file.label)
            self._skipping = cursor.position < heard
        else:
            self._skipping = False
        chunks = []
        while not (self._skipping or cursor.ended) and self._time_ns(cursor.position + self._block) <= now_ns:
            first = cursor.position
            samples = cursor.read(self._block)[self._rows]
            chunks.append(
                Chunk(self._take, self._file.rate, first, self._time_ns(cursor.position), samples, last=cursor.ended)
            )
        self.finished = cursor.ended
        for problem in self._file.problems[self._problems_told :]:
            log.warning("%s", problem)
            self._problems_told += 1
        return chunks

    def plan_read(self, spare_ns: int) -> int | None:
        blocks = 1 + int(spare_ns / self._sample_ns) // self._block
        return None if self.finished else self._time_ns(self._cursor.position + blocks * self._block)

    def prefer_rate(self, rate: int) -> None:
        pass

    def hung_s(self, now_ns: int) -> float:
        return 0.0

    def close(self) -> bool:
        return True

    def _time_ns(self, sample: int) -> int:
        return self._start_ns + round(sample * self._sample_ns)
