"""Remembers how each talker sounds across the array, so that the beam is right as soon as one speaks again."""

import math

import numpy as np

from wasn.beamformer.rows import SURELY_SPEECH, TINY, Flags, Origins, Reals, Spectra, carry, power, speech_activity

MAX_TALKERS = 8  # a new one replaces the one who was silent longest
MEMORY_S = 20.0  # of a talker's own speech, while the steering vector fits
PRIOR_EVIDENCE = 3.0  # what the first guess is worth, as a sum of signal-to-noise ratios
ECHO_LIMIT = 20.0  # the most evidence that one frame gives in a bin, since echoes act as noise however loud it is
KNOWN_EVIDENCE = 30.0  # a bin with this much can tell one talker from another
# Of speech. The first memory chooses among the known talkers. The second, steadier one finds that none of them fits.
# The third finds rivals: known talkers who speak at the same time as the present one.
FIT_MEMORIES_S = np.array([[0.06], [0.1], [1.0]], np.float32)
MIN_VOTES = 60.0  # bins of speech that a decision needs
SWITCH_MARGIN = 0.1
RIVAL_SHARE = 0.65  # of the present talker's slow fit; one who waits for a turn mostly has under half
# A fit is a mean of votes, so it scatters as 1/√votes, and in faint speech rivals often pass each other by chance.
RIVAL_LEAD = 3.0  # over √votes: by how much a rival must lead
STRANGER_DROP = 2.0  # over √votes: how far below the slow fit a stranger must bring the fit, while there are rivals
# A fit is 1 for a perfect match and 0 for a direction at random. At a T60 of 0.6 s, the right talker gets about 0.35.
STRANGER_FIT = 0.12
GOOD_FIT = 0.25  # below this the talker has moved, and the past is forgotten faster
MISFIT_PATIENCE_S = 0.3  # or the old talker would be unlearned before the new one is recognized
MOVED_MEMORY_S = 0.3
YOUNG_S = 0.5  # of speech, before a new talker can be found not to fit
SETTLING_S = 3.0  # of speech, until a new talker's steering vector has settled


class TalkerTracker:
    """A steering vector for each talker and bin, in units of each channel's noise, and who speaks now."""

    def __init__(self, bins: int, hop_s: float) -> None:
        self._hop_s = hop_s
        self._steering = np.zeros((MAX_TALKERS, 0, bins), np.complex64)
        self._evidence = np.zeros((MAX_TALKERS, 0, bins), np.float32)
        self._agreement = np.zeros((len(FIT_MEMORIES_S), MAX_TALKERS), np.float32)
        self._votes = np.zeros_like(self._agreement)
        self._by_recency = [0]
        self._spoken_s = self._misfit_s = 0.0
        self._memory_s = MEMORY_S
        self._activity: list[float] = []  # of speech, in the frames that `recognize` saw last
        self.is_settling = False  # the last frames held speech, and a stranger came not long ago

    @property
    def current(self) -> int:
        """The index of the talker who speaks now."""
        return self._by_recency[0]

    @property
    def steering(self) -> Spectra:
        return self._steering[self.current]

    def regroup(self, origins: Origins) -> None:
        self._steering = carry(self._steering, origins, 1)
        self._evidence = carry(self._evidence, origins)

    def recognize(self, scaled: Spectra, speech: Reals, usable: Flags) -> None:
        """Decides from the bins that hold speech who talks: the same as before, another known one, or a stranger."""
        sure = speech > SURELY_SPEECH
        count, known = int(np.count_nonzero(usable)), len(self._by_recency)
        self._activity, self.is_settling = speech_activity(sure), False
        if count < 2 or not any(self._activity):
            return
        bins = np.nonzero(sure.any(axis=0))[0]
        heard = scaled.take(bins, axis=2)
        steering, evidence = self._steering[:known].take(bins, axis=2), self._evidence[:known].take(bins, axis=2)
        if count < len(usable):
            heard, steering, evidence = heard[:, usable], steering[:, usable], evidence[:, usable]
        energy = power(heard).sum(axis=1)
        along = power((steering.conj()[:, None] * heard).sum(axis=2)) / (power(steering).sum(axis=1) + TINY)[:, None]
        # The noise adds 1 along the steering vector and `count` in all; a stranger puts a share of 1/count along it.
        excess = np.maximum(energy - count, 1)
        fit = (along - energy / count) / (excess * (1 - 1 / count))
        clarity = excess / np.maximum(energy, 1) * sure.take(bins, axis=1)
        evidence = evidence.sum(axis=1)
        votes = (evidence / (evidence + count * KNOWN_EVIDENCE))[:, None] * clarity
        spoken_s = [self._hop_s * share for share in self._activity]
        fading = np.exp([-sum(spoken_s[frame:]) for frame in range(len(spoken_s) + 1)] / FIT_MEMORIES_S)
        keep, weights = fading[:, :1], fading[:, 1:]  # of the past, and of each frame
        self._agreement[:, :known] = keep * self._agreement[:, :known] + weights @ (votes * fit).sum(axis=2).T
        self._votes[:, :known] = keep * self._votes[:, :known] + weights @ votes.sum(axis=2).T
        self._spoken_s += sum(spoken_s)
        self._decide(self._hop_s * sum(map(bool, spoken_s)))
        self.is_settling = self._spoken_s < SETTLING_S and max(spoken_s) > self._hop_s / 2

    def learn(self, scaled: Spectra, beam: Spectra, gain: Reals, speech: Reals, usable: Flags) -> None:
        """Regresses each channel on the beam's output: a step of the power method, as in PAST (Yang 1995).

        Call it after `recognize`, with the same frames. `gain` is the reciprocal of the noise's power in `beam`.
        """
        steering, evidence, rows = self.steering, self._evidence[self.current], usable[:, None]
        snr = power(beam) * gain
        worth_per_snr = speech / (1 + snr / ECHO_LIMIT)
        worth = (worth_per_snr * snr).sum(axis=0)
        keep = math.prod(1 - min(1.0, self._hop_s / self._memory_s) * share for share in self._activity)
        np.copyto(evidence, keep * evidence + worth, where=rows)
        ratios = (scaled * (beam.conj() * (worth_per_snr * gain))[:, None]).sum(axis=0)  # Σ worth · scaled / beam
        moved = steering + (ratios - worth * steering) * (1 / (evidence + PRIOR_EVIDENCE))
        weights = usable.astype(np.float32)
        moved *= np.sqrt(weights @ power(steering) / (weights @ power(moved) + TINY))
        np.copyto(steering, moved, where=rows)

    def _decide(self, elapsed_s: float) -> None:
        current, known = self.current, len(self._by_recency)
        all_fits = self._agreement[:, :known] / np.maximum(self._votes[:, :known], MIN_VOTES)
        quick_fits, fits, slow_fits = all_fits.tolist()
        quick_votes, votes, _ = self._votes[:, current].tolist()
        best, usual, sure = quick_fits.index(max(quick_fits)), slow_fits[current], votes >= MIN_VOTES
        self._memory_s = MEMORY_S
        self._misfit_s = self._misfit_s + elapsed_s if sure and fits[current] < GOOD_FIT else 0.0
        rivals = [
            other for other in self._by_recency[1:] if RIVAL_SHARE * usual < slow_fits[other] < usual + SWITCH_MARGIN
        ]
        margin = max(SWITCH_MARGIN, RIVAL_LEAD / math.sqrt(max(quick_votes, 1))) if best in rivals else SWITCH_MARGIN
        is_stranger = sure and fits[current] < STRANGER_FIT and self._spoken_s > YOUNG_S
        if is_stranger and rivals:
            dropped = usual < STRANGER_FIT or usual - fits[current] > STRANGER_DROP / math.sqrt(votes)
            is_stranger = dropped and max(fits) < STRANGER_FIT
        if quick_fits[best] > max(quick_fits[current] + margin, STRANGER_FIT):
            self._turn_to(best)
        elif is_stranger:
            stranger = known if known < MAX_TALKERS else self._by_recency[-1]
            self._steering[stranger] = 1
            self._evidence[stranger] = self._agreement[:, stranger] = self._votes[:, stranger] = self._spoken_s = 0
            self._turn_to(stranger)
        elif self._misfit_s > MISFIT_PATIENCE_S:
            self._memory_s = MOVED_MEMORY_S

    def _turn_to(self, talker: int) -> None:
        self._misfit_s = 0.0
        self._by_recency = [talker, *(other for other in self._by_recency if other != talker)]
