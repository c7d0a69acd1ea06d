"""One live channel of a recording at 16 kHz, kept in a scratch file so that any part of it can be read again."""

import errno
from functools import cached_property
from typing import IO

import numpy as np
from numpy.typing import NDArray

from wasn.errors import WasnError
from wasn.offline.contours import contours
from wasn.offline.recording import MAX_HOURS, Progress, Recording, converted, is_silent

RATE = 16_000
LEVEL_FRAME_S = 0.064
MIN_SHARE = 0.5  # of the best channel's sounding time and of its liveliness, for a channel to count as live
MIN_LEVEL = 1e-4  # of the loudest channel's power; what is 40 dB below it is crosstalk


class Analysis:
    """Serves both as a `sync.pair.Signal` and as `dsp.coherence.Samples`."""

    start = 0

    def __init__(self, recording: Recording, scratch: IO[bytes], progress: Progress) -> None:
        self.label, self._scratch, self.end = recording.label, scratch, 0
        task = f"Reading {self.label}"
        progress(task, 0)
        channel = live_channel(recording) if recording.channels > 1 else 0
        self.silent = is_silent(recording)
        for block in converted(recording, RATE, channel):
            self._append(np.ascontiguousarray(block[0]))
            progress(task, self.end / RATE * recording.rate / recording.frames if recording.frames else 0)

    def _append(self, samples: NDArray[np.float32]) -> None:
        self.end += len(samples)
        if self.end > MAX_HOURS * 3600 * RATE:
            raise WasnError(f"{self.label}: is longer than {MAX_HOURS} hours; split it")
        try:
            self._scratch.write(samples.data)
            self._scratch.flush()
        except OSError as error:
            cause = "the disk is full" if error.errno == errno.ENOSPC else error.strerror
            raise WasnError(f"{self.label}: cannot keep its working copy (230 MB an hour): {cause}") from None

    def read(self, start: int, length: int) -> NDArray[np.float32]:
        samples = np.zeros(length, np.float32)
        if start < self.end and start + length > 0:
            self._scratch.seek(samples.itemsize * max(start, 0))
            self._scratch.readinto(samples[max(-start, 0) :].data)  # type: ignore[attr-defined]
        return samples

    def __len__(self) -> int:
        return self.end

    def __getitem__(self, span: slice) -> NDArray[np.float32]:
        start, stop, _ = span.indices(self.end)
        return self.read(start, max(0, stop - start))

    @cached_property
    def contours(self) -> NDArray[np.float32]:
        return contours(self)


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
