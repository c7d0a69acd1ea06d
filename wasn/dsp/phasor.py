"""Unit complex numbers, fast."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def phasor(radians: NDArray[np.floating[Any]]) -> NDArray[np.complex64]:
    """`exp(1j * radians)` in single precision. NumPy vectorizes the sine and cosine, but not the complex `exp`."""
    radians = radians.astype(np.float32, copy=False)
    turned = np.empty(radians.shape, np.complex64)
    turned.real, turned.imag = np.cos(radians), np.sin(radians)
    return turned


class Ramp:
    """Linear phases over `count` bins from `first`, of a transform of `size` points."""

    def __init__(self, size: int, first: int, count: int) -> None:
        self._count, self._fine = count, math.isqrt(count) + 1
        steps = np.concatenate([np.arange(self._fine), np.arange(first, first + count, self._fine)])
        self._radians = 2 * np.pi / size * steps
        self._exponents = 1j * self._radians

    def __call__(self, samples: ArrayLike) -> NDArray[np.complex64]:
        """What advances a signal by `samples`. An array of them gives a ramp for each."""
        # The outer product of two short ramps costs a tenth of a sine and a cosine on every bin.
        if isinstance(samples, float):  # the same, in fewer calls
            turns = np.exp(self._exponents * samples).astype(np.complex64)
            return np.dot(turns[self._fine :, None], turns[None, : self._fine]).ravel()[: self._count]
        turns = phasor(np.multiply.outer(samples, self._radians))
        ramps = turns[..., self._fine :, None] * turns[..., None, : self._fine]
        return ramps.reshape(*turns.shape[:-1], -1)[..., : self._count]
