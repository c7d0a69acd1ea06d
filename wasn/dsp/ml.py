"""Maximum-likelihood estimation of a constant sampling-rate offset (Miyabe, Ono and Makino 2015; see coherence.py).

The likelihood's peak is about two samples of drift wide, so it narrows as the recording grows. The search therefore
goes from a short span to the whole: a grid, a golden-section search, and the offset again, for each.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wasn.dsp.coherence import Coherence, Line, Samples
from wasn.dsp.gcc import phase_transform
from wasn.dsp.two_point import two_point

FRAME_SIZE = 4096  # the paper's, at 16 kHz
MIN_SPAN = 6 * FRAME_SIZE  # with fewer frames, chance alone makes them coherent
FIRST_SPAN = 1 << 19  # 33 s at 16 kHz: enough at −10 dB SNR, and still cheap to search over the whole range
GROWTH = 4  # of the span, from one search to the next
GRID_STEP = 0.5  # in samples of drift over the span
TRUST = 8.0  # how far the shorter span may have been off, in samples of drift over it
ROWS = 256  # see Coherence; it leaves the first span's frames apart
PRECISION = 1e-4  # where the golden-section search stops, in samples of drift over the span
LONG = 4 * FIRST_SPAN  # from here on, the two-point estimate is worth its cost
REFINEMENT_REACH = 200e-6  # around a coarse estimate, as in the paper
DEFAULT_REACH = 1100e-6
PROMINENT = 7.0  # the likelihood of unrelated recordings stays below 5.5


@dataclass(frozen=True, slots=True)
class Fit:
    line: Line
    drift_std: float  # from noise alone: it knows nothing of a rate that wanders or a talker who moves
    span: int  # how many samples around `line.at` were used
    prominence: float  # of the peak over the rest of the grid, in standard deviations
    drifts: NDArray[np.float64]  # the grid
    likelihoods: NDArray[np.float64]


def estimate(reference: Samples, node: Samples, guess: Line | None = None, reach: float = DEFAULT_REACH) -> Fit:
    """The line that fits all that the two have in common.

    `guess` must be right to a quarter of a frame at `guess.at`, where there should be sound, and to `reach` in its
    drift. Without one, the two are taken to start within a few seconds of each other.
    """
    guess = guess or first_guess(reference, node)
    first, last = guess.overlap(len(reference), len(node))
    fit = None
    if last - first > LONG and (coarse := two_point(reference, node, guess, reach)):
        fit = search(reference, node, Line(guess.at, guess.delay, coarse.drift), FIRST_SPAN, REFINEMENT_REACH)
    if fit is None or fit.prominence < PROMINENT:
        fit = search(reference, node, guess, FIRST_SPAN, reach)
    length = FIRST_SPAN
    while length < last - first:
        length *= GROWTH
        fit = search(reference, node, fit.line, length, TRUST / fit.span)
    # Once more, now that the frames are cut where they belong.
    return search(reference, node, fit.line, length, GROWTH * TRUST / fit.span)


def search(
    reference: Samples,
    node: Samples,
    guess: Line,
    length: int,
    reach: float,
    size: int = FRAME_SIZE,
    *,
    tones_out: bool = False,
) -> Fit:
    """The best line within `reach` of the guess's drift, for up to `length` samples around `guess.at`."""
    first, last = guess.overlap(len(reference), len(node))
    length = min(length, last - first)
    if length < MIN_SPAN * size // FRAME_SIZE:
        raise ValueError(f"the recordings must overlap by {MIN_SPAN * size // FRAME_SIZE} samples or more")
    start = int(np.clip(guess.at - length / 2, first, last - length))
    coherence = Coherence(reference, node, guess, (start, start + length), size, ROWS, tones_out)

    step = GRID_STEP / length
    extras = step * np.arange(-np.ceil(reach / step), np.ceil(reach / step) + 1)
    likelihoods = coherence.likelihoods(extras)
    best = extras[likelihoods.argmax()]
    extra = _golden_section(coherence, best - 2 * step, best + 2 * step, PRECISION / length)

    usual = np.median(likelihoods)
    spread = 1.4826 * np.median(np.abs(likelihoods - usual))
    line = Line(coherence.centre, guess.delay_at(coherence.centre) + coherence.lag(extra), guess.drift + extra)
    prominence = float((likelihoods.max() - usual) / spread) if spread else 0.0
    return Fit(line, coherence.drift_std(extra), length, prominence, guess.drift + extras, likelihoods)


def first_guess(reference: Samples, node: Samples) -> Line:
    """The offset by GCC-PHAT of the two beginnings."""
    length = min(len(reference), len(node), FIRST_SPAN // 2)
    cross = fft.rfft(node[:length], 2 * length) * fft.rfft(reference[:length], 2 * length).conj()
    cross[length // 4 :] = 0  # drift smears the upper bands, and they would only add noise
    peak = int(np.abs(fft.irfft(phase_transform(cross))).argmax())
    return Line(length / 2, (peak + length) % (2 * length) - length, 0.0)


def _golden_section(coherence: Coherence, low: float, high: float, precision: float) -> float:
    shrink = (np.sqrt(5) - 1) / 2
    inner = low + shrink * (high - low)
    value = coherence.likelihood(inner)
    while abs(high - low) > precision:
        other = low + high - inner  # always between `low` and `inner`, whichever way round the ends now lie
        if (other_value := coherence.likelihood(other)) > value:
            low, high, inner, value = low, inner, other, other_value
        else:
            low, high = high, other
    return float(inner)
