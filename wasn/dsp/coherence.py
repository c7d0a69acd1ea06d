"""The likelihood of a sampling-rate offset, from the coherence of two recordings.

Miyabe, Ono and Makino, "Blind compensation of interchannel sampling frequency mismatch for ad hoc microphone array
based on maximum likelihood estimation", Signal Processing 107, 2015. For sources that keep still,
`J = −Σ log(1 − γ²)` over the bins is greatest at the true offset, where γ² is the coherence over all frames.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from wasn.dsp.gcc import vertex
from wasn.dsp.phasor import phasor
from wasn.dsp.stft import hann

BAND = (0.01, 0.93)  # of the Nyquist frequency: above DC and rumble, below the converters' filters
BATCH_FRAMES = 64  # bounds the memory, however long the span
MAX_COHERENCE = 0.999  # keeps J finite for identical recordings
EMPTY_BIN = 1e-9  # of the mean power; bins this weak hold only leakage and rounding
STEADY = 0.9  # mean(|X|)² / mean(|X|²) is 1 for a steady tone, π/4 for noise and less for speech
HUM_SKIRT = 3  # bins on either side that the window lets a tone leak into
TONE_BINS, TONE_DEVIATIONS = 9, 3.0  # a tone stands out of so many bins, by so much over the root of the frames
TIME_OVERSAMPLING = 4  # of the FFT across frames that evaluates a whole grid at once


class Samples(Protocol):
    """One channel: an array, or something that reads slices from disk."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> NDArray[np.float32]: ...


@dataclass(frozen=True, slots=True)
class Line:
    """The sound at the reference's sample `at` is at the node's `at + delay`; `delay` grows by `drift` a sample."""

    at: float
    delay: float
    drift: float

    def delay_at(self, sample: float) -> float:
        return self.delay + self.drift * (sample - self.at)

    def inverted(self) -> "Line":
        return Line(self.at + self.delay, -self.delay, -self.drift / (1 + self.drift))

    def overlap(self, reference_length: int, node_length: int) -> tuple[int, int]:
        """The reference's samples that the node recorded too, as a start and an end."""
        first, last = ((edge - self.delay_at(0)) / (1 + self.drift) for edge in (0, node_length))
        return max(0, int(np.ceil(first))), min(reference_length, int(last))


class Coherence:
    """The cross-spectra of a span, cut along `line` by the non-integer frame shift.

    Its methods take an *extra* drift, on top of the line's. Neighbouring frames are summed so that at most `rows`
    remain, which is exact enough while the extra drift moves the delay by a fraction of a sample within a row.
    """

    def __init__(
        self,
        reference: Samples,
        node: Samples,
        line: Line,
        span: tuple[int, int],
        size: int,
        rows: int,
        tones_out: bool = False,
    ):
        self.size, hop = size, size // 2
        self._window = hann(size)
        starts = np.arange(span[0] + 1, span[1] - size - 2, hop)
        group = -(-len(starts) // rows)
        self._row_step = group * hop
        self.centre = float(starts[0] + starts[-1] + size) / 2
        self._bins = slice(int(BAND[0] * hop), int(BAND[1] * hop))
        self._omega = (2 * np.pi * fft.rfftfreq(size))[self._bins].astype(np.float32)
        row_of = np.arange(len(starts)) // group
        self._times = (np.bincount(row_of, starts + hop - self.centre) / np.bincount(row_of)).astype(np.float32)

        cross = np.zeros((len(self._times), len(self._omega)), np.complex128)
        magnitude, power = np.zeros((2, 2, len(self._omega)))
        for first in range(0, len(starts), BATCH_FRAMES):
            batch = starts[first : first + BATCH_FRAMES]
            wanted = batch + line.delay + line.drift * (batch + hop - line.at)
            nearest = np.rint(wanted).astype(int)
            pair = self._spectra(reference, batch), self._spectra(node, nearest)
            product = pair[1] * phasor(np.outer(wanted - nearest, self._omega)) * pair[0].conj()
            used, edges = np.unique(row_of[first : first + BATCH_FRAMES], return_index=True)
            for row, frames in zip(used, np.split(product, edges[1:]), strict=True):
                cross[row] += frames.sum(axis=0)
            for side, spectra in enumerate(pair):
                level = np.abs(spectra)
                magnitude[side] += level.sum(axis=0)
                power[side] += np.einsum("ij,ij->j", level, level)

        power += EMPTY_BIN * power.mean(axis=1, keepdims=True) + 1e-60
        # Mains hum is coherent between any two rooms, so it proves nothing.
        hum = (magnitude**2 > STEADY * len(starts) * power).all(axis=0)
        if tones_out:  # also one that is too weak to be steady, such as the whine of a Raspberry Pi's USB
            usual = ndimage.median_filter(magnitude, (1, TONE_BINS), mode="nearest")
            hum |= (magnitude > usual * (1 + TONE_DEVIATIONS / np.sqrt(len(starts)))).all(axis=0)
        hum = np.convolve(hum, np.ones(2 * HUM_SKIRT + 1), "same") > 0
        self._cross = (cross * (~hum * np.sqrt(MAX_COHERENCE / power.prod(axis=0)))).astype(np.complex64)

    def _spectra(self, samples: Samples, starts: NDArray[np.int_]) -> NDArray[np.complex64]:
        starts = np.clip(starts, 0, len(samples) - self.size)
        frames = sliding_window_view(samples[starts[0] : starts[-1] + self.size], self.size)[starts - starts[0]]
        return fft.rfft(frames * self._window, overwrite_x=True)[:, self._bins]

    def _summed(self, extra: float) -> NDArray[np.complex64]:
        return (self._cross * phasor(np.outer(self._times * np.float32(extra), self._omega))).sum(axis=0)

    def _terms(self, extra: float) -> NDArray[np.float64]:
        return -np.log1p(-(np.abs(self._summed(extra)).astype(float) ** 2))

    def likelihood(self, extra: float) -> float:
        return float(self._terms(extra).sum())

    def likelihoods(self, extras: NDArray[np.float64]) -> NDArray[np.float64]:
        """Nearly `likelihood` of each. For one bin, the sums for all drifts are a Fourier transform across frames."""
        length = 1 << int(np.ceil(np.log2(TIME_OVERSAMPLING * len(self._times))))
        total = np.zeros(len(extras))
        for first in range(0, len(self._omega), 64):
            bins = slice(first, first + 64)
            terms = -np.log1p(-(np.abs(fft.fft(self._cross[:, bins].T, length)) ** 2))
            places = np.outer(self._omega[bins], extras * (-self._row_step * length / (2 * np.pi)))
            total += np.take_along_axis(terms, np.rint(places).astype(int) & (length - 1), axis=1).sum(axis=0)
        return total

    def drift_std(self, extra: float) -> float:
        """The standard error of a maximum at `extra`, from how much bands of bins disagree about it."""
        step = 0.1 / (len(self._times) * self._row_step)
        below, at, above = (self._terms(extra + side * step) for side in (-1, 0, 1))
        slopes = np.add.reduceat(above - below, np.arange(0, len(at), self.size // 256)) / (2 * step)
        curvature = (2 * at - below - above).sum() / step**2
        return float(np.linalg.norm(slopes) / curvature) if curvature > 0 else np.inf

    def lag(self, extra: float) -> float:
        """By how many samples the node still trails the line at `centre`, in either polarity."""
        oversampling = 16
        spectrum = np.zeros(self._bins.stop, np.complex64)
        spectrum[self._bins] = self._summed(extra)
        strength = np.abs(fft.irfft(spectrum, oversampling * self.size))
        peak = int(strength.argmax())
        fraction = vertex(*strength.take([peak - 1, peak, peak + 1], mode="wrap"))
        return float(((peak + fraction) / oversampling + self.size / 2) % self.size - self.size / 2)
