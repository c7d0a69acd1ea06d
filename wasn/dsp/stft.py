"""The STFT at fractional positions, and its streaming inverse.

A frame is cut at the nearest sample and the remainder becomes a linear phase (the non-integer frame shift of Miyabe,
Ono and Makino 2015). The window moves by the remainder too (after de Fréin and Rickard 2011).
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from wasn.dsp import fast_fft
from wasn.dsp.phasor import phasor
from wasn.errors import UsageError

MIN_SIZE, MAX_SIZE = 16, 65_536
WINDOW_STEPS = 64  # shifted windows for each sample; the rounding stays below −80 dB for frames of 256 and more
FINE_STEPS = 128  # linear phases for each of those steps; the rounding is −79 dB at the Nyquist frequency
_STEPS = WINDOW_STEPS * FINE_STEPS
_MIDDLE_STEP = (_STEPS + FINE_STEPS + 1) / 2


def hann(size: int, shift: ArrayLike = 0.0) -> NDArray[np.float32]:
    """The periodic Hann window, `shift` samples late. An array of shifts gives a window for each."""
    return (0.5 - 0.5 * np.cos(2 * np.pi / size * (np.arange(size) - np.asarray(shift)[..., None]))).astype(np.float32)


def check_framing(size: int, hop: int) -> None:
    if size % 2 or not MIN_SIZE <= size <= MAX_SIZE:
        raise UsageError(f"the frame size must be an even number from {MIN_SIZE} to {MAX_SIZE}, not {size}")
    if not 1 <= hop <= size // 2:
        raise UsageError(f"the hop must be from 1 to half the frame size ({size // 2}), not {hop}")


@lru_cache(maxsize=2)
def _tables(size: int) -> tuple[NDArray[np.float32], NDArray[np.complex64], NDArray[np.complex64]]:
    """A window and a linear phase for each coarse step, and a linear phase for each fine one."""
    coarse = np.linspace(-0.5, 0.5, WINDOW_STEPS + 1)
    fine = (np.arange(FINE_STEPS) / FINE_STEPS - 0.5) / WINDOW_STEPS
    omega = 2 * np.pi * fft.rfftfreq(size)
    return hann(size, coarse), phasor(np.outer(coarse, omega)), phasor(np.outer(fine, omega))


class Stft:
    """Hann frames of `size` samples that may begin between two samples."""

    def __init__(self, size: int = 1024) -> None:
        self.size = size
        self.bins = size // 2 + 1
        self._windows, self._coarse_ramps, self._fine_ramps = _tables(size)

    def transform(self, cuts: NDArray[np.float32], fractions: Sequence[float]) -> NDArray[np.complex64]:
        """Spectra of frames that begin a fraction (−0.5 to 0.5) of a sample after `cuts[..., size]` do, in turn."""
        steps = [int(fraction * _STEPS + _MIDDLE_STEP) for fraction in fractions]
        coarse, fine = [step // FINE_STEPS for step in steps], [step % FINE_STEPS for step in steps]
        frames: NDArray[np.float32] = self._windows.take(coarse, 0).reshape(cuts.shape)
        frames *= cuts
        spectra = fast_fft.rfft(frames)
        rows = spectra.reshape(-1, self.bins)
        rows *= self._coarse_ramps.take(coarse, 0)
        rows *= self._fine_ramps.take(fine, 0)
        return spectra


class InverseStft:
    """Overlap-add of Hann frames that come `hop` apart. Each frame completes the `hop` samples at its own start.

    The first `size - hop` samples fade in, so begin that much earlier than the first sample that you need.
    """

    def __init__(self, channels: int, size: int = 1024, hop: int = 256) -> None:
        check_framing(size, hop)
        self.size, self.hop = size, hop
        self.overlap = -(-size // hop)  # how many frames cover one sample
        window = hann(size).astype(np.float64)
        power = np.pad(window**2, (0, self.overlap * hop - size)).reshape(-1, hop).sum(axis=0)
        self._window = (window / np.resize(power, size)).astype(np.float32)
        self._tail = np.zeros((channels, self.overlap - 1, hop), np.float32)

    def push(self, spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
        """Takes `[frame, channel, bin]` and returns `[channel, frames * hop]`."""
        count, channels, _ = spectra.shape
        frames = fft.irfft(spectra, self.size).swapaxes(0, 1)
        frames *= self._window
        total = np.zeros((channels, count + self.overlap - 1, self.hop), np.float32)
        total[:, : self.overlap - 1] = self._tail
        for part in reversed(range(self.overlap)):  # oldest first, so that the sums do not depend on the batching
            piece = frames[..., part * self.hop : (part + 1) * self.hop]
            total[:, part : part + count, : piece.shape[-1]] += piece
        self._tail = total[:, count:].copy()
        return total[:, :count].reshape(channels, count * self.hop)

    def rearrange(self, origins: Sequence[int | None]) -> None:
        """Change the channels in mid-stream: for each new channel, the old one that it continues, or None."""
        silence = np.zeros(self._tail.shape[1:], np.float32)
        self._tail = np.array([silence if origin is None else self._tail[origin] for origin in origins])
