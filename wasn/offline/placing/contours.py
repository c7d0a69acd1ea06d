"""Proposes how two recordings lie against each other, however far apart they began.

Each is reduced to the rise and fall of its loudness in narrow bands, 16 times a second. These contours know nothing
of phase, so echoes, polarity and drift hardly touch them, and they are small enough to be compared at every lag.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from wasn.dsp.coherence import Line, Samples
from wasn.dsp.gcc import vertex
from wasn.dsp.stft import hann
from wasn.engine.pair import MAX_DRIFT

SIZE, HOP = 2048, 1024  # at 16 kHz
# 24 bands from 120 to 3800 Hz, narrow enough at the bottom to tell pitches apart.
BAND_EDGES = np.rint(np.geomspace(41, 512, 25) - 25).astype(int)
BATCH_FRAMES = 48  # stays within the cache
BATCH_BANDS = 4  # the FFT does so many at the price of two
TREND_FRAMES = 9  # slower changes are taken out: they would match at many lags
SMEAR_FRAMES = 2  # how far the drift may move the match before another drift must be tried
AMPLE_FRAMES = 10_000  # ten minutes that match are evidence enough, so longer overlaps may smear more
MIN_OVERLAP_FRAMES = 24
CANDIDATES = 4
PLACE_FRAMES, PLACES = 128, 4  # the best stretch is found in steps of 8 s, and is 32 s long


@dataclass(frozen=True, slots=True)
class Candidate:
    line: Line  # in samples; `at` is where the two are most alike
    strength: float  # in standard deviations of the other lags


def contours(sound: Samples) -> NDArray[np.float32]:
    """`[band, frame]`, around 0."""
    count = (len(sound) - SIZE) // HOP + 1
    levels = np.empty((len(BAND_EDGES) - 1, count), np.float32)
    window = hann(SIZE)
    bin_of_part = np.arange(2 * BAND_EDGES[-1]) // 2  # real and imaginary parts alternate
    in_band = ((BAND_EDGES[:-1, None] <= bin_of_part) & (bin_of_part < BAND_EDGES[1:, None])).astype(np.float32)
    for first in range(0, count, BATCH_FRAMES):
        frames = sliding_window_view(sound[first * HOP : (first + BATCH_FRAMES - 1) * HOP + SIZE], SIZE)[::HOP]
        parts = fft.rfft(frames * window, overwrite_x=True).view(np.float32)[:, : len(bin_of_part)]
        levels[:, first : first + BATCH_FRAMES] = in_band @ np.square(parts).T
    for band in levels:
        if band.any():
            # Linear below the band's usual level and logarithmic above: noise counts little, and no bang rules.
            band[:] = np.log(band + max(float(np.median(band[band > 0])), 1e-3 * float(band.mean()), 1e-30))
            band -= ndimage.uniform_filter1d(band, TREND_FRAMES)
    levels -= 0.5 * levels.mean(axis=0)  # any two onsets are alike in all bands at once
    return levels


def candidates(reference: NDArray[np.float32], node: NDArray[np.float32], workers: int = 1) -> list[Candidate]:
    """The few best matches of two contours, best first. Some are returned even where there is no true one."""
    shorter = min(reference.shape[1], node.shape[1])
    doubt = SMEAR_FRAMES / np.sqrt(shorter * min(shorter, AMPLE_FRAMES))  # what each drift that is tried covers
    steps = int(np.ceil(MAX_DRIFT / (2 * doubt) - 0.5))
    reach = int(np.ceil(min(doubt, MAX_DRIFT) * shorter)) + 1
    correlator = Correlator(reference, node, 4 * MAX_DRIFT)
    drifts = (2 * doubt * np.arange(-steps, steps + 1)).tolist()
    with ThreadPoolExecutor(workers) as pool:
        found = list(pool.map(partial(correlator.peaks, reach=reach), drifts))
    peaks = [
        (strength, Line(0, lag * (1 + drift), drift))
        for drift, best in zip(drifts, found, strict=True)
        for strength, lag in best
    ]
    chosen: list[Candidate] = []
    for strength, line in sorted(peaks, key=lambda peak: -peak[0]):
        if not any(_cross(line, other.line, reference.shape[1], node.shape[1], reach) for other in chosen):
            chosen.append(Candidate(line, strength))
    return [Candidate(_best_place(reference, node, one.line, reach), one.strength) for one in chosen[:CANDIDATES]]


def _cross(one: Line, other: Line, reference_frames: int, node_frames: int, reach: int) -> bool:
    """Whether two lines come so close that they are one match."""
    gaps = [one.delay_at(edge) - other.delay_at(edge) for edge in one.overlap(reference_frames, node_frames)]
    return min(gaps) <= reach and max(gaps) >= -reach


class Correlator:
    """Compares two contours at every lag, for one drift after another."""

    def __init__(self, reference: NDArray[np.float32], node: NDArray[np.float32], most_drift: float) -> None:
        self._frames, self._node = reference.shape[1], node
        self._groups = [slice(first, first + BATCH_BANDS) for first in range(0, len(node), BATCH_BANDS)]
        self._size = fft.next_fast_len(self._frames + int(node.shape[1] / (1 - most_drift)) + 2, real=True)
        self._bands = [fft.rfft(reference[group], self._size).conj() for group in self._groups]
        self._power = fft.rfft(np.einsum("ij,ij->j", reference, reference), self._size).conj()
        self._node_power = np.einsum("ij,ij->j", node, node)

    def best(self, drift: float) -> float:
        return max((strength for strength, _ in self.peaks(drift, 1)), default=0.0)

    def peaks(self, drift: float, reach: int) -> list[tuple[float, int]]:
        """The strength and lag of the best matches, once the node's contours are freed of `drift`."""
        stretched = np.rint(np.arange(int((self._node.shape[1] - 1) / (1 + drift)) + 1) * (1 + drift)).astype(int)
        lags = np.arange(MIN_OVERLAP_FRAMES - self._frames, len(stretched) - MIN_OVERLAP_FRAMES + 1)
        variances = np.abs(fft.irfft(fft.rfft(self._node_power[stretched], self._size) * self._power, self._size)[lags])
        if not variances.any():
            return []
        cross = sum(
            (fft.rfft(self._node[group].take(stretched, axis=1), self._size) * ours).sum(axis=0)
            for group, ours in zip(self._groups, self._bands, strict=True)
        )
        least = 1e-4 * variances.max()  # below it, silence lies against silence
        scores = fft.irfft(cross, self._size)[lags] / np.sqrt(variances + least)
        scores /= 1.4826 * np.median(np.abs(scores[variances > least])) or 1
        found = []
        for _ in range(CANDIDATES):
            best = int(scores.argmax())
            if scores[best] > 0:
                # A match that falls between two frames is lower at both, so its height is the parabola's.
                below, at, above = scores.take([best - 1, best, best + 1], mode="clip").tolist()
                found.append((at + (above - below) * vertex(below, at, above) / 4, int(lags[best])))
            scores[max(0, best - reach - 1) : best + reach + 2] = 0
        return found


def _best_place(reference: NDArray[np.float32], node: NDArray[np.float32], line: Line, reach: int) -> Line:
    """Where along a line, in frames, the contours agree best; as a line in samples, with the delay just there."""
    frames = np.arange(*line.overlap(reference.shape[1], node.shape[1]))
    delays = np.rint(line.delay + line.drift * frames).astype(int)
    edges = np.arange(0, len(frames), PLACE_FRAMES)
    ours = reference[:, frames[0] : frames[-1] + 1]
    agreement = np.array(
        [
            np.add.reduceat(np.einsum("ij,ij->j", ours, node.take(frames + delays + lag, axis=1, mode="clip")), edges)
            for lag in range(-reach - 1, reach + 2)
        ]
    )
    stretches = sliding_window_view(agreement, min(PLACES, len(edges)), axis=1)
    sums = stretches.sum(axis=2)
    row, place = (int(index) for index in np.unravel_index(sums[1:-1].argmax(), sums[1:-1].shape))
    weights = np.maximum(stretches[row + 1, place], 1e-9)
    inside = slice(place * PLACE_FRAMES, (place + PLACES) * PLACE_FRAMES)
    at = frames[0] + PLACE_FRAMES * (place + 0.5 + np.average(np.arange(len(weights)), weights=weights))
    delay = delays[inside].mean() + row - reach + vertex(*sums[row : row + 3, place])
    return Line(float(min(at, frames[-1])) * HOP, float(delay) * HOP, line.drift)
