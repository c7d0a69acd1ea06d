"""The long frames in which the phase lock hears a signal.

Inside the phase lock, time is counted in ticks of 1/4096 of a frame: one sample at 16 kHz. Its constants then hold
at any network rate.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wasn.dsp.phasor import Ramp
from wasn.dsp.stft import hann
from wasn.engine.pair import Signal

Spectrum = NDArray[np.complex64]
Reals = NDArray[np.float32]

TICKS_PER_S = 16_000
FRAME = 4096  # ticks; long enough to hold a living room's echo
HOP = FRAME // 2
FRAMES_PER_BLOCK = 4
BLOCK = HOP * FRAMES_PER_BLOCK
FRAME_OFFSETS = tuple((index - (FRAMES_PER_BLOCK - 1) / 2) * HOP for index in range(FRAMES_PER_BLOCK))
BLOCK_REACH = FRAME_OFFSETS[-1] + FRAME / 2 + 2  # how far a block extends to either side of its centre
FIRST_BIN, BINS = 24, 1872  # 94 to 7400 Hz
OMEGA = (2 * np.pi * np.arange(FIRST_BIN, FIRST_BIN + BINS) / FRAME).astype(np.float32)

_BIN_NUMBERS = np.arange(FIRST_BIN, FIRST_BIN + BINS, dtype=np.float32)

turn = Ramp(FRAME, FIRST_BIN, BINS)
"""`turn(lag)` is the linear phase that moves a cross-spectrum's peak from `lag` to 0."""


def samples_per_tick(rate: int) -> float:
    """Close to the rate over 16 kHz, and such that a frame's transform is fast."""
    return 4 * fft.next_fast_len(round(FRAME * rate / TICKS_PER_S / 4), real=True) / FRAME


def power(spectrum: Spectrum) -> Reals:
    return np.square(np.abs(spectrum))


class Frames:
    """Blocks of frames from one signal, as `[frame, bin]`."""

    def __init__(self, signal: Signal, rate: int) -> None:
        self.signal = signal
        self.samples_per_tick = samples_per_tick(rate)
        self._size = round(FRAME * self.samples_per_tick)
        self._window = hann(self._size)
        self._time = np.linspace(-np.pi, np.pi, self._size, endpoint=False, dtype=np.float32)

    def spectra(self, centre: float, drift: float) -> Spectrum:
        """The block around the tick `centre`, with its frames spaced for a clock that runs `drift` fast."""
        frames, remainders = self._cut(centre, drift)
        return _transform(frames) * turn(remainders)

    def with_slopes(self, centre: float) -> tuple[Spectrum, Spectrum]:
        """The conjugate of a block that lies on whole samples, and its derivative by the bin's number."""
        frames, _ = self._cut(centre, 0.0)
        slopes = 1j * _transform(frames * self._time).conj()
        return _transform(frames).conj(), slopes

    def _cut(self, centre: float, drift: float) -> tuple[Reals, NDArray[np.float64]]:
        """Windowed frames at the nearest samples, and the ticks by which they lie too early."""
        size = self._size
        centres = [(centre + offset * (1 + drift)) * self.samples_per_tick for offset in FRAME_OFFSETS]
        whole = [round(position) for position in centres]
        samples = self.signal.read(whole[0] - size // 2, whole[-1] - whole[0] + size)
        frames = np.empty((FRAMES_PER_BLOCK, size), np.float32)
        for frame, position in zip(frames, whole, strict=True):
            np.multiply(samples[position - whole[0] :][:size], self._window, out=frame)
        return frames, np.subtract(centres, whole) / self.samples_per_tick


def at_drift(spectra: Spectrum, slopes: Spectrum, drift: float) -> Spectrum:
    """The spectra as a clock would have recorded them that runs `drift` fast.

    Such a clock lowers every frequency. Left alone, that smears the upper bins and biases the timing by where in its
    frame a syllable falls. So bin k is read at k·(1 + drift): whole bins first, then along the slope.
    """
    shift = _BIN_NUMBERS * np.float32(drift)
    if abs(shift[-1]) <= 0.5:
        return spectra + shift * slopes
    whole = np.rint(shift)
    source = np.arange(BINS) + whole.astype(int)
    sign = 1 - 2 * (whole % 2)  # the phase that must stay is that of the frame's centre, not of its start
    return sign * (spectra.take(source, 1, mode="clip") + (shift - whole) * slopes.take(source, 1, mode="clip"))


def _transform(frames: Reals) -> Spectrum:
    spectra = fft.rfft(frames, overwrite_x=True)[:, FIRST_BIN : FIRST_BIN + BINS]
    lacking = BINS - spectra.shape[1]  # below 16 kHz
    return np.pad(spectra, ((0, 0), (0, lacking))) if lacking else spectra
