"""Finds the rate from nothing, by adding all frames coherently for every candidate (after Miyabe et al., 2015)."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from wasn.dsp.gcc import correlation_peak, vertex
from wasn.engine.estimators.lock.spectra import FRAME, FRAMES_PER_BLOCK, HOP, OMEGA, Spectrum
from wasn.engine.pair import MAX_DRIFT

SEARCH_BINS = 896  # up to 3.6 kHz, where speech stands out of noise
BAND = 128  # bins in one piece of work
OWN_SHARE = 0.99  # below 1, so that a lone frame among zeros, as before a mute, leaves more variance than rounding
OFFSET_REACH = 600  # ticks between the coarse offset and the direct sound's


@dataclass(frozen=True, slots=True)
class RatePeak:
    drift: float
    drift_std: float
    strength: float  # in standard deviations of chance
    lag: float  # the delay at the first frame, beyond the one at which the frames were cut


def search_rate(blocks: list[Spectrum]) -> Generator[None, None, RatePeak]:
    """The drift that best explains consecutive blocks' cells, cut at one fixed delay. Yields between pieces of work."""
    frames = len(blocks) * FRAMES_PER_BLOCK
    size = fft.next_fast_len(4 * frames)
    step = 2 * np.pi / (OMEGA[SEARCH_BINS] * HOP * size)  # moves the highest bin by one line of its Doppler spectrum
    drifts = np.arange(-int(MAX_DRIFT / step) - 1, int(MAX_DRIFT / step) + 2) * step
    apart = np.abs(fft.fftfreq(size, 1 / size)) >= 2  # overlapping frames agree with each other at any drift
    evidence, variance = np.zeros(len(drifts)), 1e-30
    for first in range(0, SEARCH_BINS, BAND):
        band = slice(first, first + BAND)
        cells = np.concatenate([block[:, band] for block in blocks]).T
        power = np.abs(fft.fft(cells, size)) ** 2
        doppler = fft.irfft(fft.rfft(power) * apart[: size // 2 + 1], size)
        lines = np.rint(np.outer(OMEGA[band], (-drifts * HOP * size / (2 * np.pi)).astype(np.float32))).astype(np.intp)
        evidence += np.take_along_axis(doppler, lines % size, axis=1).sum(axis=0)
        energy = np.abs(cells) ** 2
        variance += float((energy.sum(axis=1) ** 2 - OWN_SHARE * (energy**2).sum(axis=1)).sum())
        yield
    # Neighbouring bins share their window's main lobe, which doubles the variance.
    scores = (evidence - np.median(evidence)) / np.sqrt(2 * variance)
    best = int(scores[1:-1].argmax()) + 1
    drift = float(drifts[best] + step * vertex(*scores[best - 1 : best + 2]))
    strength = float(scores[best])
    width = step * np.count_nonzero(scores >= 0.5 * strength)
    total = np.zeros(SEARCH_BINS, np.complex64)
    turned, each = np.ones_like(total), np.exp(1j * OMEGA[:SEARCH_BINS] * np.float32(drift * HOP))
    for block in blocks:
        for cells in block:
            total += cells * turned
            turned *= each
    lag = correlation_peak(total, FRAME, OFFSET_REACH).lag
    return RatePeak(drift, width / max(strength, 1.0), strength, lag)
