"""Consecutive frames, stacked as pyroomacoustics takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from wasn.errors import UsageError
from wasn.wire.topics import SSTFT, STFT, Channel, Frame

MAX_BLOCK_FRAMES = 100_000  # 27 minutes by default, and 400 MB for each channel
_TRUST = {"locked": 3, "holding": 2, "searching": 1}


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Frames without a gap. A channel is `valid` if it was in all of them, and has its least trusted `state`."""

    stream: str
    sample: int  # the first frame's
    time_ns: int
    rate: int
    size: int
    hop: int
    window: str
    padding: int
    channels: tuple[Channel, ...]
    spectra: NDArray[np.complex64]  # [frame, bin, channel]


class Stacker:
    def __init__(self, frames: int, topics: Sequence[bytes]) -> None:
        if topics not in ((STFT,), (SSTFT,)):
            raise UsageError("blocks() needs a subscriber to just one topic, 'stft' or 'sstft'.")
        if not isinstance(frames, Integral) or not 1 <= frames <= MAX_BLOCK_FRAMES:
            raise UsageError(f"A block holds a whole number of frames from 1 to {MAX_BLOCK_FRAMES}, not {frames!r}.")
        self._length: int = frames
        self._frames: list[Frame] = []

    def push(self, frame: Frame) -> Block | None:
        if self._frames and not _follows(frame, self._frames[-1]):
            self._frames = []
        self._frames.append(frame)
        if len(self._frames) < self._length:
            return None
        frames, self._frames, first = self._frames, [], self._frames[0]
        channels = tuple(_least_trusted(past) for past in zip(*(frame.channels for frame in frames), strict=True))
        spectra = np.stack([frame.spectra.T for frame in frames])
        header = {field.name: getattr(first, field.name) for field in fields(Block)}
        return replace(Block(**header), channels=channels, spectra=spectra)


def _follows(frame: Frame, last: Frame) -> bool:
    same_rows = [channel[:2] for channel in frame.channels] == [channel[:2] for channel in last.channels]
    return same_rows and (frame.stream, frame.size, frame.sample) == (last.stream, last.size, last.sample + last.hop)


def _least_trusted(past: Sequence[Channel]) -> Channel:
    worst = min(past, key=lambda channel: _TRUST.get(channel.state, 0))
    return worst._replace(valid=all(channel.valid for channel in past))
