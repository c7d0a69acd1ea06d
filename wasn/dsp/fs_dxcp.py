"""FS-DXCP: the double cross-correlation in sliding sub-bands, for rooms so loud that most bands hold only noise.

Shi, Yang, Chen and Yang, Acta Electronica Sinica 52(6), 2024, section 4. Each sub-band of Ψ is moved to baseband, and
their inverse transforms are the columns of a matrix. The first left singular vector is what the bands agree on.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from wasn.dsp.dxcp import BINS, GRID_STEP, NEWTON_STEPS, RADIANS, Dxcp, drift_grid, grouped, newton_step
from wasn.dsp.phasor import phasor
from wasn.dsp.stft import hann

BAND_BINS = 2048  # the paper's B; the bands slide by half of it, and the first is centred on DC
SLIDE_BINS = BAND_BINS // 2
BAND_WINDOW = hann(BAND_BINS)


def sub_bands(second: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Ψ as `[band, bin]`. The first band reaches into the negative frequencies, which mirror the positive ones."""
    two_sided = np.concatenate([second[SLIDE_BINS:0:-1].conj(), second])
    return np.asarray(sliding_window_view(two_sided, BAND_BINS)[::SLIDE_BINS] * BAND_WINDOW, np.complex64)


class FsDxcp(Dxcp):
    """Used just like `Dxcp`, whose Ψ it shares. Only the search for the peak differs."""

    def _locate(self, second: NDArray[np.complex64]) -> tuple[float, float, NDArray[np.float32]]:
        bands = sub_bands(second)
        drifts, inverse = drift_grid(self._max_drift, GRID_STEP, BAND_BINS)
        columns = grouped(bands) @ inverse
        # With so few columns, the Gram matrix's eigenvector is a cheaper way to the singular vector than an SVD.
        mixture = np.linalg.eigh(columns @ columns.conj().T).eigenvectors[:, -1].conj()
        # A singular vector is known only up to a complex phase, so the peak is that of its magnitude.
        drift = float(drifts[np.abs(mixture @ columns).argmax()])
        baseband, radians = mixture @ bands, RADIANS[:BAND_BINS]
        for _ in range(NEWTON_STEPS):
            aligned = baseband * phasor(radians * np.float32(drift))
            aligned *= np.exp(-1j * np.angle(aligned.sum()))
            centre = radians @ aligned.real / max(aligned.real.sum(), np.float32(1e-30))
            step, drift_std = newton_step(aligned, radians - centre)
            drift += min(max(step, -GRID_STEP), GRID_STEP)
        # Hann windows that overlap by half interpolate between the bands' shares.
        shares = np.interp(np.arange(BINS) / SLIDE_BINS, np.arange(len(mixture) + 1), [*np.abs(mixture), 0])
        return drift, drift_std, shares.astype(np.float32)
