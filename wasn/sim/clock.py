"""Sampling by a wrong clock. It shares no code with the compensation, so that it can judge it."""

import numpy as np
import soxr
from numpy.typing import ArrayLike, NDArray

OVERSAMPLING = 8  # enough for cubic interpolation to be exact to about −80 dB at the top of the band
PIECE = 1 << 16
MARGIN = 1024  # hides the oversampling filter's edges


def interpolate(sound: NDArray[np.float32], positions: NDArray[np.float64]) -> NDArray[np.float32]:
    """One channel at rising fractional positions, with zeros outside it."""
    out = np.zeros(len(positions), np.float32)
    for first in range(0, len(positions), PIECE):
        wanted = positions[first : first + PIECE]
        low, high = int(wanted[0]) - MARGIN, int(wanted[-1]) + MARGIN
        piece = np.zeros(high - low, np.float32)
        inside = sound[max(low, 0) : max(high, 0)]
        piece[max(-low, 0) :][: len(inside)] = inside
        fine = soxr.resample(piece, 1, OVERSAMPLING, "HQ")
        at = (wanted - low) * OVERSAMPLING
        whole = at.astype(int)
        t = (at - whole).astype(np.float32)
        a, b, c, d = (fine[whole + step] for step in (-1, 0, 1, 2))
        out[first : first + PIECE] = (
            b + t * (c - b) + t * (t - 1) * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)) / 6
        )
    return out


def record(
    sound: NDArray[np.float32], sro_ppm: ArrayLike, late_s: float = 0.0, rate: int = 16_000
) -> NDArray[np.float32]:
    """One channel, as recorded by a device that starts `late_s` late and samples `sro_ppm` fast.

    `sro_ppm` is a number, or a value for each sample of `sound`.
    """
    steps = np.broadcast_to(1 + np.asarray(sro_ppm) * 1e-6, sound.shape)
    lead = max(0, int(np.ceil(-late_s * rate)))
    true_time = np.arange(-lead, len(sound))
    ticks = np.cumsum(np.concatenate([np.full(lead + 1, steps[0]), steps[:-1]]))
    ticks -= np.interp(late_s * rate, true_time, ticks)
    return interpolate(sound, np.interp(np.arange(int(ticks[-1]) + 1), ticks, true_time))
