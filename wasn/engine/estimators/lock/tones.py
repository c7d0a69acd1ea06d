"""Finds the bins that hold a tone: hum, a fan's blades, a Pi's whine. A tone matches at any lag, so it must not count.

A loud one stays far above its neighbours. A faint one shows by its phase, which advances by the same angle from one
frame to the next but one, while that of noise or speech is random. The mean of n such unit phasors has a squared
length of 1/n by chance.
"""

import numpy as np

from wasn.engine.estimators.lock.spectra import BINS, HOP, Reals, Spectrum, power, rounded_turn
from wasn.engine.estimators.lock.tuning import Tuning

GROUP = 24  # bins among which a loud tone stands out
LEVEL_BLOCKS, PHASE_BLOCKS = 8, 24  # over which each is averaged
PHASORS = 1.7  # independent ones in a block


class Tones:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._blocks = 0
        self._log_level = np.zeros(BINS, np.float32)
        self._advance = np.zeros(BINS, np.complex64)

    def learn(self, spectra: Spectrum, powers: Reals, drift: float | None) -> None:
        """The frames were spaced for a `drift`. None stands for a reference's, which are conjugated."""
        self._blocks += 1
        lowest = np.log(np.minimum.reduce(powers) + 1e-30)  # noise dips in one of the frames, and a tone does not
        self._log_level += (lowest - self._log_level) * (1 / min(self._blocks, LEVEL_BLOCKS))
        advances = spectra[2:] * spectra[:2].conj()
        advances *= 0.5 / (np.abs(advances) + 1e-30)
        advance = advances[0] + advances[1]
        advance = advance.conj() if drift is None else advance * rounded_turn(-2 * HOP * drift)[1]
        self._advance += (advance - self._advance) * (1 / min(self._blocks, PHASE_BLOCKS))

    def gains(self) -> Reals:
        """For each bin's power: near 0 for a tone, and near 1 otherwise."""
        groups = self._log_level.reshape(-1, GROUP)
        loud = groups - np.sort(groups, axis=1)[:, GROUP // 2, None] - np.float32(np.log(self._tuning.tone_power))
        phasors = PHASORS * min(self._blocks, 1.5 * PHASE_BLOCKS)
        steady = power(self._advance) * np.float32(phasors) - np.float32(self._tuning.tone_steadiness)
        return 1 / (1 + np.exp(np.clip(np.maximum(4 * loud.ravel(), 2 * steady), -40, 40)))
