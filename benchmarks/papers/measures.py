"""Error measures that several experiments share."""

import numpy as np
from scipy import linalg, signal

DISTORTION_TAPS = 512  # BSS Eval's


def rms(errors) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def sdr_db(estimate: np.ndarray, source: np.ndarray) -> float:
    """The signal-to-distortion ratio of Vincent, Gribonval and Févotte (2006): a short filter is no distortion."""
    estimate, source = estimate.astype(float), source.astype(float)
    lags = slice(len(source) - 1, len(source) - 1 + DISTORTION_TAPS)
    own, shared = signal.correlate(source, source)[lags], signal.correlate(estimate, source)[lags]
    own[0] *= 1 + 1e-9  # the source has an empty band
    explained = shared @ linalg.solve_toeplitz(own, shared)
    return float(10 * np.log10(explained / (estimate @ estimate - explained)))


def separation_db(estimates: np.ndarray, sources: np.ndarray) -> float:
    """The mean SDR of two estimates, in whichever order fits the two sources better."""
    return max(np.mean(list(map(sdr_db, order, sources))) for order in (estimates, estimates[::-1]))
