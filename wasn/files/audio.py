"""Reads any recording from start to end, in blocks, and never seeks: seeking in MP3 and AAC is not exact."""

import os
import stat
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wasn.errors import WasnError
from wasn.files.decoder import MAX_RATE as MAX_RATE
from wasn.files.decoder import MIN_RATE as MIN_RATE
from wasn.files.decoder import DamageError, UnreadError
from wasn.files.decoders import open_decoder
from wasn.files.description import channel_names
from wasn.files.names import printable

MAX_CHANNELS = 256
MAX_SAMPLE = 2.0**32  # float files may hold unscaled integers; anything larger is not sound
UNUSABLE_SAMPLES = "some samples are NaN, infinite or absurdly large, and were read as 0"
BLOCK_FRAMES = 1 << 16


def usable(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    """The same array if all is well, or else a copy with zeros for samples that are NaN, infinite or too large."""
    if not samples.size or max(samples.max(), -samples.min()) <= MAX_SAMPLE:
        return samples
    return np.where(np.abs(samples) <= MAX_SAMPLE, samples, np.float32(0))


class AudioFile:
    """A recording on disk. It holds no open file, and can be read any number of times.

    Its channels are those of all its audio tracks, or of the one `track`, counted from 1. With `fit_picture`, a
    video's sound begins and ends with its picture.

    `frames` is what the header claims, or None; it may be wrong. `problems` gathers, in words, whatever
    had to be mended while reading. `unread` is the one among them, if any, that left good sound unread.
    """

    def __init__(self, path: str | os.PathLike[str], track: int | None = None, fit_picture: bool = False) -> None:
        self.path = Path(path)
        self.label = printable(str(path))
        self.problems: list[str] = []
        self.unread: str | None = None
        self._kinds: dict[str, tuple[int, float]] = {}  # each kind's place in `problems`, and its count
        try:
            self._check_is_file()
            self._decoder = open_decoder(self.path, track, fit_picture)
        except OSError as error:
            raise WasnError(f"{self.label}: cannot be read: {error.strerror}") from None
        except DamageError as error:
            raise WasnError(f"{self.label}: {error}") from None
        self.rate, self.channels, self.frames = self._decoder.rate, self._decoder.channels, self._decoder.frames
        self.start, self.tracks = self._decoder.start, self._decoder.tracks
        if not MIN_RATE <= self.rate <= MAX_RATE:
            raise WasnError(f"{self.label}: its rate is {self.rate} Hz, and wasn reads {MIN_RATE} to {MAX_RATE} Hz")
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise WasnError(f"{self.label}: it has {self.channels} channels, and wasn reads 1 to {MAX_CHANNELS}")
        for remark in self._decoder.remarks:
            self._note(remark)

    def channel_names(self, node: str) -> list[str]:
        if len(self.tracks) == 1:
            return channel_names(node, self.channels)
        return [name for number, channels in self.tracks for name in channel_names(f"{node}:track{number}", channels)]

    def blocks(self, frames: int = BLOCK_FRAMES) -> Iterator[NDArray[np.float32]]:
        """Finite samples as `[channel, sample]`, full scale at 1.0. Each block but the last has `frames` of them."""
        pending: list[NDArray[np.float32]] = []
        count = 0
        for piece in self._pieces():
            pending.append(piece)
            count += piece.shape[1]
            if count >= frames:
                joined = np.concatenate(pending, axis=1) if len(pending) > 1 else piece
                whole = count - count % frames
                for first in range(0, whole, frames):
                    yield np.ascontiguousarray(joined[:, first : first + frames])
                count -= whole
                pending = [joined[:, whole:]] if count else []
        if count:
            yield np.ascontiguousarray(np.concatenate(pending, axis=1))

    def _check_is_file(self) -> None:
        status = self.path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise DamageError("is a folder, not a recording")
        if not stat.S_ISREG(status.st_mode):
            raise DamageError("is a pipe or a device; save the recording to a file first")
        if status.st_size == 0:
            raise DamageError("is empty (0 bytes)")

    def _pieces(self) -> Iterator[NDArray[np.float32]]:
        count = 0
        try:
            for piece in self._decoder.pieces(self._note):
                count += piece.shape[1]
                if (mended := usable(piece)) is not piece:
                    self._note(UNUSABLE_SAMPLES)
                yield mended
        except OSError as error:
            raise WasnError(f"{self.label}: cannot be read: {error.strerror}") from None
        except DamageError as error:
            if not count:
                raise WasnError(f"{self.label}: {error}") from None
            self._note(f"only the first {count / self.rate:.1f} s could be read: {error}", "end")
            if isinstance(error, UnreadError):
                self.unread = self.problems[self._kinds["end"][0]]

    def _note(self, problem: str, kind: str = "", count: float = 0) -> None:
        """A file is read several times, and not always to its end, but each problem is told once."""
        line, kind = f"{self.label}: {problem}", kind or problem
        if kind not in self._kinds:
            self._kinds[kind] = len(self.problems), count
            self.problems.append(line)
        elif count > self._kinds[kind][1]:
            self._kinds[kind] = self._kinds[kind][0], count
            self.problems[self._kinds[kind][0]] = line
