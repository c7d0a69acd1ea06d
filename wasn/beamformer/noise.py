"""Tells speech from noise in each bin, and learns the noise's level and its coherence between the channels."""

import numpy as np

from wasn.beamformer.rows import NEW, TINY, Flags, Origins, Reals, Spectra, carry, power

SMOOTHING_S = 0.1  # short enough for the power to reach the floor between two words
MINIMUM_SPAN_S = 1.0
MINIMUM_SPANS = 4  # a sound that lasts this many spans without a break counts as noise
FLOOR_OVER_MINIMUM = 5.0  # steady noise has its mean at about 3 times that minimum
FLOOR_MEMORY_S = 4.0
SPEECH_DEVIATIONS = 3.0  # how far above the noise, in its standard deviations, a bin is as likely speech as not
FIRST_MEMORY_S, LAST_MEMORY_S = 1.0, 15.0  # the coherence's memory grows with what there is to remember
COHERENCE_STEP_S = 0.5  # how often the coherence is inverted anew
LOADING = 0.05  # added to the diagonal: bounds the depth of nulls, and so the harm of a wrong steering vector


def _speech_probability(energy: Reals, noise_mean: Reals | np.float32, noise_variance: Reals | np.float32) -> Reals:
    deviations = (energy - noise_mean) / np.sqrt(noise_variance + TINY)
    return 1 / (1 + np.exp((2 * (SPEECH_DEVIATIONS - deviations)).clip(-30, 30)))


class NoiseFloor:
    """The noise's power: its mean where there is no speech, held near the recent minimum (after Martin 2001)."""

    def __init__(self, bins: int, hop_s: float) -> None:
        self._hop_s = hop_s
        self._frames_in_span = 0
        self._frames_heard = np.zeros(0, np.float32)
        self._smoothed = np.zeros((bins, 0), np.float32)
        self._minima = np.zeros((MINIMUM_SPANS, bins, 0), np.float32)
        self.level: Reals = np.zeros((bins, 0), np.float32)

    def regroup(self, origins: Origins) -> None:
        self._frames_heard = carry(self._frames_heard, origins)
        self._smoothed = carry(self._smoothed, origins)
        self._minima = carry(self._minima, origins, np.inf)
        self.level = carry(self.level, origins, float(TINY))

    def update(self, spectra: Spectra, heard: Flags, usable: Flags) -> Reals:
        """Learns from the channels that are `heard`. Returns each bin's probability of speech in the usable ones."""
        observed = power(spectra) + TINY
        self._frames_heard += heard
        since_start = heard / np.maximum(self._frames_heard, 1)
        self._smoothed += np.maximum(since_start, heard * np.float32(self._hop_s / SMOOTHING_S)) * (
            observed - self._smoothed
        )
        settled = heard & (self._frames_heard * self._hop_s > SMOOTHING_S)
        minimum = self._minimum(settled)
        self.level = np.where(heard, np.clip(self.level, minimum, FLOOR_OVER_MINIMUM * minimum), self.level)

        count = np.float32(usable.sum())
        speech = _speech_probability(
            (observed * usable / self.level).sum(axis=1).astype(np.float32, copy=False), count, count
        )
        step = np.maximum(since_start, heard * np.float32(self._hop_s / FLOOR_MEMORY_S))
        self.level += step * (1 - speech[:, None]) * (observed - self.level)
        return speech

    def _minimum(self, settled: Flags) -> Reals:
        self._frames_in_span += 1
        if self._frames_in_span * self._hop_s >= MINIMUM_SPAN_S:
            self._frames_in_span = 0
            self._minima = np.roll(self._minima, 1, axis=0)
            self._minima[0] = np.inf
        np.minimum(self._minima[0], self._smoothed, out=self._minima[0], where=settled)
        return np.minimum(self._minima.min(axis=0), self._smoothed).clip(TINY)


class NoiseCoherence:
    """The noise's covariance between channels that were each divided by their floor."""

    def __init__(self, bins: int, hop_s: float) -> None:
        self._frames_per_step = max(1, round(COHERENCE_STEP_S / hop_s))
        self._hop_s = hop_s
        self._memory_s = FIRST_MEMORY_S
        self._matrix = np.zeros((bins, 0, 0), np.complex64)
        self._inverse = self._matrix
        self._noise_mean = self._noise_variance = np.zeros(bins, np.float32)
        self._inverted_for: Flags | None = None
        self._pending: list[Spectra] = []
        self._pending_weight = np.zeros((bins, 1), np.float32)
        self._pending_absence = np.zeros((bins, 0), np.float32)

    def regroup(self, origins: Origins) -> None:
        self._fold()
        self._matrix = carry(carry(self._matrix, origins), origins, axis=-2)
        new = np.flatnonzero(origins == NEW)
        self._matrix[:, new, new] = 1
        self._memory_s = FIRST_MEMORY_S if len(new) else self._memory_s
        self._pending_absence = carry(self._pending_absence, origins)

    def update(self, scaled: Spectra, usable: Flags) -> Reals:
        """Returns each bin's probability of speech, judged after whitening: a fan's peaks do not pass for speech."""
        energy = np.vecdot(scaled, (self.inverse(usable) @ scaled[..., None])[..., 0]).real
        speech = _speech_probability(energy, self._noise_mean, self._noise_variance)
        self._memory_s = min(self._memory_s + self._hop_s / 2, LAST_MEMORY_S)
        weight = self._hop_s / self._memory_s * (1 - speech[:, None])
        self._pending.append(scaled * np.sqrt(weight))
        self._pending_weight += weight
        self._pending_absence += weight * ~usable
        if len(self._pending) >= self._frames_per_step:
            self._fold()
        return speech

    def inverse(self, usable: Flags) -> Spectra:
        """The inverse over the usable channels, with zeros for the others."""
        if self._inverted_for is None or not np.array_equal(usable, self._inverted_for):
            both = np.outer(usable, usable)
            loaded = self._matrix * both + LOADING * np.eye(len(usable), dtype=np.float32)
            self._inverse = np.linalg.inv(loaded) * both
            whitened = np.diag(usable) - LOADING * self._inverse  # the inverse times the matrix
            self._noise_mean = np.trace(whitened, axis1=1, axis2=2).real.clip(1)
            self._noise_variance = power(whitened).sum(axis=(1, 2)).clip(1)
            self._inverted_for = usable
        return self._inverse

    def _fold(self) -> None:
        if self._pending:
            frames = np.stack(self._pending, axis=-1)
            self._matrix *= (1 - self._pending_weight[..., None]).clip(0)
            self._matrix += frames @ frames.conj().swapaxes(1, 2)
            # An absent channel counts as noise of its own, which keeps the matrix positive definite.
            diagonal = np.arange(self._matrix.shape[1])
            self._matrix[:, diagonal, diagonal] += self._pending_absence
        self._pending.clear()
        self._pending_weight[:] = self._pending_absence[:] = 0
        self._inverted_for = None
