"""A rate converter rings into a gap. This finds the runs of zeros before it, and makes them zeros again after it."""

import math

import numpy as np
from numpy.typing import NDArray

MIN_GAP_S = 0.005  # quiet 16-bit sound has shorter runs of zeros


class GapKeeper:
    def __init__(self, from_rate: int, rate: int) -> None:
        self._from_rate, self._rate = from_rate, rate
        self._least = math.ceil(MIN_GAP_S * from_rate)
        self._tail: NDArray[np.bool_] | None = None  # a run may begin in the block before
        self._read = self._written = 0
        self._gaps: list[tuple[int, int, int]] = []  # channel, first sample and end, at the new rate

    def find(self, block: NDArray[np.float32]) -> None:
        zero = block == 0 if self._tail is None else np.concatenate([self._tail, block == 0], axis=1)
        self._read += block.shape[1]
        self._tail, origin = zero[:, -self._least :], self._read - zero.shape[1]
        for channel in np.flatnonzero(zero[:, :: self._least].any(axis=1)).tolist():
            runs = origin + np.flatnonzero(np.diff(zero[channel], prepend=False, append=False)).reshape(-1, 2)
            runs = runs[runs[:, 1] - runs[:, 0] >= self._least]
            self._gaps += [(channel, first, end) for first, end in (-(-runs * self._rate // self._from_rate)).tolist()]

    def restore(self, block: NDArray[np.float32]) -> NDArray[np.float32]:
        """Changes the converter's next block in place."""
        for channel, first, end in self._gaps:
            block[channel, max(0, first - self._written) : max(0, end - self._written)] = 0
        self._written += block.shape[1]
        self._gaps = [gap for gap in self._gaps if gap[2] > self._written]
        return block
