"""Delay-and-sum, steered by GCC-PHAT (Knapp and Carter 1976) over the bins that hold speech."""

import numpy as np

from wasn.beamformer.rows import TINY, Flags, Origins, Reals, Spectra, busyness, carry

MEMORY_S = 1.0  # of speech: follows a change of talker within a few words
STEP_S = 0.1  # how often the delays are searched anew
OVERSAMPLING = 4  # the nearest lag is then within 1/8 sample, which costs 0.2 dB at 4 kHz at the worst
PEAK_MARGIN = 1.2  # a rival peak must be this much higher, or the beam would flutter between two echoes
PEAK_WIDTH = 2 * OVERSAMPLING


class DelayAndSum:
    """Shifts each channel onto the anchor, in either polarity, and averages them at equal levels of noise."""

    def __init__(self, bins: int, hop_s: float) -> None:
        self._hop_s = hop_s
        self._since_search_s = 0.0
        self._anchor = -1
        self._cross = np.zeros((bins, 0), np.complex64)
        self._lags = np.zeros(0, np.intp)
        self._steering = np.zeros((bins, 0), np.complex64)

    def regroup(self, origins: Origins) -> None:
        self._cross = carry(self._cross, origins)
        self._lags = carry(self._lags, origins)
        self._steering = carry(self._steering, origins, 1)
        self._anchor = next((new for new, old in enumerate(origins) if old == self._anchor >= 0), -1)

    def combine(self, spectra: Spectra, floor: Reals, speech: Reals, usable: Flags, anchor: int) -> Spectra:
        if anchor != self._anchor:
            self._anchor = anchor
            self._cross *= self._steering[:, anchor, None].conj()
            self._steering *= self._steering[:, anchor, None].conj()
        if usable[anchor]:
            phases = spectra / (np.abs(spectra) + TINY)
            step = usable * np.float32(self._hop_s / MEMORY_S * busyness(speech))
            self._cross += step * (phases * (speech * phases[:, anchor].conj())[:, None] - self._cross)
        self._since_search_s += self._hop_s
        if self._since_search_s >= STEP_S:
            self._since_search_s = 0.0
            self._search()
        noise_rms = np.sqrt(np.exp(np.log(floor).mean(axis=0)))
        weights = usable * noise_rms[anchor] / noise_rms / np.float32(usable.sum())
        return np.vecdot(self._steering, spectra * weights)

    def _search(self) -> None:
        bins, channels = self._cross.shape
        length = OVERSAMPLING * 2 * (bins - 1)
        correlation = np.fft.irfft(self._cross.T, length)
        height, rows = np.abs(correlation), np.arange(channels)
        nearby = (self._lags[:, None] + np.arange(-PEAK_WIDTH, PEAK_WIDTH + 1)) % length
        held = nearby[rows, height[rows[:, None], nearby].argmax(axis=1)]
        rival = height.argmax(axis=1)
        found = height[rows, rival] > 0
        best = np.where(height[rows, rival] > PEAK_MARGIN * height[rows, held], rival, held)
        self._lags = np.where(found, best, 0)
        polarity = np.where(correlation[rows, self._lags] < 0, -1, 1)
        turns = np.outer(np.arange(bins), self._lags) / length
        self._steering = (polarity * np.exp(-2j * np.pi * turns)).astype(np.complex64)
