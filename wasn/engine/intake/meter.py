"""A node's level, whether it is mute, and which of its channels it is synchronized by."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from wasn.engine.intake.channels import ChannelLevels

MUTE_S = 3.0  # no real microphone is this still for so long
KEPT = 0.85  # for each reading: the ranking of the channels goes by the last few seconds
CONTOUR_READINGS = 64
LOYALTY_S = 4.0  # for which a channel that has given a lock is kept when another looks better
TRY_S, PROVEN_TRY_S = 12.0, 40.0  # for which one is tried, and given up though it has had a lock and has sound
SPEECH_LIVELINESS = 1.0


class Meter:
    def __init__(self, channels: int, rate: int) -> None:
        self.channel = 0
        self.level_dbfs: float | None = None
        self._rate = rate
        self._channels = ChannelLevels(channels, rate)
        self._still_samples = 0
        self._levels = deque([0.0] * CONTOUR_READINGS, CONTOUR_READINGS)  # newest last
        self._readings = 0
        self._proven = False  # sound from this channel has given a lock
        self._tried: set[int] = set()
        self._unheard_s = 0.0

    @property
    def mute_s(self) -> float:
        """How long all channels have been digital silence, once that is suspicious; else 0."""
        seconds = self._still_samples / self._rate
        return seconds if seconds >= MUTE_S else 0.0

    @property
    def contour(self) -> NDArray[np.float64]:
        """The level's recent changes, as a unit vector."""
        changes = np.diff(self._levels) * (np.arange(1, CONTOUR_READINGS) > CONTOUR_READINGS - self._readings)
        return changes / (np.linalg.norm(changes) + 1e-9)

    def measure(self, samples: NDArray[np.float32]) -> None:
        swings = samples - samples[:, :1]  # a constant becomes exact zeros, and DC costs no precision
        length = swings.shape[1]
        powers = [max(float(row.dot(row)) / length - (float(np.add.reduce(row)) / length) ** 2, 0) for row in swings]
        loudest = max(powers)
        self.level_dbfs = 10 * math.log10(loudest) if loudest else None
        self._still_samples = 0 if loudest else self._still_samples + length
        self._readings += 1
        self._levels.append(math.log(power) if (power := powers[self.channel]) else self._levels[-1])
        self._unheard_s += length / self._rate
        if len(powers) > 1 and loudest:
            self._channels.add(samples, KEPT)
            if not self._proven and (not power or self._readings <= 2):
                self._switch(self._channels.ranked()[0])

    def choose(self, *, heard: bool, patient: bool) -> None:
        """Keep a channel that is `heard` by another node, and else try the others in turn.

        A `patient` node stays longer with each, so that two nodes come to try every combination.
        """
        if heard:
            self._proven, self._tried, self._unheard_s = True, set(), 0.0
            return
        live, others = self._channels.ranked()
        untried = [channel for channel in live if channel not in self._tried]
        speech = self._channels.liveliness.max() > SPEECH_LIVELINESS
        if self.channel not in live and untried and (speech or self.channel not in others):
            if not self._proven or self._unheard_s > LOYALTY_S:
                self._switch(untried)
        elif self._unheard_s > (PROVEN_TRY_S if self._proven else TRY_S) * (3 if patient else 1) and (
            speech or not self._proven
        ):
            self._tried.add(self.channel)
            if self._tried >= {*live, *others}:
                self._tried = set()
            self._switch([channel for channel in (*live, *others) if channel not in self._tried])
        elif self._proven and not speech:
            self._unheard_s = min(self._unheard_s, LOYALTY_S)  # silence is no reason to leave it

    def _switch(self, channels: list[int]) -> None:
        if channels and channels[0] != self.channel:
            self.channel, self._proven, self._unheard_s = channels[0], False, 0.0
