"""A coarse rate and offset for long recordings, from one loud moment near the start and another near the end.

After Miyabe, Ono and Makino's method for long recordings. Talkers in different places reach the microphones with
different delays, so the rate is only right to the room's travel time divided by the length. The paper's normalized
correlation often peaks at an echo or a pitch period, so the segments are matched by GCC-PHAT.
"""

import numpy as np
from scipy import fft

from wasn.dsp.coherence import Line, Samples
from wasn.dsp.gcc import phase_transform
from wasn.dsp.stft import hann

SEGMENT = 1 << 14  # about a second at 16 kHz
EDGE_SEGMENTS = 30  # how far from each end a loud moment is looked for
CANDIDATES = 3  # the loudest segments of each channel
MIN_REACH = 4096  # samples; the least that the guess is doubted
MAX_REACH = 1 << 19  # keeps the search small even for days of sound
BAND = 0.25  # of the Nyquist frequency; drift blurs what is higher within a segment
MIN_STRENGTH = 5.5  # over the RMS of all lags; chance passes it now and then, so the likelihood has the last word


def two_point(reference: Samples, node: Samples, guess: Line, drift_reach: float) -> Line | None:
    """The line through the two matches, or None if either end has none."""
    first, last = guess.overlap(len(reference), len(node))
    edge = min(EDGE_SEGMENTS * SEGMENT, (last - first) // 3)
    matches = []
    for start in (first, last - edge):
        reach = min(MAX_REACH, MIN_REACH + int(drift_reach * (abs(start - guess.at) + edge)))
        delay = round(guess.delay_at(start))
        forward = _matches(reference, node, start, edge, delay, reach)
        backward = [(score, b, a) for score, a, b in _matches(node, reference, start + delay, edge, -delay, reach)]
        matches.append(max(forward + backward, default=(0.0, 0, 0)))
    (score_a, reference_a, node_a), (score_b, reference_b, node_b) = matches
    if min(score_a, score_b) < MIN_STRENGTH or reference_a >= reference_b:
        return None
    drift = (node_b - node_a) / (reference_b - reference_a) - 1
    return Line(reference_a, node_a - reference_a, drift) if abs(drift - guess.drift) <= drift_reach else None


def _matches(
    source: Samples, other: Samples, start: int, length: int, delay: int, reach: int
) -> list[tuple[float, int, int]]:
    """For the loudest segments of `source`: the strength of the match, and the centres in `source` and `other`."""
    start = max(start, 0)
    sound = source[start : start + length]
    segments = sound[: len(sound) // SEGMENT * SEGMENT].reshape(-1, SEGMENT)
    found = []
    for index in np.argsort(segments.std(axis=1))[-CANDIDATES:]:
        at = start + int(index) * SEGMENT
        low = max(0, at + delay - reach)
        around = other[low : max(low, at + delay + reach + SEGMENT)]
        if len(around) <= SEGMENT:
            continue
        size = fft.next_fast_len(len(around), real=True)
        segment = (segments[index] - segments[index].mean()) * hann(SEGMENT)
        cross = fft.rfft(around - around.mean(), size) * fft.rfft(segment, size).conj()
        correlation = np.abs(fft.irfft(phase_transform(cross[: int(BAND * len(cross))]), size))
        lag = int(correlation[: len(around) - SEGMENT].argmax())
        strength = correlation[lag] / (np.sqrt(np.mean(correlation**2)) or 1)
        found.append((float(strength), at + SEGMENT // 2, low + lag + SEGMENT // 2))
    return found
