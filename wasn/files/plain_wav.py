"""Reads uncompressed WAV files, whatever their header says of their length.

A recorder that dies, or writes on past 4 GB, leaves a length that is too small. libsndfile believes it, and would
silently return a part of the recording, or nothing. It is also several times slower than NumPy at this.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from wasn.files.bwf import BEXT, start_in_bext
from wasn.files.description import StartTime
from wasn.files.wav_format import FLOAT, INTEGER

EXTENSIBLE = 0xFFFE
WIDTHS = {INTEGER: (1, 2, 3, 4), FLOAT: (4, 8)}
PIECE_SAMPLES = 1 << 16
MAX_CHUNKS = 1000  # before the samples; recorders write about ten
MAX_PADDING = 512  # after the samples, this much is taken for padding or an ID3v1 tag


@dataclass(frozen=True, slots=True)
class PlainWav:
    path: Path
    rate: int
    channels: int
    coding: int
    width: int
    first_byte: int
    frames: int
    misstated: bool  # the header gives another length
    end_byte: int  # where another WAV would begin, if several were joined
    start: StartTime | None

    def pieces(self) -> Iterator[NDArray[np.float32]]:
        frame_bytes, frames = self.channels * self.width, max(1, PIECE_SAMPLES // self.channels)
        with self.path.open("rb") as file:
            file.seek(self.first_byte)
            for first in range(0, self.frames, frames):
                data = file.read(min(frames, self.frames - first) * frame_bytes)
                yield self._decode(data[: len(data) - len(data) % frame_bytes]).reshape(-1, self.channels).T

    def _decode(self, data: bytes) -> NDArray[np.float32]:
        if self.coding == FLOAT:
            with np.errstate(all="ignore"):
                return np.frombuffer(data, f"<f{self.width}").astype(np.float32)
        if self.width == 1:  # 8-bit samples alone are unsigned
            return (np.frombuffer(data, np.uint8) / 128 - 1).astype(np.float32)
        if self.width == 3:  # as overlapping words, less the byte that belongs to the sample before
            words = np.ndarray(len(data) // 3, "<i4", b"\0" + data, strides=3) >> 8
        else:
            words = np.frombuffer(data, f"<i{self.width}")
        return np.multiply(words, np.float32(2.0 ** (1 - 8 * self.width)), dtype=np.float32)


def find_plain_wav(path: Path, at: int = 0) -> PlainWav | None:
    """The WAV that begins at this byte. None for any other kind of file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(at)
        if not re.fullmatch(rb"(RIFF|RF64|BW64)....WAVE", riff := file.read(12), re.DOTALL):
            return None
        chunks, stated = _read_header(file)
        first_byte = file.tell()
        if stated is None or len(form := chunks.get(b"fmt ", b"")) < 16:
            return None
        riff_bytes = int.from_bytes(riff[4:8], "little")
        if len(long_sizes := chunks.get(b"ds64", b"")) >= 16:
            riff_bytes, stated = struct.unpack_from("<QQ", long_sizes)
        unfinished = size - first_byte - stated > MAX_PADDING and not _metadata_follows(file, first_byte + stated, size)
    coding, channels, rate, _, frame_bytes = struct.unpack_from("<HHIIH", form)
    if coding == EXTENSIBLE:
        coding = int.from_bytes(form[24:26], "little")
    if not channels or not rate or frame_bytes / channels not in WIDTHS.get(coding, ()):
        return None
    misstated = unfinished or stated > size - first_byte
    frames = (size - first_byte if misstated else stated) // frame_bytes
    end_byte = size if misstated else min(size, max(at + 8 + riff_bytes, first_byte + stated))
    start = start_in_bext(chunks.get(b"bext", b""), rate)
    return PlainWav(
        path, rate, channels, coding, frame_bytes // channels, first_byte, frames, misstated, end_byte, start
    )


def _read_header(file: BinaryIO) -> tuple[dict[bytes, bytes], int | None]:
    """The start of each chunk before the samples, and the samples' stated size. Leaves the file at the samples."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(MAX_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            return chunks, size
        chunks[name] = file.read(min(size, BEXT.size))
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
