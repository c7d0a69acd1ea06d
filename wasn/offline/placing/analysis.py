"""One live channel of a recording at 16 kHz, kept in a scratch file so that any part of it can be read again."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import IO

import numpy as np
from numpy.typing import NDArray

from wasn.errors import WasnError
from wasn.offline.placing.contours import contours
from wasn.offline.recording import MAX_HOURS, Progress, Recording, converted, is_silent

RATE = 16_000
LEVEL_FRAME_S = 0.064
MIN_SHARE = 0.5  # of the best channel's sounding time and of its liveliness, for a channel to count as live
MIN_LEVEL = 1e-4  # of the loudest channel's power; what is 40 dB below it is crosstalk


@dataclass
class Analysis:
    """Serves both as a `sync.pair.Signal` and as `dsp.coherence.Samples`."""

    label: str
    silent: bool
    scratch: IO[bytes]
    end: int
    skipped: int = 0  # samples of the scratch file that lie before this excerpt
    start = 0

    def read(self, start: int, length: int) -> NDArray[np.float32]:
        samples = np.zeros(length, np.float32)
        if start < self.end and start + length > 0:
            self.scratch.seek(samples.itemsize * (self.skipped + max(start, 0)))
            self.scratch.readinto(samples[max(-start, 0) : self.end - start].data)  # type: ignore[attr-defined]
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


def analyse(recording: Recording, scratch: IO[bytes], progress: Progress) -> Analysis:
    label, length = recording.label, 0
    expected = (recording.frames or 0) * RATE / recording.rate
    progress(task := f"Reading {label}", 0)
    _check_length(label, expected)
    for block in converted(recording, RATE, live_channel(recording) if recording.channels > 1 else 0):
        length += block.shape[1]
        _check_length(label, length)
        try:
            scratch.write(np.ascontiguousarray(block[0]).data)
            scratch.flush()
        except OSError as error:
            raise WasnError(f"{label}: cannot keep its working copy (230 MB an hour): {error.strerror}") from None
        progress(task, length / expected if expected else 0)
    return Analysis(label, is_silent(recording), scratch, length)


def _check_length(label: str, samples: float) -> None:
    if samples > MAX_HOURS * 3600 * RATE:
        raise WasnError(f"{label}: is longer than {MAX_HOURS} hours; split it")


def live_channel(recording: Recording) -> int:
    """The first channel that hears the room: not mute, not just crosstalk, and not just an open input's hiss."""
    size = round(LEVEL_FRAME_S * recording.rate)
    count, power, log_sum, log_squares = np.zeros((4, recording.channels))
    for block in recording.blocks(32 * size):
        frames = block[:, : block.shape[1] // size * size].reshape(len(block), -1, size)
        powers = (frames - frames[..., :1]).var(axis=2).astype(float)
        logs = np.log(powers, out=np.zeros_like(powers), where=powers > 0)
        count += (powers > 0).sum(axis=1)
        power += powers.sum(axis=1)
        log_sum += logs.sum(axis=1)
        log_squares += (logs**2).sum(axis=1)
    sounding = (count >= MIN_SHARE * count.max()) & (count > 0)
    liveliness = sounding * np.sqrt(np.abs(log_squares * count - log_sum**2)) / np.maximum(count, 1)
    live = sounding & (liveliness >= MIN_SHARE * liveliness.max())
    return int((live & (power >= MIN_LEVEL * power[live].max(initial=0))).argmax())
