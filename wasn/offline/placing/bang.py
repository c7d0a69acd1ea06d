"""Tells whether a lone bang in one recording is the very bang in the other. Any two line up by their loudness.

Close to the source, the same bang has the same waveform in both. Further off the room has changed that, but the peaks
and dips of its spectrum stay, and differ from one clap to the next.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from wasn.dsp.coherence import Line
from wasn.dsp.gcc import phase_transform
from wasn.dsp.stft import hann
from wasn.offline.placing.analysis import RATE, Analysis
from wasn.offline.placing.contours import HOP, SIZE

LONE_FRAMES, LONE_SHARE = 12, 0.7  # a match is one bang's if so few frames hold this much of it
REACH = RATE // 4  # within which the onset is looked for
LEAD, LENGTH = 100, 4096
TIMBRE_FRAME, TIMBRE_BINS, DECAY = 128, slice(2, 58), 3000
# Between Raspberry Pis metres apart, 19 in 20 different claps stayed below 8.4, and lay further apart than 0.92.
SAME_WAVEFORM = 13.0  # in deviations of the other lags
SAME_TIMBRE = 0.7  # the standard deviation of the log power spectra's difference


@dataclass(frozen=True, slots=True)
class Bang:
    line: Line  # from its onset in the reference to its onset in the node
    same: bool


def lone_bang(reference: Analysis, node: Analysis, line: Line) -> Bang | None:
    """None if the contours' match along `line` rests on more than a single event."""
    lag = round(line.delay / HOP)
    first, last = max(0, -lag), min(reference.contours.shape[1], node.contours.shape[1] - lag)
    if last - first < LONE_FRAMES:
        return None
    agreement = np.einsum("ij,ij->j", reference.contours[:, first:last], node.contours[:, first + lag : last + lag])
    if sliding_window_view(agreement, LONE_FRAMES).sum(axis=1).max() < LONE_SHARE * agreement.sum():
        return None
    at = (first + int(agreement.argmax())) * HOP + SIZE // 2
    onsets = _onset(reference, at), _onset(node, at + round(line.delay))
    ours, theirs = (sound.read(onset - LEAD, LENGTH) for sound, onset in zip((reference, node), onsets, strict=True))
    halves = (fft.rfft(one[: LENGTH // 2] - one.mean(), LENGTH) for one in (ours, theirs))
    correlation = np.abs(fft.irfft(phase_transform(next(halves).conj() * next(halves))))
    waveform = correlation.max() > SAME_WAVEFORM * np.sqrt(np.mean(correlation**2))
    timbre = np.std(_timbre(ours) - _timbre(theirs)) < SAME_TIMBRE
    return Bang(Line(onsets[0], onsets[1] - onsets[0], 0.0), bool(waveform or timbre))


def _onset(sound: Analysis, near: int) -> int:
    energy = np.convolve(np.square(np.diff(sound.read(near - REACH, 2 * REACH))), np.ones(32))
    return near - REACH + int((energy > 0.05 * energy.max()).argmax())


def _timbre(samples: NDArray[np.float32]) -> NDArray[np.float64]:
    """The echoes are raised, since each of them is one more look at the source."""
    frames = sliding_window_view(samples * np.exp(np.arange(LENGTH) / DECAY), TIMBRE_FRAME)[:: TIMBRE_FRAME // 2]
    return np.log(np.square(np.abs(fft.rfft(frames * hann(TIMBRE_FRAME)))).mean(axis=0)[TIMBRE_BINS] + 1e-30)
