"""DXCP-PHAT: the sampling-rate offset from a double cross-correlation (Chinaev, Thüne and Enzner, 2021).

As given by Shi, Yang, Chen and Yang, Acta Electronica Sinica 52(6), 2024, section 3. With `C` the weighted
cross-spectrum of a frame,

    Φ(l) = a1·Φ(l−1) + (1−a1)·C(l)
    Ψ(l) = a2·Ψ(l−1) + (1−a2)·Φ(l)·Φ*(l−Lb)

The room cancels in Ψ. What is left is the delay gained in `Lb` frames, and so the drift.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from wasn.dsp.phasor import phasor
from wasn.dsp.stft import hann

Weighting = Literal["phat", "noise-aware"]

# The paper's parameters. Its frames, 8192 samples at 16 kHz, keep their duration at other rates.
HOP_S = 0.128
HOPS_PER_FRAME = 4
DISTANCE_FRAMES = 19  # Lb
FIRST_SMOOTHING = 0.5  # a1
SECOND_SMOOTHING = 0.99  # a2
MEMORY_S = HOP_S / (1 - SECOND_SMOOTHING)

BINS = 4096  # about 8 kHz at any rate: speech has little above that
LOWEST_BIN = 40  # 80 Hz: below it are DC, rumble and the mains
PASSBAND = 0.95  # of the Nyquist frequency: above it, converters alias
FLOOR_MARGIN = 6.0  # a bin gets half a vote at this many times its median power
FLOOR_STEP = 0.05  # nepers a frame: the median settles within seconds, but does not follow a syllable
FIRST_FLOOR_BINS = 33  # one frame has no past, so its neighbouring bins stand in
GROUP_BINS = 8  # so many neighbours turn nearly alike at every lag in range, and are added before the search
GRID_STEP = 10e-6  # 0.39 samples at 16 kHz: close enough to the peak for Newton's method
NEWTON_STEPS = 2
DEPENDENT_BINS = 2.0  # a Hann window makes about so many neighbours share their noise
CENTROID_ERROR = 0.1  # of the unexpected drift, in one frame: it takes the sound to lie at its centre
EXPECTATION_STEP = 5e-6  # 0.02 samples at a frame's edge: a smaller change is not worth new tables

# How far each bin of Ψ turns for a drift of 1. It does not depend on the rate.
RADIANS = (2 * np.pi * DISTANCE_FRAMES / HOPS_PER_FRAME * np.arange(BINS)).astype(np.float32)


@dataclass(frozen=True, slots=True)
class RateEstimate:
    drift: float  # positive if the node samples faster
    drift_std: float  # a talker who moves, or a rate that wanders, adds an error that does not show here
    score: float  # the peak's height in deviations of the noise; chance alone reaches about 4
    recent_score: float  # the same for the frames of the last update alone, which chance takes to about 3


@lru_cache(maxsize=8)
def drift_grid(max_drift: float, step: float, bins: int) -> tuple[NDArray[np.float64], NDArray[np.complex64]]:
    """The drifts to try, and the `[group of bins, drift]` matrix that is the inverse DFT at just their lags."""
    steps = int(np.ceil(max_drift / step))
    drifts = np.linspace(-max_drift, max_drift, 2 * steps + 1)
    centres = RADIANS[:bins].reshape(-1, GROUP_BINS).mean(axis=1)
    return drifts, phasor(np.outer(centres, drifts))


def grouped(spectra: NDArray[np.complex64]) -> NDArray[np.complex64]:
    return spectra.reshape(*spectra.shape[:-1], -1, GROUP_BINS) @ np.ones(GROUP_BINS, np.complex64)


def peak_score(aligned: NDArray[np.complex64]) -> float:
    """How far the real parts add up beyond what random phases would give, in standard deviations."""
    power = float(np.vdot(aligned, aligned).real)
    return float(aligned.real.sum()) / math.sqrt(DEPENDENT_BINS * power / 2) if power > 0 else 0.0


def newton_step(aligned: NDArray[np.complex64], radians: NDArray[np.float32]) -> tuple[float, float]:
    """The change of drift that best turns `aligned` onto the real axis, and its standard deviation."""
    curvature = float(radians**2 @ aligned.real)
    if curvature <= 0:
        return 0.0, np.inf
    slopes = radians * aligned.imag
    return -float(slopes.sum()) / curvature, math.sqrt(DEPENDENT_BINS * (slopes @ slopes)) / curvature


class Dxcp:
    """Feed it frames with `update`, and call `estimate` as often as wanted.

    PHAT gives a bin of pure noise the same vote as one of speech. The noise-aware weighting, `C / (|C| + 6·floor)`
    with `floor` the bin's median power, does not.
    """

    def __init__(self, rate: int, max_drift: float, weighting: Weighting = "noise-aware") -> None:
        self.hop = fft.next_fast_len(round(HOP_S * rate), real=True)
        self.size = HOPS_PER_FRAME * self.hop
        self._max_drift, self._weighting = max_drift, weighting
        self._window = hann(self.size)
        self._band = slice(LOWEST_BIN, min(BINS, int(PASSBAND * self.size / 2)))
        self._floor: NDArray[np.float32] | None = None
        self._frames_heard = self._products = 0
        self._past: deque[NDArray[np.complex64]] = deque(maxlen=DISTANCE_FRAMES + 1)
        self._first = np.zeros((2, self._band.stop - self._band.start), np.complex64)  # Φ(l) and Φ(l−Lb)
        self._second = np.zeros(BINS, np.complex64)  # Ψ
        self._recent = np.zeros(BINS, np.complex64)
        self._expected, self._mean_expected = math.inf, 0.0
        self.expect(0.0)

    def expect(self, drift: float) -> None:
        """Undo this drift inside each frame and while Φ is smoothed, so that a large one blurs neither.

        The paper expects 0. Both factors of Ψ are treated alike, so a wrong expectation does not bias the estimate.
        """
        if abs(drift - self._expected) < EXPECTATION_STEP:
            return
        self._expected = drift
        samples = np.arange(self.size)
        positions = np.clip(samples + drift * (samples - self.size / 2), 0, self.size - 2)
        self._stretch = positions.astype(np.intp), (positions % 1).astype(np.float32)
        self._carry = np.float32(FIRST_SMOOTHING) * phasor(RADIANS[self._band] * np.float32(-drift / DISTANCE_FRAMES))

    def interrupt(self) -> None:
        """The next frame does not continue the last. What was learned of the drift stays."""
        self._past.clear()
        self._first[:] = 0

    def update(self, reference: NDArray[np.float32], node: NDArray[np.float32], delay: int = 0) -> None:
        """Take the next frames: `size` samples of each signal, and `hop` more for each further frame.

        `delay` is by how much later the node's samples were cut. It may change freely, to follow the drift.
        """
        reference, node, slopes = (
            sliding_window_view(samples, self.size)[:: self.hop]
            for samples in (reference, node, np.diff(node, append=node[-1:]))
        )
        whole, fraction = self._stretch
        node = node.take(whole, axis=1) + fraction * slopes.take(whole, axis=1)
        # Rolling gives the node's frames the phase that they would have had without the cut.
        frames = np.stack([reference * self._window, np.roll(node * self._window, delay, axis=1)])
        spectra = fft.rfft(frames)[..., self._band]
        second, recent = self._second[self._band], self._recent[self._band]
        recent[:] = 0
        for cross in spectra[1] * spectra[0].conj():
            self._past.append(self._weigh(cross))
            if len(self._past) > DISTANCE_FRAMES:
                self._first *= self._carry
                self._first[0] += (1 - FIRST_SMOOTHING) * self._past[-1]
                self._first[1] += (1 - FIRST_SMOOTHING) * self._past[0]
                product = self._first[0] * self._first[1].conj()
                second += (1 - SECOND_SMOOTHING) * (product - second)
                recent += product
                self._products += 1
                novelty = max(1 / self._products, 1 - SECOND_SMOOTHING)
                self._mean_expected += novelty * (self._expected - self._mean_expected)

    def _weigh(self, cross: NDArray[np.complex64]) -> NDArray[np.complex64]:
        power = np.abs(cross) + np.float32(1e-30)
        if not cross.any():
            self.interrupt()  # a muted device: Φ would only fade, and pass for fresh sound
        elif self._weighting == "noise-aware":
            if self._floor is None:
                neighbours = sliding_window_view(np.pad(power, FIRST_FLOOR_BINS // 2, "reflect"), FIRST_FLOOR_BINS)
                self._floor = np.median(neighbours, axis=1)
            self._frames_heard += 1
            step = np.float32(max(FLOOR_STEP, 1 / self._frames_heard))
            self._floor *= np.exp(step * np.sign(power - self._floor))
            power += FLOOR_MARGIN * self._floor
        return cross * (1 / power)

    def estimate(self) -> RateEstimate | None:
        """None until two frames `Lb` apart have been heard."""
        if not self._second.any():
            return None
        drift, drift_std, weights = self._locate(self._second)
        averaged = min(self._products, 2 / (1 - SECOND_SMOOTHING))
        drift_std = math.hypot(drift_std, CENTROID_ERROR * (drift - self._mean_expected) / math.sqrt(averaged))
        turn = weights * phasor(RADIANS * np.float32(drift))
        return RateEstimate(drift, drift_std, peak_score(self._second * turn), peak_score(self._recent * turn))

    def _locate(self, second: NDArray[np.complex64]) -> tuple[float, float, NDArray[np.float32] | float]:
        """The drift at the peak of Ψ's inverse transform, its deviation, and the weight that each bin had."""
        drifts, inverse = drift_grid(self._max_drift, GRID_STEP, BINS)
        drift = float(drifts[(grouped(second) @ inverse).real.argmax()])
        for _ in range(NEWTON_STEPS):
            step, drift_std = newton_step(second * phasor(RADIANS * np.float32(drift)), RADIANS)
            drift += min(max(step, -GRID_STEP), GRID_STEP)
        return drift, drift_std, 1.0
