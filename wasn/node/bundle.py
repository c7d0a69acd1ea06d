"""Joins a source's chunks into fewer messages, when the fusion asks: a message costs it more than its samples do."""

import numpy as np

from wasn.node.source import Chunk
from wasn.service import SECOND_NS


class Bundle:
    def __init__(self) -> None:
        self._batch_ns = self._due_ns = 0
        self._chunks: list[Chunk] = []

    def __bool__(self) -> bool:
        return bool(self._chunks)

    @property
    def overdue_ns(self) -> int | None:
        """When to stop waiting for a source that has stalled."""
        return self._chunks[-1].node_ns + 2 * self._batch_ns if self._chunks else None

    def follow(self, batch_ns: int, due_ns: int) -> None:
        """The fusion wants what there is at `due_ns`, and after each `batch_ns`. A batch of 0 holds nothing back."""
        self._batch_ns, self._due_ns = batch_ns, due_ns

    def add(self, chunk: Chunk) -> list[Chunk]:
        """What is ready to be sent."""
        ready = [] if self._continues(chunk) else self.release()
        self._chunks.append(chunk)
        return ready + self.release() if chunk.last or self._is_due(chunk) else ready

    def release(self) -> list[Chunk]:
        """All that is held, as one chunk or none."""
        chunks, self._chunks = self._chunks, []
        if len(chunks) < 2:
            return chunks
        samples = np.concatenate([chunk.samples for chunk in chunks], axis=1)
        return [chunks[0]._replace(node_ns=chunks[-1].node_ns, samples=samples, last=chunks[-1].last)]

    def _is_due(self, chunk: Chunk) -> bool:
        """Whether the next chunk would come too late for the beat that the held ones are meant for."""
        if not self._batch_ns:
            return True
        first_ns = self._chunks[0].node_ns
        due_ns = first_ns + (self._due_ns - first_ns) % self._batch_ns
        return chunk.node_ns + chunk.samples.shape[1] * SECOND_NS / chunk.rate > due_ns

    def _continues(self, chunk: Chunk) -> bool:
        if not self._chunks or chunk.overflow:
            return False
        held = self._chunks[-1]
        return chunk.take == held.take and chunk.first_sample == held.first_sample + held.samples.shape[1]
