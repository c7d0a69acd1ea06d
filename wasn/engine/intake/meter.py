"""A node's level, whether it is mute, and which of its channels is fit to synchronize by."""

import math

import numpy as np
from numpy.typing import NDArray

MUTE_S = 3.0  # no real microphone is this still for so long
MEMORY = 0.8  # for each reading: the choice of channel goes by the last few seconds
FIRST_CHOICE_DB = 15.0  # the first channel that is this close to the loudest will do
LOYALTY_DB = 60.0  # one that has given a lock is only left when it is all but dead


class Meter:
    def __init__(self, channels: int, rate: int) -> None:
        self.channel = 0
        self.proven = False  # sound from this channel has given a lock
        self.level_dbfs: float | None = None
        self._rate = rate
        self._powers = np.zeros(channels)
        self._still_samples = 0

    @property
    def mute_s(self) -> float:
        """How long all channels have been digital silence, once that is suspicious; else 0."""
        seconds = self._still_samples / self._rate
        return seconds if seconds >= MUTE_S else 0.0

    def measure(self, samples: NDArray[np.float32]) -> None:
        swings = samples - samples[:, :1]  # a constant becomes exact zeros, and DC costs no precision
        powers = np.maximum(
            np.vecdot(swings, swings) / swings.shape[1] - (swings.sum(axis=1) / swings.shape[1]) ** 2, 0
        )
        loudest = float(powers.max())
        self.level_dbfs = 10 * math.log10(loudest) if loudest else None
        self._still_samples = 0 if loudest else self._still_samples + samples.shape[1]
        if len(powers) > 1 and loudest:
            self._choose(powers)

    def _choose(self, powers: NDArray[np.float32]) -> None:
        self._powers = MEMORY * self._powers * (powers > 0) + powers
        loudest = self._powers.max()
        if self._powers[self.channel] < loudest * 10 ** (-(LOYALTY_DB if self.proven else FIRST_CHOICE_DB) / 10):
            self.channel = int(np.argmax(self._powers >= loudest * 10 ** (-FIRST_CHOICE_DB / 10)))
            self.proven = False
