"""Joins the beam's short pieces for a file, where a write costs more than the beamforming of its frame."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wasn.wire.topics import Audio

GATHER_S = 0.125


class Gatherer:
    def __init__(self, write: Callable[[Audio], None]) -> None:
        self._write = write
        self._pieces: list[Audio] = []
        self._follows: tuple[str, int, int] | None = None  # the stream, rate and sample of a piece that would join

    def add(self, piece: Audio) -> None:
        if (piece.stream, piece.rate, piece.sample) != self._follows:
            self.flush()
        self._pieces.append(piece)
        end = piece.sample + piece.length
        self._follows = piece.stream, piece.rate, end
        if end - self._pieces[0].sample >= GATHER_S * piece.rate:
            self.flush()

    def flush(self) -> None:
        pieces, self._pieces = self._pieces, []
        if pieces:
            self._write(replace(pieces[0], samples=np.concatenate([piece.samples for piece in pieces], axis=1)))
