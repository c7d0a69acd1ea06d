"""`wasn.synchronize` and `wasn.calibrate`, for recordings in memory. docs/python.md describes them."""

import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wasn.errors import UsageError
from wasn.files.audio import BLOCK_FRAMES, MAX_CHANNELS, MAX_RATE, MIN_RATE, UNUSABLE_SAMPLES, usable
from wasn.files.calibration import Calibration
from wasn.files.track import TrackRow
from wasn.offline.calibration import calibrate_recordings
from wasn.offline.online import synchronize_online
from wasn.offline.placing.methods import check_estimator
from wasn.offline.recording import check_count, check_recordings, no_progress
from wasn.offline.whole import synchronize_whole


@dataclass(frozen=True, slots=True)
class Synchronized:
    samples: NDArray[np.float32]  # [channel, sample]: every channel of every recording, on the reference's clock
    rate: int
    track: list[TrackRow]  # the rows of TRACK.csv, as named tuples
    unaligned: list[str]  # the recordings that are in `samples` just as they came


def synchronize(
    recordings: Sequence[ArrayLike],
    rate: int | Sequence[int],
    *,
    names: Sequence[str] | None = None,
    online: bool = False,
    estimator: str = "auto",
) -> Synchronized:
    """Puts all recordings on the clock of the first, as `wasn sync` does.

    recordings: arrays of floats or of PCM integers, each `[sample]`, `[channel, sample]` or `[sample, channel]`.
    rate: their nominal rate in Hz, or one for each.
    names: for the track and the messages. Default: node0, node1, ...
    online: use only the past for each instant, as the live engine does.
    estimator: "auto", "dxcp", "fs-dxcp", or "ml" for a constant rate.

    A recording that shares no sound with the rest gives a `UserWarning`, and is listed in `unaligned`.
    """
    check_estimator(estimator, online)
    arrays = _wrap(recordings, rate, names)
    labels = [array.label for array in arrays]
    samples = np.zeros((sum(array.channels for array in arrays), arrays[0].length), np.float32)
    track: list[TrackRow] = []
    written = 0

    def write(block: NDArray[np.float32]) -> None:
        nonlocal written
        samples[:, written : written + block.shape[1]] = block
        written += block.shape[1]

    if online:
        outcome = synchronize_online(arrays, labels, estimator, write, track.append, no_progress)
    else:
        outcome = synchronize_whole(arrays, labels, estimator, write, track.append, io.BytesIO, no_progress)
    _warn(arrays, outcome.remarks + outcome.failures)
    return Synchronized(samples, arrays[0].rate, track, outcome.unaligned)


def calibrate(
    recordings: Sequence[ArrayLike], rate: int | Sequence[int], *, names: Sequence[str] | None = None
) -> Calibration:
    """Each recording's rate and start against the first, as `wasn calibrate` gives them.

    The arguments are those of `synchronize`. What could not be measured gives a `UserWarning`, and is None.
    """
    arrays = _wrap(recordings, rate, names)
    measurement = calibrate_recordings(arrays, [array.label for array in arrays], io.BytesIO, no_progress)
    _warn(arrays, measurement.remarks + measurement.failures)
    return measurement.calibration


class _Array:
    """A `Recording` in memory."""

    def __init__(self, samples: ArrayLike, rate: object, label: str) -> None:
        if not isinstance(rate, Real) or not MIN_RATE <= float(rate) <= MAX_RATE or float(rate) % 1:
            raise UsageError(
                f"{label}: the rate must be a whole number from {MIN_RATE} to {MAX_RATE}, not {rate!r:.40}"
            )
        try:
            array = np.asarray(samples)
        except ValueError:
            raise UsageError(f"{label}: its channels differ in length") from None
        if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
            raise UsageError(f"{label}: must be real numbers in 1 or 2 dimensions, not {array.dtype} of {array.shape}")
        if array.dtype.kind != "f" and array.itemsize > 4:
            raise UsageError(f"{label}: {array.dtype} has no usual full scale; convert it to float, int16 or int32")
        array = np.atleast_2d(array)
        self._samples = array.T if len(array) > MAX_CHANNELS else array  # no usable recording is that short
        self.channels, self.length = self._samples.shape
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise UsageError(f"{label}: must have 1 to {MAX_CHANNELS} channels, and has the shape {array.shape}")
        self.label, self.rate = label, int(float(rate))
        self.frames: int | None = self.length
        self.problems: list[str] = []

    def blocks(self, frames: int = BLOCK_FRAMES) -> Iterator[NDArray[np.float32]]:
        kind, full_scale = self._samples.dtype.kind, 2.0 ** (8 * self._samples.itemsize - 1)
        for first in range(0, self.length, frames):
            with np.errstate(over="ignore"):
                block = self._samples[:, first : first + frames].astype(np.float32, "C")
            if kind != "f":
                block = block / np.float32(full_scale) - np.float32(kind == "u")
            if (mended := usable(block)) is not block:
                self.problems = [f"{self.label}: {UNUSABLE_SAMPLES}"]
            yield mended


def _wrap(recordings: Sequence[ArrayLike], rate: int | Sequence[int], names: Sequence[str] | None) -> list[_Array]:
    check_count(count := len(recordings))
    rates = list(rate) if isinstance(rate, (list, tuple, np.ndarray)) else [rate] * count
    names = [f"node{index}" for index in range(count)] if names is None else [str(name) for name in names]
    if len(rates) != count:
        raise UsageError(f"give one rate, or one for each of the {count} recordings, not {len(rates)}")
    if len(names) != count or len(set(names)) != count:
        raise UsageError(f"give a different name for each of the {count} recordings")
    arrays = [_Array(*one) for one in zip(recordings, rates, names, strict=True)]
    check_recordings(arrays)
    return arrays


def _warn(arrays: Sequence[_Array], lines: Sequence[str]) -> None:
    for line in [*(problem for array in arrays for problem in array.problems), *lines]:
        warnings.warn(line, stacklevel=3)
