"""The bounded memory of fingerprints: one for each place from which sound has come."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from wasn.dsp.gcc import vertex
from wasn.engine.estimators.lock.blocks import Block
from wasn.engine.estimators.lock.fingerprint import Fingerprint, chance
from wasn.engine.estimators.lock.spectra import BINS, FRAME, OMEGA, TICKS_PER_S, Spectrum, turn

MATCH = 4.5  # standard deviations of chance
FAR_MATCH = 7.0  # more, since chance has many more lags to try
RECENT = 0  # the slot of the last few blocks, whatever they held
MAX_LANDMARKS = 24
SENIORITY = 0.04  # a doubling of its support is worth this much strength, so that a twin starves
NEAR_LAGS = np.arange(-4, 4.1, 0.5)
FAR_REACH = 1400  # ticks; beyond it a lag could be mistaken for one a whole frame away, and acquisition takes over
HALF_LIFE_S = 300.0  # of a landmark's claim to its place in memory
FULL_SUPPORT = 60  # blocks

_NEAR_TURNS = np.exp(1j * np.outer(OMEGA, NEAR_LAGS)).astype(np.complex64)


@dataclass(slots=True)
class Landmark:
    fingerprint: Fingerprint
    born_at: float
    seen_at: float
    support: int = 1  # blocks that matched it
    usual_strength: float = 0.0

    def note(self, at: float, strength: float) -> None:
        self.usual_strength += 0.2 * (strength - self.usual_strength)
        if strength > 2:
            self.seen_at = at
            self.support += 1


class Landmarks:
    """Landmarks by slot. A slot names a landmark's bias in the filters."""

    def __init__(self) -> None:
        self.slots: dict[int, Landmark] = {}
        self.recent = Fingerprint(np.zeros(BINS, np.complex64), np.zeros(BINS, np.float32))

    def fingerprint(self, slot: int) -> Fingerprint:
        return self.recent if slot == RECENT else self.slots[slot].fingerprint

    def promote_recent(self, at: float, strength: float) -> int:
        """Make a landmark of the last few blocks, in place of the least deserving one if memory is full."""

        def claim(slot: int) -> float:
            landmark = self.slots[slot]
            return np.log2(min(landmark.support, FULL_SUPPORT)) - (at - landmark.seen_at) / TICKS_PER_S / HALF_LIFE_S

        free = (slot for slot in range(1, MAX_LANDMARKS + 1) if slot not in self.slots)
        slot = next(free, None) or min(self.slots, key=claim)
        self.slots[slot] = Landmark(Fingerprint(self.recent.cross, self.recent.weight), at, at, 1, strength)
        return slot

    def forget_since(self, at: float) -> None:
        self.slots = {slot: landmark for slot, landmark in self.slots.items() if landmark.born_at <= at}

    def _patterns(self, slots: Iterable[int]) -> Spectrum:
        return np.stack([self.slots[slot].fingerprint.pattern for slot in slots])

    def nearest(self, block: Block) -> tuple[int, float, float]:
        """The slot, lag and strength of the best match within a few ticks."""
        products = self._patterns(self.slots) * block.cross
        strengths = (products @ _NEAR_TURNS).real / chance(products)[:, None]
        seniority = 1 + SENIORITY * np.log2([min(landmark.support, FULL_SUPPORT) for landmark in self.slots.values()])
        index, step = np.unravel_index((strengths * seniority[:, None]).argmax(), strengths.shape)
        row, lag = strengths[index], NEAR_LAGS[step]
        if 0 < step < len(row) - 1:
            lag += 0.5 * vertex(*row[step - 1 : step + 2])
        return list(self.slots)[index], float(lag), float(row[step])

    def farthest(self, cross: Spectrum, among: list[int] | None = None) -> tuple[int, float, float]:
        """The same over all lags, to within a tick."""
        among = among or list(self.slots)
        products = self._patterns(among) * cross
        envelopes = np.abs(fft.ifft(products, FRAME // 2))
        envelopes[:, FAR_REACH // 2 : -FAR_REACH // 2] = 0
        strengths = envelopes * (FRAME // 2 / chance(products)[:, None])
        index, step = np.unravel_index(strengths.argmax(), strengths.shape)
        rough = 2.0 * ((step + FRAME // 4) % (FRAME // 2) - FRAME // 4)
        near = ((products[index] * turn(rough)) @ _NEAR_TURNS).real / chance(products[index])
        return among[index], float(rough + NEAR_LAGS[near.argmax()]), float(near.max())
