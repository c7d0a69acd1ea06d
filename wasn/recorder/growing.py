"""Sound files whose header is true after every append, so that they open after `kill -9` or a full disk."""

import contextlib
import os
import struct
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from wasn.files.audio import MAX_CHANNELS
from wasn.files.writer import MAX_FLAC_CHANNELS, MAX_WAV_BYTES


class _Disk:
    """A new file that takes each piece whole or not at all."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self.size = 0

    def append(self, data: bytes) -> None:
        try:
            self.patch(self.size, data)
        except OSError:
            with contextlib.suppress(OSError):
                self._file.truncate(self.size)
            raise
        self.size += len(data)

    def patch(self, place: int, data: bytes) -> None:
        self._file.seek(place)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


class GrowingWav:
    """32-bit floats: the published samples, unchanged. libsndfile would put the length right only on closing."""

    max_channels = MAX_CHANNELS
    _HEADER = struct.Struct("<4sI4s 4sIHHIIHHH 4sII 4sI")
    _IEEE_FLOAT = 3

    def __init__(self, path: Path, rate: int, channels: int) -> None:
        self.disk = _Disk(path)
        self.length = 0
        self.clipped = 0
        self._rate, self._channels = rate, channels

    @staticmethod
    def max_length(channels: int) -> int:
        return MAX_WAV_BYTES // (4 * channels)

    def append(self, samples: NDArray[np.float32]) -> None:
        header = b"" if self.disk.size else self._header()
        self.disk.append(header + samples.T.astype("<f4").tobytes())
        self.length += samples.shape[1]
        self.disk.patch(0, self._header())

    def close(self) -> None:
        self.disk.close()

    def _header(self) -> bytes:
        stride = 4 * self._channels
        riff = b"RIFF", self._HEADER.size - 8 + stride * self.length, b"WAVE"
        form = b"fmt ", 18, self._IEEE_FLOAT, self._channels, self._rate, self._rate * stride, stride, 32, 0
        return self._HEADER.pack(*riff, *form, b"fact", 4, self.length, b"data", stride * self.length)


class GrowingFlac:
    """24 bits. libsndfile encodes into this object, which counts the frames into the header (RFC 9639, 8.2)."""

    max_channels = MAX_FLAC_CHANNELS
    _BLOCK_SIZE, _LENGTH = slice(10, 12), slice(21, 26)  # in the file; the length has the low 36 of its 40 bits
    _FRAME_START = b"\xff\xf8"

    def __init__(self, path: Path, rate: int, channels: int) -> None:
        self.disk = _Disk(path)
        self.length = 0
        self.clipped = 0
        self._given = 0
        self._header = bytearray()
        self._place = self._end = 0
        self._failure: OSError | None = None
        self._encoder = soundfile.SoundFile(self, "w", rate, channels, "PCM_24", format="FLAC")

    @staticmethod
    def max_length(channels: int) -> int:
        return GrowingWav.max_length(channels)  # FAT32, as on memory cards, has the same limit

    def append(self, samples: NDArray[np.float32]) -> None:
        self.clipped += int(np.count_nonzero(np.abs(samples) > 1))
        self._given += samples.shape[1]
        self._encoder.write(np.ascontiguousarray(samples.T.clip(-1, 1)))
        if self._failure:
            raise self._failure

    def close(self) -> None:
        failed_before = self._failure
        self._encoder.close()
        self.disk.close()
        if self._failure and not failed_before:
            raise self._failure

    # What libsndfile calls. No exception can pass through it, so a failure is kept for later.

    def write(self, data: bytes) -> int:
        if not self._failure:
            try:
                self._store(data)
            except OSError as error:
                self._failure = error
        self._place += len(data)
        self._end = max(self._end, self._place)
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._end)[whence]
        return self._place

    def tell(self) -> int:
        return self._place

    def _store(self, data: bytes) -> None:
        if self._place < self._end:  # on closing, the encoder completes the header itself
            self.disk.patch(self._place, data)
        elif not data.startswith(self._FRAME_START):
            self._header += data
        else:
            # A length of 0 means "unknown", which many readers refuse: the header goes out with the first frame.
            length = min(self._given, self.length + int.from_bytes(self._header[self._BLOCK_SIZE]))
            self._header[self._LENGTH] = (self._header[self._LENGTH][0] >> 4 << 36 | length).to_bytes(5)
            self.disk.append(data if self.disk.size else bytes(self._header) + data)
            self.length = length
            self.disk.patch(self._LENGTH.start, bytes(self._header[self._LENGTH]))


Growing = GrowingWav | GrowingFlac
FORMATS: dict[str, type[Growing]] = {".wav": GrowingWav, ".flac": GrowingFlac}
