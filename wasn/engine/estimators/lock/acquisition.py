"""Finds a node from nothing: first the offset, then the rate."""

from collections import deque
from collections.abc import Generator
from dataclasses import dataclass

from wasn.engine.estimators.lock.blocks import Listener
from wasn.engine.estimators.lock.rate_search import SEARCH_BINS, RatePeak, search_rate
from wasn.engine.estimators.lock.spectra import BLOCK, FRAME_OFFSETS, Spectrum
from wasn.engine.estimators.offset_search import OffsetSearch

MIN_BLOCKS, MAX_BLOCKS = 3, 48  # the coherent sum needs talkers who keep still, so its span is bounded
CONVINCING = 15.0  # chance stays below 4; someone who walks can reach 20, which the tracker then fails to confirm
REGROWTH = 0.15  # search again once this share of the blocks is new
RECUT = 700  # ticks by which the offset may move before the frames are cut anew
GUESS_MOVED_S = 0.5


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
    """Searches around the delay `centre`, in samples, from just before the newest sound on. It can run for ever."""

    def __init__(self, listener: Listener, rate: int, centre: float) -> None:
        self._listener = Listener(listener.reference, listener.node)  # its noise floors must not hear blocks twice
        self._rate = rate
        self._offsets = OffsetSearch(listener.reference.signal, listener.node.signal, rate, centre)
        self._tick = listener.tick
        self._began_at = self._offsets.heard_until / self._tick - BLOCK
        self._delay: float | None = None
        self._blocks: deque[Spectrum] = deque(maxlen=MAX_BLOCKS)
        self._next = 0.0
        self._unsearched = 0
        self._search: Generator[None, None, RatePeak] | None = None

    def covers(self, delay_samples: float) -> bool:
        return abs(delay_samples - self._offsets.centre) < GUESS_MOVED_S * self._rate

    def _block_due(self) -> bool:
        return self._delay is not None and self._next <= self._listener.heard_until(self._delay)

    def _search_due(self) -> bool:
        return len(self._blocks) >= MIN_BLOCKS and self._unsearched > REGROWTH * len(self._blocks)

    def due(self) -> bool:
        return self._search is not None or self._block_due() or self._search_due() or self._offsets.due()

    def step(self) -> Acquired | None:
        if self._search is not None:
            return self._continue_search(self._search)
        if self._delay is not None and self._block_due():
            self._blocks.append(self._listener.block(self._next, self._delay, 0.0).cells[:, :SEARCH_BINS].copy())
            self._next += BLOCK
            self._unsearched += 1
        elif self._search_due():
            self._search, self._unsearched = search_rate(list(self._blocks)), 0
        elif offset := self._offsets.step():
            self._cut_at(offset.at / self._tick, round(offset.delay / self._tick))
        return None

    def _cut_at(self, at: float, delay: float) -> None:
        if self._delay is None or abs(delay - self._delay) > RECUT:
            self._delay, self._unsearched = delay, 0
            self._blocks.clear()
            first = max(self._listener.heard_from(delay), self._began_at, at - MAX_BLOCKS * BLOCK)
            self._next = -(-first // BLOCK) * BLOCK

    def _continue_search(self, search: Generator[None, None, RatePeak]) -> Acquired | None:
        try:
            return next(search)
        except StopIteration as finished:
            peak: RatePeak = finished.value
        self._search = None
        if peak.strength < CONVINCING or self._delay is None:
            return None
        delay = self._delay + peak.lag - peak.drift * FRAME_OFFSETS[0]
        first = self._next - len(self._blocks) * BLOCK
        return Acquired(first, self._next - BLOCK, delay, peak.drift, peak.drift_std, peak.strength)
