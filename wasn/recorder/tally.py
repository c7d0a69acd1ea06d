"""Counts, for a recording's summary, each node's gaps, its time without alignment, and the clipped samples."""

from collections import defaultdict

import numpy as np

from wasn.recorder.splicer import Silence
from wasn.wire.names import one_line
from wasn.wire.topics import ALIGNED_STATES, Audio, Channel

LEAST_S = 1e-6  # a smaller gap is a rounding error of the sums


class Tally:
    def __init__(self, clips: bool) -> None:
        self.seconds = 0.0
        self.clipped = 0
        self._clips = clips
        self._rows: tuple[Channel, ...] = ()  # of the last block
        self._rows_s = 0.0  # how long they have lasted; `_count_rows` adds it to the two sums below
        self._present_s: defaultdict[str, float] = defaultdict(float)
        self._unaligned_s: defaultdict[str, float] = defaultdict(float)

    def add(self, piece: Audio | Silence) -> None:
        seconds = piece.length / piece.rate
        self.seconds += seconds
        if isinstance(piece, Audio):
            if piece.channels is not self._rows:
                self._count_rows()
                self._rows = piece.channels
            self._rows_s += seconds
            if self._clips:
                self.clipped += int(np.count_nonzero(np.abs(piece.samples) > 1))

    def lines(self) -> list[str]:
        self._count_rows()
        lines = []
        for node, present_s in self._present_s.items():
            faults = [f"lacks {self.seconds - present_s:.2f} s"] if self.seconds - present_s > LEAST_S else []
            faults += [f"was unaligned for {self._unaligned_s[node]:.2f} s"] if self._unaligned_s[node] else []
            if faults or len(self._present_s) > 1:
                lines.append(f"  {one_line(node)} {' and '.join(faults) or 'was aligned throughout'}")
        if self.clipped:
            lines.append(f"{self.clipped} samples were beyond full scale, and were clipped. Floats in a WAV keep them.")
        return lines

    def _count_rows(self) -> None:
        for row in {row.node: row for row in self._rows}.values():  # a node's channels share their state
            self._present_s[row.node] += self._rows_s * row.valid
            self._unaligned_s[row.node] += self._rows_s * (row.valid and row.state not in ALIGNED_STATES)
        self._rows_s = 0.0
