"""Which samples of a stream have arrived."""

from wasn.wire import limits
from wasn.wire.messages import Spans


class Receipts:
    """Rising spans of samples, with the holes that back-fill may still close between them.

    What precedes the first block counts as arrived, and so does a hole that was given up: nobody waits for either.
    """

    def __init__(self) -> None:
        self._spans: list[list[int]] = []

    @property
    def spans(self) -> Spans:
        return tuple((start, end) for start, end in self._spans)

    @property
    def end(self) -> int | None:
        return self._spans[-1][1] if self._spans else None

    @property
    def has_holes(self) -> bool:
        return len(self._spans) > 1

    def add(self, start: int, end: int) -> bool:
        """False, with nothing changed, if any of these samples had arrived before."""
        spans = self._spans
        if not spans:
            spans.append([0, end])
            return True
        if start == spans[-1][1]:
            spans[-1][1] = end
            return True
        if any(start < old_end and old_start < end for old_start, old_end in spans):
            return False
        merged: list[list[int]] = []
        for span in sorted([*spans, [start, end]]):
            if merged and merged[-1][1] == span[0]:
                merged[-1][1] = span[1]
            else:
                merged.append(span)
        self._spans = merged
        if len(merged) > limits.MAX_SPANS:
            self.give_up_before(merged[1][0])
        return True

    def give_up_before(self, sample: int) -> None:
        while self.has_holes and self._spans[1][0] <= sample:
            self._spans[:2] = [[0, self._spans[1][1]]]
