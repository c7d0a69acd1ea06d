"""Prefers `delayed/`, which has the back-filled audio, and falls back on `audio/` for what it never brings."""

from collections import Counter, deque
from collections.abc import Callable

from wasn.wire.topics import Audio

MAX_HELD_BYTES = 256 * 2**20  # a minute of 64 channels
BLOCK_BYTES = 512  # what a held block takes besides its samples
MAX_STREAMS = 16  # late blocks of so many past streams are still recognized


class Merge:
    """While `delayed/` stands still for one node, only the live blocks have what the other nodes capture.

    Blocks go to `write` in order, but may overlap. A place in that order is a stream's number and a sample.
    """

    def __init__(self, write: Callable[[Audio], None]) -> None:
        self._write = write
        self._live: deque[tuple[int, Audio]] = deque()
        self._held_bytes = 0
        self._numbers: dict[str, int] = {}
        self._lacking: Counter[str] = Counter()  # samples, in the held blocks
        self._newest: Audio | None = None
        self.written = (0, 0)
        self.sealed = False  # no more live blocks are taken, and delayed ones only while live ones are held

    @property
    def held_s(self) -> float:
        """How far the live audio is ahead of what was written."""
        return len(self._live) * self._live[-1][1].length / self._live[-1][1].rate if self._live else 0.0

    @property
    def lacking_s(self) -> dict[str, float]:
        """How much of each node's sound the held blocks lack."""
        return {node: count / self._live[-1][1].rate for node, count in self._lacking.items() if count}

    @property
    def cut_off(self) -> set[str]:
        """The nodes that lack sound in the held blocks, and still send none."""
        sending = {row.node for row in self._newest.channels if row.state != "missing"} if self._newest else set()
        return self.lacking_s.keys() - sending

    def push(self, audio: Audio) -> None:
        live = audio.topic != "delayed"
        if live:
            self._newest = audio
        if self.sealed and (live or not self._live):
            return
        # Only live blocks tell the streams' order: an old stream's last delayed ones come after a new one's first.
        if audio.stream not in self._numbers:
            if self._numbers and not live:
                return
            self._numbers[audio.stream] = max(self._numbers.values(), default=0) + 1
            self._numbers = dict(list(self._numbers.items())[-MAX_STREAMS:])
        number = self._numbers[audio.stream]
        if live:
            self._live.append((number, audio))
            self._lacking.update(_lacking(audio))
            self._held_bytes += audio.samples.nbytes + BLOCK_BYTES
        else:
            while self._live and (self._live[0][0], self._live[0][1].sample) < (number, audio.sample):
                self._emit(*self._pop())
            self._emit(number, audio)
        while self._live and (_end(*self._live[0]) <= self.written or self._held_bytes > MAX_HELD_BYTES):
            self._emit(*self._pop())

    def flush(self) -> None:
        """Gives up waiting for the back-fill."""
        while self._live:
            self._emit(*self._pop())

    def _pop(self) -> tuple[int, Audio]:
        self._held_bytes -= self._live[0][1].samples.nbytes + BLOCK_BYTES
        self._lacking.subtract(_lacking(self._live[0][1]))
        return self._live.popleft()

    def _emit(self, number: int, audio: Audio) -> None:
        if _end(number, audio) > self.written:
            self.written = _end(number, audio)
            self._write(audio)


def _lacking(audio: Audio) -> dict[str, int]:
    return {row.node: audio.length for row in audio.channels if not row.valid}


def _end(number: int, audio: Audio) -> tuple[int, int]:
    return number, audio.sample + audio.length
