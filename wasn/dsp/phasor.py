"""Unit complex numbers, fast."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def phasor(radians: NDArray[np.floating[Any]]) -> NDArray[np.complex64]:
    """`exp(1j * radians)` in single precision. NumPy vectorizes the sine and cosine, but not the complex `exp`."""
    radians = radians.astype(np.float32, copy=False)
    turned = np.empty(radians.shape, np.complex64)
    turned.real, turned.imag = np.cos(radians), np.sin(radians)
    return turned
