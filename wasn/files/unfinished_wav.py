"""WAV files whose header understates their length: the recorder died, or wrote on past 4 GB.

libsndfile believes such a header, and would silently return a part of the recording, or nothing.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

INTEGER, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
WIDTHS = {INTEGER: (1, 2, 3, 4), FLOAT: (4, 8)}
MAX_CHUNKS = 1000  # before the samples; recorders write about ten
MAX_PADDING = 512  # after the samples, this much is taken for padding or an ID3v1 tag


@dataclass(frozen=True, slots=True)
class UnfinishedWav:
    path: Path
    rate: int
    channels: int
    coding: int
    width: int
    first_byte: int
    frames: int

    def pieces(self, frames: int) -> Iterator[NDArray[np.float32]]:
        frame_bytes = self.channels * self.width
        with self.path.open("rb") as file:
            file.seek(self.first_byte)
            for first in range(0, self.frames, frames):
                data = file.read(min(frames, self.frames - first) * frame_bytes)
                yield self._decode(data[: len(data) - len(data) % frame_bytes]).reshape(-1, self.channels).T

    def _decode(self, data: bytes) -> NDArray[np.float32]:
        if self.coding == FLOAT:
            with np.errstate(all="ignore"):
                return np.frombuffer(data, f"<f{self.width}").astype(np.float32)
        words = np.zeros((len(data) // self.width, 4), np.uint8)
        words[:, -self.width :] = np.frombuffer(data, np.uint8).reshape(-1, self.width)
        if self.width == 1:  # 8-bit samples alone are unsigned
            words[:, -1] ^= 0x80
        return words.view("<i4")[:, 0].astype(np.float32) * np.float32(2.0**-31)


def find_unfinished(path: Path) -> UnfinishedWav | None:
    """None for a sound WAV, and for any other kind of file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if not re.fullmatch(rb"(RIFF|RF64|BW64)....WAVE", file.read(12), re.DOTALL):
            return None
        chunks, stated = _read_header(file)
        first_byte = file.tell()
        if stated is None or len(form := chunks.get(b"fmt ", b"")) < 16:
            return None
        if len(long_sizes := chunks.get(b"ds64", b"")) >= 16:
            stated = int.from_bytes(long_sizes[8:16], "little")
        if size - first_byte - stated <= MAX_PADDING or _metadata_follows(file, first_byte + stated, size):
            return None
    coding, channels, rate, _, frame_bytes = struct.unpack_from("<HHIIH", form)
    if coding == EXTENSIBLE:
        coding = int.from_bytes(form[24:26], "little")
    if not channels or not rate or frame_bytes / channels not in WIDTHS.get(coding, ()):
        return None
    frames = (size - first_byte) // frame_bytes
    return UnfinishedWav(path, rate, channels, coding, frame_bytes // channels, first_byte, frames)


def _read_header(file: BinaryIO) -> tuple[dict[bytes, bytes], int | None]:
    """The start of each chunk before the samples, and the samples' stated size. Leaves the file at the samples."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(MAX_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            return chunks, size
        chunks[name] = file.read(min(size, 40))
        file.seek(size + size % 2 - len(chunks[name]), 1)
    return chunks, None


def _metadata_follows(file: BinaryIO, end: int, size: int) -> bool:
    for start in (end, end + end % 2):  # not every writer pads a chunk to an even size
        file.seek(start)
        header = file.read(8)
        fits = start + 8 + int.from_bytes(header[4:], "little") <= size + 1
        if header.startswith((b"ID3", b"APETAGEX")) or (fits and re.match(rb"[\w ]{4}", header)):
            return True
    return False
