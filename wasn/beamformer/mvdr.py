"""The minimum-variance distortionless response (Capon 1969), with the steering and the noise learned from masks."""

import numpy as np

from wasn.beamformer.noise import NoiseCoherence, NoiseFloorTracker
from wasn.beamformer.rows import TINY, Flags, Origins, Reals, Spectra, power
from wasn.beamformer.talkers import TalkerTracker

EQUALIZER_BINS = 17  # 270 Hz by default: finer detail would lengthen the filter, and gains nothing
DEEPEST_NOTCH = 0.05  # of the array's mean power: below it the anchor's phase is unsure, so the notch is left in
_SMOOTHING = np.hanning(EQUALIZER_BINS + 2)[1:-1].astype(np.float32) / ((EQUALIZER_BINS + 1) / 2)


def _equalized(response: Spectra) -> Spectra:
    """The anchor's response, without the broad peaks and dips that the room gives to its place alone."""
    levels, half = power(response), EQUALIZER_BINS // 2
    mirrored = np.concatenate([levels[half:0:-1], levels, levels[-2 : -half - 2 : -1]])
    return response * (1 / np.sqrt(np.correlate(mirrored, _SMOOTHING) + DEEPEST_NOTCH))


class Mvdr:
    """Gives the present talker with the anchor's timing and the array's mean spectrum. There is no post-filter."""

    def __init__(self, bins: int, hop_s: float, overlap: int) -> None:
        self.frames_per_step = self._overlap = overlap
        self._noise = NoiseCoherence(bins, hop_s)
        self._talkers = TalkerTracker(bins, hop_s)
        self._usable: Flags
        self._scale: Spectra  # to units of each channel's noise, and 0 for a channel that is not usable
        self._noise_rms: Reals | None = None  # what `_scale` was made from
        self._solved: tuple[Spectra, Reals]  # what `_weights` gave last
        self._solved_for: tuple[int, int] | None = None  # the count of inversions, and the talker, at that time

    def regroup(self, origins: Origins) -> None:
        self._noise.regroup(origins)
        self._talkers.regroup(origins)

    def use(self, usable: Flags) -> None:
        self._usable, self._noise_rms = usable, None
        self._noise.use(usable)

    def learn(self, spectra: Spectra, floor: NoiseFloorTracker, anchor: int) -> Spectra:
        """Learns from these frames, and returns the new weights."""
        if floor.rms is not self._noise_rms:
            self._noise_rms = floor.rms
            self._scale = (self._usable[:, None] / floor.rms).astype(np.complex64)  # or each product would convert it
        scaled = spectra * self._scale
        speech = self._noise.learn(scaled)
        self._talkers.recognize(scaled, speech, self._usable)
        if (now := (self._noise.inversions, self._talkers.current)) != self._solved_for:
            self._solved, self._solved_for = self._weights(), now
        weights, gain = self._solved
        self._talkers.learn(scaled, (weights * scaled).sum(axis=1), gain, speech, self._usable)
        # A new talker's steering vector improves with every frame, so old weights cost the most then.
        self.frames_per_step = self._overlap // 2 if self._talkers.is_settling else self._overlap
        weights, _ = self._solved = self._weights()
        return weights * self._scale * (_equalized(self._talkers.steering[anchor]) * floor.rms[anchor])

    def _weights(self) -> tuple[Spectra, Reals]:
        """(R⁻¹d)* / dᴴR⁻¹d, which passes the steering vector d unchanged, and the denominator."""
        steering = self._talkers.steering
        weights = self._noise.solve(steering).conj()
        gain = (weights * steering).sum(axis=0).real + TINY
        return weights * (1 / gain), gain
