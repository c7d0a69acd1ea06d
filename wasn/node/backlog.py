"""The audio that the fusion has not acknowledged yet."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from wasn.wire.messages import Block, Spans


class Entry(NamedTuple):
    start: int
    end: int
    block: Block


class Backlog:
    """One stream's blocks, each either unsent or in flight. Blocks older than `capacity` samples are dropped."""

    def __init__(self, capacity: int) -> None:
        self.in_flight_samples = 0
        self.given_up_samples = 0
        self._capacity = capacity
        self._unsent: deque[Entry] = deque()  # oldest first
        self._in_flight: deque[Entry] = deque()  # in the order of sending

    def __len__(self) -> int:
        return len(self._unsent) + len(self._in_flight)

    @property
    def oldest_unsent(self) -> Entry | None:
        return self._unsent[0] if self._unsent else None

    def add(self, entry: Entry, sent: bool) -> None:
        if sent:
            self._put_in_flight(entry)
        else:
            self._unsent.append(entry)
        horizon = entry.end - self._capacity
        while self._unsent and self._unsent[0].end <= horizon:
            start, end, _ = self._unsent.popleft()
            self.given_up_samples += end - start
        while self._in_flight and self._in_flight[0].end <= horizon:
            start, end, _ = self._in_flight.popleft()
            self.in_flight_samples -= end - start

    def mark_oldest_sent(self) -> None:
        self._put_in_flight(self._unsent.popleft())

    def acknowledge(self, received: Spans) -> None:
        """Drops the blocks that arrived. One that a later block overtook was lost, so it is queued again."""
        arrived = [_covered(entry, received) for entry in self._in_flight]
        settled = len(arrived) - arrived[::-1].index(True) if any(arrived) else 0
        landed = [self._in_flight.popleft() for _ in range(settled)]
        self.in_flight_samples -= sum(end - start for start, end, _ in landed)
        if not all(arrived[:settled]):
            self._queue([*landed, *self._unsent], received)

    def resume(self, received: Spans) -> None:
        """On a new connection, nothing is in flight any more."""
        self._queue([*self._in_flight, *self._unsent], received)
        self._in_flight.clear()
        self.in_flight_samples = 0

    def take_all(self) -> list[Entry]:
        self.resume(())
        entries = list(self._unsent)
        self._unsent.clear()
        return entries

    def _put_in_flight(self, entry: Entry) -> None:
        self._in_flight.append(entry)
        self.in_flight_samples += entry.end - entry.start

    def _queue(self, entries: Iterable[Entry], received: Spans) -> None:
        self._unsent = deque(sorted(entry for entry in entries if not _covered(entry, received)))


def _covered(entry: Entry, received: Spans) -> bool:
    return any(start <= entry.start and entry.end <= end for start, end in received)
