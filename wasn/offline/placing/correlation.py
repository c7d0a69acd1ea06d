"""Whether two recordings hold the same waveforms, second by second. That survives lost samples and moving sources.

Both are whitened cell by cell, so that a bang counts no more than a hiss, and then correlated block by block.
Microphones that lie metres apart show no single peak, but a cluster of them. So the evidence is the correlation's
energy within 60 ms, in deviations of the other lags, summed over runs of blocks.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from wasn.dsp.coherence import Line
from wasn.dsp.stft import hann
from wasn.offline.placing.analysis import RATE, Analysis

FRAME, FIRST_BIN = 512, 3  # of the whitening, which keeps 100 Hz to 4 kHz and so halves the rate
SLOW_RATE = RATE // 2
# Seconds, and the top of the band. Short blocks follow talkers and slips. A faint rumble needs long ones, and in its
# band the drift does not smear them.
BLOCKS = ((1, 4000), (3, 1500), (7, 700))
RUNS = (1, 3, 8, 24)  # blocks
GROUP = 80  # lags in 10 ms
LEAST_REACH = 3 * RATE  # the lags that show what chance gives
SPAN = 32 * RATE

Reals = NDArray[np.float32]
_WINDOW = np.sqrt(hann(FRAME))
_CLUSTER = np.hanning(14)[1:-1].astype(np.float32)


@dataclass(frozen=True, slots=True)
class Evidence:
    line: Line  # through the place where the two are most alike
    strength: float  # in standard deviations of chance


def correlate(reference: Analysis, node: Analysis, line: Line, reach: int) -> Evidence:
    """The best match within `reach` samples of the line's delay, in the half minute around `line.at`."""
    margin = -(-max(reach, LEAST_REACH) // (2 * GROUP)) * 2 * GROUP
    delay = round(line.delay)
    first, last = max(0, -delay - reach), min(len(reference), len(node) - delay + reach)
    length = min(SPAN, last - first)
    start = int(np.clip(line.at - length / 2, first, last - length))
    best = Evidence(line, 0.0)
    if length < RATE + 2 * FRAME:
        return best
    ours, theirs = _whitened(reference, start, length), _whitened(node, start + delay - margin, length + 2 * margin)
    for seconds, top_hz in BLOCKS:
        if (block := seconds * SLOW_RATE) > len(ours):
            break
        starts = np.linspace(0, len(ours) - block, -(-len(ours) // block)).astype(int)
        rows = [_energies(ours[at : at + block], theirs[at : at + block + margin], top_hz) for at in starts]
        scores, peaks = (np.array(part) for part in zip(*rows, strict=True))
        near = np.abs(2 * GROUP * np.arange(scores.shape[1]) - margin) <= reach
        for run in {min(run, len(scores)) for run in RUNS}:
            sums = sliding_window_view(scores, run, axis=0).sum(axis=2) * near / np.sqrt(run)
            row, group = np.unravel_index(sums.argmax(), sums.shape)
            if sums[row, group] > best.strength:
                strength, row = float(sums[row, group]), row + scores[row : row + run, group].argmax()
                at = start + 2 * starts[row] + block
                best = Evidence(Line(float(at), float(delay - margin + 2 * peaks[row, group]), line.drift), strength)
    return best


def _whitened(sound: Analysis, start: int, length: int) -> Reals:
    hop = FRAME // 2
    frames = sliding_window_view(sound.read(start - hop, length + 3 * hop), FRAME)[::hop]
    cells = fft.rfft(frames * _WINDOW, overwrite_x=True)[:, : FRAME // 4 + 1]
    cells /= np.abs(cells) + np.float32(1e-20)
    cells[:, :FIRST_BIN] = 0
    frames = fft.irfft(cells) * _WINDOW[::2]
    return (frames[1:, : hop // 2] + frames[:-1, hop // 2 :]).ravel()[: length // 2]


def _energies(block: Reals, around: Reals, top_hz: int) -> tuple[Reals, NDArray[np.intp]]:
    """For each group of lags, its cluster's energy in deviations of chance, and the strongest lag near it."""
    size, groups = fft.next_fast_len(len(around), real=True), (len(around) - len(block)) // GROUP
    band = slice(size * top_hz // SLOW_RATE)
    cross = _flattened(fft.rfft(around, size)[band]) * _flattened(fft.rfft(block, size)[band]).conj()
    powers = np.square(fft.irfft(cross, size)[: groups * GROUP]).reshape(groups, GROUP)
    # Where a recording has ended, or is digitally silent, fewer samples meet.
    sounding = np.cumsum(np.append(0, around != 0))
    shares = (sounding[len(block) :: GROUP] - sounding[: -len(block) : GROUP])[:groups] / len(block)
    energies = np.convolve(powers.mean(axis=1) / np.maximum(shares, 0.5), _CLUSTER, "same")
    counted = energies[shares > 0.5]
    if len(counted) < 4 * len(_CLUSTER) or not counted.any():
        return np.zeros(groups, np.float32), np.zeros(groups, np.intp)
    usual = np.median(counted)
    spread = 1.4826 * np.median(np.abs(counted - usual)) + 1e-3 * usual + 1e-30
    heights = sliding_window_view(np.pad(powers.max(axis=1), 2), 5)
    tallest = np.arange(groups) + heights.argmax(axis=1) - 2
    tallest = np.clip(tallest, 0, groups - 1)
    return (energies - usual) / spread * (shares > 0.5), tallest * GROUP + powers.argmax(axis=1)[tallest]


def _flattened(spectrum: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """A tone fills a few cells of the whitening, but only a few of these many bins."""
    magnitude = np.abs(spectrum)
    return spectrum / np.maximum(magnitude, np.median(magnitude[::7]) + np.float32(1e-20))
