"""Tells speech from noise in each bin, and learns the noise's level and its coherence between the channels."""

import numpy as np

from wasn.beamformer.rows import NEW, TINY, Flags, Origins, Reals, Spectra, carry, power

SMOOTHING_S = 0.1  # short enough for the power to reach the floor between two words
MINIMUM_SPAN_S = 1.0
MINIMUM_SPANS = 4  # a sound that lasts this many spans without a break counts as noise
FLOOR_OVER_MINIMUM = 5.0  # steady noise has its mean at about 3 times that minimum
FLOOR_MEMORY_S = 4.0
SPEECH_DEVIATIONS = 3.0  # how far above the noise, in its standard deviations, a bin is as likely speech as not
FIRST_MEMORY_S, LAST_MEMORY_S = 1.0, 15.0  # the coherence's time constant grows as more sound is heard
COHERENCE_STEP_S = 0.5  # how often the coherence is inverted anew
LOADING = 0.05  # added to the diagonal: bounds the depth of nulls, and so the harm of a wrong steering vector
MAX_ELIMINATED_CHANNELS = 16  # see `inverses`; with many more, LAPACK is faster


def _speech_probability(energy: Reals, noise_mean: Reals | float, noise_deviation: Reals | float) -> Reals:
    """The logistic function of how many standard deviations the energy lies above the noise."""
    deviations = (energy - noise_mean) / noise_deviation
    return (0.5 + 0.5 * np.tanh(deviations - SPEECH_DEVIATIONS)).astype(np.float32, copy=False)


def inverses(matrices: Spectra) -> Spectra:
    """The inverse of each positive definite matrix in `[row, column, bin]`.

    On small matrices, LAPACK spends most of its time in being called for each bin. So those go through Gauss-Jordan
    elimination for all bins at once. Positive definite matrices need no pivoting.
    """
    if len(matrices) > MAX_ELIMINATED_CHANNELS:
        return np.linalg.inv(matrices.T).T.astype(np.complex64, copy=False)
    inverse = matrices.astype(np.complex128, order="C")
    for pivot in range(len(inverse)):
        column = inverse[:, pivot].copy()
        inverse[:, pivot] = 0
        inverse[pivot, pivot] = 1
        row = inverse[pivot] * (1 / column[pivot].real)
        inverse -= column[:, None] * row
        inverse[pivot] = row
    return inverse.astype(np.complex64)


class NoiseFloorTracker:
    """The noise's power: its mean where there is no speech, held near the recent minimum (after Martin 2001)."""

    def __init__(self, bins: int, hop_s: float) -> None:
        self._hop_s = hop_s
        self._frames_in_span = 0
        self._frames_heard = np.zeros((0, 1), np.float32)
        self._smoothed = np.zeros((0, bins), np.float32)
        self._minima = np.zeros((MINIMUM_SPANS, 0, bins), np.float32)
        self.level: Reals = np.zeros((0, bins), np.float32)
        self.rms: Reals  # the root of `level`, as a new array after each `learn`

    def regroup(self, origins: Origins) -> None:
        self._frames_heard = carry(self._frames_heard, origins)
        self._smoothed = carry(self._smoothed, origins)
        self._minima = carry(self._minima, origins, np.inf)
        self.level = carry(self.level, origins, float(TINY))

    def age_frames(self, heard: Flags) -> int:
        """For how many frames the newest of these channels has been heard."""
        return int(self._frames_heard[heard].min())

    def speech(self, powers: Reals, usable: Flags) -> Reals:
        """For each frame and bin, the probability of speech in the usable channels."""
        count = int(np.count_nonzero(usable))
        return _speech_probability((powers * (usable[:, None] / self.level)).sum(axis=1), count, count**0.5)

    def learn(self, powers: Reals, heard: Flags, usable: Flags) -> Reals:
        """Learns from the channels that are `heard`. Returns the probability of speech."""
        rows = heard[:, None]
        ages = self._frames_heard + rows * np.arange(1, len(powers) + 1, dtype=np.float32)[:, None, None]
        self._frames_heard = ages[-1]
        since_start = rows / np.maximum(ages, 1)
        smoothing = rows * np.float32(min(1.0, self._hop_s / SMOOTHING_S))
        minimum = self._minimum(powers, np.maximum(since_start, smoothing), heard)
        np.copyto(self.level, np.minimum(np.maximum(self.level, minimum), FLOOR_OVER_MINIMUM * minimum), where=rows)

        speech = self.speech(powers, usable)
        quiet = 1 - speech
        step = np.maximum(since_start[-1], rows * np.float32(self._hop_s / FLOOR_MEMORY_S))
        self.level += step * ((quiet[:, None] * powers).sum(axis=0) - quiet.sum(axis=0) * self.level)
        np.maximum(self.level, TINY, out=self.level)
        self.rms = np.sqrt(self.level)
        return speech

    def _minimum(self, powers: Reals, steps: Reals, heard: Flags) -> Reals:
        """The least smoothed power of the last few spans."""
        self._frames_in_span += len(powers)
        if self._frames_in_span * self._hop_s >= MINIMUM_SPAN_S:
            self._frames_in_span -= int(MINIMUM_SPAN_S / self._hop_s)
            self._minima[1:] = self._minima[:-1]
            self._minima[0] = np.inf
        smoothed = steps * powers
        for frame, keep in zip(smoothed, 1 - steps, strict=True):
            frame += keep * self._smoothed
            self._smoothed = frame
        settled = heard[:, None] & (self._frames_heard * self._hop_s > SMOOTHING_S)
        np.minimum(self._minima[0], smoothed.min(axis=0), out=self._minima[0], where=settled)
        return np.maximum(np.minimum(self._minima.min(axis=0), self._smoothed), TINY)


class NoiseCoherence:
    """The noise's covariance between channels that were each divided by their floor."""

    def __init__(self, bins: int, hop_s: float) -> None:
        self._frames_per_step = max(1, round(COHERENCE_STEP_S / hop_s))
        self._hop_s = hop_s
        self._memory_s = FIRST_MEMORY_S
        self._matrix = np.zeros((bins, 0, 0), np.complex64)  # bins first, for NumPy's linear algebra
        self._columns = np.zeros((0, 0, bins), np.complex64)  # of its inverse over the usable channels
        self._usable: Flags = np.zeros(0, bool)
        self._noise_mean = self._noise_deviation = np.ones(bins, np.float32)
        self._pending: list[tuple[Spectra, Reals]] = []
        self._pending_frames = 0
        self.inversions = 0  # `solve` changes only when this does

    def regroup(self, origins: Origins) -> None:
        self._add_pending()
        self._matrix = carry(carry(self._matrix, origins), origins, axis=-1)
        new = np.flatnonzero(origins == NEW)
        self._matrix[:, new, new] = 1
        self._memory_s = FIRST_MEMORY_S if len(new) else self._memory_s

    def use(self, usable: Flags) -> None:
        """Call it after `regroup`, and whenever the usable channels change."""
        self._add_pending()
        self._usable = usable
        self._invert()

    def solve(self, vectors: Spectra) -> Spectra:
        """The inverse of the covariance times `vectors`, with zeros for the channels that are not usable."""
        product = self._columns[0] * vectors[..., :1, :]
        for channel in range(1, len(self._columns)):
            product += self._columns[channel] * vectors[..., channel : channel + 1, :]
        return product

    def learn(self, scaled: Spectra) -> Reals:
        """Returns the probability of speech, judged after whitening: a fan's peaks are not taken for speech."""
        energy = (scaled.conj() * self.solve(scaled)).sum(axis=1).real
        speech = _speech_probability(energy, self._noise_mean, self._noise_deviation)
        self._memory_s = min(self._memory_s + len(scaled) * self._hop_s / 2, LAST_MEMORY_S)
        self._pending.append((scaled, self._hop_s / self._memory_s * (1 - speech)))
        self._pending_frames += len(scaled)
        if self._pending_frames >= self._frames_per_step:
            self._add_pending()
            self._invert()
        return speech

    def _invert(self) -> None:
        both = np.outer(self._usable, self._usable)[..., None]
        identity = np.eye(len(self._usable), dtype=np.float32)[..., None]
        self._columns = np.multiply(inverses(self._matrix.T * both + LOADING * identity), both, order="C")
        self.inversions += 1
        whitened = identity * both - LOADING * self._columns  # the inverse times the matrix
        self._noise_mean = np.maximum(np.trace(whitened).real, 1)
        self._noise_deviation = np.sqrt(np.maximum(power(whitened).sum(axis=(0, 1)), 1))

    def _add_pending(self) -> None:
        if not self._pending:
            return
        scaled, weights = map(np.concatenate, zip(*self._pending, strict=True))
        self._pending, self._pending_frames = [], 0
        frames = np.ascontiguousarray((scaled * np.sqrt(weights)[:, None]).T)
        total = weights.sum(axis=0)[:, None]
        self._matrix *= np.maximum(1 - total[..., None], 0)
        self._matrix += frames @ frames.conj().swapaxes(1, 2)
        # An absent channel counts as noise of its own, which keeps the matrix positive definite.
        absent = np.flatnonzero(~self._usable)
        self._matrix[:, absent, absent] += total
