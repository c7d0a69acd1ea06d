"""The synchronized STFT (de Fréin and Rickard, IEEE Trans. Signal Processing 59(1), 2011), and its inverse.

A linear phase only approximates a delay, because the window stays where it is. Here the window fills the middle half
of a frame, so that it has room to move with the sound. With `omega` in radians per sample,

    sstft(sound delayed by d, shift=d) == sstft(sound) * exp(-1j * omega * d)

exactly for a whole `d`, and very nearly for a fractional one. The hop is always a quarter of the size.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from wasn.dsp.phasor import phasor
from wasn.errors import UsageError

HOPS_PER_FRAME = 4
MIN_COVERAGE = 1e-3  # where the squared windows add up to less, the inverse would mostly amplify rounding errors


def padded_window(size: int, window: str = "hann") -> NDArray[np.float64]:
    """A periodic window of `size / 2` samples, with `size / 4` zeros on each side."""
    if not isinstance(size, int | np.integer) or size < 2 * HOPS_PER_FRAME or size % HOPS_PER_FRAME:
        raise UsageError(f"The size of a synchronized STFT must be an integer multiple of 4 from 8 up, not {size!r}.")
    if window == "hann":
        return np.pad(np.hanning(size // 2 + 1)[:-1], size // 4)
    from scipy import signal  # takes a second to load, which a running fusion cannot spare

    try:
        return np.pad(signal.get_window(window, size // 2), size // 4)
    except (ValueError, TypeError) as error:
        raise UsageError(f"{window!r} is not a window that scipy.signal.get_window knows.") from error


def shifted_window(shift: ArrayLike, size: int, window: str = "hann") -> NDArray[np.float64]:
    """The padded window, later by each `shift` in samples, as `[..., size]`."""
    spectrum = fft.rfft(padded_window(size, window))
    shift = _numbers(shift, "shift").astype(np.float64)
    if not np.all(np.abs(shift) < size // 4):
        raise UsageError(f"A frame of {size} samples has room for shifts of less than {size // 4} samples.")
    return fft.irfft(spectrum * np.exp(-2j * np.pi * fft.rfftfreq(size) * shift[..., None]), size)


def sstft(sound: ArrayLike, shift: ArrayLike = 0.0, size: int = 1024, window: str = "hann") -> NDArray[np.complex64]:
    """`[..., sample]` to `[..., frame, bin]`, with the window later by `shift`: one number, or one for each channel.

    Frame `m` begins at sample `(m - 3) * size / 4`, so that every sample lies in four frames. Single precision stays
    single, and anything else becomes double.
    """
    sound = _numbers(sound, "sound", axes=("sample",))
    weights = shifted_window(shift, size, window).astype(np.float32 if sound.dtype == np.float32 else np.float64)
    _check_shifts(weights.shape[:-1], sound.shape[:-1])
    hop = size // HOPS_PER_FRAME
    ends = (size - hop, size - hop + -sound.shape[-1] % hop + hop * (sound.shape[-1] == 0))
    padded = np.pad(sound, [(0, 0)] * (sound.ndim - 1) + [ends])
    return fft.rfft(sliding_window_view(padded, size, axis=-1)[..., ::hop, :] * weights[..., None, :])


def isstft(
    spectra: ArrayLike, shift: ArrayLike = 0.0, window: str = "hann", length: int | None = None
) -> NDArray[np.float32]:
    """Undo `sstft`, given the same `shift` and `window`. Without `length`, the sound is padded to a whole hop."""
    spectra = _numbers(spectra, "spectra", axes=("frame", "bin"), may_be_complex=True)
    if spectra.shape[-1] <= HOPS_PER_FRAME:
        raise UsageError(f"spectra must be [..., frame, bin] with at least 5 bins, but its shape is {spectra.shape}.")
    if length is not None and (not isinstance(length, int | np.integer) or length < 0):
        raise UsageError(f"length must be a whole number of samples, not {length!r:.40}.")
    frames = fft.irfft(spectra)
    *_, count, size = frames.shape
    hop = size // HOPS_PER_FRAME
    weights = shifted_window(shift, size, window).astype(frames.dtype)
    _check_shifts(weights.shape[:-1], frames.shape[:-2])
    coverage = (weights**2).reshape(*weights.shape[:-1], HOPS_PER_FRAME, hop).sum(axis=-2)
    if coverage.min() < MIN_COVERAGE:
        raise UsageError(f"The window {window!r} is too narrow to be inverted at this hop. Try 'hann' or 'hamming'.")
    frames = frames * weights[..., None, :]
    hops = max(count - (HOPS_PER_FRAME - 1), 0)
    sound = sum(
        frames[..., HOPS_PER_FRAME - 1 - quarter :, quarter * hop : (quarter + 1) * hop][..., :hops, :]
        for quarter in range(HOPS_PER_FRAME)
    )
    return (sound / coverage[..., None, :]).reshape(*frames.shape[:-2], hops * hop)[..., :length]


def _numbers(value: ArrayLike, name: str, axes: tuple[str, ...] = (), may_be_complex: bool = False) -> NDArray[Any]:
    wanted = f"{name} must hold {'' if may_be_complex else 'real '}numbers"
    try:
        array = np.asarray(value)
        array = array.astype(np.float64) if array.dtype == object else array
    except (ValueError, TypeError):
        raise UsageError(f"{wanted}, in rows of one length.") from None
    if array.dtype.kind not in "biuf" + "c" * may_be_complex:
        raise UsageError(f"{wanted}, not {array.dtype.name}.")
    if array.ndim < len(axes):
        raise UsageError(f"{name} must be [..., {', '.join(axes)}], but its shape is {array.shape}.")
    return array


def _check_shifts(shifts: tuple[int, ...], channels: tuple[int, ...]) -> None:
    try:
        np.broadcast_shapes(shifts, channels)
    except ValueError:
        raise UsageError(f"Give one shift, or one for each channel: the shape {channels}, not {shifts}.") from None


@lru_cache(maxsize=8)
def _window_spectrum(size: int, window: str) -> NDArray[np.complex64]:
    return fft.rfft(padded_window(size, window)).astype(np.complex64)


def synchronized_spectra(
    frames: NDArray[np.float32], fractions: ArrayLike, window: str = "hann"
) -> NDArray[np.complex64]:
    """The spectra of `[..., size]` frames that belong `fractions` of a sample later than where they were cut.

    The window moves to where each frame belongs, and a linear phase then takes the remainder out.
    """
    size = frames.shape[-1]
    advance = phasor(np.asarray(fractions)[..., None] * (2 * np.pi * fft.rfftfreq(size)))
    return fft.rfft(frames * fft.irfft(_window_spectrum(size, window) * advance.conj(), size)) * advance
