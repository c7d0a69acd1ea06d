"""A constant rate, refined with a model that knows that several talkers may speak at once.

Coherence sums all talkers, so its phase moves whenever one takes over from another, and that passes for drift. Here
each bin is a mixture of complex angular central Gaussians (Ito, Araki and Nakatani, EUSIPCO 2016): each cell counts
only against the talker that it belongs to. The mixture and the rate are fitted together, by expectation-maximization.
"""

import numpy as np
from numpy.typing import NDArray

from wasn.dsp.coherence import Line, Samples
from wasn.dsp.phasor import phasor
from wasn.dsp.stft import Stft

FRAME_SIZE = 2048  # at 16 kHz; short enough that one talker rules most cells
BINS = slice(20, 920)  # 150 Hz to 7.2 kHz
MIN_FRAMES, MAX_FRAMES = 32, 512  # frames spread out over a long recording, which bounds the time and the memory
STRAIGHT_SAMPLES = 0.2  # a course that strays further from a line follows a clock that really wanders
WARM_UP_ROUNDS, ROUNDS = 3, 10
OVERSHOOT = 1.5  # of each step of the rate, since the mixture lags behind it
CONVINCING_NATS = 50.0  # one more free parameter gains about one by chance, and overlapping cells inflate that
MAX_CORRELATION = 0.99995  # keeps the density finite for identical recordings
TINY = 1e-9

Reals = NDArray[np.float32]
Doubles = NDArray[np.float64]
Cells = NDArray[np.complex64]
OMEGA = (2 * np.pi * np.fft.rfftfreq(FRAME_SIZE)[BINS]).astype(np.float32)


def better_line(reference: Samples, node: Samples, at: Doubles, delay: Doubles) -> Line | None:
    """A line that explains the sound clearly better than the nearly straight course `delay` at `at`, if any does."""
    if len(at) < 2:
        return None
    middle = float(at.mean())
    drift, middle_delay = np.polyfit(at - middle, delay, 1)
    if np.abs(delay - middle_delay - drift * (at - middle)).max() > STRAIGHT_SAMPLES:
        return None
    first, last = Line(middle, middle_delay, drift).overlap(len(reference), len(node))
    first, last = max(first, int(at[0])) + FRAME_SIZE, min(last, int(at[-1])) - FRAME_SIZE
    centres = np.arange(first, last, max(FRAME_SIZE // 2, (last - first) // MAX_FRAMES + 1))
    if len(centres) < MIN_FRAMES:
        return None
    ours, theirs = _spectra(reference, centres), _spectra(node, centres + np.interp(centres, at, delay))
    heard = ours.any(axis=1) & theirs.any(axis=1)
    if heard.sum() < MIN_FRAMES:
        return None
    shares, cross = _directions(ours[heard], theirs[heard])
    times = centres[heard].astype(np.float64) - middle
    remainder = middle_delay + drift * times - np.interp(centres[heard], at, delay)
    extra = _extra_drift(shares, cross, times, remainder)
    return None if extra is None else Line(middle, float(middle_delay), float(drift + extra))


def _extra_drift(shares: Reals, cross: Cells, times: Doubles, remainder: Doubles) -> float | None:
    """Fits the course, and beside it the line that lies `remainder` from it. Gives the line's tilt if the line wins."""
    later = (cross * cross.sum(axis=0).conj()).imag > 0
    start = np.stack([later, ~later, np.ones_like(later)]).astype(np.float32)  # a talker on each side, and the rest
    mixture = _Mixture(shares, start, start * np.float32(0.5))
    for _ in range(WARM_UP_ROUNDS):
        mixture.fit(cross)
    rival = _Mixture(shares, mixture.weights, mixture.posteriors)
    extra = straight_likelihood = course_likelihood = 0.0
    for _ in range(ROUNDS):
        course_likelihood = mixture.fit(cross)
        straight = cross * phasor(np.outer(remainder + extra * times, OMEGA))
        straight_likelihood = rival.fit(straight)
        extra += OVERSHOOT * rival.drift_step(straight, times)
    return extra if straight_likelihood > course_likelihood + CONVINCING_NATS else None


def _spectra(samples: Samples, centres: Doubles | NDArray[np.int_]) -> Cells:
    nearest = np.rint(centres).astype(int)
    cuts = np.array([samples[centre - FRAME_SIZE // 2 : centre + FRAME_SIZE // 2] for centre in nearest], np.float32)
    return Stft(FRAME_SIZE).transform(cuts, (centres - nearest).tolist())[:, BINS]


def _directions(ours: Cells, theirs: Cells) -> tuple[Reals, Cells]:
    """Each cell as a unit vector: the reference's share of its power, and its cross-spectrum."""
    ours, theirs = (side / (np.abs(side).mean(axis=0) + np.float32(1e-30)) for side in (ours, theirs))
    power = np.abs(ours) ** 2 + np.abs(theirs) ** 2 + np.float32(1e-30)
    return np.abs(ours) ** 2 / power, theirs * ours.conj() / power


class _Mixture:
    """Arrays are `[component, frame, bin]`. A component's matrix is `[[share, conj(cross)], [cross, 1 - share]]`."""

    def __init__(self, shares: Reals, weights: Reals, posteriors: Reals) -> None:
        self._shares, self.weights, self.posteriors = shares, weights, posteriors
        self._cross = np.zeros(0, np.complex64)

    def fit(self, cross: Cells) -> float:
        """One round. Returns the log-likelihood."""
        total = self.weights.sum(axis=1, keepdims=True) + TINY
        share = (self.weights * self._shares).sum(axis=1, keepdims=True) / total
        self._cross = (self.weights * cross).sum(axis=1, keepdims=True) * (MAX_CORRELATION / total)
        determinant = np.maximum(share * (1 - share) - np.abs(self._cross) ** 2, TINY)
        distance = share + (1 - 2 * share) * self._shares - 2 * (cross * self._cross.conj()).real
        distance = np.maximum(distance, TINY)
        density = self.posteriors.mean(axis=1, keepdims=True) * determinant / distance**2
        evidence = density.sum(axis=0)
        self.posteriors = density / evidence
        self.weights = self.posteriors / distance
        return float(np.log(evidence).sum(dtype=float))

    def drift_step(self, cross: Cells, times: Doubles) -> float:
        """Newton's step towards the drift at which the cells lie closest to their components."""
        agreement = cross * (self.weights * self._cross.conj()).sum(axis=0)
        curvature = times**2 @ (agreement.real @ OMEGA**2)
        return float(-(times @ (agreement.imag @ OMEGA)) / curvature) if curvature > 0 else 0.0
