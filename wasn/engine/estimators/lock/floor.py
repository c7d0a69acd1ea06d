"""One signal's noise floor and tones, and from them the share of each cell that is a talker's or the background's.

With P a cell's power over the floor, and Q the mean of P in its patch of bins, a cell X gets these gains:

    talker:      sqrt(E / (E + 1)) / sqrt(P + loud_power),   E = max(Q − talker_power, least_talker_excess)
    background:  1 / (1 + (Q / free_power)⁴)

Both also whiten the floor and take out tones. The product of two such cells is a weighted cross-spectrum.
"""

import numpy as np

from wasn.engine.estimators.lock.spectra import BINS, Reals, Spectrum, power
from wasn.engine.estimators.lock.tones import Tones
from wasn.engine.estimators.lock.tuning import Tuning

TALKER, BACKGROUND = 0, 1
PATCH = 8  # bins; each patch is also averaged with its two neighbours
QUANTILE_OF_MEAN = 0.63  # where a tenth of the patches of pure noise lie below
EMPTY_BAND = 1e-9  # of the highest floor; below it there is only leakage and rounding
MAX_POWER = 1e6  # keeps the fourth power finite
SETTLING_BLOCKS, REFRESH_BLOCKS = 12, 4  # once settled, the floor is worked out only now and then

_PATCH_MEAN = np.full(PATCH, 1 / PATCH, np.float32)


class NoiseFloor:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._history = np.zeros((tuning.floor_frames, BINS // PATCH), np.float32)  # a ring of patches' powers
        self._frames = self._blocks = 0
        self._tones = Tones(tuning)
        self._tone_gain = np.ones(BINS, np.float32)  # of the power
        self._whitening = np.zeros(BINS, np.float32)  # likewise
        self._amplitude_gain = self._whitening

    def gains(self, spectra: Spectrum, learn: bool, drift: float | None) -> Reals:
        """`[kind, frame, bin]`. With `learn`, the block also counts towards the floor and the `Tones`."""
        tuning, powers = self._tuning, power(spectra)
        if learn and powers[:, 0].all():  # a hole or digital silence says nothing about the floor
            self._learn(spectra, powers, drift)
        powers *= self._whitening
        patches = np.minimum(_patches(powers), MAX_POWER)
        excess = np.maximum(patches - tuning.talker_power, tuning.least_talker_excess)
        shares = np.array([np.sqrt(excess / (excess + 1)), 1 / (1 + np.square(np.square(patches / tuning.free_power)))])
        gains = shares.repeat(PATCH, axis=2)
        gains *= self._amplitude_gain
        powers += tuning.loud_power
        gains[TALKER] /= np.sqrt(powers, out=powers)
        return gains

    def _learn(self, spectra: Spectrum, powers: Reals, drift: float | None) -> None:
        tuning = self._tuning
        self._blocks += 1
        refresh = self._blocks <= SETTLING_BLOCKS or self._blocks % REFRESH_BLOCKS == 0
        self._tones.learn(spectra, powers, drift)
        if refresh:
            self._tone_gain = self._tones.gains()
        rows = (self._frames + np.arange(len(powers))) % tuning.floor_frames
        self._history[rows] = _patches(powers * self._tone_gain)
        self._frames += len(powers)
        if refresh:
            known = self._history[: self._frames]
            floor = np.sort(known, axis=0)[int(tuning.floor_quantile * len(known))] / QUANTILE_OF_MEAN
            floor = np.maximum(floor, max(EMPTY_BAND * float(floor.max()), 1e-24))
            self._whitening = self._tone_gain / floor.repeat(PATCH)
            self._amplitude_gain = np.sqrt(self._whitening)


def _patches(powers: Reals) -> Reals:
    means = (powers.reshape(-1, PATCH) @ _PATCH_MEAN).reshape(len(powers), -1)
    smooth = means.copy()
    smooth[:, 1:-1] = 0.5 * means[:, 1:-1] + 0.25 * (means[:, :-2] + means[:, 2:])
    return smooth
