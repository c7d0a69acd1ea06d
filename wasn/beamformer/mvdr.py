"""The minimum-variance distortionless response (Capon 1969), with the steering and the noise learned from masks."""

import numpy as np

from wasn.beamformer.noise import NoiseCoherence
from wasn.beamformer.rows import TINY, Flags, Origins, Reals, Spectra, power
from wasn.beamformer.talkers import Talkers

EVENING_BINS = 17  # 270 Hz by default: finer detail would lengthen the filter, and gains nothing
DEEPEST_NOTCH = 0.05  # of the array's mean power: below it the anchor's phase is unsure, so the notch is left in


def _evened(response: Spectra) -> Spectra:
    """The anchor's response, without the broad peaks and dips that the room gives to its place alone."""
    window = np.hanning(EVENING_BINS + 2)[1:-1].astype(np.float32)
    smoothed = np.convolve(np.pad(power(response), EVENING_BINS // 2, "reflect"), window / window.sum(), "valid")
    return response / (smoothed + DEEPEST_NOTCH) ** 0.5


class Mvdr:
    """Gives the present talker with the anchor's timing and the array's mean spectrum. There is no post-filter."""

    def __init__(self, bins: int, hop_s: float) -> None:
        self._noise = NoiseCoherence(bins, hop_s)
        self._talkers = Talkers(bins, hop_s)

    def regroup(self, origins: Origins) -> None:
        self._noise.regroup(origins)
        self._talkers.regroup(origins)

    def combine(self, spectra: Spectra, floor: Reals, speech: Reals, usable: Flags, anchor: int) -> Spectra:
        noise_rms = np.sqrt(floor)
        scaled = spectra * (usable / noise_rms)
        speech = self._noise.update(scaled, usable)  # a sharper mask than the one that came in
        self._talkers.recognize(scaled, speech, usable)
        self._talkers.learn(scaled, *self._beam(scaled, usable), speech, usable)
        # Steered again with what this frame taught, so that a stranger's first syllable is not lost.
        beam, _ = self._beam(scaled, usable)
        return beam * _evened(self._talkers.steering[:, anchor]) * noise_rms[:, anchor]

    def _beam(self, scaled: Spectra, usable: Flags) -> tuple[Spectra, Reals]:
        """The output that passes the steering vector unchanged, and its power over its noise's."""
        steering = self._talkers.steering
        weights = (self._noise.inverse(usable) @ steering[..., None])[..., 0]
        gain = np.vecdot(weights, steering).real + TINY
        beam = np.vecdot(weights, scaled) / gain
        return beam, power(beam) * gain
