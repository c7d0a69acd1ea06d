"""Remembers how each talker sounds across the array, so that the beam is right as soon as one speaks again."""

import numpy as np

from wasn.beamformer.rows import SURELY_SPEECH, TINY, Flags, Origins, Reals, Spectra, busyness, carry, power

MAX_TALKERS = 8  # a new one replaces the one who was silent longest
MEMORY_S = 20.0  # of a talker's own speech, while the steering vector fits
PRIOR_EVIDENCE = 3.0  # what the first guess is worth, as a sum of signal-to-noise ratios
ECHO_LIMIT = 20.0  # echoes from earlier frames keep a bin's worth below this ratio, however loud it is
KNOWN_EVIDENCE = 30.0  # a bin with this much can tell one talker from another
FIT_MEMORY_S = 0.1
MIN_VOTES = 60.0  # bins of speech that a decision needs
SWITCH_MARGIN = 0.1
# A fit is 1 for a perfect match and 0 for a direction at random. At a T60 of 0.6 s, the right talker gets about 0.35.
STRANGER_FIT = 0.12
GOOD_FIT = 0.25  # below this the talker has moved, and the past is forgotten faster
MISFIT_PATIENCE_S = 0.3  # or the old talker would be unlearned before the new one is recognized
MOVED_MEMORY_S = 0.3
YOUNG_S = 0.5  # of speech, before a new talker can be found not to fit


class Talkers:
    """A steering vector for each talker and bin, in units of each channel's noise, and who speaks now."""

    def __init__(self, bins: int, hop_s: float) -> None:
        self._hop_s = hop_s
        self._steering = np.zeros((MAX_TALKERS, bins, 0), np.complex64)
        self._evidence = np.zeros((MAX_TALKERS, bins, 0), np.float32)
        self._agreement = np.zeros(MAX_TALKERS, np.float32)
        self._votes = np.zeros(MAX_TALKERS, np.float32)
        self._by_recency = [0]
        self._spoken_s = self._misfit_s = 0.0
        self._memory_s = MEMORY_S

    @property
    def steering(self) -> Spectra:
        return self._steering[self._by_recency[0]]

    def regroup(self, origins: Origins) -> None:
        self._steering = carry(self._steering, origins, 1)
        self._evidence = carry(self._evidence, origins)

    def recognize(self, scaled: Spectra, speech: Reals, usable: Flags) -> None:
        """Decides from the bins that hold speech who talks: the same as before, another known one, or a stranger."""
        bins, count, known = np.flatnonzero(speech > SURELY_SPEECH), int(usable.sum()), len(self._by_recency)
        if count < 2 or not len(bins):
            return
        heard, steering = scaled[bins], self._steering[:known, bins] * usable
        energy = power(heard).sum(axis=1)
        along = power((steering.conj() * heard).sum(axis=2)) / (power(steering).sum(axis=2) + TINY)
        # The noise adds 1 along the steering vector and `count` in all; a stranger puts a share of 1/count along it.
        excess = np.maximum(energy - count, 1)
        fit = (along - energy / count) / (excess * (1 - 1 / count))
        evidence = self._evidence[:known, bins][..., usable].mean(axis=2)
        votes = evidence / (evidence + KNOWN_EVIDENCE) * (excess / energy)
        spoken_s = self._hop_s * busyness(speech)
        keep = np.exp(-spoken_s / FIT_MEMORY_S)
        self._agreement[:known] = keep * self._agreement[:known] + (votes * fit).sum(axis=1)
        self._votes[:known] = keep * self._votes[:known] + votes.sum(axis=1)
        self._spoken_s += spoken_s
        self._decide()

    def learn(self, scaled: Spectra, beam: Spectra, snr: Reals, speech: Reals, usable: Flags) -> None:
        """Regresses each channel on the beam's output: a step of the power method, as in PAST (Yang 1995)."""
        steering, evidence = self.steering, self._evidence[self._by_recency[0]]
        worth = (speech * snr / (1 + snr / ECHO_LIMIT))[:, None] * usable
        evidence *= 1 - usable * np.float32(min(1.0, self._hop_s / self._memory_s) * busyness(speech))
        evidence += worth
        ratio = scaled * (beam.conj() / (power(beam) + TINY))[:, None]
        weights = usable.astype(np.float32)
        before = power(steering) @ weights
        steering += worth / (evidence + PRIOR_EVIDENCE) * (ratio - steering)
        steering *= np.where(usable, np.sqrt(before / (power(steering) @ weights + TINY))[:, None], 1)

    def _decide(self) -> None:
        current, known = self._by_recency[0], len(self._by_recency)
        fits = self._agreement[:known] / np.maximum(self._votes[:known], MIN_VOTES)
        best = int(fits.argmax())
        sure = self._votes[current] >= MIN_VOTES
        self._memory_s = MEMORY_S
        self._misfit_s = self._misfit_s + self._hop_s if sure and fits[current] < GOOD_FIT else 0.0
        if fits[best] > max(fits[current] + SWITCH_MARGIN, STRANGER_FIT):
            self._turn_to(best)
        elif sure and fits[current] < STRANGER_FIT and self._spoken_s > YOUNG_S:
            stranger = known if known < MAX_TALKERS else self._by_recency[-1]
            self._steering[stranger] = 1
            self._evidence[stranger] = self._agreement[stranger] = self._votes[stranger] = self._spoken_s = 0
            self._turn_to(stranger)
        elif self._misfit_s > MISFIT_PATIENCE_S:
            self._memory_s = MOVED_MEMORY_S

    def _turn_to(self, talker: int) -> None:
        self._misfit_s = 0.0
        self._by_recency = [talker, *(other for other in self._by_recency if other != talker)]
