"""Generalized cross-correlation with the phase transform (GCC-PHAT; Knapp and Carter, 1976)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

OVERSAMPLING = 2  # a parabola through the envelope is then right to a small part of a sample


@dataclass(frozen=True, slots=True)
class Peak:
    lag: float  # by how many samples the node trails the reference
    strength: float  # its height over the RMS of all lags searched; chance alone reaches about 4


def phase_transform(cross: NDArray[np.complex64]) -> NDArray[np.complex64]:
    return cross / (np.abs(cross) + np.float32(1e-30))


def correlation_peak(cross: NDArray[np.complex64], size: int, reach: float) -> Peak:
    """The strongest lag within `±reach` of a weighted cross-spectrum `node * conj(reference)` of `size`-point frames.

    The peak is that of the envelope, so polarity and the microphones' phase do not matter, nor at which bin the
    cross-spectrum begins.
    """
    envelope = np.abs(fft.ifft(cross, size * OVERSAMPLING))
    steps = int(min(reach, size / 2 - 1) * OVERSAMPLING)
    around = envelope[np.arange(-steps - 1, steps + 2)].astype(np.float64)
    best = int(around[1:-1].argmax()) + 1
    if around[best] == 0:
        return Peak(0.0, 0.0)
    lag = (best - steps - 1 + vertex(*around[best - 1 : best + 2])) / OVERSAMPLING
    return Peak(lag, float(around[best] / np.sqrt(np.mean(around**2))))


def vertex(before: float, peak: float, after: float) -> float:
    """Where a parabola through three neighbouring values has its top, in steps from the middle one."""
    curvature = before - 2 * peak + after
    return min(max(float(0.5 * (before - after) / curvature), -0.5), 0.5) if curvature < 0 else 0.0
