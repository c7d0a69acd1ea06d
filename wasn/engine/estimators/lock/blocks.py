"""Turns half a second of a reference and a node into one weighted cross-spectrum: a block."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wasn.engine.estimators.lock.spectra import (
    BINS,
    BLOCK_REACH,
    FRAMES_PER_BLOCK,
    HOP,
    Frames,
    ReferenceFrames,
    Spectrum,
)

LOUD = 6.0  # times the noise floor: above it a cell gets a full vote, as in PHAT, and below it a vote by its power
# A cell's vote also grows with the power of both signals in its group of bins, since speech comes in patches.
PATCH = 8  # bins
PATCH_NOISE, PATCH_HALF = 3.5, 4.0  # the power of noise alone, and the excess that earns half a vote
PATCH_LEAST = 0.3  # a steady source, such as a fan, never rises above its own floor and must still be heard
FLOOR_QUANTILE = 0.4
FLOOR_STEP = 0.3  # nepers for each update: the floor follows a change of 10 dB in about 15 s
SETTLING_BLOCKS = 8  # after these, every other block updates the floor
TONE_GROUP = 24  # bins; a floor that stands out of its group is hum, which says nothing about delay
DRIFT_MARGIN = 8  # ticks by which a block may be longer on the node's clock

_PATCH_MEAN = np.full(PATCH, 1 / PATCH, np.float32)


class NoiseFloor:
    """Follows a low quantile of each bin's magnitude."""

    def __init__(self) -> None:
        self._level = np.zeros(BINS, np.float32)
        self._blocks = 0
        self.gain = np.zeros(BINS, np.float32)  # whitens the noise and turns down steady tones

    def update(self, magnitude: NDArray[np.float32]) -> None:
        if not magnitude[:, 0].all():
            return  # a hole or digital silence says nothing about the floor
        if not self._blocks:
            first = np.quantile(magnitude.reshape(FRAMES_PER_BLOCK, -1, TONE_GROUP), FLOOR_QUANTILE, axis=(0, 2))
            self._level = np.repeat(first, TONE_GROUP).astype(np.float32)
        self._blocks += 1
        settled = self._blocks > SETTLING_BLOCKS
        if settled and self._blocks % 2:
            return
        below = (magnitude < self._level).sum(axis=0, dtype=np.float32) / FRAMES_PER_BLOCK
        self._level *= np.exp(max(FLOOR_STEP, 2 / (1 + self._blocks)) * (FLOOR_QUANTILE - below))
        if not settled or self._blocks % 4 == 0:
            groups = self._level.reshape(-1, TONE_GROUP)
            usual = np.sort(groups, axis=1)[:, TONE_GROUP // 2, None] + np.float32(1e-9)
            tone = np.maximum(groups / (2 * usual), 1)
            self.gain = (1 / np.maximum(groups, usual) / tone / tone).ravel()


@dataclass(frozen=True, slots=True)
class Block:
    cells: Spectrum  # [frame, bin], each of magnitude below 1
    cross: Spectrum  # their sum
    weight: NDArray[np.float32]  # the sum of their squared magnitudes

    def without_first_frame(self) -> "Block":
        first = self.cells[0]
        return Block(self.cells[1:], self.cross - first, self.weight - first.real**2 - first.imag**2)


class Listener:
    """Makes the blocks of one pair. Positions and delays are in ticks."""

    def __init__(self, reference: ReferenceFrames, node: Frames) -> None:
        self.reference, self.node = reference, node
        self.tick = reference.samples_per_tick
        self._floors = NoiseFloor(), NoiseFloor()

    def heard_until(self, delay: float) -> float:
        """The last centre of a block for which both signals have come."""
        ends = self.reference.signal.end / self.tick, self.node.signal.end / self.tick - delay - DRIFT_MARGIN
        return min(ends) - BLOCK_REACH

    def heard_from(self, delay: float) -> float:
        """The first centre on the frames' grid for which both signals are still there."""
        start = max(self.reference.signal.start / self.tick, self.node.signal.start / self.tick - delay)
        return -(-(start + BLOCK_REACH) // HOP) * HOP

    def block(self, at: float, delay: float, drift: float) -> Block:
        """The cross-spectrum around `at`. Its peak lies at the true delay less `delay`."""
        sides = self.reference.conjugates(at, drift), self.node.spectra(at + delay, drift)
        ours, theirs = np.abs(sides[0]), np.abs(sides[1])
        for floor, magnitude in zip(self._floors, (ours, theirs), strict=True):
            floor.update(magnitude)
            magnitude *= floor.gain
        loudness = ours * theirs
        excess = (ours * ours + theirs * theirs).reshape(-1, PATCH) @ _PATCH_MEAN - PATCH_NOISE
        excess = np.maximum(excess, PATCH_LEAST)
        vote = np.repeat(excess / (excess + PATCH_HALF), PATCH).reshape(loudness.shape) / (loudness + LOUD)
        loudness *= vote
        vote *= self._floors[0].gain * self._floors[1].gain
        cells = sides[0] * sides[1]
        cells *= vote
        return Block(cells, cells.sum(axis=0), np.einsum("fk,fk->k", loudness, loudness))
