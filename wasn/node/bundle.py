"""Joins a source's chunks into fewer messages, when the fusion asks: a message costs it more than its samples do."""

import numpy as np

from wasn.node.source import Chunk
from wasn.wire.service import SECOND_NS


class Bundle:
    def __init__(self) -> None:
        self.least_ns = 0  # of audio in one message
        self._chunks: list[Chunk] = []

    def __bool__(self) -> bool:
        return bool(self._chunks)

    @property
    def overdue_ns(self) -> int | None:
        """When to stop waiting for a source that has stalled."""
        return self._chunks[-1].node_ns + 2 * self.least_ns if self._chunks else None

    def add(self, chunk: Chunk) -> list[Chunk]:
        """What is ready to be sent."""
        ready = [] if self._continues(chunk) else self.release()
        self._chunks.append(chunk)
        length = chunk.first_sample + chunk.samples.shape[1] - self._chunks[0].first_sample
        return ready + self.release() if chunk.last or length * SECOND_NS >= self.least_ns * chunk.rate else ready

    def release(self) -> list[Chunk]:
        """All that is held, as one chunk or none."""
        chunks, self._chunks = self._chunks, []
        if len(chunks) < 2:
            return chunks
        samples = np.concatenate([chunk.samples for chunk in chunks], axis=1)
        return [chunks[0]._replace(node_ns=chunks[-1].node_ns, samples=samples, last=chunks[-1].last)]

    def _continues(self, chunk: Chunk) -> bool:
        if not self._chunks or chunk.overflow:
            return False
        held = self._chunks[-1]
        return chunk.take == held.take and chunk.first_sample == held.first_sample + held.samples.shape[1]
