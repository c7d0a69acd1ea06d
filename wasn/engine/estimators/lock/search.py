"""Looks for the landmarks at all lags within about half a second, whenever they do not match where they belong.

A block is held against frames of the other side that lie up to four hops earlier. At each such shift, an inverse FFT
gives the match at every lag in between. Blocks are summed for as long as the search lasts, so a faint sound shows too.
"""

from dataclasses import dataclass

import numpy as np

from wasn.engine.estimators.lock.blocks import CrossBlock
from wasn.engine.estimators.lock.fingerprint import far_peak
from wasn.engine.estimators.lock.floor import BACKGROUND, TALKER
from wasn.engine.estimators.lock.landmarks import Landmark
from wasn.engine.estimators.lock.spectra import FRAMES_PER_BLOCK, HOP, Spectrum, energy
from wasn.engine.estimators.lock.tuning import Tuning

SHIFTS = range(-FRAMES_PER_BLOCK, FRAMES_PER_BLOCK + 1)  # in hops
SHIFT_REACH = 1400  # ticks; beyond it the frames hardly overlap, and a lag could be taken for one a frame away
REACH = FRAMES_PER_BLOCK * HOP + SHIFT_REACH


@dataclass(frozen=True, slots=True)
class Sighting:
    landmark: Landmark
    lag: float  # by which the block trails it
    strength: float


class LagSearch:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self.reset()

    def reset(self) -> None:
        self._background: Spectrum | float = 0.0
        self._talker: Spectrum | float = 0.0
        self._talker_hops = 0

    def background(self, block: CrossBlock, before: CrossBlock, landmark: Landmark) -> Sighting | None:
        spectra = np.stack([cross.spectrum for cross in block.shifted(before, BACKGROUND, SHIFTS)])
        self._background = total = self._tuning.search_kept * self._background + spectra
        row, lag, strength = far_peak(total * landmark.fingerprint.matched_filter, SHIFT_REACH)
        return self._if_strong(Sighting(landmark, SHIFTS[row] * HOP * (1 + block.drift) + lag, strength))

    def talker(self, spectrum: Spectrum, hops: int, drift: float, landmarks: list[Landmark]) -> Sighting | None:
        """`spectrum` is a block's, at a shift of `hops`."""
        kept = self._tuning.recent_kept * (hops == self._talker_hops)
        self._talker_hops, self._talker = hops, (total := kept * self._talker + spectrum)
        if not landmarks:
            return None
        row, lag, strength = far_peak(
            np.stack([one.fingerprint.matched_filter for one in landmarks]) * total, SHIFT_REACH
        )
        landmark = landmarks[row]
        return self._if_strong(Sighting(landmark, (hops - landmark.hops) * HOP * (1 + drift) + lag, strength))

    def _if_strong(self, sighting: Sighting) -> Sighting | None:
        return sighting if sighting.strength > self._tuning.far_strength else None


def coherent_shift(block: CrossBlock, before: CrossBlock, present: int, tuning: Tuning) -> int:
    """The shift, in hops, at which a talker's frames agree clearly better than at the `present` one, or else that."""
    coherences = []
    for cross in block.shifted(before, TALKER, SHIFTS):
        coherences.append(energy(cross.spectrum) / (cross.mass + tuning.least_talker_weight) - 1)
    best = int(np.argmax(coherences))
    lead = coherences[best] - max(coherences[SHIFTS.index(present)], float(np.median(coherences)))
    return SHIFTS[best] if lead > tuning.shift_lead else present
