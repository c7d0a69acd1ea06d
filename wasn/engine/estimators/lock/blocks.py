"""Turns half a second of a reference and a node into weighted cross-spectra: a block."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wasn.engine.estimators.lock.floor import BACKGROUND, TALKER, NoiseFloor
from wasn.engine.estimators.lock.spectra import (
    BLOCK,
    BLOCK_REACH,
    FRAMES_PER_BLOCK,
    HOP,
    Frames,
    Reals,
    Spectrum,
    at_drift,
    energy,
    power,
)
from wasn.engine.estimators.lock.tuning import Tuning
from wasn.engine.pair import Signal

CACHED_BLOCKS = 2
DRIFT_MARGIN = 8  # ticks by which a block may be longer on the node's clock

_ONES = np.ones(FRAMES_PER_BLOCK, np.float32)  # a product with it adds frames faster than `sum` does


class Side(NamedTuple):
    """One signal's part in a block."""

    spectra: Spectrum  # [frame, bin]
    gains: Reals  # [kind, frame, bin]


class Analyzer:
    """Makes one signal's sides. All pairs that the signal is in may share one."""

    def __init__(self, signal: Signal, rate: int, tuning: Tuning) -> None:
        self.signal, self.rate, self.tuning = signal, rate, tuning
        self._frames = Frames(signal, rate)
        self.samples_per_tick = self._frames.samples_per_tick
        self._reset()

    def _reset(self) -> None:
        self._channel = self.signal.channel
        self._floor = NoiseFloor(self.tuning)
        self._learned_until = -np.inf
        self._cache: dict[float, tuple[Spectrum, Spectrum, Reals]] = {}

    def as_node(self, centre: float, drift: float) -> Side:
        if self._channel != self.signal.channel:
            self._reset()
        spectra = self._frames.spectra(centre, drift)
        return Side(spectra, self._gains(spectra, centre, drift))

    def as_reference(self, centre: float, drift: float) -> Side:
        """Conjugated, and as the node's clock would have recorded it. `centre` is a multiple of the hop."""
        if self._channel != self.signal.channel:
            self._reset()
        if centre not in self._cache:
            if len(self._cache) == CACHED_BLOCKS:
                del self._cache[next(iter(self._cache))]
            spectra, slopes = self._frames.with_slopes(centre)
            self._cache[centre] = spectra, slopes, self._gains(spectra, centre, None)
        spectra, slopes, gains = self._cache[centre]
        return Side(at_drift(spectra, slopes, drift), gains)

    def _gains(self, spectra: Spectrum, centre: float, drift: float | None) -> Reals:
        whole = (centre + BLOCK_REACH - DRIFT_MARGIN) * self.samples_per_tick <= self.signal.end
        if learn := whole and centre > self._learned_until:
            self._learned_until = centre + BLOCK - HOP / 2
        return self._floor.gains(spectra, learn, drift)


class Cross:
    """One kind of sound in a block."""

    def __init__(self, cells: Spectrum) -> None:
        self.cells = cells  # [frame, bin]
        self.spectrum: Spectrum = _ONES[: len(cells)].dot(cells.view(np.float32)).view(np.complex64)

    @cached_property
    def weight(self) -> Reals:
        """The power that chance alone would give the sum."""
        return _ONES[: len(self.cells)].dot(power(self.cells))

    @cached_property
    def mass(self) -> float:
        return energy(self.cells)

    @cached_property
    def later(self) -> "Cross":
        """Without the first frame. That overlaps the last block, and would match it whatever the clocks did."""
        return Cross(self.cells[1:])


@dataclass(frozen=True)
class CrossBlock:
    """The peak of its cross-spectra lies at the true delay less `delay`."""

    at: float
    delay: float
    drift: float
    reference: Side
    node: Side

    @cached_property
    def talker(self) -> Cross:
        return self._weighted(TALKER)

    @cached_property
    def background(self) -> Cross:
        return self._weighted(BACKGROUND)

    def shifted(self, before: "CrossBlock", kind: int, shifts: Iterable[int]) -> Iterator[Cross]:
        """As if the node had been cut so many hops later. The side that would need newer frames stays, and the other
        goes back into the block `before`."""
        reference, node = (
            np.concatenate([side.spectra * side.gains[kind] for side in sides])
            for sides in ((before.reference, self.reference), (before.node, self.node))
        )
        for hops in shifts:
            ours, theirs = FRAMES_PER_BLOCK - max(hops, 0), FRAMES_PER_BLOCK + min(hops, 0)
            yield Cross(reference[ours : ours + FRAMES_PER_BLOCK] * node[theirs : theirs + FRAMES_PER_BLOCK])

    def _weighted(self, kind: int) -> Cross:
        cells = self.reference.spectra * self.node.spectra
        cells *= self.reference.gains[kind] * self.node.gains[kind]
        return Cross(cells)


class BlockCutter:
    """Makes the blocks of one pair. Positions and delays are in ticks."""

    def __init__(self, reference: Analyzer, node: Analyzer) -> None:
        self.reference, self.node = reference, node
        self.samples_per_tick = reference.samples_per_tick
        self.tuning = reference.tuning

    @property
    def channels(self) -> tuple[int, int]:
        return self.reference.signal.channel, self.node.signal.channel

    def heard_until(self, delay: float) -> float:
        """The last centre of a block for which both signals have come."""
        tick = self.samples_per_tick
        return min(self.reference.signal.end / tick, self.node.signal.end / tick - delay - DRIFT_MARGIN) - BLOCK_REACH

    def heard_from(self, delay: float) -> float:
        """The first centre on the frames' grid for which both signals are still there."""
        tick = self.samples_per_tick
        start = max(self.reference.signal.start / tick, self.node.signal.start / tick - delay)
        return -(-(start + BLOCK_REACH) // HOP) * HOP

    def cut(self, at: float, delay: float, drift: float) -> CrossBlock:
        return CrossBlock(
            at, delay, drift, self.reference.as_reference(at, drift), self.node.as_node(at + delay, drift)
        )

    def beside(self, block: CrossBlock, blocks: int = 0, lag: float = 0.0) -> CrossBlock:
        """The block so many later on the same line, or on one that lies `lag` further."""
        way = blocks * BLOCK
        return self.cut(block.at + way, block.delay + lag + block.drift * way, block.drift)
