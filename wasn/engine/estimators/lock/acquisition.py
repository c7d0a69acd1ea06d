"""Finds a node from nothing: first the offset, then the rate."""

import math
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass

from wasn.engine.estimators.lock.blocks import BlockCutter
from wasn.engine.estimators.lock.rate_search import SEARCH_BINS, RatePeak, search_rate
from wasn.engine.estimators.lock.spectra import BLOCK, FRAME_OFFSETS, Spectrum
from wasn.engine.estimators.offset_search import OffsetSearch

MIN_BLOCKS, MAX_BLOCKS = 3, 48  # the coherent sum needs sources that keep still, so its span is bounded
NEWEST_BLOCKS = 5  # are searched by themselves too, in case a slip or a move has spoiled the longer sum
REGROWTH = 0.15  # search again once this share of the blocks is new
RECUT = 700  # ticks by which the offset may move before the frames are cut anew
BLIND_BLOCKS, MOST_BLIND_PAUSE = 12, 120  # that are tried at the centre, and the blocks between two tries
GUESS_MOVED_S = 0.5
BACKGROUND_SHARE = 0.15  # brings the background's cells to the size of a faint talker's


@dataclass(frozen=True, slots=True)
class Acquired:
    """A line, in ticks, that fits the sound from the block at `at` to the one at `until`."""

    at: float
    until: float
    delay: float
    drift: float
    drift_std: float
    strength: float


class Acquisition:
    """Searches around the delay `centre`, in samples, from just before the newest sound on. It can run for ever.

    If `blind`, the centre itself is tried while no offset shows, ever more seldom: a faint steady sound shows none.
    """

    def __init__(self, cutter: BlockCutter, centre: float, blind: bool) -> None:
        self._cutter, self._tick, self._rate = cutter, cutter.samples_per_tick, cutter.reference.rate
        self._channels = cutter.channels
        self._offsets = OffsetSearch(cutter.reference.signal, cutter.node.signal, self._rate, centre)
        self._began_at = self._offsets.heard_until / self._tick - BLOCK
        self._delay: float | None = None
        self._blocks: deque[Spectrum] = deque(maxlen=MAX_BLOCKS)
        self._next = 0.0
        self._unsearched = 0
        self._blind_at = self._began_at + BLIND_BLOCKS * BLOCK if blind else math.inf
        self._blind_pause = BLIND_BLOCKS
        self._search: Generator[None, None, Acquired | None] | None = None

    def covers(self, delay_samples: float) -> bool:
        near = abs(delay_samples - self._offsets.centre) < GUESS_MOVED_S * self._rate
        return near and self._channels == self._cutter.channels

    def due(self) -> bool:
        return self._search is not None or self._block_due() or self._search_due() or self._offsets.due()

    def step(self) -> Acquired | None:
        if self._search is not None:
            try:
                return next(self._search)
            except StopIteration as finished:
                self._search = None
                return finished.value
        if self._delay is not None and self._block_due():
            self._blocks.append(self._cells(self._next, self._delay))
            self._next += BLOCK
            self._unsearched += 1
        elif self._delay is not None and self._search_due():
            self._search, self._unsearched = self._find_rate(list(self._blocks), self._delay, self._next), 0
        elif offset := self._offsets.step():
            self._blind_at = math.inf
            self._cut_at(offset.at / self._tick, round(offset.delay / self._tick))
        elif (now := self._offsets.heard_until / self._tick) > self._blind_at:
            self._blind_at, self._blind_pause = (
                now + self._blind_pause * BLOCK,
                min(2 * self._blind_pause, MOST_BLIND_PAUSE),
            )
            self._search = self._try_centre(now)
        return None

    def _block_due(self) -> bool:
        return self._delay is not None and self._next <= self._cutter.heard_until(self._delay)

    def _search_due(self) -> bool:
        enough = min(REGROWTH * len(self._blocks), NEWEST_BLOCKS - 1)
        return len(self._blocks) >= MIN_BLOCKS and self._unsearched > enough

    def _cut_at(self, at: float, delay: float) -> None:
        if self._delay is None or abs(delay - self._delay) > RECUT:
            self._delay, self._unsearched = delay, 0
            self._blocks.clear()
            first = max(self._cutter.heard_from(delay), self._began_at, at - MAX_BLOCKS * BLOCK)
            self._next = -(-first // BLOCK) * BLOCK

    def _cells(self, at: float, delay: float) -> Spectrum:
        block = self._cutter.cut(at, delay, 0.0)
        return (block.talker.cells + BACKGROUND_SHARE * block.background.cells)[:, :SEARCH_BINS].copy()

    def _try_centre(self, now: float) -> Generator[None, None, Acquired | None]:
        delay, blocks = round(self._offsets.centre / self._tick), []
        end = int(self._cutter.heard_until(delay) // BLOCK + 1) * BLOCK
        first = max(self._cutter.heard_from(delay), self._began_at, now - 2 * BLIND_BLOCKS * BLOCK)
        for at in range(math.ceil(first / BLOCK) * BLOCK, end, BLOCK):
            blocks.append(self._cells(at, delay))
            yield
        return (yield from self._find_rate(blocks, delay, end)) if len(blocks) >= MIN_BLOCKS else None

    def _find_rate(self, blocks: list[Spectrum], cut: float, end: float) -> Generator[None, None, Acquired | None]:
        """`blocks` were cut at the delay `cut`, and the next would lie at `end`."""
        peak: RatePeak = yield from search_rate(blocks)
        if (
            len(blocks) > NEWEST_BLOCKS + 1
            and (newest := (yield from search_rate(blocks[-NEWEST_BLOCKS:]))).strength > peak.strength
        ):
            peak, blocks = newest, blocks[-NEWEST_BLOCKS:]
        if peak.strength < self._cutter.tuning.acquired_strength:
            return None
        delay = cut + peak.lag - peak.drift * FRAME_OFFSETS[0]
        first = end - len(blocks) * BLOCK
        return Acquired(first, end - BLOCK, delay, peak.drift, peak.drift_std, peak.strength)
