"""Delay-and-sum, steered by GCC-PHAT (Knapp and Carter 1976) over the bins that hold speech."""

import math

import numpy as np

from wasn.beamformer.noise import NoiseFloorTracker
from wasn.beamformer.rows import SURELY_SPEECH, TINY, Flags, Origins, Spectra, carry, speech_activity

MEMORY_S = 1.0  # of speech: follows a change of talker within a few words
STEP_S = 0.1  # how often the delays are searched anew
OVERSAMPLING = 4  # the nearest lag is then within 1/8 sample, which costs 0.2 dB at 4 kHz at the worst
PEAK_MARGIN = 1.2  # a rival peak must be this much higher, or the beam would flutter between two echoes
PEAK_WIDTH = 2 * OVERSAMPLING


class DelayAndSum:
    """Shifts each channel onto the anchor, in either polarity, and averages them at equal levels of noise."""

    def __init__(self, bins: int, hop_s: float, overlap: int) -> None:
        self.frames_per_step = math.ceil(STEP_S / hop_s)
        self._hop_s = hop_s
        self._anchor = -1
        self._cross = np.zeros((0, bins), np.complex64)
        self._lags = np.zeros(0, np.intp)
        self._steering = np.zeros((0, bins), np.complex64)
        self._usable: Flags

    def regroup(self, origins: Origins) -> None:
        self._cross = carry(self._cross, origins)
        self._lags = carry(self._lags, origins, axis=0)
        self._steering = carry(self._steering, origins, 1)
        self._anchor = next((new for new, old in enumerate(origins) if old == self._anchor >= 0), -1)

    def use(self, usable: Flags) -> None:
        self._usable = usable

    def learn(self, spectra: Spectra, floor: NoiseFloorTracker, anchor: int) -> Spectra:
        """Learns from these frames, and returns the new weights."""
        usable = self._usable
        if anchor != self._anchor:
            self._anchor = anchor
            self._cross *= self._steering[anchor].conj()
        if usable[anchor]:
            sizes = np.abs(spectra)
            speech, phases = floor.speech(sizes**2, usable), spectra * (1 / (sizes + TINY))
            steps = self._hop_s / MEMORY_S * np.array(speech_activity(speech > SURELY_SPEECH), np.float32)
            seen = (phases * (steps[:, None] * speech * phases[:, anchor].conj())[:, None]).sum(axis=0)
            self._cross += usable[:, None] * (seen - min(1.0, steps.sum()) * self._cross)
        self._search()
        noise_rms = np.exp(np.log(floor.level).mean(axis=1) / 2)
        return self._steering.conj() * (usable * noise_rms[anchor] / noise_rms / np.float32(usable.sum()))[:, None]

    def _search(self) -> None:
        channels, bins = self._cross.shape
        length = OVERSAMPLING * 2 * (bins - 1)
        correlation = np.fft.irfft(self._cross, length)
        height, rows = np.abs(correlation), np.arange(channels)
        nearby = (self._lags[:, None] + np.arange(-PEAK_WIDTH, PEAK_WIDTH + 1)) % length
        held = nearby[rows, height[rows[:, None], nearby].argmax(axis=1)]
        rival = height.argmax(axis=1)
        found = height[rows, rival] > 0
        best = np.where(height[rows, rival] > PEAK_MARGIN * height[rows, held], rival, held)
        self._lags = np.where(found, best, 0)
        polarity = np.where(correlation[rows, self._lags] < 0, -1, 1)
        turns = np.outer(self._lags, np.arange(bins)) / length
        self._steering = (polarity[:, None] * np.exp(-2j * np.pi * turns)).astype(np.complex64)
