"""A ring of recent samples that knows which of them it lacks."""

import math

import numpy as np
from numpy.typing import NDArray

MAX_SPANS = 256  # past this, the two oldest are merged: we then claim to lack more than we do, never less


class Spans:
    """Disjoint half-open ranges of samples, in rising order."""

    def __init__(self) -> None:
        self._spans: list[tuple[int, int]] = []

    def __len__(self) -> int:
        return len(self._spans)

    def overlap(self, start: int, end: int) -> bool:
        for low, high in reversed(self._spans):
            if high <= start:
                return False
            if low < end:
                return True
        return False

    def add(self, start: int, end: int) -> None:
        for low, high in self._spans:
            if low <= end and high >= start:
                start, end = min(start, low), max(end, high)
        self.remove(start, end)
        self._spans.append((start, end))
        self._settle()

    def remove(self, start: int, end: int) -> list[tuple[int, int]]:
        """Returns the pieces that were there."""
        taken = [(max(low, start), min(high, end)) for low, high in self._spans if low < end and high > start]
        if taken:
            before = [(low, min(high, start)) for low, high in self._spans if low < start]
            self._spans = before + [(max(low, end), high) for low, high in self._spans if high > end]
            self._settle()
        return taken

    def remove_before(self, sample: int) -> None:
        if self._spans and self._spans[0][0] < sample:
            self.remove(self._spans[0][0], sample)

    def _settle(self) -> None:
        self._spans.sort()
        if len(self._spans) > MAX_SPANS:
            self._spans[:2] = [(self._spans[0][0], self._spans[1][1])]


class RingBuffer:
    """The newest `capacity` samples of each channel, addressed by a counter that never wraps."""

    def __init__(self, channels: int, capacity: int) -> None:
        self.channels, self.capacity = channels, capacity
        self.start = self.end = 0
        self.lost_samples = 0
        self._ring = np.zeros((channels, capacity), np.float32)
        self._holes = Spans()  # may still be filled
        self._voids = Spans()  # never will be
        self._unbroken_from = -math.inf  # none of either lies beyond this, which spares the look at them

    def has(self, start: int, length: int) -> bool:
        end = start + length
        if start < self.start or end > self.end:
            return False
        return start >= self._unbroken_from or not (self._holes.overlap(start, end) or self._voids.overlap(start, end))

    def awaits(self, start: int, end: int) -> bool:
        """Whether some of these samples may still come."""
        return end > self.end or self._holes.overlap(start, end)

    def read(self, start: int, length: int) -> NDArray[np.float32]:
        """`[channel, length]`, with zeros for what is lacking. It may be a view of the ring."""
        at = start % self.capacity
        if self.start <= start and start + length <= self.end and at + length <= self.capacity:
            return self._ring[:, at : at + length]
        out = np.zeros((self.channels, length), np.float32)
        low, high = max(start, self.start), min(start + length, self.end)
        if low < high:
            at, inside = low % self.capacity, out[:, low - start : high - start]
            head = self._ring[:, at : at + high - low]
            inside[:, : head.shape[1]] = head
            inside[:, head.shape[1] :] = self._ring[:, : high - low - head.shape[1]]
        return out

    def write(self, start: int, samples: NDArray[np.float32]) -> bool:
        """Store whatever is new or fills a hole, and say whether anything did. What is there never changes."""
        end = start + samples.shape[1]
        if start > self.end:
            self.lost_samples += start - self.end
            self._skip(start, self._holes)
        filled = self._holes.remove(start, end) if start < self.end else ()
        for low, high in filled:
            self._store(low, samples[:, low - start : high - start])
            self.lost_samples = max(0, self.lost_samples - (high - low))
        if end <= self.end:
            return bool(filled)
        self._store(self.end, samples if start == self.end else samples[:, self.end - start :])
        self._advance(end)
        return True

    def spoil(self, start: int, end: int) -> None:
        """Mark samples that came, but were not sound."""
        self.lost_samples += end - start
        self._voids.add(start, end)
        self._unbroken_from = max(self._unbroken_from, end)

    def resume(self, sample: int) -> None:
        """Go on at `sample`, and expect nothing more from before it."""
        if self.start == self.end:
            self.start = self.end = sample
        for low, high in self._holes.remove(self.start, self.end):
            self._voids.add(low, high)
        if sample > self.end:
            self._skip(sample, self._voids)

    def _skip(self, sample: int, record: Spans) -> None:
        length = min(sample - self.end, self.capacity)
        self._store(sample - length, np.broadcast_to(np.float32(0), (self.channels, length)))
        record.add(self.end, sample)
        self._unbroken_from = max(self._unbroken_from, sample)
        self._advance(sample)

    def _store(self, start: int, samples: NDArray[np.float32]) -> None:
        at, length = start % self.capacity, samples.shape[1]
        room = self.capacity - at
        if length <= room:
            self._ring[:, at : at + length] = samples
        else:
            self._ring[:, at:] = samples[:, :room]
            self._ring[:, : length - room] = samples[:, room:]

    def _advance(self, end: int) -> None:
        self.end = end
        if end - self.capacity > self.start:
            start, self.start = self.start, end - self.capacity
            if start < self._unbroken_from:
                self._holes.remove_before(self.start)
                self._voids.remove_before(self.start)
