"""Reads a recording along a delay that varies.

Each block is shifted by the delay at its centre, as a linear phase. What the delay gains within the block is added as
a Taylor series, whose derivatives come from the same spectrum. So a sample is as exact at 1,000 ppm as at none.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from wasn.dsp.phasor import Ramp
from wasn.offline.recording import Tape

SIZE, MARGIN = 1024, 96  # the margins fade out, and the error stays below −80 dB up to 90% of the band
HOP = SIZE - 2 * MARGIN
TOLERANCE = 1e-3  # for the first term left out, at the Nyquist frequency and a block's edge: its worst by far
MAX_SLOPE = 3e-3  # no clock is this wrong; it bounds the series

_FROM_EDGE = np.minimum(np.arange(SIZE), np.arange(SIZE)[::-1]).astype(np.float32)
_TAPER = np.sin(np.pi / 2 * np.minimum(_FROM_EDGE / (MARGIN - 4), 1)) ** 2
_OMEGA = (2 * np.pi * fft.rfftfreq(SIZE)).astype(np.float32)
_RAMP = Ramp(SIZE, 0, len(_OMEGA))
_FROM_CENTRE = np.arange(HOP, dtype=np.float32) - HOP // 2


def warp(
    tape: Tape, first: int, length: int, delay_at: Callable[[NDArray[np.int_]], NDArray[np.float64]]
) -> NDArray[np.float32]:
    """The tape at `n + delay_at(n)` for `length` samples `n` from `first`, and zeros where that is outside it."""
    edges = first + HOP * np.arange(-(-length // HOP) + 1)
    delays = delay_at(edges)
    slopes = np.clip(np.diff(delays) / HOP, -MAX_SLOPE, MAX_SLOPE)
    wanted = edges[:-1] - MARGIN + (delays[:-1] + delays[1:]) / 2
    starts = np.rint(wanted).astype(int)
    # A read from further back than needed leaves that much on the tape, for a next call that begins within this one.
    low = int(starts.min()) - MARGIN
    sound = tape.read(low, int(starts.max()) - low + SIZE)
    if not sound.any():
        return np.zeros((len(sound), length), np.float32)

    spectra = fft.rfft(sliding_window_view(sound, SIZE, axis=1)[:, starts - low] * _TAPER, overwrite_x=True)
    spectra *= _RAMP(wanted - starts)
    gained = np.outer(slopes.astype(np.float32), _FROM_CENTRE)
    worst = np.pi * np.abs(slopes).max() * HOP / 2
    order, neglected = 0, worst
    while neglected > TOLERANCE:
        order += 1
        neglected *= worst / (order + 1)
    out = _derivative(spectra, order)
    for lower in reversed(range(order)):
        out *= gained / (lower + 1)
        out += _derivative(spectra, lower)
    out = out.reshape(len(sound), -1)[:, :length]

    if low < 0 or low + sound.shape[1] > tape.end:
        positions = (wanted[:, None] + MARGIN + np.arange(HOP) + gained).ravel()[:length]
        out[:, (positions < -0.5) | (positions > tape.end - 0.5)] = 0
    return out


def _derivative(spectra: NDArray[np.complex64], order: int) -> NDArray[np.float32]:
    return fft.irfft(spectra * (1j * _OMEGA) ** order if order else spectra, SIZE)[..., MARGIN:-MARGIN]
