"""The long frames in which the phase lock hears a signal.

Inside the phase lock, time is counted in ticks of 1/4096 of a frame: one sample at 16 kHz. Its constants then hold
at any network rate.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wasn.dsp import fast_fft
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

TURN_STEPS = 64  # for each tick: a block that is added up so far off its lag loses under 0.1% of its strength

_BIN_NUMBERS = np.arange(FIRST_BIN, FIRST_BIN + BINS, dtype=np.float32)
_SLOPE_FACTORS = 1j * _BIN_NUMBERS

turn = Ramp(FRAME, FIRST_BIN, BINS)
"""`turn(lag)` is the linear phase that moves a cross-spectrum's peak from `lag` to 0."""


def rounded_turn(lag: float) -> tuple[float, Spectrum]:
    """The nearest lag on a fine grid, and its `turn`, which must not be changed. All pairs share the last few."""
    return _grid_turn(round(lag * TURN_STEPS))


@lru_cache(maxsize=4 * TURN_STEPS)
def _grid_turn(step: int) -> tuple[float, Spectrum]:
    return step / TURN_STEPS, turn(step / TURN_STEPS)


def samples_per_tick(rate: int) -> float:
    """Close to the rate over 16 kHz, and such that a frame's transform is fast."""
    return 4 * fft.next_fast_len(round(FRAME * rate / TICKS_PER_S / 4), real=True) / FRAME


def power(spectrum: Spectrum) -> Reals:
    magnitude = np.abs(spectrum)
    return np.square(magnitude, out=magnitude)


def energy(spectrum: Spectrum) -> float:
    parts = spectrum.ravel().view(np.float32)
    return float(parts.dot(parts))


class Frames:
    """Blocks of frames from one signal, as `[frame, bin]`."""

    def __init__(self, signal: Signal, rate: int) -> None:
        self.signal = signal
        self.samples_per_tick = samples_per_tick(rate)
        self._size = round(FRAME * self.samples_per_tick)
        self._window = hann(self._size)
        time = np.linspace(-np.pi, np.pi, self._size, endpoint=False, dtype=np.float32)
        self._with_time = np.stack([self._window, self._window * time])[:, None]

    def spectra(self, centre: float, drift: float) -> Spectrum:
        """The block around the tick `centre`, with its frames spaced for a clock that runs `drift` fast."""
        frames, remainders = self._cut(centre, drift)
        return _transform(frames * self._window) * turn(remainders)

    def with_slopes(self, centre: float) -> tuple[Spectrum, Spectrum]:
        """The conjugate of a block that lies on whole samples, and its derivative by the bin's number, over j."""
        both = _transform(self._cut(centre, 0.0)[0] * self._with_time).conj()
        return both[0], both[1]

    def _cut(self, centre: float, drift: float) -> tuple[Reals, list[float]]:
        """A view of frames at evenly spaced whole samples, and the ticks by which they lie too early."""
        size, tick = self._size, self.samples_per_tick
        spacing = HOP * (1 + drift) * tick
        first, step = (centre + FRAME_OFFSETS[0] * (1 + drift)) * tick, round(spacing)
        start = round(centre * tick + FRAME_OFFSETS[0] / HOP * step)
        samples = np.ascontiguousarray(self.signal.read(start - size // 2, (FRAMES_PER_BLOCK - 1) * step + size), "f4")
        frames: Reals = np.ndarray((FRAMES_PER_BLOCK, size), np.float32, samples, strides=(4 * step, 4))
        return frames, [(first - start + index * (spacing - step)) / tick for index in range(FRAMES_PER_BLOCK)]


def at_drift(spectra: Spectrum, slopes: Spectrum, drift: float) -> Spectrum:
    """The spectra as a clock would have recorded them that runs `drift` fast.

    Such a clock lowers every frequency. Left alone, that smears the upper bins and biases the timing by where in its
    frame a syllable falls. So bin k is read at k·(1 + drift): whole bins first, then along the slope.
    """
    if abs(drift) * (FIRST_BIN + BINS) <= 0.5:
        moved = slopes * (_SLOPE_FACTORS * float(drift))
        moved += spectra
        return moved
    shift = _BIN_NUMBERS * np.float32(drift)
    whole = np.rint(shift)
    source = np.arange(BINS) + whole.astype(int)
    sign = 1 - 2 * (whole % 2)  # the phase that must stay is that of the frame's centre, not of its start
    rest = 1j * (shift - whole)
    return sign * (spectra.take(source, 1, mode="clip") + rest * slopes.take(source, 1, mode="clip"))


def _transform(frames: Reals) -> Spectrum:
    spectra = fast_fft.rfft(frames)[..., FIRST_BIN : FIRST_BIN + BINS]
    lacking = BINS - spectra.shape[-1]  # below 16 kHz
    return np.pad(spectra, [*[(0, 0)] * (spectra.ndim - 1), (0, lacking)]) if lacking else spectra
