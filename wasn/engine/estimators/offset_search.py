"""Finds the acoustic offset between two signals, seconds apart, before anything is known of their rates.

The fine structure of the two magnitude spectrograms is compared first. That ignores phase, so neither drift nor
echoes blur it, and it works in far more noise than a correlation of waveforms. GCC-PHAT then sharpens the result.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from wasn.dsp.gcc import correlation_peak, phase_transform, vertex
from wasn.dsp.stft import hann
from wasn.engine.pair import SEARCH_REACH_S, Signal

FRAME_S = 0.128  # resolves the harmonics of a voice, and holds most of a room's echo
HOPS_PER_FRAME = 4
HOPS_PER_STEP = 16
BAND_HZ = (120, 3400)  # what telephones and the cheapest microphones still pass
MEMORIES_S = (2.0, 30.0)  # the short one follows slips, and the long one hears deep into noise
LOOK_BACK_S = 2.0  # sound from before the search began that is used too
SIGNIFICANT = 6.0  # deviations above the other lags; unrelated speech stays below 5
RIVAL = 0.85  # a loop of music peaks at each of its periods: of peaks this alike, the one nearest the guess wins
SHARPEN_FRAMES = 15
SHARPEN_REACH_S = 0.02  # how far the spectrograms' peak may lie from the direct sound's
SHARP = 4.5


@dataclass(frozen=True, slots=True)
class Offset:
    """The sound at the reference's sample `at` is near the node's sample `at + delay`."""

    at: float
    delay: float
    strength: float


class _Texture:
    """The last few seconds of one signal's spectrogram, with all that is steady or smooth taken out."""

    def __init__(self, signal: Signal, size: int, bins: slice, frames: int) -> None:
        self._signal, self._bins = signal, bins
        self.window = hann(size)
        self.frames = np.zeros((frames, bins.stop - bins.start - 4), np.float32)
        self._level = np.zeros(bins.stop - bins.start, np.float32)
        self._mean = np.zeros(self.frames.shape[1], np.float32)
        self._steps = 0

    def advance(self, start: int) -> None:
        size = len(self.window)
        hop = size // HOPS_PER_FRAME
        samples = self._signal.read(start, size + (HOPS_PER_STEP - 1) * hop)
        magnitude = np.abs(fft.rfft(sliding_window_view(samples, size)[::hop] * self.window)[:, self._bins])
        self.frames[:-HOPS_PER_STEP] = self.frames[HOPS_PER_STEP:]
        self.frames[-HOPS_PER_STEP:] = 0
        heard = magnitude.any(axis=1)
        if heard.sum() < 2:
            return
        self._steps += 1
        novelty = max(1 / self._steps, 0.1)
        self._level += novelty * (np.log(magnitude[heard] + 1e-20).mean(axis=0) - self._level)
        # Squared below the bin's usual level and logarithmic above: noise counts little, and no shout rules.
        loudness = np.log1p(0.25 * np.minimum(magnitude[heard] * np.exp(-self._level), 1e6) ** 2)
        ripple = loudness[:, 2:-2] - 0.5 * (loudness[:, :-4] + loudness[:, 4:])
        self._mean += novelty * (ripple.mean(axis=0) - self._mean)
        self.frames[-HOPS_PER_STEP:][heard] = ripple - self._mean


class OffsetSearch:
    """Searches `SEARCH_REACH_S` to either side of a guessed delay, from the reference's sample `start` on.

    Without `start`, it begins just before the newest sound. It can run for ever: old evidence fades.
    """

    def __init__(self, reference: Signal, node: Signal, rate: int, delay: float, start: int | None = None) -> None:
        self._reference, self._node, self._rate = reference, node, rate
        self.centre = round(delay)
        self._hop = fft.next_fast_len(round(FRAME_S * rate / HOPS_PER_FRAME), real=True)
        self._size = self._hop * HOPS_PER_FRAME
        self._reach = int(SEARCH_REACH_S * rate / self._hop)
        bins = slice(*(int(hz * self._size / rate) for hz in BAND_HZ))
        self._textures = [_Texture(s, self._size, bins, self._reach + HOPS_PER_STEP) for s in (reference, node)]
        self._bins = bins
        self._sums, self._variances = np.zeros((2, len(MEMORIES_S), 2 * self._reach + 1))
        self._fading = np.exp(-HOPS_PER_STEP * self._hop / rate / np.array(MEMORIES_S))[:, None]
        self._next = self._shared_end() - round(LOOK_BACK_S * rate) if start is None else start

    def _shared_end(self) -> int:
        return min(self._reference.end, self._node.end - self.centre)

    @property
    def heard_until(self) -> int:
        """The reference's sample up to which the search has listened."""
        return self._next + self._size - self._hop

    def due(self) -> bool:
        self._next = max(self._next, self._reference.start, self._node.start - self.centre)
        return self._shared_end() >= self.heard_until + HOPS_PER_STEP * self._hop

    def step(self) -> Offset | None:
        """Listen to about half a second more. Returns the offset whenever one stands out."""
        reference, node = self._textures
        reference.advance(self._next)
        node.advance(self._next + self.centre)
        self._next += HOPS_PER_STEP * self._hop
        early, late = self._compare(reference.frames, node.frames), self._compare(node.frames, reference.frames)
        sums, variances = np.concatenate([early, late[:, -2::-1]], axis=1)
        self._sums = self._fading * self._sums + sums
        self._variances = self._fading**2 * self._variances + variances
        return next(filter(None, map(self._verdict, self._sums, self._variances)), None)

    def _compare(self, new: NDArray[np.float32], old: NDArray[np.float32]) -> NDArray[np.float32]:
        """The newest frames of one signal against the other's past, oldest lag first: sums, and their variances."""
        newest = new[-HOPS_PER_STEP:]
        rows = np.arange(HOPS_PER_STEP)[:, None]
        diagonals = rows, rows + np.arange(self._reach + 1)
        return np.stack([(newest @ old.T)[diagonals].sum(axis=0), (newest**2 @ (old**2).T)[diagonals].sum(axis=0)])

    def _verdict(self, sums: NDArray[np.float64], variances: NDArray[np.float64]) -> Offset | None:
        tried = variances > 0
        if tried.sum() < 4 * HOPS_PER_STEP:
            return None
        scores = sums / np.sqrt(variances + 1e-20)
        scores /= max(1.48 * np.median(np.abs(scores[tried])), 1.5)  # overlapping cells are never independent
        inner = scores[1:-1]
        if inner.max() < SIGNIFICANT:
            return None
        peaks = 1 + np.flatnonzero((inner >= RIVAL * inner.max()) & (inner >= scores[:-2]) & (inner >= scores[2:]))
        if not len(peaks):
            return None
        best = peaks[np.abs(peaks - self._reach).argmin()]
        delay = self.centre + round((best - self._reach + vertex(*scores[best - 1 : best + 2])) * self._hop)
        end = self.heard_until - max(delay - self.centre, 0)
        return Offset(end, delay + self._sharpen(end, delay), float(scores[best]))

    def _sharpen(self, end: int, delay: int) -> float:
        size, window = self._size, self._textures[0].window
        length = (SHARPEN_FRAMES + 1) * size // 2
        reference, node = (
            fft.rfft(sliding_window_view(signal.read(start, length), size)[:: size // 2] * window)[:, self._bins]
            for signal, start in ((self._reference, end - length), (self._node, end - length + delay))
        )
        cross = phase_transform(node * reference.conj()).sum(axis=0)
        peak = correlation_peak(cross, size, SHARPEN_REACH_S * self._rate)
        return peak.lag if peak.strength > SHARP else 0.0
