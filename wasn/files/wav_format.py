"""The bytes of a WAV file or stream. Its format chunk is the plain one, which claims no layout of speakers."""

import struct
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from wasn.files.bwf import chunk, description_chunks
from wasn.files.description import Description

Bits = Literal["16", "24", "float"]

INTEGER, FLOAT = 1, 3
WIDTHS: dict[Bits, int] = {"16": 2, "24": 3, "float": 4}
UNKNOWN = 2**32 - 1  # as a size: see the ds64 chunk, or read to the end
MAX_WAV_BYTES = 2**32 - 2**24  # what a WAV header can count, less room for itself
DS64 = struct.Struct("<QQQI")


def whole_numbers(samples: NDArray[np.float32], bits: Bits) -> NDArray[np.int32]:
    """`[sample, channel]`, rounded and clipped, in the high bits of a word. Without dither, so zeros stay zeros."""
    full_scale = 2 ** (int(bits) - 1)
    scaled = np.rint(samples.clip(-1, 1 - 1 / full_scale) * np.float32(full_scale))
    return np.ascontiguousarray(scaled.T, "<i4") << 32 - int(bits)


class WavFormat:
    """`description` None leaves out all chunks that a reader does not need."""

    def __init__(self, rate: int, channels: int, bits: Bits, description: Description | None) -> None:
        self.frame_bytes = WIDTHS[bits] * channels
        self._bits = bits
        self._description = description_chunks(description, rate) if description else b""
        coding, extension = (FLOAT, bytes(2)) if bits == "float" else (INTEGER, b"")
        form = struct.pack(
            "<HHIIHH", coding, channels, rate, rate * self.frame_bytes, self.frame_bytes, 8 * WIDTHS[bits]
        )
        self._form = chunk(b"fmt ", form + extension)

    def encode(self, samples: NDArray[np.float32]) -> bytes:
        if self._bits == "float":
            # `stack` interleaves several channels faster than `tobytes` does, but is slow to call.
            interleaved = samples if len(samples) == 1 else np.stack(list(samples), axis=1)
            return interleaved.astype("<f4", copy=False).tobytes()
        words = whole_numbers(samples, self._bits)
        return words.view(np.uint8).reshape(-1, 4)[:, 4 - WIDTHS[self._bits] :].tobytes()

    def header(self, frames: int, rf64: bool = False, padded: bool = False) -> bytes:
        """Always of the same length, so that a file can become RF64 as it grows. `padded`: a byte ends odd data."""
        size = frames * self.frame_bytes
        rf64 = rf64 or size > MAX_WAV_BYTES
        rest = self._fact(UNKNOWN if rf64 else frames) + self._description
        total = 4 + 8 + DS64.size + len(self._form) + len(rest) + 8 + size + padded * (size % 2)
        if rf64:
            return _riff(
                b"RF64", UNKNOWN, chunk(b"ds64", DS64.pack(total, size, frames, 0)) + self._form + rest, UNKNOWN
            )
        return _riff(b"RIFF", total, self._form + chunk(b"JUNK", bytes(DS64.size)) + rest, size)

    def stream_header(self, frames: int | None = None) -> bytes:
        """Without `frames`, its sizes tell a reader to go on to the end."""
        if frames is None or frames * self.frame_bytes > MAX_WAV_BYTES:
            return _riff(b"RIFF", UNKNOWN, self._form + self._description, UNKNOWN)
        chunks, size = self._form + self._description, frames * self.frame_bytes
        return _riff(b"RIFF", 4 + len(chunks) + 8 + size, chunks, size)

    def _fact(self, frames: int) -> bytes:
        return chunk(b"fact", struct.pack("<I", frames)) if self._bits == "float" else b""


def _riff(kind: bytes, total: int, chunks: bytes, size: int) -> bytes:
    return struct.pack("<4sI4s", kind, total, b"WAVE") + chunks + struct.pack("<4sI", b"data", size)
