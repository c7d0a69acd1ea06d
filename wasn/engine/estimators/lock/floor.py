"""One signal's noise floor and tones, and from them the share of each cell that is a talker's or the background's.

With P a cell's power over the floor, and Q the mean of P in its patch of bins, a cell X gets these gains:

    talker:      sqrt(E / (E + 1)) / sqrt(P + loud_power),   E = max(Q − talker_power, least_talker_excess)
    background:  1 / (1 + (Q / free_power)⁴)

Both also whiten the floor and take out tones. The product of two such cells is a weighted cross-spectrum.
"""

from functools import cache

import numpy as np

from wasn.engine.estimators.lock.spectra import BINS, Reals, Spectrum, power
from wasn.engine.estimators.lock.tones import Tones
from wasn.engine.estimators.lock.tuning import Tuning

TALKER, BACKGROUND = 0, 1
PATCH = 8  # bins; each patch is also averaged with its two neighbours
QUANTILE_OF_MEAN = 0.63  # where a tenth of the patches of pure noise lie below
EMPTY_BAND = 1e-9  # of the highest floor; below it there is only leakage and rounding
MAX_POWER = 1e6  # keeps the fourth power finite
SETTLING_BLOCKS = 24  # after which the tones and the floor are worked out only now and then:
TONE_BLOCKS, REFRESH_BLOCKS = 2, 8
DROPPED_BITS = 17  # of a float32; the rest number it on a scale with steps of at most 1.6%

_PATCH_MEAN = np.full(PATCH, 1 / PATCH, np.float32)
_EDGES = slice(None, None, BINS // PATCH - 1)  # the first patch and the last
_NEIGHBOURS = np.array([0.25, 0.5, 0.25], np.float32)


class NoiseFloor:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._shares = tuning, _share_table(tuning)
        self._history = np.zeros((tuning.floor_frames, BINS // PATCH), np.float32)  # a ring of patches' powers
        self._frames = self._blocks = 0
        self._tones = Tones(tuning)
        self._tone_gain = np.ones(BINS, np.float32)  # of the power
        self._patch_whitening = np.zeros(BINS // PATCH, np.float32)  # likewise
        self._amplitude_gain = np.zeros(BINS, np.float32)
        self._loud_power = np.full(BINS, np.inf, np.float32)  # before any gain

    def gains(self, spectra: Spectrum, learn: bool, drift: float | None) -> Reals:
        """`[kind, frame, bin]`. With `learn`, the block also counts towards the floor and the `Tones`."""
        powers = power(spectra)
        learn = learn and all(powers[:, 0].tolist())  # a hole or digital silence says nothing about the floor
        self._blocks += learn
        settling = self._blocks <= SETTLING_BLOCKS
        refresh = learn and (settling or self._blocks % REFRESH_BLOCKS == 0)
        if learn and (settling or self._blocks % TONE_BLOCKS == 0):
            self._tones.learn(spectra, powers, drift)
        if refresh:
            self._tone_gain = self._tones.gains()
        means = (powers * self._tone_gain).reshape(-1, PATCH).dot(_PATCH_MEAN).reshape(len(powers), -1)
        if learn:
            row = self._frames % len(self._history)
            self._history[row : row + len(means)] = _with_neighbours(means)
            self._frames += len(means)
        if refresh:
            self._refresh()
        patches = _with_neighbours(means * self._patch_whitening).view(np.int32)
        gains = self._shares.take(patches >> DROPPED_BITS, axis=1, mode="clip").repeat(PATCH, axis=2)
        powers += self._loud_power
        gains[TALKER] /= np.sqrt(powers, out=powers)
        gains[BACKGROUND] *= self._amplitude_gain
        return gains

    def _refresh(self) -> None:
        tuning, known = self._tuning, self._history[: self._frames]
        floor = np.sort(known, axis=0)[int(tuning.floor_quantile * len(known))] / QUANTILE_OF_MEAN
        self._patch_whitening = 1 / np.maximum(floor, max(EMPTY_BAND * float(floor.max()), 1e-24))
        whitening = self._tone_gain * self._patch_whitening.repeat(PATCH)
        self._amplitude_gain, self._loud_power = np.sqrt(whitening), tuning.loud_power / (whitening + 1e-36)


@cache
def _share_table(tuning: Tuning) -> Reals:
    """The gains' factors that depend on Q, as `[kind, the leading bits of Q]`."""
    steps = np.arange(np.float32(MAX_POWER).view(np.int32) >> DROPPED_BITS, dtype=np.int32)
    patches = ((2 * steps + 1) << (DROPPED_BITS - 1)).view(np.float32)
    excess = np.maximum(patches - tuning.talker_power, tuning.least_talker_excess)
    return np.array([np.sqrt(excess / (excess + 1)), 1 / (1 + (patches / tuning.free_power) ** 4)])


def _with_neighbours(means: Reals) -> Reals:
    smooth = np.correlate(means.ravel(), _NEIGHBOURS, "same").reshape(means.shape)
    smooth[:, _EDGES] = means[:, _EDGES]
    return smooth
