"""SciPy's transforms along the last axis, without the checks around them. Each may overwrite its input.

After a sleep, those checks take longer than a few frames' transform does. The kernel behind them is private to SciPy,
so it is tried once, and the public functions stand in if it has moved or changed.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft as public

KERNELS = ("scipy.fft._duccfft.pyduccfft", "scipy.fft._pocketfft.pypocketfft")  # from SciPy 1.18 on, and before
_LAST_AXIS, _UNSCALED, _OVER_LENGTH = (-1,), 0, 2


class Transforms(NamedTuple):
    rfft: Callable[[NDArray[np.float32]], NDArray[np.complex64]]
    fft: Callable[[NDArray[np.complex64]], NDArray[np.complex64]]
    ifft: Callable[[NDArray[np.complex64]], NDArray[np.complex64]]


def choose(kernels: tuple[str, ...]) -> Transforms:
    """From the first of these modules that gives the public functions' results."""
    usual = Transforms(*(partial(transform, overwrite_x=True) for transform in (public.rfft, public.fft, public.ifft)))
    for name in kernels:
        with suppress(ImportError, AttributeError, TypeError, ValueError, RuntimeError):
            direct = _direct(import_module(name))
            if np.allclose(_trial(direct), _trial(usual)):
                return direct
    return usual


def _trial(transforms: Transforms) -> NDArray[np.complex64]:
    frames = np.arange(16, dtype=np.float32).reshape(2, 8) ** 2
    values = (frames * (1 + 2j)).astype(np.complex64)
    return np.hstack([transforms.rfft(frames), transforms.fft(values.copy()), transforms.ifft(values)])


def _direct(kernel: Any) -> Transforms:
    r2c, c2c = kernel.r2c, kernel.c2c  # their arguments: input, axes, forward, scaling, output, threads
    return Transforms(
        lambda frames: r2c(frames, _LAST_AXIS, True, _UNSCALED, None, 1),
        lambda values: c2c(values, _LAST_AXIS, True, _UNSCALED, values, 1),
        lambda values: c2c(values, _LAST_AXIS, False, _OVER_LENGTH, values, 1),
    )


rfft, fft, ifft = choose(KERNELS)
