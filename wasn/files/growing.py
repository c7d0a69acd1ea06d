"""Sound files whose header is correct after every append, so that they open after `kill -9` or a full disk."""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import soundfile
from numpy.typing import NDArray

from wasn.errors import UsageError
from wasn.files.description import Description
from wasn.files.flac_tags import LAST_BLOCK, comment_block
from wasn.files.names import printable
from wasn.files.wav_format import Bits, WavFormat, whole_numbers

MAX_FLAC_CHANNELS = 8


class _RawFile:
    """A new file, or an empty draft, that takes each piece whole or not at all."""

    def __init__(self, path: Path, is_draft: bool) -> None:
        self._file = path.open("wb" if is_draft else "xb", buffering=0)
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

    @property
    def closed(self) -> bool:
        return self._file.closed

    def move(self, target: Path) -> None:
        """Takes the target's place. It is closed meanwhile, because Windows cannot rename an open file."""
        path = Path(self._file.name)
        self._file.close()
        try:
            path = path.replace(target)
        finally:
            self._file = path.open("r+b", buffering=0)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


class GrowingWav:
    """libsndfile would put the length right only on closing. Past 4 GB, the file becomes RF64."""

    def __init__(self, disk: _RawFile, rate: int, bits: Bits, description: Description, rf64: bool) -> None:
        self.disk = disk
        self.length = 0
        self._rate, self._bits, self._rf64 = rate, bits, rf64
        self.describe(description)

    def describe(self, description: Description) -> None:
        """Once the file holds sound, only the value of the start time may change."""
        self._format = WavFormat(self._rate, len(description.names), self._bits, description)

    def append(self, samples: NDArray[np.float32]) -> None:
        header = b"" if self.disk.size else self._format.header(0, self._rf64)
        self.disk.append(header + self._format.encode(samples))
        self.length += samples.shape[1]
        self.disk.patch(0, self._format.header(self.length, self._rf64))

    def close(self) -> None:
        with contextlib.closing(self.disk):
            if self.disk.size and not self.disk.closed:
                self.disk.append(bytes(self.disk.size % 2))
                self.disk.patch(0, self._format.header(self.length, self._rf64, padded=True))


class GrowingFlac:
    """libsndfile encodes into this object, which counts the frames into the header (RFC 9639, 8.2) and adds the tags.

    Python's signal handlers must not run in libsndfile's callbacks, so keep it off the main thread if they raise.
    """

    _BLOCK_SIZE, _LENGTH = slice(10, 12), slice(21, 26)  # in the file; the length has the low 36 of its 40 bits
    _FLAGS, _TAGS = 4, 42  # where the first block says if it is the last, and where it ends
    _FRAME_START = b"\xff\xf8"

    def __init__(self, disk: _RawFile, rate: int, bits: Bits, description: Description) -> None:
        self.disk = disk
        self.length = 0
        self._rate, self._bits = rate, bits
        self._given = 0
        self._header = bytearray()
        self._place = self._end = 0
        self._failure: OSError | None = None
        self.describe(description)
        self._encoder = soundfile.SoundFile(self, "w", rate, len(description.names), f"PCM_{bits}", format="FLAC")

    def describe(self, description: Description) -> None:
        """Once the file holds sound, only the value of the start time may change."""
        self._tags = comment_block(description, self._rate)
        if self.disk.size:
            self.disk.patch(self._TAGS, self._tags)

    def append(self, samples: NDArray[np.float32]) -> None:
        self._given += samples.shape[1]
        self._encoder.write(whole_numbers(samples, self._bits))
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
            self._header[self._FLAGS] &= ~LAST_BLOCK
            self.disk.append(data if self.disk.size else bytes(self._header[: self._TAGS]) + self._tags + data)
            self.length = length
            self.disk.patch(self._LENGTH.start, bytes(self._header[self._LENGTH]))


Growing = GrowingWav | GrowingFlac


@dataclass(frozen=True, slots=True)
class Encoding:
    suffix: str
    bits: Bits

    @classmethod
    def for_output(cls, path: Path, bits: Bits | None, suffixes: tuple[str, ...]) -> Self:
        """Without `bits`, the most precise encoding that this kind of file can hold."""
        label, suffix = printable(str(path)), path.suffix.lower()
        if suffix not in suffixes:
            raise UsageError(f"{label}: the output's name must end in {', '.join(suffixes[:-1])} or {suffixes[-1]}")
        if (suffix, bits) == (".flac", "float"):
            raise UsageError(f"{label}: FLAC cannot hold floats; choose --bits 16 or 24, or write a .wav")
        return cls(suffix, bits or ("24" if suffix == ".flac" else "float"))

    @property
    def clips(self) -> bool:
        return self.bits != "float"

    def create(self, path: Path, rate: int, description: Description, is_draft: bool = False) -> Growing:
        disk = _RawFile(path, is_draft)
        if self.suffix != ".flac":
            return GrowingWav(disk, rate, self.bits, description, self.suffix == ".rf64")
        try:
            return GrowingFlac(disk, rate, self.bits, description)
        except soundfile.LibsndfileError as error:
            disk.close()
            path.unlink()
            raise OSError(0, error.error_string) from None
