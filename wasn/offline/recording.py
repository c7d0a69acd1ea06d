"""What a job reads: recordings on disk or in memory, checked against the limits and converted to another rate."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np
import soxr
from numpy.typing import NDArray

from wasn.errors import UsageError, WasnError
from wasn.offline.gap_keeper import GapKeeper

MIN_SECONDS = 2.0  # a dozen frames of the likelihood
AMPLE_SECONDS = 10.0  # below this, the length may be why no common sound was found
MAX_HOURS = 48  # the search for the offset holds 5 MiB for each hour of each recording
MAX_RECORDINGS = 200  # each keeps two files open
MAX_TOTAL_CHANNELS = 1024  # libsndfile writes no more

Progress = Callable[[str, float], None]  # what is being done, and how much of it is done, from 0 to 1


def no_progress(task: str, share: float) -> None:
    pass


class Recording(Protocol):
    """`wasn.files.audio.AudioFile` is one."""

    label: str
    rate: int
    channels: int
    frames: int | None
    problems: list[str]

    def blocks(self, frames: int = ...) -> Iterator[NDArray[np.float32]]: ...


def check_count(count: int) -> None:
    if not 2 <= count <= MAX_RECORDINGS:
        raise UsageError(f"give from 2 to {MAX_RECORDINGS} recordings, not {count}; the first is the reference")


def check_recordings(recordings: Sequence[Recording]) -> None:
    """Refuses, before any work is done, what cannot be used."""
    if (total := sum(recording.channels for recording in recordings)) > MAX_TOTAL_CHANNELS:
        raise UsageError(f"the recordings have {total} channels together, and the limit is {MAX_TOTAL_CHANNELS}")
    for recording in recordings:
        needed = round(MIN_SECONDS * recording.rate)
        found = sum(block.shape[1] for block, _ in zip(recording.blocks(needed), range(1), strict=False))
        if found < needed:
            size = f"is too short ({found / recording.rate:.3g} s)" if found else "is empty (0 samples)"
            raise WasnError(f"{recording.label}: {size}; the shortest usable length is {MIN_SECONDS:g} s")


def is_silent(recording: Recording) -> bool:
    """Whether every channel is constant. It reads only up to the first sound."""
    return not any(np.ptp(block, axis=1).any() for block in recording.blocks())


def silence_complaint(label: str, is_reference: bool = False) -> str:
    advice = "put another recording first, as the reference" if is_reference else "had it permission to the microphone?"
    return f"{label}: is silent; {advice}"


def length_hint(seconds: float) -> str:
    """What to add where no common sound was found in so many seconds."""
    if seconds >= AMPLE_SECONDS:
        return ""
    return (
        f". {seconds:.1f} s may be too short: the shortest usable length is {MIN_SECONDS:g} s,"
        f" and about {AMPLE_SECONDS:g} s online or in noise"
    )


def converted(recording: Recording, rate: int, channel: int | None = None) -> Iterator[NDArray[np.float32]]:
    """`[channel, sample]` at another nominal rate, without delay. A fixed ratio keeps the clock's error in ppm.

    A gap stays exact zeros.
    """
    rows = slice(None) if channel is None else slice(channel, channel + 1)
    blocks = (block[rows] for block in recording.blocks())
    if rate == recording.rate:
        yield from blocks
        return
    count = recording.channels if channel is None else 1
    converter = soxr.ResampleStream(recording.rate, rate, count, "float32", "HQ")
    gaps = GapKeeper(recording.rate, rate)
    for block in blocks:
        gaps.find(block)
        yield gaps.restore(converter.resample_chunk(np.ascontiguousarray(block.T)).T)
    yield gaps.restore(converter.resample_chunk(np.zeros((0, count), np.float32), last=True).T)


class Tape:
    """A stream of `[channel, sample]` blocks, read by position. It keeps only what follows the last read's start."""

    def __init__(self, blocks: Iterator[NDArray[np.float32]], channels: int) -> None:
        self._blocks = blocks
        self._held = np.zeros((channels, 0), np.float32)
        self.end = 0  # one past the last sample that has been decoded

    def read(self, start: int, length: int) -> NDArray[np.float32]:
        """Zeros stand in before the stream's start and after its end."""
        pieces = [self._held]
        while self.end < start + length and (block := next(self._blocks, None)) is not None:
            pieces = [*pieces, block] if self.end > start else [block]
            self.end += block.shape[1]
        held = np.concatenate(pieces, axis=1) if len(pieces) > 1 else pieces[0]
        self._held = held = held[:, max(0, held.shape[1] - (self.end - start)) :]
        lead = min(length, max(0, self.end - held.shape[1] - start))
        found = held[:, : length - lead]
        if found.shape[1] == length:
            return found
        return np.pad(found, ((0, 0), (lead, length - lead - found.shape[1])))
