"""What every way of decoding a file hands to `AudioFile`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from wasn.files.description import StartTime

PIECE_FRAMES = 1 << 14
MIN_RATE, MAX_RATE = 4_000, 384_000

Samples = NDArray[np.float32]  # [channel, sample]


class DamageError(Exception):
    """The file, or the rest of it, cannot be decoded. The message continues a sentence that names the file."""


class UnreadError(DamageError):
    """The rest of the file seems to be good sound."""


class Note(Protocol):
    """Takes a problem in words. Of those of one `kind`, only the one with the highest `count` is kept."""

    def __call__(self, problem: str, kind: str = "", count: float = 0) -> None: ...


class AudioTrack(NamedTuple):
    number: int  # among the file's audio tracks, from 1
    channels: int


@dataclass(frozen=True, slots=True)
class Decoder:
    rate: int
    tracks: Sequence[AudioTrack]
    frames: int | None
    pieces: Callable[[Note], Iterator[Samples]]  # from the start, with the channels of all tracks
    remarks: Sequence[str] = ()
    start: StartTime | None = None

    @property
    def channels(self) -> int:
        return sum(track.channels for track in self.tracks)
