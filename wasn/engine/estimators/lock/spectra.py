"""The long frames in which the phase lock hears a signal.

Inside the phase lock, time is counted in ticks of 1/4096 of a frame: one sample at 16 kHz. Its constants then hold
at any network rate.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wasn.dsp.stft import hann
from wasn.engine.pair import Signal

Spectrum = NDArray[np.complex64]

TICKS_PER_S = 16_000
FRAME = 4096  # ticks; long enough to hold a living room's echo
HOP = FRAME // 2
FRAMES_PER_BLOCK = 4
BLOCK = HOP * FRAMES_PER_BLOCK
FRAME_OFFSETS = tuple((index - (FRAMES_PER_BLOCK - 1) / 2) * HOP for index in range(FRAMES_PER_BLOCK))
BLOCK_REACH = FRAME_OFFSETS[-1] + FRAME / 2 + 2  # how far a block extends to either side of its centre
FIRST_BIN, BINS = 24, 1872  # 94 to 7400 Hz
OMEGA = (2 * np.pi * np.arange(FIRST_BIN, FIRST_BIN + BINS) / FRAME).astype(np.float32)
CACHED_BLOCKS = 4

_BIN_NUMBERS = np.arange(FIRST_BIN, FIRST_BIN + BINS, dtype=np.float32)
_FINE = 48
_RAMP = 2j * np.pi / FRAME * np.append(np.arange(_FINE), np.arange(FIRST_BIN, FIRST_BIN + BINS, _FINE))


def turn(lag: float | NDArray[np.float64]) -> Spectrum:
    """The linear phase that moves a cross-spectrum's peak from `lag` to 0; a column of lags gives a row for each."""
    # An outer product of two short ramps costs a tenth of `exp` on every bin.
    ramps = np.exp(_RAMP * lag).astype(np.complex64)
    return (ramps[..., _FINE:, None] * ramps[..., None, :_FINE]).reshape(*ramps.shape[:-1], BINS)


class Frames:
    """Blocks of frames from one signal, as `[frame, bin]`."""

    def __init__(self, signal: Signal, rate: int) -> None:
        self.signal = signal
        self.size = 4 * fft.next_fast_len(round(FRAME * rate / TICKS_PER_S / 4), real=True)
        self.samples_per_tick = self.size / FRAME
        self._window = hann(self.size)

    def _cut(self, centre: float, drift: float) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """Windowed frames at the nearest samples, and a column of the ticks by which they lie too early."""
        centres = [(centre + offset * (1 + drift)) * self.samples_per_tick for offset in FRAME_OFFSETS]
        whole = [round(position) for position in centres]
        samples = self.signal.read(whole[0] - self.size // 2, whole[-1] - whole[0] + self.size)
        frames = np.empty((FRAMES_PER_BLOCK, self.size), np.float32)
        for frame, position in zip(frames, whole, strict=True):
            np.multiply(samples[position - whole[0] :][: self.size], self._window, out=frame)
        return frames, np.subtract(centres, whole)[:, None] / self.samples_per_tick

    def spectra(self, centre: float, drift: float) -> Spectrum:
        """The block around the tick `centre`, with its frames spaced for a clock that runs `drift` fast."""
        frames, remainders = self._cut(centre, drift)
        return _transform(frames) * turn(remainders)


class ReferenceFrames(Frames):
    """The reference's blocks, which every node asks for, each at its own drift."""

    def __init__(self, signal: Signal, rate: int) -> None:
        super().__init__(signal, rate)
        self._time = np.linspace(-np.pi, np.pi, self.size, endpoint=False, dtype=np.float32)
        self._cache: dict[float, tuple[Spectrum, Spectrum]] = {}

    def conjugates(self, centre: float, drift: float) -> Spectrum:
        """The conjugate of the block around `centre`, as a clock would have recorded it that runs `drift` fast.

        Such a clock lowers every frequency. Left alone, that smears the upper bins and biases the timing by where
        in its frame a syllable falls. So each bin is read that much higher: whole bins, then along the slope.
        """
        if centre not in self._cache:
            if len(self._cache) == CACHED_BLOCKS:
                del self._cache[next(iter(self._cache))]
            frames, _ = self._cut(centre, 0.0)  # blocks lie on whole samples of the reference
            slopes = 1j * _transform(frames * self._time).conj()
            self._cache[centre] = _transform(frames).conj(), slopes
        spectra, slopes = self._cache[centre]
        shift = _BIN_NUMBERS * np.float32(drift)
        if abs(shift[-1]) <= 0.5:
            return spectra + shift * slopes
        whole = np.rint(shift)
        source = np.arange(BINS) + whole.astype(int)
        sign = 1 - 2 * (whole % 2)  # the phase that must stay is that of the frame's centre, not of its start
        return sign * (spectra.take(source, 1, mode="clip") + (shift - whole) * slopes.take(source, 1, mode="clip"))


def _transform(frames: NDArray[np.float32]) -> Spectrum:
    spectra = fft.rfft(frames, overwrite_x=True)[:, FIRST_BIN : FIRST_BIN + BINS]
    lacking = BINS - spectra.shape[1]  # below 16 kHz
    return np.pad(spectra, ((0, 0), (0, lacking))) if lacking else spectra
