"""What the beamformer's parts share. Their arrays are `[..., channel, bin]`, and channels come and go."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Spectra = NDArray[np.complex64]
Reals = NDArray[np.float32]
Flags = NDArray[np.bool_]
Origins = NDArray[np.intp]  # for each channel of a new set, its index in the old set, or NEW

NEW = -1
SURELY_SPEECH = 0.9  # as a probability
ACTIVE_BINS = 20  # a frame with this many bins of speech counts in full
TINY = np.float32(1e-20)  # a power far below the quantization noise of 24 bits


def carry(values: NDArray[Any], origins: Origins, fill: float = 0, axis: int = -2) -> NDArray[Any]:
    """`values` for a new set of channels, with `fill` for those that have no past."""
    blank = list(values.shape)
    blank[axis] = 1
    return np.concatenate([values, np.full(blank, fill, values.dtype)], axis).take(origins, axis)


def power(spectra: Spectra) -> Reals:
    return np.square(np.abs(spectra))


def speech_activity(surely_speech: Flags) -> list[float]:
    """For each frame, from 0 in a pause to 1 in speech. It scales the forgetting, so a pause forgets nothing."""
    return [min(1.0, int(np.count_nonzero(frame)) / ACTIVE_BINS) for frame in surely_speech]
