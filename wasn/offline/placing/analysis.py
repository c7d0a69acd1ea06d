"""A recording's channels at 16 kHz, each kept in a scratch file so that any part of it can be read again."""

import io
import os
import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import IO

import numpy as np
from numpy.typing import NDArray

from wasn.engine.intake.channels import ChannelLevels
from wasn.errors import WasnError
from wasn.offline.placing.contours import contours
from wasn.offline.recording import MAX_HOURS, Progress, Recording, converted, is_silent, no_progress

RATE = 16_000
MAX_CHANNELS = 8  # that are tried


@dataclass
class Analysis:
    """Serves both as a `engine.pair.Signal` and as `dsp.coherence.Samples`."""

    label: str
    silent: bool
    scratch: IO[bytes]
    end: int
    skipped: int = 0  # samples of the scratch file that lie before this excerpt
    start = channel = 0

    def read(self, start: int, length: int) -> NDArray[np.float32]:
        samples = np.zeros(length, np.float32)
        if start < self.end and start + length > 0:
            offset = samples.itemsize * (self.skipped + max(start, 0))
            inside = samples[max(-start, 0) : self.end - start]
            if sys.platform == "linux" and not isinstance(self.scratch, io.BytesIO):
                os.preadv(self.scratch.fileno(), [inside.data], offset)  # forked workers share the file's position
            else:
                self.scratch.seek(offset)
                self.scratch.readinto(inside.data)  # type: ignore[attr-defined]
        return samples

    def __len__(self) -> int:
        return self.end

    def __getitem__(self, span: slice) -> NDArray[np.float32]:
        start, stop, _ = span.indices(self.end)
        return self.read(start, max(0, stop - start))

    def excerpt(self, start: int, end: int) -> "Analysis":
        return replace(self, end=int(end - start), skipped=int(self.skipped + start))

    @cached_property
    def contours(self) -> NDArray[np.float32]:
        return contours(self)


class InputRecording:
    """A recording, and its `channels` in the order in which to try them. Each is analysed when first needed."""

    def __init__(self, recording: Recording, scratch: Callable[[], IO[bytes]], progress: Progress) -> None:
        self.label, self.rate = recording.label, recording.rate
        self._recording, self._scratch = recording, scratch
        self._analyses: dict[int, Analysis] = {}
        _check_length(self.label, self._expected)
        self.channels = _ranked_channels(recording)
        self.silent = self.analysis(0, progress).silent

    def __len__(self) -> int:
        return len(self.analysis(0))

    @cached_property
    def order(self) -> tuple[int, int]:
        """Sorts recordings by their length and their content, whatever their order as inputs."""
        return len(self), zlib.crc32(self.analysis(0).read(len(self) // 2, RATE).data)

    def analysis(self, rank: int, progress: Progress = no_progress) -> Analysis:
        if rank not in self._analyses:
            self._analyses[rank] = self._analyse(self.channels[rank], progress)
        return self._analyses[rank]

    @property
    def _expected(self) -> float:
        return (self._recording.frames or 0) * RATE / self.rate

    def _analyse(self, channel: int, progress: Progress) -> Analysis:
        label, scratch, length = self.label, self._scratch(), 0
        progress(task := f"Reading {label}", 0)
        for block in converted(self._recording, RATE, channel):
            length += block.shape[1]
            _check_length(label, length)
            try:
                scratch.write(np.ascontiguousarray(block[0]).data)
                scratch.flush()
            except OSError as error:
                raise WasnError(f"{label}: cannot keep its working copy (230 MB an hour): {error.strerror}") from None
            progress(task, length / self._expected if self._expected else 0)
        return Analysis(label, is_silent(self._recording), scratch, length)


def _check_length(label: str, samples: float) -> None:
    if samples > MAX_HOURS * 3600 * RATE:
        raise WasnError(f"{label}: is longer than {MAX_HOURS} hours; split it")


def _ranked_channels(recording: Recording) -> list[int]:
    if recording.channels == 1:
        return [0]
    levels = ChannelLevels(recording.channels, recording.rate)
    for block in recording.blocks(32 * levels.frame_samples):
        levels.add(block)
    live, others = levels.ranked()
    return [*live, *others][:MAX_CHANNELS] or [0]
